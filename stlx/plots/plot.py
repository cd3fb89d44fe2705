"""`plot`: the signals and the chief subformulas on one time axis, drawn by Matplotlib."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from stlx.arrays import HostArray
from stlx.explaining.run import Run
from stlx.explaining.wording import shortened
from stlx.plots.canvas import LITERAL, new_figure
from stlx.plots.panels import (
    AMBER,
    BLUE,
    GREEN,
    GREY,
    INK,
    LARGEST,
    RED,
    Curve,
    Panel,
    Picture,
    lone_points,
)
from stlx.plots.thinning import FromTo, TimeColumns
from stlx.syntax.formulas import Formula

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_COLUMNS = 2000


def plot(phi: Formula, data: Any, **options: Any) -> Figure:
    """A Matplotlib figure of one signal: its channels, measures and flags, then each robustness.

    Stretches in violation are shaded red, and dots mark the samples that decide. The options are
    `dt`, `times`, `params`, `padding`, `semantics` and `dense`. In dense time it draws steps.
    Needs the `plot` extra.

    >>> figure = stlx.plot(stlx.parse("always x > 0"), [3, -1, 2])
    >>> [axes.get_title("left") for axes in figure.axes]
    ['x', 'x > 0', 'always x > 0']
    """
    # All that can fail comes first, so that pyplot is not left with half a figure.
    return figure_of(Picture(Run(phi, data, options)), shown=True)


def figure_of(picture: Picture, *, shown: bool, name: str = "") -> Figure:
    x, columns = picture.x, TimeColumns(picture.x, _COLUMNS)
    heights = [0.2 + 0.2 * len(x.curves) if x.kind == "bands" else 1 for x in picture.panels]
    figure = new_figure("stlx.plot", shown=shown)
    figure.set_size_inches(9, 1.1 + 0.3 * len(heights) + 0.75 * sum(heights))
    figure.set_layout_engine("constrained")
    grid = figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)
    every = list(grid[:, 0])
    for axes, panel in zip(every, picture.panels, strict=True):
        colour = BLUE if panel.kind == "numbers" else INK
        axes.set_title(panel.title, loc="left", fontsize=9, color=colour, pad=3, **LITERAL)
        _DRAWERS[panel.kind](axes, panel, picture, columns)
        for at, height in panel.dots:
            if abs(height) < LARGEST:
                axes.plot(at, height, "o", color=INK, mec="white", ms=7, zorder=5, clip_on=False)

    key: dict[str, Any] = {}
    for label, flags, colour in [
        ("in violation", picture.violated, RED),
        (picture.unknown_means, picture.unknown, AMBER),
    ]:
        if spans := columns.spans(flags, picture.as_steps):
            for axes in every:
                key[label] = _shade(axes, spans, colour)
    for axes in every:
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(labelsize=8)
        if picture.deciding is not None:
            line = axes.axvline(picture.deciding, color=INK, linewidth=0.8, ls=":")
            key[f"deciding {'time' if picture.as_steps else 'sample'}"] = line
    if x[-1] > x[0]:
        every[-1].set_xlim(x[0], x[-1])
    every[-1].set_xlabel(picture.meaning, fontsize=9, **LITERAL)
    if key:
        style = {"ncols": len(key), "frameon": False, "fontsize": 8}
        figure.legend(key.values(), key.keys(), loc="outside lower right", **style)
    lines = filter(None, [shortened(name, 90), picture.heading, picture.omitted])
    figure.suptitle("\n".join(lines), fontsize=11, **LITERAL)
    return figure


def _numbers(axes: Axes, panel: Panel, picture: Picture, columns: TimeColumns) -> None:
    lines = []
    for curve in panel.curves:
        x = columns.times(picture.ends if curve.at_ends else None)
        lines.append(_line(axes, x, columns.thinned(curve.values), curve))
    if panel.has_legend:
        style = {"ncols": len(lines), "fontsize": 7, "frameon": False, "borderpad": 0}
        labels = [curve.label for curve in panel.curves]  # Or those with a leading _ are dropped.
        legend = axes.legend(lines, labels, loc="lower right", bbox_to_anchor=(1, 0.97), **style)
        for text in legend.get_texts():
            text.set(**LITERAL)
    if panel.words:
        axes.set_yticks(list(panel.words), list(panel.words.values()), **LITERAL)
    for level in panel.levels:
        axes.axhline(level, color=GREY, linewidth=0.8, linestyle="--")


def _bands(axes: Axes, panel: Panel, picture: Picture, columns: TimeColumns) -> None:
    for row, curve in enumerate(panel.curves):
        for flags, colour in (curve.values > 0, curve.colour), (np.isnan(curve.values), AMBER):
            bars = _bars(columns.spans(flags, as_steps=True))
            axes.broken_barh(bars, (row - 0.3, 0.6), color=colour, alpha=0.7, linewidth=0.8)
    axes.set_yticks(range(len(panel.curves)), [curve.label for curve in panel.curves], **LITERAL)
    axes.set_ylim(len(panel.curves) - 0.5, -0.5)


def _robustness(axes: Axes, panel: Panel, picture: Picture, columns: TimeColumns) -> None:
    (curve,) = panel.curves
    x, step = columns.times(), "post" if curve.as_steps else None
    axes.axhline(0, color=GREY, linewidth=0.6)
    finite = _line(axes, x, columns.thinned(curve.values), curve).get_ydata()
    finite = np.nan_to_num(finite) if step else finite  # Or the step before a gap would be lost.
    for part, colour in (np.maximum(finite, 0), GREEN), (np.minimum(finite, 0), GREY):
        axes.fill_between(x, part, color=colour, alpha=0.25, linewidth=0, step=step)  # type: ignore[arg-type]


_DRAWERS = {"numbers": _numbers, "bands": _bands, "robustness": _robustness}


def _line(axes: Axes, x: HostArray, y: HostArray, curve: Curve) -> Any:
    """Infinite values are a bar along an edge."""
    finite = np.where(np.abs(y) < LARGEST, y, np.nan)
    alone = lone_points(y).tolist()
    style: dict[str, Any] = {"linewidth": 1.1, "ms": 3, "markevery": alone, "label": curve.label}
    drawstyle = "steps-post" if curve.as_steps else "default"
    (line,) = axes.plot(x, finite, ".-", color=curve.colour, drawstyle=drawstyle, **style)
    axes.margins(y=0.12)
    for beyond, height in (y >= LARGEST, 0.96), (y <= -LARGEST, 0.0):
        if bars := _bars(TimeColumns(x, len(x)).spans(beyond, curve.as_steps)):
            style = {"transform": axes.get_xaxis_transform(), "alpha": 0.45, "linewidth": 0.8}
            limits = axes.get_ylim()
            axes.broken_barh(bars, (height, 0.04), color=curve.colour, **style)
            axes.set_ylim(limits, auto=True)
    return line


def _bars(spans: list[FromTo]) -> list[FromTo]:
    return [(start, end - start) for start, end in spans]


def _shade(axes: Axes, spans: list[FromTo], colour: str) -> Any:
    # The outline keeps a stretch of one sample visible.
    style: dict[str, Any] = {"facecolor": (colour, 0.14), "edgecolor": (colour, 0.4)}
    limits = axes.get_ylim()
    edge = axes.get_xaxis_transform()
    bars = axes.broken_barh(_bars(spans), (0, 1), transform=edge, linewidth=0.8, zorder=0, **style)
    axes.set_ylim(limits)
    return bars
