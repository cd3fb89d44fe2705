"""`draw`: the computation graph, laid out in columns from the inputs to the formula."""

from __future__ import annotations

from collections import defaultdict
from graphlib import TopologicalSorter
from itertools import pairwise
from statistics import fmean
from typing import TYPE_CHECKING, Any

from stlx.plots.canvas import LITERAL, new_figure
from stlx.plots.graph import COLOURS, Box, graph
from stlx.syntax.formulas import Formula

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# In inches, which are the units of the axes too.
_LETTER = 0.0837
_PADDING = 0.24
_HEIGHT = 0.32
_PITCH = 0.5
_GAP = 0.65
_MARGIN = 0.15

_FONT: dict[str, Any] = {"family": "DejaVu Sans Mono", "fontsize": 10, **LITERAL}
_INK = "#4a4f57"
_SHAPE = "round,pad=0,rounding_size=0.07"
_SWEEPS = 4

Slot = tuple[int, int]
"""A box and a column: its own, or one that its edges pass through."""


def draw(phi: Formula) -> Figure:
    """A Matplotlib figure of the computation graph: signals blue, parameters green, operators
    orange. Needs the `plot` extra, and no Graphviz program.

    >>> figure = stlx.draw(stlx.parse("always x > $c"))
    >>> [text.get_text() for text in figure.axes[0].texts]
    ['always', 'x > $c', 'x', '$c']
    """
    return draw_graph(graph(phi), shown=True)


def draw_graph(boxes: list[Box], *, shown: bool) -> Figure:
    figure = new_figure("stlx.draw", shown=shown)
    from matplotlib.patches import FancyBboxPatch

    columns = _columns(boxes)
    y = _heights(boxes, columns)
    halves = [(_LETTER * len(box.label) + _PADDING) / 2 for box in boxes]
    reach = [0.0] * (max(columns) + 1)
    for column, half in zip(columns, halves, strict=True):
        reach[column] = max(reach[column], half)
    x = [-reach[0]]
    for right, left in pairwise(reach):
        x.append(x[-1] - right - _GAP - left)

    axes = figure.add_axes((0, 0, 1, 1))
    axes.set_axis_off()
    for place, (box, column, half) in enumerate(zip(boxes, columns, halves, strict=True)):
        height = y[place, column]
        corner = x[column] - half, height - _HEIGHT / 2
        style: dict[str, Any] = {"fc": COLOURS[box.kind], "ec": _INK, "lw": 0.8}
        axes.add_artist(FancyBboxPatch(corner, 2 * half, _HEIGHT, _SHAPE, **style))
        axes.text(x[column], height, box.label, ha="center", va="center_baseline", **_FONT)
        inputs = sorted(box.inputs, key=lambda pair: y[pair[0], column + 1])
        for rank, (source, role) in enumerate(inputs):
            # Edges bend only between columns, where there is no box to cross.
            start = columns[source]
            points = [(x[start] + halves[source], y[source, start])]
            for passed in range(start, column, -1):
                if passed < start:
                    points.append((x[passed] - reach[passed], y[source, passed]))
                points.append((x[passed] + reach[passed], y[source, passed]))
            port = height + _HEIGHT * ((rank + 0.5) / len(inputs) - 0.5) * 0.9
            points += [(x[column] - reach[column] - 0.1, port), (x[column] - half, port)]
            _edge(axes, points, role)

    left, right = x[-1] - reach[-1] - _MARGIN, _MARGIN
    low = min(y.values()) - _PITCH / 2 - _MARGIN
    high = max(y.values()) + _PITCH / 2 + _MARGIN
    axes.set(xlim=(left, right), ylim=(low, high))
    figure.set_size_inches(right - left, high - low)
    return figure


def _edge(axes: Axes, points: list[tuple[float, float]], role: str) -> None:
    from matplotlib.patches import FancyArrowPatch
    from matplotlib.path import Path

    vertices = points[:1]
    for (x0, y0), (x1, y1) in pairwise(points):
        if x1 - x0 > 1e-6:
            vertices += [((x0 + x1) / 2, y0), ((x0 + x1) / 2, y1), (x1, y1)]
    path = Path(vertices, [Path.MOVETO] + [Path.CURVE4] * (len(vertices) - 1))
    style: dict[str, Any] = {"arrowstyle": "-|>", "mutation_scale": 8, "lw": 0.9, "color": _INK}
    axes.add_artist(FancyArrowPatch(path=path, zorder=0, **style))
    if role:
        # Early in the last bend: edges from one source have parted, and have not yet met others.
        (x0, y0), (x1, y1) = points[-3:-1]
        x, y = x0 + 0.48 * (x1 - x0), y0 + 0.3 * (y1 - y0)
        backing = {"facecolor": "white", "edgecolor": "none", "pad": 0.6}
        axes.text(x, y, role, size=8, color=_INK, ha="center", va="center", bbox=backing)


def _columns(boxes: list[Box]) -> list[int]:
    """Counted from the formula: each box stands one beyond the farthest that it feeds."""
    feeders = {place: [source for source, _ in box.inputs] for place, box in enumerate(boxes)}
    columns = [0] * len(boxes)
    for place in reversed(list(TopologicalSorter(feeders).static_order())):
        for source in feeders[place]:
            columns[source] = max(columns[source], columns[place] + 1)
    return columns


def _heights(boxes: list[Box], columns: list[int]) -> dict[Slot, float]:
    """Each slot moves to the mean of its neighbours, towards the inputs and back, in turns."""
    feeds: dict[Slot, list[tuple[Slot, float]]] = defaultdict(list)
    fed_by: dict[Slot, list[tuple[Slot, float]]] = defaultdict(list)
    for place, box in enumerate(boxes):
        for rank, (source, _) in enumerate(box.inputs):
            slots = [(source, at) for at in range(columns[place] + 1, columns[source] + 1)]
            offset = ((len(box.inputs) - 1) / 2 - rank) * _PITCH  # The first operand goes on top.
            for near, far in pairwise([(place, columns[place]), *slots]):
                feeds[far].append((near, offset))
                fed_by[near].append((far, 0.0))
                offset = 0.0
    layers: list[list[Slot]] = [[(0, 0)], *[[] for _ in range(max(columns))]]
    for slot in feeds:
        layers[slot[1]].append(slot)

    y = {(0, 0): 0.0}
    for _ in range(_SWEEPS):
        for links, order in (feeds, layers[1:]), (fed_by, layers[::-1]):
            for layer in order:
                wanted = {
                    slot: fmean([y[other] + offset for other, offset in links[slot]] or [y[slot]])
                    for slot in layer
                }
                if links is feeds:  # By the parents alone, so that siblings stay together.
                    layer.sort(key=lambda s: (fmean([y[near] for near, _ in feeds[s]]), wanted[s]))
                y.update(zip(layer, _spread([wanted[slot] for slot in layer]), strict=True))
    return y


def _spread(wanted: list[float]) -> list[float]:
    """The heights nearest to `wanted` that keep their order and lie `_PITCH` apart."""
    groups: list[list[float]] = []
    for rank, height in enumerate(wanted):
        groups.append([height - rank * _PITCH])
        while len(groups) > 1 and fmean(groups[-2]) > fmean(groups[-1]):
            groups[-2:] = [groups[-2] + groups[-1]]
    levels = [level for group in groups for level in [fmean(group)] * len(group)]
    return [level + rank * _PITCH for rank, level in enumerate(levels)]
