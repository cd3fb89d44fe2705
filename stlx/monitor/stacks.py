"""A cell over a window that only moves forwards, in amortised O(1): two stacks."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from itertools import accumulate
from typing import Any

from stlx.monitor.tracing import Script, Symbol
from stlx.semantics.cells import Cell


@dataclass(frozen=True, slots=True)
class FloatCell:
    """A cell on Python floats. A state of one value is that float, and otherwise a tuple."""

    lift: Callable[..., Any]
    append: Callable[[Any, Any], Any]
    """The state of an older run of samples, and then of a newer one."""
    prepend: Callable[[Any, Any], Any]
    """The same, with the newer one first."""
    origin: tuple[Any, ...]
    """The arguments of `on_floats`, by which it is pickled: its functions have no names."""

    def __reduce__(self) -> tuple[Any, ...]:
        return on_floats, self.origin


@cache
def on_floats(kind: Callable[..., Cell], options: tuple[bool, ...], past: bool) -> FloatCell:
    script = Script("*samples")
    cell = kind(script.backend, *options)
    size = len(cell.neutral)
    lifted = cell.lift(*[script.assign(f"samples[{k}]") for k in range(size)])
    script.write("return " + ", ".join(map(repr, lifted)))
    lift = script.compiled()

    def combining(*parameters: str) -> Callable[[Any, Any], Any]:
        script = Script(*parameters)
        states = [
            tuple(script.assign(f"{name}[{k}]") for k in range(size))
            if size > 1
            else (Symbol(script, name),)
            for name in ("earlier", "later")
        ]
        combined = kind(script.backend, *options).combine(*states)
        script.write("return " + ", ".join(map(repr, combined)))
        return script.compiled()

    forwards, backwards = combining("earlier", "later"), combining("later", "earlier")
    # A past operator is its future twin on the signal reversed.
    append, prepend = (backwards, forwards) if past else (forwards, backwards)
    return FloatCell(lift, append, prepend, (kind, options, past))


class Lifted:
    """The states of two buffers of samples, indexed as one."""

    def __init__(self, cell: FloatCell, f: Any, g: Any) -> None:
        self.cell, self.f, self.g = cell, f, g

    def __getitem__(self, at: int | slice) -> Any:
        lift, f, g = self.cell.lift, self.f[at], self.g[at]
        return lift(f, g) if type(at) is int else list(map(lift, f, g))


class TwoStacks:
    """Folds of runs of `states`. It is only a cache: windows may be skipped, or folded elsewhere.

    `front` holds the fold from each state up to `middle`, and `back` the fold from there to
    `stop`. Nothing is ever subtracted, so a sum does not drift and a NaN leaves with its sample.
    """

    __slots__ = ("back", "cell", "front", "middle", "states", "stop")

    def __init__(self, cell: FloatCell, states: Any) -> None:
        self.cell, self.states = cell, states
        self.front: list[Any] = []
        self.back: Any = None
        self.middle = self.stop = 0

    def fold(self, start: int, stop: int) -> Any:
        """The fold of `states[start:stop]`, which is not empty."""
        if start >= self.middle:
            self.front = list(accumulate(self.states[start:stop][::-1], self.cell.prepend))
            self.middle = self.stop = stop
            self.back = None
            return self.front[-1]
        back, at, append = self.back, self.stop, self.cell.append
        while at < stop:
            back = self.states[at] if back is None else append(back, self.states[at])
            at += 1
        self.back, self.stop = back, at
        front = self.front[self.middle - start - 1]
        # No neutral state stands in for an empty one: an exclusive until would read its last f.
        return front if back is None else append(front, back)

    def shift(self, dropped: int) -> None:
        self.middle -= dropped
        self.stop -= dropped
