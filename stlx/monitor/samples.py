"""A sample or a block of one stream, as float64 on the host. Nothing is stored."""

from typing import Any

import numpy as np

from stlx.arrays import HostArray
from stlx.errors import SignalError
from stlx.evaluation.host_arrays import EXACT_INTEGERS, warn_if_rounded
from stlx.evaluation.inputs.samples import leading_axes, read_sample
from stlx.evaluation.program.steps import Program
from stlx.evaluation.static import static

_FLOATS, _INTEGERS = (float, np.floating, np.bool_), (int, np.integer)


def number(value: Any, name: str) -> float:
    if type(value) is float or isinstance(value, _FLOATS):
        return float(value)
    # To NumPy a timedelta is an integer.
    is_whole = type(value) is not np.timedelta64 and isinstance(value, _INTEGERS)
    if is_whole and abs(int(value)) <= EXACT_INTEGERS:
        return float(value)
    return float(one_sample(value, name, None)[0])


def one_of_each(program: Program, sample: Any) -> dict[str, HostArray]:
    """A sample as a block."""
    found = read_sample(program, sample) if program.inputs else {}
    return {name: one_sample(x, name, program.inputs.get(name)) for name, x in found.items()}


def read_block(program: Program, block: Any) -> dict[str, HostArray]:
    found = read_sample(program, block)
    return {name: block_of(x, name, program.inputs.get(name)) for name, x in found.items()}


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
    x = _floats(value, name)
    if x.shape != (0,) and len(leading_axes(x.shape, name, dim)) != 1:
        raise SignalError(
            f"A block of signal {name!r} must have the shape "
            f"{'(T,)' if dim is None else f'(T, {x.shape[-1]})'}, but has {x.shape}. A monitor "
            "follows one stream, not a batch; a single sample goes to `update`."
        )
    return x


def one_sample(value: Any, name: str, dim: int | None) -> HostArray:
    x = _floats(value, name)
    if leading_axes(x.shape, name, dim):
        wanted = "one number" if dim is None else f"a vector of shape {x.shape[-1:]}"
        raise SignalError(
            f"A sample of signal {name!r} must be {wanted}, but has the shape {x.shape}. "
            "A block of samples goes to `extend`."
        )
    return x[None]


def _floats(value: Any, name: str) -> HostArray:
    x = static(value, name)
    warn_if_rounded(x, f"Signal {name!r}")
    return x.astype(np.float64, copy=False)
