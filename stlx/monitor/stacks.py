"""A cell on Python floats, and its fold over a window that only moves forwards: two stacks.

A state of one value is that float, and otherwise a tuple.
"""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

from stlx.script import Script, Symbol, spelt
from stlx.semantics.cells import Exact
from stlx.semantics.clocks import UNIT_STEP
from stlx.semantics.context import Context
from stlx.semantics.lead_in import held_back
from stlx.semantics.records import CellOf, Temporal


class FloatCell:
    def __init__(self, cell_of: CellOf, arity: int, past: bool) -> None:
        self._cell_of, self._past = cell_of, past
        script = Script(*[f"sample{at}" for at in range(arity)])
        cell, samples = self._cell(script), [Symbol(script, f"sample{at}") for at in range(arity)]
        self._size, self.neutral = len(cell.neutral), packed(cell.neutral)
        self.is_commutative = cell.commutative
        lifted = cell.lift(*samples)
        self.is_plain = self._size == 1 and cell.lower(lifted) is lifted[0] is samples[0]
        """Whether a sample, its state and its value are all one."""
        self.lift = script.returning(*lifted)
        script = Script("state")
        self.lower = script.returning(self._cell(script).lower(self._state(script, "state")))
        script = Script("older", "newer")
        self.write_combine(script, "state", "older", "newer")
        self.combine = script.returning(Symbol(script, "state"))
        self.fronts, self._two_stacks = self._write_fronts(), self._write_two_stacks()

    def folder(self, buffers: list[Any], carry: Any = None) -> Callable[[Any], Any]:
        """A function from the edges of each window in turn to its state, and from None to None.

        `carry` is the state of older samples, which lie in every window.
        """
        stacks = self._two_stacks(buffers[0] if self.is_plain else _Lifted(self, buffers), carry)
        next(stacks)
        return stacks.send  # type: ignore[no-any-return]

    def _write_two_stacks(self) -> Callable[..., Any]:
        """`front` has the fold from each state up to `middle`, and `back` that from there to `end`.

        That is amortised O(1). Nothing is subtracted, so a sum does not drift and a NaN leaves with
        its sample. No neutral state stands in for an empty stack, since an exclusive operator would
        then read its last sample. It is written out to spare a call for each `combine`.
        """
        script = Script("states", "carry")
        script.write("middle, state = 0, None")
        with script.block("while True"):
            script.write("edges = yield state")
            script.write("if edges is None: state = None; continue")
            script.write("start, stop = edges")
            script.write("if stop <= 0: state = neutral; continue")
            with script.block("if start >= middle"):
                self._write_front(script)
                script.write("back, middle, end = None, stop, stop")
                with script.block("if carry is not None"):
                    self.write_combine(script, "front[-1] = state", "carry", "state")
                script.write("continue")
            with script.block("while end < stop"):
                script.write("newer = states[end]; end += 1")
                script.write("if back is None: back = newer; continue")
                self.write_combine(script, "back", "back", "newer")
            script.write("state = front[middle - start - 1]")
            with script.block("if back is not None"):
                self.write_combine(script, "state", "state", "back")
        return script.compiled(neutral=self.neutral)

    def _write_fronts(self) -> Callable[..., Any]:
        """The fold from each state up to `stop`, with the one from `start` last."""
        script = Script("states", "start", "stop")
        self._write_front(script)
        return script.returning(Symbol(script, "front"))

    def _write_front(self, script: Script) -> None:
        script.write("state = states[stop - 1]; front = [state]")
        with script.block("for older in states[start : stop - 1][::-1]"):
            self.write_combine(script, "state", "older", "state")
            script.write("front.append(state)")

    def write_combine(self, script: Script, target: str, older: str, newer: str) -> None:
        # A past operator is its future twin on the signal reversed.
        earlier, later = (newer, older) if self._past else (older, newer)
        state = self._cell(script).combine(self._state(script, earlier), self._state(script, later))
        script.write(f"{target} = {', '.join(map(spelt, state))}")

    def _cell(self, script: Script) -> Any:
        return self._cell_of(_on_symbols(script))

    def _state(self, script: Script, name: str) -> tuple[Symbol, ...]:
        if self._size == 1:
            return (Symbol(script, name),)
        return tuple(script.assign(f"{name}[{k}]") for k in range(self._size))


float_cell = cache(FloatCell)


@cache
def held_back_on_floats(operator: Temporal) -> Callable[[float, float, bool], float]:
    script = Script("way", "value", "is_empty")
    symbols: list[Any] = [Symbol(script, name) for name in ("way", "value", "is_empty")]
    return script.returning(held_back(operator, _on_symbols(script), *symbols))


def _on_symbols(script: Script) -> Context:
    return Context(script.backend, float, None, (), 1, None, UNIT_STEP, None, Exact())


class _Lifted:
    """The states of buffers of samples, indexed as one."""

    def __init__(self, cell: FloatCell, buffers: list[Any]) -> None:
        self.lift, self.buffers = cell.lift, buffers

    def __getitem__(self, at: int | slice) -> Any:
        if type(at) is int:
            return self.lift(*[buffer[at] for buffer in self.buffers])
        return list(map(self.lift, *[buffer[at] for buffer in self.buffers]))


def packed(state: Sequence[Any]) -> Any:
    return tuple(state) if len(state) > 1 else state[0]
