"""A picture as a figure for plotly.js, packed so that a page can hold a thousand of them."""

import gzip
import html
import json
from base64 import b64encode
from typing import Any

import numpy as np

from stlx.arrays import HostArray
from stlx.explaining.verdicts import stretches
from stlx.plots.panels import AMBER, GREY, INK, LARGEST, RED, Curve, Panel, Picture, lone_points
from stlx.plots.thinning import FromTo, TimeColumns

_ROOM_FOR_ALL = 19_000_000
"""In characters. With plotly.js and the text, a page then stays under 25 MB."""
_MOST_FOR_ONE = 200_000
_FEWEST_COLUMNS, _MOST_COLUMNS = 50, 4000
_FEWEST_SHOWN = 40
"""Samples on either side of a violation."""
_HEIGHT, _ROW, _GAP = 105, 20, 36
"""In pixels: of a panel, of a band, and between two panels."""

Json = dict[str, Any]


def room_for_a_log(logs: int) -> int:
    return max(_ROOM_FOR_ALL // logs, 1)


def packed_figure(picture: Picture, room: int) -> str:
    """With as many points as fit in `room` characters, and more of them near the violation."""
    room, focus = min(room, _MOST_FOR_ONE), _focus(picture)
    # The trace of an `always` is only the running least of its operand's, in the panel above.
    panels = picture.panels[:-1] if picture.ends_with_an_always else picture.panels
    curves = sum(len(panel.curves) for panel in panels if panel.kind != "bands")
    count = min(max(room // (8 + 9 * curves), _FEWEST_COLUMNS), _MOST_COLUMNS)
    while True:
        figure = _Figure(picture, TimeColumns(picture.x, count, focus), focus).whole(panels)
        text = packed(json.dumps(figure, separators=(",", ":"), allow_nan=False))
        if len(text) <= room or count == _FEWEST_COLUMNS:
            return text
        count = max(int(0.9 * count * room / len(text)), _FEWEST_COLUMNS)


def packed(text: str) -> str:
    return b64encode(gzip.compress(text.encode(), compresslevel=6, mtime=0)).decode()


def _focus(picture: Picture) -> FromTo | None:
    """The stretch in violation that lies nearest to the deciding time, with room on both sides."""
    x, found = picture.x, stretches(picture.violated if picture.violated.any() else picture.unknown)
    if not len(found):
        return None
    deciding = x[found[0, 0]] if picture.deciding is None else picture.deciding
    starts, ends = x[found.T]
    first, last = found[np.maximum(starts - deciding, deciding - ends).argmin()]
    start, end = min(x[first], deciding), max(x[last], deciding)
    before, after = x[max(first - _FEWEST_SHOWN, 0)], x[min(last + _FEWEST_SHOWN, len(x) - 1)]
    start, end = min(before, start - (end - start)), max(after, end + (end - start))
    return (float(max(start, x[0])), float(min(end, x[-1]))) if x[-1] > x[0] else None


def _text(words: str) -> str:
    """Plotly reads tags in any text."""
    return html.escape(words, quote=False)


def _array(values: HostArray, dtype: str) -> Json:
    return {"dtype": dtype, "bdata": b64encode(values.astype(f"<{dtype}").tobytes()).decode()}


def _numbers(values: HostArray) -> Json:
    """In single precision, unless that would show."""
    values = np.where(np.abs(values) < LARGEST, values, np.nan)
    known = np.append(values[values == values], 0.0)
    size, spread = np.abs(known).max(), np.ptp(known[:-1]) if len(known) > 1 else 0.0
    is_enough = size == 0 or (1e-30 < size < 1e30 and size < 1e3 * spread)
    return _array(values, "f4" if is_enough else "f8")


class _Figure:
    """A trace names its times, as "x" or "ends", so that all traces share one copy of them."""

    def __init__(self, picture: Picture, columns: TimeColumns, focus: FromTo | None) -> None:
        self._picture, self._columns, self._focus = picture, columns, focus
        self._traces: list[Json] = []
        self._shapes: list[Json] = []
        self._notes: list[Json] = []

    def whole(self, panels: list[Panel]) -> Json:
        picture = self._picture
        heights = [_ROW * len(x.curves) if x.kind == "bands" else _HEIGHT for x in panels]
        total, axes = sum(heights) + _GAP * (len(panels) - 1), {}
        for at, panel in enumerate(panels):
            top = 1 - (sum(heights[:at]) + _GAP * at) / total
            axis = f"y{at + 1}".replace("y1", "y", at == 0)
            domain = [max(top - heights[at] / total, 0), top]
            axes[axis.replace("y", "yaxis")] = self._panel(panel, axis) | {"domain": domain}
        self._marks()
        time = {"title": {"text": _text(picture.meaning)}, "anchor": axis, "zeroline": False}
        layout = {
            "xaxis": time | ({"range": self._focus} if self._focus else {}),
            "shapes": self._shapes,
            "annotations": self._notes,
            "height": total + 80,
        }
        times = {"x": _array(self._columns.times(), "f8")}
        if any(trace["x"] == "ends" for trace in self._traces):
            times["ends"] = _array(self._columns.times(picture.ends), "f8")
        figure = {"data": self._traces, "layout": layout | axes}
        return {"figure": figure, "times": times, "omitted": picture.omitted}

    def _panel(self, panel: Panel, axis: str) -> Json:
        """It adds the panel's traces, and gives its axis."""
        title = _text(panel.title)
        if panel.has_legend:
            keys = [f'<span style="color:{x.colour}">{_text(x.label)}</span>' for x in panel.curves]
            is_a_vector = panel.curves[0].label not in panel.title
            title = f"{title}  " * is_a_vector + ", ".join(keys)
        corner = {"x": 0, "xref": "paper", "xanchor": "left", "y": 1, "yanchor": "bottom"}
        self._notes.append({"text": title, "yref": f"{axis} domain", "showarrow": False, **corner})
        words, own = dict(panel.words), {"zeroline": panel.kind == "robustness", "automargin": True}
        for row, curve in enumerate(panel.curves):
            if panel.kind == "bands":
                self._band(curve, axis, row)
                words[row] = curve.label
            else:
                self._line(curve, axis)
        for level in panel.levels:
            ends = {"xref": "paper", "x0": 0, "x1": 1, "yref": axis, "y0": level, "y1": level}
            line = {"color": GREY, "width": 1, "dash": "dash"}
            self._shapes.append({"type": "line", "line": line, **ends})
        if dots := [dot for dot in panel.dots if abs(dot[1]) < LARGEST]:
            x, y = zip(*dots, strict=True)
            style = {"mode": "markers", "marker": {"color": INK, "size": 8}, "hoverinfo": "skip"}
            self._traces.append({"x": x, "y": y, "yaxis": axis, **style})
        ticks = {"tickvals": list(words), "ticktext": list(map(_text, words.values()))}
        rows = {"range": [len(panel.curves) - 0.5, -0.5], "fixedrange": True, "showgrid": False}
        return own | (ticks if words else {}) | (rows if panel.kind == "bands" else {})

    def _line(self, curve: Curve, axis: str) -> None:
        values = self._columns.thinned(curve.values)
        line = {"color": curve.colour, "width": 1.4, "shape": "hv" if curve.as_steps else "linear"}
        is_any_alone = lone_points(values).any()
        style = {"mode": "lines+markers" if is_any_alone else "lines", "marker": {"size": 3}}
        points = {"x": "ends" if curve.at_ends else "x", "y": _numbers(values), "yaxis": axis}
        self._traces.append({"name": _text(curve.label), "line": line, **points, **style})
        for beyond, low in (curve.values >= LARGEST, 0.96), (curve.values <= -LARGEST, 0):
            spans = self._columns.spans(beyond, curve.as_steps)
            self._boxes(spans, f"{axis} domain", (low, low + 0.04), curve.colour, 0.45)

    def _band(self, curve: Curve, axis: str, row: int) -> None:
        for flags, colour in (curve.values > 0, curve.colour), (np.isnan(curve.values), AMBER):
            self._boxes(self._columns.spans(flags, True), axis, (row - 0.3, row + 0.3), colour, 0.7)
        # Plotly draws only an axis that has a trace.
        nothing = {"x": [float(self._picture.x[0])], "y": [row], "hoverinfo": "skip"}
        self._traces.append({"mode": "lines", "yaxis": axis, **nothing})

    def _marks(self) -> None:
        picture = self._picture
        for flags, colour in (picture.violated, RED), (picture.unknown, AMBER):
            spans = self._columns.spans(flags, picture.as_steps)
            self._boxes(spans, "paper", (0, 1), colour, 0.16)
        if picture.deciding is not None:
            ends = {"x0": picture.deciding, "x1": picture.deciding, "y0": 0, "y1": 1}
            line = {"color": INK, "width": 1, "dash": "dot"}
            self._shapes.append({"type": "line", "yref": "paper", "line": line, **ends})

    def _boxes(
        self, spans: list[FromTo], axis: str, ends: FromTo, colour: str, alpha: float
    ) -> None:
        """All as one shape. Its outline keeps a stretch of one sample visible."""
        low, high = ends
        if path := "".join(f"M{a!r},{low:g}H{b!r}V{high:g}H{a!r}Z" for a, b in spans):
            style = {"fillcolor": colour, "opacity": alpha, "line": {"color": colour, "width": 2}}
            self._shapes.append({"type": "path", "path": path, "yref": axis, **style})
