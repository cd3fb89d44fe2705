"""Checking a sample or a block, and reading it as the inputs of a plan. Nothing is stored."""

from typing import Any

import numpy as np

from stlx.arrays import HostArray
from stlx.errors import SignalError
from stlx.evaluation.inputs.lookup import find_signals
from stlx.evaluation.inputs.text import matches
from stlx.evaluation.inputs.timed_signals import Timed
from stlx.evaluation.program.shifts import Source
from stlx.evaluation.times.clock import static
from stlx.monitor.plan import StreamPlan
from stlx.syntax.expressions import ANY_SIZE

_PLAIN = (float, int, np.floating, np.integer, np.bool_)


def number(value: Any, name: str) -> float:
    # To NumPy a timedelta is an integer.
    if type(value) is not np.timedelta64 and isinstance(value, _PLAIN):
        try:
            return float(value)
        except OverflowError:
            pass
    return float(one_sample(value, name, None)[0])


def read_sample(plan: StreamPlan, sample: Any) -> list[float]:
    return [x.item() for x in inputs_of(plan, one_of_each(plan, sample))]


def one_of_each(plan: StreamPlan, sample: Any) -> dict[str, HostArray]:
    """A sample as a block."""
    if hasattr(sample, "keys") and hasattr(sample, "shape"):  # A row of a frame.
        sample = dict(sample)
    dims = plan.program.inputs
    found = _found(plan, sample) if dims else {}
    return {name: one_sample(x, name, dims.get(name)) for name, x in found.items()}


def _found(plan: StreamPlan, data: Any) -> dict[str, Any]:
    """Each comparison with text takes the place of its signal."""
    found = find_signals(data, plan.program.inputs, plan.program.texts)
    for name, words in plan.program.texts.items():
        values = found.pop(name)
        found |= {Source(name, text=word).base: matches(values, name, word) for word in words}
    return found


def read_block(plan: StreamPlan, block: Any) -> tuple[dict[str, HostArray], int | None]:
    """The signals, and the number of samples unless there is no signal to tell it."""
    found, dims = _found(plan, block), plan.program.inputs
    signals = {name: block_of(x, name, dims.get(name)) for name, x in found.items()}
    return signals, common_length(signals)


def common_length(signals: dict[str, HostArray]) -> int | None:
    first = next(iter(signals), None)
    if first is None:
        return None
    count = len(signals[first])
    for name, x in signals.items():
        if len(x) != count:
            raise SignalError(
                f"The signals of a block must be equally long, but {first!r} has {count} samples "
                f"and {name!r} has {len(x)}."
            )
    return count


def block_of(value: Any, name: str, dim: int | None) -> HostArray:
    if type(value) is Timed:
        raise SignalError(
            f"Signal {name!r} is timed, but a monitor reads samples on one clock. Pass it what "
            "stlx.align(data, phi.signals) returns."
        )
    x = static(value, name).astype(np.float64, copy=False)
    if x.shape != (0,) and not (x.ndim and _fits(x.shape[1:], dim)):
        raise SignalError(
            f"A block of signal {name!r} must have the shape "
            f"{'(T,)' if dim is None else f'(T, {_size(dim)})'}, but has {x.shape}. A monitor "
            "follows one stream, not a batch; a single sample goes to `update`."
        )
    return x


def one_sample(value: Any, name: str, dim: int | None) -> HostArray:
    x = static(value, name).astype(np.float64, copy=False)
    if not _fits(x.shape, dim):
        wanted = "one number" if dim is None else f"a vector of shape ({_size(dim)},)"
        raise SignalError(
            f"A sample of signal {name!r} must be {wanted}, but has the shape {x.shape}. "
            "A block of samples goes to `extend`."
        )
    return x[None]


def _fits(shape: tuple[int, ...], dim: int | None) -> bool:
    return shape == () if dim is None else len(shape) == 1 and dim in (ANY_SIZE, shape[0])


def _size(dim: int) -> int | str:
    return "size" if dim == ANY_SIZE else dim


def inputs_of(plan: StreamPlan, signals: dict[str, HostArray]) -> list[HostArray]:
    values = {index: signals[name] for index, name in plan.signals.items()}
    if plan.preparation:
        values.update(plan.constants)
        with np.errstate(all="ignore"):
            for index in plan.preparation:
                values[index] = plan.compute(index, values)
    return [values[index] for index in plan.inputs]
