"""The chance from runs that are given: one batch, or a list of logs."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from stlx.chance.result import Probability
from stlx.chance.tally import Tally
from stlx.errors import SignalError
from stlx.evaluation.inputs.lookup import as_runs, is_list_of_runs, naming_the_run
from stlx.evaluation.static import static
from stlx.simulation.batch_axes import detached, first_samples
from stlx.simulation.simulator import Simulator


def of_recorded_runs(simulator: Simulator, data: Any, confidence: float) -> Probability:
    """All their robustness is kept for the margin, since their order may be no matter of chance."""
    data = as_runs(data, min(simulator.phi.signals))
    if not is_list_of_runs(data):
        return _of_a_batch(simulator, data, confidence)
    tally = Tally(replace(simulator, is_batched=False), confidence, kept=len(data))
    for index, run in enumerate(data):
        with naming_the_run(index):
            if _batch_shape(simulator, run):
                raise SignalError("It has a batch axis. Give a list of single runs, or one batch.")
            tally.judged(run, 1)
    tally.warn_of_nan()
    return tally.result()


def _of_a_batch(simulator: Simulator, data: Any, confidence: float) -> Probability:
    shape = _batch_shape(simulator, data)
    if len(shape) != 1 or not math.prod(shape):
        raise SignalError(
            f"A chance is measured on many runs along one batch axis, but the data has the batch "
            f"shape {shape}. A signal has the shape (N, T), and a vector (N, T, size). Logs or "
            "frames go in a list."
        )
    simulator.known.axes.observe(data, shape[0])
    tally = Tally(simulator, confidence, kept=shape[0])
    tally.judged(detached(data), shape[0])
    tally.warn_of_nan()
    found, lengths = tally.result(), simulator.options["lengths"]
    if lengths is None:
        return found
    length = int(np.broadcast_to(static(lengths, "lengths"), shape)[tally.worst_row])
    return replace(found, worst=first_samples(found.worst, simulator.sample_counts(data), length))


def _batch_shape(simulator: Simulator, data: Any) -> tuple[int, ...]:
    shapes = simulator.batch_shapes(data).values()
    return max(shapes, key=lambda shape: (len(shape), math.prod(shape) != 1))
