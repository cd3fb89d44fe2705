"""The smooth semantics that average, and that never have the wrong sign.

Each is defined as a min: a geometric mean if all entries are positive, and otherwise a mean of
the negative ones. The exact min chooses between the two, and products are sums of logs.
"""

import math
from dataclasses import dataclass
from typing import Any

from stlx.adapter import Backend
from stlx.arrays import Array, State
from stlx.semantics.cells import Cell, Extreme, Parallel, Semantics, Sum
from stlx.semantics.exponential import LogSumExpCell
from stlx.semantics.safe import safe_divide, safe_log, safe_softplus
from stlx.semantics.scalars import check_number


@dataclass(frozen=True)
class AGM(Semantics, kind="AGM"):
    """`min(x) = prod(1 + x)^(1/n) - 1` if every `x > 0`, else `sum(min(x, 0)) / n`.

    It jumps at 0. From Mehdipour, Vasile and Belta's arithmetic-geometric mean robustness.

    >>> float(stlx.parse("always x > 0").robustness([3, -1], semantics=stlx.AGM()))
    -0.5
    """

    def _cell(self, backend: Backend, largest: bool, beta: Any) -> Cell:
        return AGMCell(backend, largest, Sum(backend), Sum(backend))


@dataclass(frozen=True)
class GMSR(Semantics, kind="GMSR"):
    """Generalised mean smooth robustness, after Uzun, Elango, Garoche and Açıkmeşe.

    `min(x) = (eps^n + prod(max(x, 0)^2))^(1/2n) - (eps^p + mean(min(x, 0)^(2p)))^(1/2p)`

    >>> round(float(stlx.parse("always x > 0").robustness([1, 4], semantics=stlx.GMSR())), 4)
    1.9999
    """

    eps: float = 1e-8
    p: float = 1

    def __post_init__(self) -> None:
        check_number("GMSR's eps", self.eps)
        check_number("GMSR's p", self.p)

    def _cell(self, backend: Backend, largest: bool, beta: Any) -> Cell:
        return GMSRCell(backend, largest, float(self.eps), float(self.p))


class _Mean(Parallel):
    """Its state is the exact min, the count of finite entries, and the subclass's `terms`."""

    def __init__(self, backend: Backend, largest: bool, *parts: Cell) -> None:
        super().__init__(backend, Extreme(backend, False), Sum(backend), *parts)
        self.largest = largest

    def lift(self, *samples: Array) -> State:
        xp, x = self.xp, -samples[0] if self.largest else samples[0]
        finite = xp.isfinite(x)
        terms = self.terms(xp.where(finite, x, 0.0))
        return self.backend.stop_gradient(x), xp.astype(finite, x.dtype), *terms

    def lower(self, state: State) -> Array:
        least = state[0]
        result = self.xp.where(self.xp.isfinite(least), self.mean(least > 0, *state[1:]), least)
        return -result if self.largest else result

    def terms(self, x: Array) -> State:
        """What an entry adds to each sum. An entry of 0 adds nothing."""
        raise NotImplementedError

    def mean(self, positive: Array, n: Array, *sums: Array) -> Array:
        raise NotImplementedError


class AGMCell(_Mean):
    def terms(self, x: Array) -> State:
        return self.xp.log1p(self.xp.where(x > 0, x, 0.0)), self.xp.where(x > 0, 0.0, x)

    def mean(self, positive: Array, n: Array, *sums: Array) -> Array:
        logs, negatives = [safe_divide(self.xp, each, n) for each in sums]
        return self.xp.where(positive, self.xp.expm1(logs), negatives)


class GMSRCell(_Mean):
    """Measured in units of `sqrt(eps)`, one of the two roots is always exactly 1."""

    def __init__(self, backend: Backend, largest: bool, eps: float, p: float) -> None:
        sums = Sum(backend), Sum(backend), LogSumExpCell(backend, True, 1.0)
        super().__init__(backend, largest, *sums)
        self.eps, self.p = eps, p

    def terms(self, x: Array) -> State:
        xp = self.xp
        tiny = xp.finfo(x.dtype).smallest_normal  # Below it, the slope of log overflows.
        size = xp.where(xp.abs(x) > tiny, xp.abs(x), float(tiny))
        log_square = 2 * xp.log(size) - math.log(self.eps)
        return x, xp.where(x > 0, log_square, 0.0), xp.where(x < 0, self.p * log_square, -math.inf)

    def mean(self, positive: Array, n: Array, *sums: Array) -> Array:
        xp, (plain, log_product, log_powers) = self.xp, sums
        geometric = safe_divide(xp, safe_softplus(xp, log_product), 2 * n)
        power = safe_softplus(xp, log_powers - safe_log(xp, n)) / (2 * self.p)
        log_root = xp.where(positive, geometric, power)
        size = xp.exp(log_root + math.log(self.eps) / 2) * -xp.expm1(-log_root)
        return xp.where(n == 1, plain, xp.where(positive, size, -size))
