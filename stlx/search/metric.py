"""The distance between two inputs, by how differently the simulator responds to them.

An early push moves all of a trajectory, and a late one almost none. Steps of one size in the inputs
would be too large for the first or too small for the second, so they are taken in this metric.
"""

from typing import Any

import numpy as np

from stlx.arrays import HostArray
from stlx.evaluation.program.flatten import program_of
from stlx.evaluation.static import static
from stlx.search.runs import Runs

_NUDGE = 0.01
_MOST_INPUTS, _MOST_OUTPUTS = 1024, 2048
_ITERATIONS = 10


class Metric:
    """The plain one, for inputs that are too many or a budget that is too small."""

    def whitened(self, points: HostArray) -> HostArray:
        """In coordinates in which the distance is Euclidean."""
        return points

    def shaped(self, vectors: HostArray) -> HostArray:
        """A gradient into those coordinates, or a step out of them."""
        return vectors

    def projected(self, points: HostArray, pressure: HostArray) -> HostArray:
        """The nearest in the unit cube. `pressure` is what the last call left, and is updated."""
        return np.clip(points, 0, 1)


class ResponseMetric(Metric):
    def __init__(self, gram: HostArray, ridge: float) -> None:
        """`ridge` is how much the inputs themselves count, where a typical response counts 1."""
        sizes, axes = np.linalg.eigh(gram)
        sizes = np.maximum(sizes, 0) + ridge
        self._penalty = float(np.exp(np.mean(np.log(sizes))))
        self._root, self._inverse_root, self._gram, self._solver = [
            (axes * each) @ axes.T
            for each in (sizes**0.5, sizes**-0.5, sizes, 1 / (sizes + self._penalty))
        ]

    def whitened(self, points: HostArray) -> HostArray:
        return np.asarray(points @ self._root)

    def shaped(self, vectors: HostArray) -> HostArray:
        return np.asarray(vectors @ self._inverse_root)

    def projected(self, points: HostArray, pressure: HostArray) -> HostArray:
        """By ADMM. To clip an input would move the whole trajectory, so others make up for it."""
        pull, inside = points @ self._gram, np.clip(points, 0, 1)
        for _ in range(_ITERATIONS):
            free = (pull + self._penalty * (inside - pressure)) @ self._solver
            inside = np.clip(free + pressure, 0, 1)
            pressure += free - inside
        return inside


def responses_at(runs: Runs, point: HostArray) -> HostArray | None:
    """The Gram matrix of the simulator's Jacobian, by finite differences, if that is affordable."""
    size = runs.bounds.size
    if size > min(_MOST_INPUTS, runs.left // 8):
        return None
    nudges = np.diag(np.where(point > 0.5, -_NUDGE, _NUDGE))
    calls = runs.calls(runs.bounds.inputs(np.vstack([point, point + nudges])))
    responses = [_channels(runs, runs.run(inputs)[1], len(inputs)) for inputs in calls]
    gram = np.zeros((size, size))
    for key in responses[0]:
        parts = [each[key] for each in responses if key in each]
        if len(parts) < len(responses) or len({each.shape[1] for each in parts}) > 1:
            continue  # Its runs differ in length.
        rows = np.concatenate(parts)
        with np.errstate(invalid="ignore"):
            change = np.nan_to_num(rows[1:] - rows[0], nan=0, posinf=0, neginf=0)
        jacobian = change * np.sign(nudges.diagonal())[:, None]
        sizes = np.linalg.svd(jacobian, compute_uv=False)
        if sizes[0] > 0:  # Each channel is measured by its own typical size, so no unit matters.
            jacobian /= np.median(sizes[sizes > 1e-4 * sizes[0]])
            gram += jacobian @ jacobian.T
    return gram


def _channels(runs: Runs, data: Any, count: int) -> dict[tuple[str, int], HostArray]:
    """Each component of each signal that varies with the run, of shape `(count, samples)`."""
    program, channels = program_of(runs.problem.phi), {}
    shapes = runs.problem.batch_shapes(data)
    for name, values in runs.problem.signals(data).items():
        if name in program.texts or (runs.problem.is_batched and not shapes[name]):
            continue
        x = static(values, name)
        x = x.reshape(count, -1, 1 if program.inputs.get(name) is None else x.shape[-1])
        for at in range(x.shape[-1] if x.dtype.kind == "f" else 0):
            channels[name, at] = x[:, :: 1 + x.shape[1] // _MOST_OUTPUTS, at].astype(float)
    return channels
