"""`plot`: the signals and each subformula's trace on one time axis."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from stlx.arrays import HostArray
from stlx.evaluation.inputs.text import word_of
from stlx.explaining.reasons import Reason, reasons
from stlx.explaining.run import Run
from stlx.explaining.verdicts import failures, stretches, verdict
from stlx.explaining.wording import counted, digits, shortened, text_of
from stlx.plots.canvas import LITERAL, new_figure
from stlx.semantics.measures import MEASURES
from stlx.semantics.records import Comparison
from stlx.syntax.expressions import Component, Measured, Number, Rate, Shift, Signal, is_a_verdict
from stlx.syntax.formulas import Formula, subformulas
from stlx.syntax.node import Node, walk

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_SIGNALS = 6
_MOST_TRACES = 10
_MOST_MEASURES = 4
_MOST_COMPONENTS = 8
_MOST_LEVELS = 4
_MOST_WORDS = 4
_COLUMNS = 2000
"""A longer signal is drawn by its least and greatest value in each of this many columns."""
_LARGEST = 1e300
"""Beyond this, Matplotlib's own arithmetic overflows."""
_BLUE = "#1f6fb2"
_INK = "#33373d"
_RED = "#d1342f"
_GREEN = "#2e8b57"
_GREY = "#8a9099"
_PALE = "#c3c8cf"
_AMBER = "#e08a1e"
_COMPONENTS = (_BLUE, _AMBER, "#7b52ab", "#17a2a8", "#8c564b", "#d65fa8", "#9a9a20", _GREY)


def plot(phi: Formula, data: Any, **options: Any) -> Figure:
    """A Matplotlib figure of one signal: its channels and measures, then each robustness.

    Stretches in violation are shaded red, and dots mark the samples that decide. The options are
    `dt`, `times`, `params`, `padding`, `semantics` and `dense`. In dense time it draws steps.
    Needs the `plot` extra.

    >>> figure = stlx.plot(stlx.parse("always x > 0"), [3, -1, 2])
    >>> [axes.get_title("left") for axes in figure.axes]
    ['x', 'x > 0', 'always x > 0']
    """
    return plot_run(Run(phi, data, options), shown=True)


def plot_run(run: Run, *, shown: bool, name: str = "") -> Figure:
    # All that can fail comes first, so that pyplot is not left with half a figure.
    path = reasons(run, asides=0).path() if run.context.is_exact else []
    nodes, is_complete = _chosen(run.formula, path)
    x, meaning = run.timeline.axis(run.context.length)
    steps, position = run.inputs.is_dense, partial(run.timeline.position, x)
    traces = {node: _thinned(x, run.trace(node)) for node in nodes}
    found = failures(run)
    end = path[-1] if path and path[-1].is_atom else None
    deciding = end.formula.signals if end else frozenset()
    ranked = sorted(run.evaluation.program.inputs, key=lambda signal: signal not in deciding)
    names = sorted(ranked[:_MOST_SIGNALS])
    measures = _measures(run, [*([end.formula] if end else []), *nodes])

    figure = new_figure("stlx.plot", shown=shown)
    count = len(names) + len(measures) + len(nodes)
    figure.set_size_inches(9, 1.1 + 1.05 * count)
    figure.set_layout_engine("constrained")
    panels = list(figure.subplots(count, sharex=True, squeeze=False)[:, 0])
    for axes, signal in zip(panels, names, strict=False):
        values = run.samples(signal)
        is_text = signal in run.evaluation.program.texts
        values = _as_levels(axes, values, signal) if is_text else values
        _signal_panel(axes, x, values, signal, nodes, steps or is_text)
        if end and signal in deciding and not values.ndim > 1:
            _dot(axes, position(*end.when), values[end.sample])
    for axes, (measure, curves) in zip(panels[len(names) :], measures.items(), strict=False):
        _measure_panel(axes, x, measure, curves, nodes, steps)
    for axes, node in zip(panels[-len(nodes) :], nodes, strict=True):
        at, trace = traces[node]
        if is_a_verdict(node):
            trace = np.sign(trace)
            axes.set_yticks([-1, 1], ["false", "true"])
        _trace_panel(axes, at, trace, text_of(node, 100), steps or is_a_verdict(node))
        for reason in path:
            if reason.formula == node:
                _dot(axes, position(*reason.when), reason.value)

    key: dict[str, Any] = {}
    unknown = "reads a NaN" if end and end.undefined else "reads a missing value"
    shades = [("in violation", found.violated, _RED), (unknown, found.unknown, _AMBER)]
    for label, flags, colour in shades:
        if spans := _spans(x, flags, steps):
            for axes in panels:
                key[label] = _shade(axes, spans, colour)
    for axes in panels:
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(labelsize=8)
        if end:
            line = axes.axvline(position(*end.when), color=_INK, linewidth=0.8, ls=":")
            key[f"deciding {'time' if steps else 'sample'}"] = line
    if x[-1] > x[0]:
        panels[-1].set_xlim(x[0], x[-1])
    panels[-1].set_xlabel(meaning, fontsize=9, **LITERAL)
    if key:
        style = {"ncols": len(key), "frameon": False, "fontsize": 8}
        figure.legend(key.values(), key.keys(), loc="outside lower right", **style)

    lines = _heading(run, path, name)
    hidden = len(ranked) - len(names)
    omitted = [counted(hidden, "signal")] if hidden else []
    if not is_complete:
        omitted.append("some subformulas")
    if omitted:
        lines.append(f"not shown: {' and '.join(omitted)}")
    figure.suptitle("\n".join(lines), fontsize=11, **LITERAL)
    return figure


def _heading(run: Run, path: list[Reason], name: str) -> list[str]:
    robustness = path[0].value if path else float(run.trace(run.formula)[0])
    holds = verdict(run, robustness if path else 0.0)
    word = "Unknown" if holds is None else "Holds" if holds else "Violated"
    text = f"{word}: {'robustness' if path else 'smooth robustness'} {digits(robustness)}"
    if path and (end := path[-1]).is_atom:
        text += f", decided by {text_of(end.formula, 36)} at {run.timeline.label(*end.when)}"
    return [shortened(name, 90), text] if name else [text]


def _chosen(root: Formula, path: list[Reason]) -> tuple[list[Formula], bool]:
    """The subformulas that get a panel, each after its operands, and whether that is all."""
    deciding = [reason.formula for reason in path]
    chosen = dict.fromkeys([root, *deciding[: _MOST_TRACES - 1], *deciding[-1:]])
    waiting = deque(chosen)
    while waiting:
        for node in subformulas(waiting.popleft()):
            if node not in chosen and len(chosen) < _MOST_TRACES:
                chosen[node] = None
                waiting.append(node)
    is_complete = all(each in chosen for node in chosen for each in subformulas(node))

    def chosen_operands(node: Formula) -> list[Formula]:
        return [each for each in subformulas(node) if each in chosen]

    # The deciding formula may lie below one that has no panel.
    tops = [root] if is_complete else [*deciding[-1:], root]
    order = dict.fromkeys(node for top in tops for node in walk(top, chosen_operands))
    return list(order), is_complete


def _as_levels(axes: Axes, cells: HostArray, name: str) -> HostArray:
    """A height for each text, in the order in which they first occur."""
    words = {cell: word_of(cell, name) for cell in dict.fromkeys(cells.tolist())}
    levels = {word: at for at, word in enumerate(dict.fromkeys(filter(None, words.values())))}
    shown = list(levels)[:: max(len(levels) // _MOST_WORDS, 1)]
    labels = [shortened(word, 20) for word in shown]
    axes.set_yticks([levels[word] for word in shown], labels, **LITERAL)
    return np.array([levels.get(words[cell] or "", np.nan) for cell in cells.tolist()], float)


def _signal_panel(
    axes: Axes, x: HostArray, values: HostArray, name: str, nodes: list[Formula], steps: bool
) -> None:
    axes.set_title(shortened(name, 100), loc="left", fontsize=9, color=_BLUE, pad=3, **LITERAL)
    components = values.reshape(len(x), -1).T
    for index, colour in zip(
        _parts_to_draw(len(components), name, nodes), _COMPONENTS, strict=False
    ):
        _line(axes, *_thinned(x, components[index]), colour, steps, f"[{index}]")
    if values.ndim > 1:
        style = {"ncols": _MOST_COMPONENTS, "fontsize": 7, "frameon": False, "borderpad": 0}
        axes.legend(loc="lower right", bbox_to_anchor=(1, 0.97), **style)
    _levels(axes, name, nodes)


def _measures(run: Run, nodes: list[Formula]) -> dict[str, list[HostArray]]:
    """By its text: each measure's values, and those of the operand that has its unit."""
    found = {
        each.key: each
        for node in nodes
        if isinstance(node.operator, Comparison)
        for each in reversed(walk(node, _on_the_same_clock))
        if isinstance(each, Measured)
    }
    curves = {}
    for node in list(found.values())[:_MOST_MEASURES]:
        is_alike = MEASURES[node.word].takes[0] == "number" and node.word != "area"
        shown: list[Any] = [node, *node.operands[:is_alike]]
        curves[text_of(node, 100)] = [run.trace(x > 0) for x in shown]
    return curves


def _on_the_same_clock(node: Node) -> tuple[Node, ...]:
    """What lies beneath a shift or a rate may have been worked out beforehand, on its own."""
    return () if isinstance(node, Shift | Rate) else node.children


def _measure_panel(
    axes: Axes,
    x: HostArray,
    title: str,
    curves: list[HostArray],
    nodes: list[Formula],
    steps: bool,
) -> None:
    axes.set_title(title, loc="left", fontsize=9, color=_BLUE, pad=3, **LITERAL)
    values, *operands = curves
    for operand in operands:
        _line(axes, *_thinned(x, operand), _PALE, steps)
    # In dense time, a stretch has the value that a measure comes to at its end.
    ends = x[::2].repeat(2)[1:] if steps else x
    _line(axes, *_thinned(ends, values), _BLUE, steps=False)
    _levels(axes, title, nodes)


def _levels(axes: Axes, title: str, nodes: list[Formula]) -> None:
    """The numbers that the signal or the measure of this title is compared with."""

    def is_shown(side: Node) -> bool:
        is_the_measure = isinstance(side, Measured) and text_of(side, 100) == title
        return is_the_measure or (isinstance(side, Signal) and side.name == title)

    levels = [
        level.value
        for node in nodes
        if isinstance(node.operator, Comparison)
        for signal, level in (node.operands, node.operands[::-1])
        if isinstance(level, Number) and is_shown(signal)
    ]
    for level in levels[:_MOST_LEVELS]:
        if abs(level) < _LARGEST:
            axes.axhline(level, color=_GREY, linewidth=0.8, linestyle="--")


def _parts_to_draw(size: int, name: str, nodes: list[Formula]) -> Sequence[int]:
    """Of a vector too wide to draw whole, such as a laser scan, those that the formula names."""
    parts = [part for node in nodes for part in walk(node) if isinstance(part, Component)]
    named = {p.index for p in parts if isinstance(p.vector, Signal) and p.vector.name == name}
    return sorted(named) if named and size > _MOST_COMPONENTS else range(size)


def _trace_panel(axes: Axes, x: HostArray, y: HostArray, title: str, steps: bool) -> None:
    axes.set_title(title, loc="left", fontsize=9, pad=3, **LITERAL)
    axes.axhline(0, color=_GREY, linewidth=0.6)
    finite = _line(axes, x, y, _INK, steps)
    finite = np.nan_to_num(finite) if steps else finite  # Or the step before a gap would be lost.
    for part, colour in (np.maximum(finite, 0), _GREEN), (np.minimum(finite, 0), _GREY):
        axes.fill_between(
            x, part, color=colour, alpha=0.25, linewidth=0, step="post" if steps else None
        )


def _line(
    axes: Axes, x: HostArray, y: HostArray, colour: str, steps: bool, label: str = ""
) -> HostArray:
    """Draw `y`, its infinite values as marks along an edge, and return the rest."""
    finite = np.where(np.abs(y) < _LARGEST, y, np.nan)
    gaps = np.pad(np.isnan(finite), 1, constant_values=True)
    alone = (gaps[:-2] & gaps[2:] & ~gaps[1:-1]).tolist()  # A line through these is invisible.
    style: dict[str, Any] = {"linewidth": 1.1, "ms": 3, "markevery": alone, "label": label}
    axes.plot(
        x, finite, ".-", color=colour, drawstyle="steps-post" if steps else "default", **style
    )
    axes.margins(y=0.12)
    for beyond, height, marker in (y >= _LARGEST, 0.95, "^"), (y <= -_LARGEST, 0.05, "v"):
        if beyond.any():
            at = x[beyond]
            edge = axes.get_xaxis_transform()
            axes.plot(at, np.full(len(at), height), marker, color=colour, ms=3, transform=edge)
            if steps:  # Each lasts until the next.
                ends = np.append(x[1:], x[-1])[beyond]
                axes.hlines(np.full(len(at), height), at, ends, colour, lw=0.6, transform=edge)
    return finite


def _dot(axes: Axes, x: float, y: float) -> None:
    if abs(float(y)) < _LARGEST:
        axes.plot(x, y, "o", color=_INK, mec="white", ms=7, zorder=5, clip_on=False)


def _thinned(x: HostArray, y: HostArray) -> tuple[HostArray, HostArray]:
    """At most two points a column, such that a spike of one sample survives."""
    if len(x) <= 2 * _COLUMNS:
        return x, y.astype(float)
    starts = np.unique(np.searchsorted(x, np.linspace(x[0], x[-1], _COLUMNS, endpoint=False)))
    lasts = np.append(starts[1:], len(x)) - 1
    low, high = np.fmin.reduceat(y, starts), np.fmax.reduceat(y, starts)
    falls = y[starts] > y[lasts]
    ends = np.column_stack([np.where(falls, high, low), np.where(falls, low, high)])
    return np.column_stack([x[starts], x[lasts]]).ravel(), ends.ravel().astype(float)


def _spans(x: HostArray, flags: HostArray, steps: bool) -> list[tuple[float, float]]:
    """The start and width of each stretch, joined where less than a column parts them."""
    if not flags.any():
        return []
    first, last = stretches(flags).T
    starts, stops = x[first], x[np.minimum(last + steps, len(x) - 1)]  # A step lasts to the next.
    apart = starts[1:] - stops[:-1] > (x[-1] - x[0]) / _COLUMNS
    starts, stops = starts[np.append(True, apart)], stops[np.append(apart, True)]
    return list(zip(starts.tolist(), (stops - starts).tolist(), strict=True))


def _shade(axes: Axes, spans: list[tuple[float, float]], colour: str) -> Any:
    # The outline keeps a stretch of one sample visible.
    style: dict[str, Any] = {"facecolor": (colour, 0.14), "edgecolor": (colour, 0.4)}
    limits = axes.get_ylim()
    edge = axes.get_xaxis_transform()
    bars = axes.broken_barh(spans, (0, 1), transform=edge, linewidth=0.8, zorder=0, **style)
    axes.set_ylim(limits)
    return bars
