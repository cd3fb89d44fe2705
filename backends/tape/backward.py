"""The backward pass."""

import heapq
from collections.abc import Callable
from typing import Any

import numpy as np
from array_api_compat import array_namespace

from .indexing import Patch, densify
from .namespace import namespace_for
from .tracked import Array, Tape, TapeNode, Tracked, live, primal, refuse, snapshot


def value_and_grad(
    f: Callable[[list[Array]], Array], arrays: list[Array], xp: Any = None
) -> tuple[Array, list[Array]]:
    """`f(arrays)`, which has one element, and its gradient by each of the floating `arrays`."""
    if not arrays:
        return f([]), []
    xp = xp or namespace_for(array_namespace(*map(primal, arrays)), True)
    value, pullback = vjp(xp, f, [snapshot(live(x)) for x in arrays])
    return value, pullback(None)


def vjp(
    xp: Any, f: Callable[[list[Array]], Array], arrays: list[Array]
) -> tuple[Array, Callable[[Array], list[Array]]]:
    """`f(arrays)`, and its pullback, which serves once. A cotangent of None stands for ones."""
    tape = Tape(xp)
    leaves = [TapeNode(x, []) for x in arrays]
    try:
        value = live(f([Tracked(x, tape, leaf) for x, leaf in zip(arrays, leaves, strict=True)]))
    finally:
        tape.is_open = False
    is_taped = type(value) is Tracked and value._tape is tape

    def pullback(g: Array) -> list[Array]:
        cotangents = _Cotangents(xp)
        if is_taped:
            with np.errstate(all="ignore"):
                cotangents.add(value._node, xp.ones_like(value) if g is None else g)
                cotangents.propagate()
        return [cotangents.gradient(x, leaf) for x, leaf in zip(arrays, leaves, strict=True)]

    return value._value if is_taped else value, pullback


class _Cotangents:
    """The sums that have reached each node so far."""

    def __init__(self, xp: Any) -> None:
        self.xp = xp
        self.totals: dict[TapeNode, Array] = {}
        # A pullback may pass on a view, or one array to two parents. Only the totals that were
        # allocated here are safe to write to.
        self.owned: set[TapeNode] = set()
        self.waiting: list[tuple[int, TapeNode]] = []

    def propagate(self) -> None:
        """Latest node first, so that its total is complete; each is freed once it is passed on."""
        while self.waiting:
            node = heapq.heappop(self.waiting)[1]
            total = self.totals.pop(node)
            self.owned.discard(node)
            while node.edges:
                parent, pullback = node.edges.pop()
                self.add(parent, pullback(total))

    def add(self, node: TapeNode, g: Array) -> None:
        xp = self.xp
        total = self.totals.get(node)
        if type(g) is not Patch:
            if g.shape != node.shape or g.dtype != node.dtype:
                g = _conform(xp, g, node)
        elif total is None or type(total) is Tracked or type(g.values) is Tracked:
            g = densify(xp, g, node.shape)
            if total is None and type(g) is not Tracked:
                self.owned.add(node)
        else:
            if node not in self.owned:
                total = self.totals[node] = xp.asarray(total, copy=True)
                self.owned.add(node)
            total[g.key] += g.values
            return

        if total is None:
            self.totals[node] = g
            if node.edges:
                heapq.heappush(self.waiting, (-node.order, node))
        elif node in self.owned and type(g) is not Tracked:
            total += g
        else:
            total = self.totals[node] = xp.add(total, g)
            # NumPy's sum of 0-d arrays is a scalar, which is immutable.
            if node.shape and type(total) is not Tracked:
                self.owned.add(node)
            else:
                self.owned.discard(node)

    def gradient(self, x: Array, leaf: TapeNode) -> Array:
        xp = self.xp
        total = self.totals.pop(leaf) if leaf in self.totals else xp.zeros_like(xp.asarray(x))
        if type(x) is Tracked and type(total) is not Tracked:
            # An outer call gets a wrapper even for a constant, since some libraries' plain arrays
            # refuse to meet one.
            return xp.add(total, xp.sum(xp.reshape(x, (-1,))[:0]))
        return total if leaf in self.owned else xp.asarray(total, copy=True)


def _conform(xp: Any, g: Array, node: TapeNode) -> Array:
    """Undo the broadcasting and the promotion of an operand."""
    if g.shape != node.shape:
        padded = (1,) * (g.ndim - len(node.shape)) + node.shape
        axes = tuple(axis for axis, length in enumerate(padded) if length != g.shape[axis])
        g = xp.reshape(xp.sum(g, axis=axes) if axes else g, node.shape)
    if g.dtype != node.dtype:
        if not all(xp.isdtype(each.dtype, "real floating") for each in (g, node)):
            refuse("A complex or integer intermediate result", "Keep to real floating dtypes.")
        g = xp.astype(g, node.dtype)
    return g
