"""The smooth semantics that weigh each entry by `exp(beta x)`.

Both measure from the exact extreme, taken without gradient, so no exponent is ever positive and
a large `beta` is safe in float32. A min is the same cell with `beta` negated.
"""

from dataclasses import dataclass
from typing import Any

from stlx.adapter import Backend
from stlx.arrays import Array, State
from stlx.semantics import folds
from stlx.semantics.cells import Cell, Extreme, Semantics
from stlx.semantics.safe import safe_divide, safe_log, safe_weight
from stlx.semantics.scalars import check_number, is_number


@dataclass(frozen=True)
class LogSumExp(Semantics, kind="LogSumExp"):
    """`max(x) = log(sum(exp(beta x))) / beta`, which is at most `log(n) / beta` too high.

    Args:
        beta: The sharpness, above 0. It may be an array or a tracer.
        edge: How far the soft edge of a parameter's interval reaches, in time units. The
            default is the median step.

    >>> phi = stlx.parse("eventually x > 0")
    >>> round(float(phi.robustness([1, 2], semantics=stlx.LogSumExp(2))), 4)
    2.0635
    """

    beta: Any
    edge: float | None = None

    def __post_init__(self) -> None:
        if is_number(self.beta) or not hasattr(self.beta, "shape"):
            check_number("LogSumExp's beta", self.beta)
        if self.edge is not None:
            check_number("LogSumExp's edge", self.edge)

    def _cell(self, backend: Backend, largest: bool, beta: Any) -> Cell:
        return LogSumExpCell(backend, largest, beta)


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
