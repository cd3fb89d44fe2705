"""Checking a sample or a block, and reading it as the inputs of a plan. Nothing is stored."""

from typing import Any

import numpy as np

from stlx.arrays import HostArray
from stlx.errors import SignalError
from stlx.evaluation.sources import find_signals
from stlx.evaluation.timing import static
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
    return float(_one_sample(value, name, None)[0])


def read_sample(plan: StreamPlan, sample: Any) -> list[float]:
    if hasattr(sample, "keys") and hasattr(sample, "shape"):  # A row of a frame.
        sample = dict(sample)
    dims = plan.program.signals
    found = find_signals(sample, dims)
    signals = {name: _one_sample(found[name], name, dim) for name, dim in dims.items()}
    return [x.item() for x in _inputs(plan, signals)]


def read_block(plan: StreamPlan, block: Any) -> tuple[list[HostArray], int | None]:
    """The inputs, and the number of samples unless there is no signal to tell it."""
    signals: dict[str, HostArray] = {}
    first, count = "", None
    for name, value in find_signals(block, plan.program.signals).items():
        x, dim = static(value, name).astype(np.float64, copy=False), plan.program.signals.get(name)
        if x.shape != (0,) and not (x.ndim and _fits(x.shape[1:], dim)):
            raise SignalError(
                f"A block of signal {name!r} must have the shape "
                f"{'(T,)' if dim is None else f'(T, {_size(dim)})'}, but has {x.shape}. A monitor "
                "follows one stream, not a batch; a single sample goes to `update`."
            )
        if count is None:
            first, count = name, len(x)
        elif len(x) != count:
            raise SignalError(
                f"The signals of a block must be equally long, but {first!r} has {count} samples "
                f"and {name!r} has {len(x)}."
            )
        signals[name] = x
    return _inputs(plan, signals) if count else [], count


def _one_sample(value: Any, name: str, dim: int | None) -> HostArray:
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


def _inputs(plan: StreamPlan, signals: dict[str, HostArray]) -> list[HostArray]:
    values = {index: signals[name] for index, name in plan.signals.items()}
    if plan.preparation:
        values.update(plan.constants)
        with np.errstate(all="ignore"):
            for index in plan.preparation:
                values[index] = plan.compute(index, values)
    return [values[index] for index in plan.inputs]
