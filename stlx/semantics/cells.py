"""Recurrent cells: what a window computes. Each is associative, so it folds in any grouping."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

from stlx.adapter import Backend
from stlx.arrays import Array, State
from stlx.errors import FormulaError
from stlx.kernels import Recipe
from stlx.semantics import folds
from stlx.storage import Storable


class Cell:
    """A monoid on states, with a way in from samples and a way out to robustness.

    A subclass gives `neutral` and `combine`, and `repeat` unless it is idempotent. The three folds
    at the end have portable defaults.
    """

    neutral: tuple[float, ...]
    """The state of an empty window."""
    idempotent = False
    """Whether the folds of two overlapping runs combine to the fold of their union."""
    commutative = False
    """Whether the order of the samples makes no difference."""
    in_one_grouping = False
    """Whether every bounded window is one run for each binary digit of its size. Then it
    rounds alike in every way to run, the compiled loop included."""
    counts = False
    """Whether its samples are all 1 and it adds them, so that a window's edges give its value."""
    recipe: Recipe | None = None
    """For the compiled loop: see `Loopable`."""

    def __init__(self, backend: Backend) -> None:
        self.backend, self.xp = backend, backend.xp

    def lift(self, *samples: Array) -> State:
        return samples

    def combine(self, earlier: State, later: State) -> State:
        raise NotImplementedError

    def repeat(self, state: State, count: Array) -> State:
        """`state` combined with itself to `count >= 1` copies, as padding is."""
        if not self.idempotent:
            raise FormulaError(f"{type(self).__name__} needs `repeat`, as it is not idempotent.")
        return state

    def lower(self, state: State) -> Array:
        return state[-1]

    def of(self, *samples: Array) -> Array:
        """The cell across arrays, sample by sample."""
        state = self.lift(samples[0])
        for sample in samples[1:]:
            state = self.combine(state, self.lift(sample))
        return self.lower(state)

    def across(self, state: State) -> State:
        """The fold along the first axis, which is that of a group's members."""
        total = self.total(tuple([self.xp.moveaxis(x, 0, -1) for x in state]))
        return tuple([self.xp.squeeze(x, axis=-1) for x in total])

    def total(self, state: State) -> State:
        return folds.total(self, state)

    def sliding(self, state: State, width: int) -> State:
        portable = partial(self._sliding, state, width)
        return self.backend.kernels.sliding(portable, cell=self, state=state, width=width)

    def suffix(self, state: State, last: State | None = None) -> State:
        """`last` is one more entry after those of `state`."""

        def portable() -> State:
            return self._suffix(state if last is None else folds.join(self.xp, state, last))

        return self.backend.kernels.suffix(portable, cell=self, state=state, last=last)

    def _sliding(self, state: State, width: int) -> State:
        return folds.sliding(self, state, width)

    def _suffix(self, state: State) -> State:
        return self.backend.kernels.scan(partial(folds.suffix, self), state, combine=self.combine)


class Extreme(Cell):
    """The exact max, or the exact min."""

    idempotent = commutative = True

    def __init__(self, backend: Backend, largest: bool) -> None:
        super().__init__(backend)
        self.largest, self.recipe = largest, (type(self), largest)
        self.neutral = (-math.inf if largest else math.inf,)
        self.pick = self.xp.maximum if largest else self.xp.minimum

    def combine(self, earlier: State, later: State) -> State:
        return (self.pick(earlier[0], later[0]),)

    def total(self, state: State) -> State:
        reduce = self.xp.max if self.largest else self.xp.min
        return (reduce(state[0], axis=-1, keepdims=True),)

    def _sliding(self, state: State, width: int) -> State:
        def portable(x: Array) -> Array:
            return folds.sliding(self, (x,), width)[0]

        kernel = self.backend.kernels.sliding_extreme
        return (kernel(portable, state[0], width=width, largest=self.largest),)

    def _suffix(self, state: State) -> State:
        def portable(x: Array) -> Array:
            return Cell._suffix(self, (x,))[0]

        return (self.backend.kernels.suffix_extreme(portable, state[0], largest=self.largest),)


class Sum(Cell):
    neutral = (0.0,)

    def combine(self, earlier: State, later: State) -> State:
        return (earlier[0] + later[0],)

    def repeat(self, state: State, count: Array) -> State:
        return (state[0] * count,)

    def total(self, state: State) -> State:
        return (self.xp.sum(state[0], axis=-1, keepdims=True),)


class Until(Cell):
    """The exact until. Over a run of samples, `held` is the min of `f`, and `reached` is the
    best `min(g(u), f up to u)`.
    """

    neutral = (math.inf, -math.inf)
    idempotent = True

    def __init__(self, backend: Backend, inclusive: bool) -> None:
        super().__init__(backend)
        self.inclusive, self.recipe = inclusive, (type(self), inclusive)

    def lift(self, *samples: Array) -> State:
        f, g = samples
        return f, self.xp.minimum(f, g) if self.inclusive else g

    def combine(self, earlier: State, later: State) -> State:
        (held, reached), (held_later, reached_later) = earlier, later
        return (
            self.xp.minimum(held, held_later),
            self.xp.maximum(reached, self.xp.minimum(held, reached_later)),
        )


class Parallel(Cell):
    """Cells of one array each, side by side."""

    def __init__(self, backend: Backend, *parts: Cell) -> None:
        super().__init__(backend)
        self.parts = parts
        self.neutral = tuple([part.neutral[0] for part in parts])

    def combine(self, earlier: State, later: State) -> State:
        triples = zip(self.parts, earlier, later, strict=True)
        return tuple([part.combine((x,), (y,))[0] for part, x, y in triples])

    def repeat(self, state: State, count: Array) -> State:
        return self._each("repeat", state, count)

    def total(self, state: State) -> State:
        return self._each("total", state)

    def sliding(self, state: State, width: int) -> State:
        return self._each("sliding", state, width)

    def _suffix(self, state: State) -> State:
        return self._each("suffix", state)

    def _each(self, method: str, state: State, *more: Any) -> State:
        pairs = zip(self.parts, state, strict=True)
        return tuple([getattr(part, method)((x,), *more)[0] for part, x in pairs])


class Semantics(Storable):
    """How max and min are taken: the base of `Exact` and of the smooth semantics."""

    @property
    def _side(self) -> int:
        """-1 or 1 if it is never above, or never below, the exact robustness."""
        return 0

    def _on(self, side: int) -> "Semantics":
        """What it is for a step that gives this side of its formula."""
        return self

    def _cell(self, backend: Backend, largest: bool, beta: Any) -> Cell:
        """Its max or its min. `beta` is its own, on the device and with an axis for time."""
        raise NotImplementedError


@dataclass(frozen=True)
class Exact(Semantics, kind="Exact"):
    """The true max and min, and the default.

    Where samples tie, their gradients sum to one. The backend may split that or give it to one.

    >>> float(stlx.parse("eventually x > 0").robustness([1, 2], semantics=stlx.Exact()))
    2.0
    """

    def _cell(self, backend: Backend, largest: bool, beta: Any) -> Cell:
        return Extreme(backend, largest)
