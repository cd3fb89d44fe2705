"""Ways to fold a cell along the last axis in a logarithmic number of whole-array steps.

Each relies only on `combine` being associative, and keeps the samples in their order.
"""

from typing import Protocol

from stlx.adapter import Backend
from stlx.arrays import Array, Namespace, State

_FEW_VALUES = 4096
"""Below this, the number of steps costs more than the work in them."""


class Associative(Protocol):
    backend: Backend
    xp: Namespace
    idempotent: bool

    def combine(self, earlier: State, later: State) -> State: ...


def length(state: State) -> int:
    return state[0].shape[-1]


def cut(state: State, start: int, stop: int, step: int = 1) -> State:
    if start == 0 and step == 1 and stop == state[0].shape[-1]:
        return state
    return tuple([x[..., start:stop:step] for x in state])


def join(xp: Namespace, *states: State) -> State:
    return tuple([xp.concat(parts, axis=-1) for parts in zip(*states, strict=True)])


def choose(xp: Namespace, condition: Array, chosen: State, otherwise: State) -> State:
    return tuple([xp.where(condition, x, y) for x, y in zip(chosen, otherwise, strict=True)])


def total(cell: Associative, state: State) -> State:
    """The fold of all samples, as an axis of length one."""
    rest = None
    while (n := length(state)) > 1:
        if n % 2:
            last = cut(state, n - 1, n)
            rest = last if rest is None else cell.combine(last, rest)
        state = cell.combine(cut(state, 0, n - 1, 2), cut(state, 1, n, 2))
    return state if rest is None else cell.combine(state, rest)


def doubled(cell: Associative, state: State, shift: int) -> State:
    """Each entry combined with the one `shift` later."""
    n = length(state)
    return cell.combine(cut(state, 0, n - shift), cut(state, shift, n))


def sliding(cell: Associative, state: State, width: int) -> State:
    """The fold of each run of `width` samples, in O(n log width)."""
    size = 1
    if cell.idempotent:
        while size < width:  # The last two halves overlap, which does no harm.
            shift = min(size, width - size)
            state, size = doubled(cell, state, shift), size + shift
        return state
    n, done, result = length(state) - width + 1, 0, state
    while done < width:  # One run for each binary digit of the width.
        if width // size % 2:
            run = cut(state, done, done + n)
            result, done = cell.combine(result, run) if done else run, done + size
        if done < width:
            state, size = doubled(cell, state, size), 2 * size
    return result


def prefix(cell: Associative, state: State) -> State:
    """The fold from the first sample to each, in O(n)."""

    def flipped(state: State) -> State:
        return tuple([cell.xp.flip(x, axis=-1) for x in state])

    return flipped(suffix(Swapped(cell), flipped(state)))


class Swapped:
    """A cell that meets the samples in the opposite order."""

    def __init__(self, cell: Associative) -> None:
        self.backend, self.xp, self.idempotent = cell.backend, cell.xp, cell.idempotent
        self._cell = cell

    def combine(self, earlier: State, later: State) -> State:
        return self._cell.combine(later, earlier)


def suffix(cell: Associative, state: State) -> State:
    """The fold from each sample to the last, in O(n)."""
    xp, n = cell.xp, length(state)
    if n <= 2 or cell.backend.known_size(state[0].shape[:-1]) * n <= _FEW_VALUES:
        size = 1
        while size < n:
            state, size = join(xp, doubled(cell, state, size), cut(state, n - size, n)), 2 * size
        return state
    if n % 2:
        rest = suffix(cell, cut(state, 1, n))
        return join(xp, cell.combine(cut(state, 0, 1), cut(rest, 0, 1)), rest)
    odd, half = cut(state, 1, n, 2), n // 2
    from_even = suffix(cell, cell.combine(cut(state, 0, n, 2), odd))
    from_odd = cell.combine(cut(odd, 0, half - 1), cut(from_even, 1, half))
    pairs = zip(from_even, join(xp, from_odd, cut(odd, half - 1, half)), strict=True)
    return tuple([xp.reshape(xp.stack(pair, axis=-1), state[0].shape) for pair in pairs])
