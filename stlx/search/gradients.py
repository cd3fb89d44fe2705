"""Differentiating through the simulator, on any backend, and saying so when that cannot be done."""

from collections.abc import Callable
from typing import Any

import numpy as np

from stlx.arrays import Array, HostArray
from stlx.backend import choose, owner
from stlx.errors import BackendError
from stlx.evaluation.static import static
from stlx.search.runs import Runs, Scores, joined
from stlx.simulation.batch_axes import detached

Objective = Callable[[Any, Any, slice], Array]
"""From the data and the cost of some runs, and which they are, to a number for each."""

_FIX = (
    'Pass method="search", which only calls it, or write it with the array functions of '
    "stlx.namespace(inputs)."
)
_SIGNS = ("Tracked", "Tracer", "requires grad")
"""How the frameworks' errors speak of an array that is being differentiated."""


def gradients_at(
    runs: Runs, points: HostArray, beta: float, saving: HostArray
) -> tuple[Scores, HostArray]:
    """The way up the smooth merit from each point, or down the cost for those that are `saving`."""
    problem = runs.problem

    def objective(data: Any, cost: Any, rows: slice) -> Array:
        merit = problem.sign * problem.evaluated(problem.smooth, data, beta)
        if cost is None or not saving[rows].any():
            return merit
        backend = choose([("The robustness", owner(merit)), ("The cost", owner(cost))])[0]
        device = backend.device_of(merit)
        if owner(cost) is None:
            cost = backend.asarray(static(cost, "cost"), merit.dtype, device)
        chosen = backend.asarray(saving[rows], None, device)
        return backend.xp.where(chosen, -cost, merit)

    return _differentiated(runs, points, objective)


def check_for_a_gradient(runs: Runs, points: HostArray, rng: np.random.Generator) -> None:
    """For a robustness that is flat. That may be the formula's doing, or the simulator's."""

    def objective(data: Any, cost: Any, rows: slice) -> Array:
        total: Any = 0.0
        for x in runs.problem.signals(data).values():
            if (backend := owner(x)) is not None:
                weights = backend.asarray(rng.normal(size=x.shape), x.dtype, backend.device_of(x))
                total = backend.xp.sum(x * weights) + total
        return total  # type: ignore[no-any-return]

    if not _differentiated(runs, points, objective)[1].any():
        raise BackendError(f"What `simulate` returns has no gradient by its inputs. {_FIX}")


def _differentiated(
    runs: Runs, points: HostArray, objective: Objective
) -> tuple[Scores, HostArray]:
    bounds, scores, gradients, done = runs.bounds, [], [], 0
    for inputs in runs.calls(bounds.inputs(points)):
        gradient, data, cost = _of_one_call(
            runs, inputs, objective, slice(done, done + len(inputs))
        )
        scores.append(runs.judged(inputs, data, cost))
        gradients.append((gradient * bounds.width).reshape(len(inputs), -1))
        done += len(inputs)
    return joined(scores), np.nan_to_num(np.concatenate(gradients), nan=0, posinf=0, neginf=0)


def _of_one_call(
    runs: Runs, inputs: HostArray, objective: Objective, rows: slice
) -> tuple[HostArray, Any, Any]:
    backend, kept = runs.bounds.backend, []

    def total(arrays: list[Array]) -> Array:
        data, cost = _simulated(runs, arrays[0])
        kept.extend([detached(data), detached(cost)])
        values = objective(data, cost, rows)
        source = owner(values)
        if source is None or source.name != backend.name:  # It has left the framework.
            return backend.xp.sum(backend.stop_gradient(0 * arrays[0]))
        return source.xp.sum(values)

    _, (gradient,) = backend.value_and_grad(total, [runs.bounds.placed(inputs)])
    return static(detached(gradient), "The gradient").astype(float), kept[0], kept[1]


def _simulated(runs: Runs, inputs: Array) -> tuple[Any, Any]:
    try:
        return runs.simulated(inputs)
    except Exception as error:
        said = f"{type(error).__name__}: {error}"
        causes = error, error.__cause__, error.__context__
        if any(isinstance(each, BackendError) for each in causes) or any(x in said for x in _SIGNS):
            reason = said.partition("\n")[0]
            raise BackendError(
                f"`simulate` or `cost` has no gradient. {_FIX} ({reason})"
            ) from error
        error.add_note(f"`simulate` was being differentiated. If it cannot be: {_FIX}")
        raise
