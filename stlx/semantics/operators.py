"""The meaning of each logical and temporal operator.

`f` and `g` are the robustness of the operands, sample by sample. `scene.max` and `scene.min` are
the cells of the semantics in use. A past operator is its future twin on the signal reversed.
"""

import math

from stlx.backend import Array, State
from stlx.semantics.cells import Cell, Extreme, Sum, Until
from stlx.semantics.safe import safe_product
from stlx.semantics.scene import Scene
from stlx.semantics.smooth_until import smooth_until
from stlx.semantics.windows import Window


def truth(scene: Scene, *, value: bool) -> Array:
    return scene.full(math.inf if value else -math.inf)


def negation(scene: Scene, f: Array) -> Array:
    return -f


def implies(scene: Scene, f: Array, g: Array) -> Array:
    return scene.max.of(-f, g)


def junction(
    scene: Scene, *operands: Array, largest: bool, counts: tuple[int, ...], finished: bool
) -> Array:
    """`or` if `largest`, else `and`, of operands that occur `counts` times.

    A long junction comes in instalments: each but the last returns its state, which is the first
    operand of the next.
    """
    cell = scene.max if largest else scene.min
    state = operands[0] if len(operands) > len(counts) else None
    for f, count in zip(operands[-len(counts) :], counts, strict=True):
        entry = _repeated(scene, cell, cell.lift(f), count)
        state = entry if state is None else cell.combine(state, entry)
    assert state is not None
    return cell.lower(state) if finished else state


def _repeated(scene: Scene, cell: Cell, state: State, count: int) -> State:
    return state if count == 1 else cell.repeat(state, scene.full(float(count)))


def eventually(window: Window, f: Array) -> Array:
    """The max of `f` over the window."""
    return window.fold(window.scene.max, f)


def always(window: Window, f: Array) -> Array:
    """The min of `f` over the window."""
    return window.fold(window.scene.min, f)


def next_sample(window: Window, f: Array) -> Array:
    """The one sample of the window."""
    return window.fold(Extreme(window.scene.backend, largest=True), f)


def weighted(scene: Scene, f: Array, weight: Array) -> Array:
    """What `integral` sums, and what its padding stands for."""
    return weight * f if isinstance(weight, float) else safe_product(scene.backend, weight, f)


def integral(window: Window, f: Array) -> Array:
    """The sum over the window."""
    return window.fold(Sum(window.scene.backend), f)


def until(window: Window, f: Array, g: Array, *, inclusive: bool) -> Array:
    """The max, over `u` in the window, of `min(g(u), min of f from now to u)`."""
    scene, xp = window.scene, window.scene.xp
    if not isinstance(scene.min, Extreme):
        return smooth_until(window.ranges(), f, g, inclusive)
    holds = f
    reaches_the_end = scene.lengths is not None or window.reads.stop == scene.length
    if not inclusive and reaches_the_end and (scene.padding is None or window.unbounded):
        # No `u` comes after the last sample, so its `f` is not read, NaN or not.
        holds = xp.where(scene.index(window.reads) < scene.end - 1, f, math.inf)
    reached = window.fold(Until(scene.backend, inclusive), holds, g)
    lead_in = window.lead_in()  # `f` must also hold from now until the window opens.
    if lead_in is None:
        return reached
    result = xp.minimum(always(lead_in, f), reached)
    if scene.padding is not None:
        return result
    ranges = window.ranges()  # An empty window reads nothing, not even the lead-in.
    return xp.where(ranges.first < ranges.stop, result, -math.inf)
