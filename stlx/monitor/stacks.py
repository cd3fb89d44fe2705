"""A cell over a window that only moves forwards, in amortised O(1): two stacks."""

from collections.abc import Callable, Generator
from itertools import accumulate
from typing import Any

from stlx.monitor.scalars import FloatCell


class Lifted:
    """The states of buffers of samples, indexed as one."""

    def __init__(self, cell: FloatCell, buffers: list[Any]) -> None:
        self.lift, self.buffers = cell.lift, buffers

    def __getitem__(self, at: int | slice) -> Any:
        samples = [buffer[at] for buffer in self.buffers]
        return self.lift(*samples) if type(at) is int else list(map(self.lift, *samples))


def folder(cell: FloatCell, buffers: list[Any], carry: Any = None) -> Callable[[Any], Any]:
    """A function from the edges of each window in turn to its state, and from None to None.

    `carry` is the state of older samples, which lie in every window.
    """
    stacks = _two_stacks(cell, buffers[0] if cell.is_plain else Lifted(cell, buffers), carry)
    next(stacks)
    return stacks.send


def _two_stacks(cell: FloatCell, states: Any, carry: Any) -> Generator[Any, Any, None]:
    """`front` holds the fold from each state up to `middle`, and `back` that from there to `end`.

    Nothing is ever subtracted, so a sum does not drift and a NaN leaves with its sample.
    """
    append, front = cell.append, []
    first = middle = end = 0
    back = state = None
    while True:
        edges = yield state
        if edges is None:
            state = None
            continue
        start, stop = edges
        if stop <= 0:
            state = cell.neutral
        elif start >= middle:
            front = list(accumulate(states[start:stop][::-1], cell.prepend))[::-1]
            if carry is not None:
                front[0] = append(carry, front[0])
            first, middle, end, back, state = start, stop, stop, None, front[0]
        else:
            while end < stop:
                back = states[end] if back is None else append(back, states[end])
                end += 1
            # No neutral state stands in for an empty one, since an exclusive operator would then
            # read its last sample.
            state = front[start - first] if back is None else append(front[start - first], back)
