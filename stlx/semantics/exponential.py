"""The smooth semantics that weigh each entry by `exp(beta x)`.

Both measure from the exact extreme, taken without gradient, so no exponent is ever positive and
a large `beta` is safe in float32. A min is the same cell with `beta` negated.
"""

from dataclasses import dataclass, field
from typing import Any, Literal

from stlx.adapter import Backend
from stlx.arrays import Array, State
from stlx.errors import SignalError
from stlx.semantics import folds
from stlx.semantics.cells import Cell, Extreme, Parallel, Semantics, Sum
from stlx.semantics.safe import safe_divide, safe_log, safe_weight
from stlx.semantics.scalars import check_number, is_number

_SIDES = {None: 0, "lower": -1, "upper": 1}
_ROUNDING = 1024
"""At most how many units in the last place a fold's sum of exponentials is off."""


@dataclass(frozen=True)
class LogSumExp(Semantics, kind="LogSumExp"):
    """`max(x) = log(sum(exp(beta x))) / beta`, which is at most `log(n) / beta` too high.

    Args:
        beta: The sharpness, above 0. It may be an array or a tracer.
        edge: How far the soft edge of a parameter's interval reaches, in time units. The
            default is the median step.
        bound: With `"lower"` the result is never above the exact robustness, so a positive one
            proves the formula. With `"upper"` it is never below.

    >>> phi = stlx.parse("eventually x > 0")
    >>> round(float(phi.robustness([1, 2], semantics=stlx.LogSumExp(2))), 4)
    2.0635
    >>> round(float(phi.robustness([1, 2], semantics=stlx.LogSumExp(2, bound="lower"))), 4)
    1.7169
    """

    beta: Any
    edge: float | None = None
    bound: Literal["lower", "upper"] | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if is_number(self.beta) or not hasattr(self.beta, "shape"):
            check_number("LogSumExp's beta", self.beta)
        if self.edge is not None:
            check_number("LogSumExp's edge", self.edge)
        if not isinstance(self.bound, str | None) or self.bound not in _SIDES:
            raise SignalError(
                f"LogSumExp's bound is 'lower', 'upper' or None, but is {repr(self.bound)[:80]}."
            )

    @property
    def _side(self) -> int:
        return _SIDES[self.bound]

    def _on(self, side: int) -> Semantics:
        return _BOUNDS[side] if self.bound is not None else self

    def _cell(self, backend: Backend, largest: bool, beta: Any) -> Cell:
        if self.bound is None:
            return LogSumExpCell(backend, largest, beta)
        # A LogSumExp lies beyond the true extreme, and the log of a mean within it.
        is_beyond = largest == (self.bound == "upper")
        return (_Beyond if is_beyond else _Within)(backend, largest, beta)


@dataclass(frozen=True)
class Softmax(Semantics, kind="Softmax"):
    """`max(x) = sum(x exp(beta x)) / sum(exp(beta x))`, which is the mean at `beta = 0`.

    `beta` may be an array or a tracer.

    >>> float(stlx.parse("eventually x > 0").robustness([1, 2], semantics=stlx.Softmax(0)))
    1.5
    """

    beta: Any

    def __post_init__(self) -> None:
        if is_number(self.beta) or not hasattr(self.beta, "shape"):
            check_number("Softmax's beta", self.beta, zero=True)

    def _cell(self, backend: Backend, largest: bool, beta: Any) -> Cell:
        return SoftmaxCell(backend, largest, beta)


SOFT = LogSumExp, Softmax
"""The semantics that have a `beta`."""
_BOUNDS = {-1: LogSumExp(1.0, bound="lower"), 1: LogSumExp(1.0, bound="upper")}
"""Cells take the `beta` of their context, so these serve for any."""


class _Exponential(Cell):
    def __init__(self, backend: Backend, largest: bool, beta: Any) -> None:
        super().__init__(backend)
        self.exact = Extreme(backend, largest)
        self.beta: Array | float = beta if largest else -beta


class LogSumExpCell(_Exponential):
    """Its state is the smooth extreme so far."""

    @property
    def neutral(self) -> tuple[float, ...]:  # type: ignore[override]
        return self.exact.neutral

    def combine(self, earlier: State, later: State) -> State:
        return (self.backend.kernels.logaddexp(self._of_two, earlier[0], later[0], beta=self.beta),)

    def repeat(self, state: State, count: Array) -> State:
        return (self._from(state[0], count),)

    def total(self, state: State) -> State:
        return (self.backend.kernels.logsumexp(self._of_all, state[0], beta=self.beta),)

    def sliding(self, state: State, width: int) -> State:
        def portable(x: Array) -> Array:
            return folds.sliding(self, (x,), width)[0]

        kernel = self.backend.kernels.sliding_logsumexp
        return (kernel(portable, state[0], width=width, beta=self.beta),)

    def _of_two(self, x: Array, y: Array) -> Array:
        peak = self.exact.pick(self.backend.stop_gradient(x), self.backend.stop_gradient(y))
        return self._from(peak, self._weight(x, peak) + self._weight(y, peak))

    def _of_all(self, x: Array) -> Array:
        (peak,) = self.exact.total((self.backend.stop_gradient(x),))
        return self._from(peak, self.xp.sum(self._weight(x, peak), axis=-1, keepdims=True))

    def _weight(self, x: Array, peak: Array) -> Array:
        return safe_weight(self.xp, self.beta, x - peak)[0]

    def _from(self, peak: Array, weight: Array) -> Array:
        return peak + safe_log(self.xp, weight) / self.beta


class _Beyond(LogSumExpCell):
    """With room for rounding, which could otherwise turn a robustness of 0 into a proof."""

    def lower(self, state: State) -> Array:
        room: Any = _ROUNDING * float(self.xp.finfo(state[0].dtype).eps)
        return state[0] + room / self.beta  # type: ignore[no-any-return]


class _Within(Parallel):
    """`log(mean(exp(beta x))) / beta`. Its state is the LogSumExp, and how many entries count."""

    def __init__(self, backend: Backend, largest: bool, beta: Any) -> None:
        self.smooth = LogSumExpCell(backend, largest, beta)
        super().__init__(backend, self.smooth, Sum(backend))

    def lift(self, *samples: Array) -> State:
        (x,) = samples
        return x, self.xp.astype(x != self.neutral[0], x.dtype)

    def lower(self, state: State) -> Array:
        total, count = state
        room = _ROUNDING * float(self.xp.finfo(count.dtype).eps)
        # The room also keeps the log finite where nothing counts.
        return total - self.xp.log(count * (1 + room) + room) / self.smooth.beta


class SoftmaxCell(_Exponential):
    """Its state is the exact extreme, the sum of weights, and the weighted sum of gaps to it."""

    @property
    def neutral(self) -> tuple[float, ...]:  # type: ignore[override]
        return (*self.exact.neutral, 0.0, 0.0)

    def lift(self, *samples: Array) -> State:
        peak = self.backend.stop_gradient(samples[0])
        weight, gap = safe_weight(self.xp, self.beta, samples[0] - peak)
        return peak, weight, weight * gap

    def combine(self, earlier: State, later: State) -> State:
        peak = self.exact.pick(earlier[0], later[0])
        first, second = self._rebased(earlier, peak), self._rebased(later, peak)
        return peak, first[0] + second[0], first[1] + second[1]

    def repeat(self, state: State, count: Array) -> State:
        return state[0], state[1] * count, state[2] * count

    def total(self, state: State) -> State:
        (peak,) = self.exact.total(state)
        return peak, *[self.xp.sum(x, axis=-1, keepdims=True) for x in self._rebased(state, peak)]

    def lower(self, state: State) -> Array:
        peak, weight, gaps = state
        return peak + safe_divide(self.xp, gaps, weight)

    def _rebased(self, state: State, peak: Array) -> State:
        own_peak, weight, gaps = state
        scale, gap = safe_weight(self.xp, self.beta, own_peak - peak)
        return scale * weight, scale * gaps + scale * gap * weight
