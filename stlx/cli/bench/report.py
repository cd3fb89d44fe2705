"""The results of `stlx bench` as a table, as JSON and as a plot."""

import json
import textwrap
from pathlib import Path
from typing import Any

from stlx.checking.outputs import save_figure
from stlx.cli.bench.measure import Outcome
from stlx.cli.bench.work import Work
from stlx.errors import StlxError, missing_extra

_COLUMNS = {
    "forward": ("forward", "ms", 1e3),
    "gradient": ("gradient", "ms", 1e3),
    "compile": ("compile", "ms", 1e3),
    "peak_memory": ("peak memory", "MB", 1e-6),
}
"""For each figure of an outcome: its title, its unit, and the factor into that unit."""


def table(work: Work, outcomes: list[Outcome]) -> str:
    cells = [["backend", *[f"{title} ({unit})" for title, unit, _ in _COLUMNS.values()], "agrees"]]
    notes = []
    for outcome in outcomes:
        name = outcome.backend
        agreement = outcome.agreement
        if agreement is None:
            status = outcome.status.replace("absent", "is absent")
            notes.append(f"{name} {status}: {outcome.reason}")
            continue
        figures = [_number(_figure(outcome, column)) for column in _COLUMNS]
        cells.append([name, *figures, "yes" if agreement.holds else "NO"])
        if not agreement.holds:
            notes.append(
                f"{name} differs from NumPy: of {work.batch} rows, in the value of "
                f"{agreement.wrong_values} and the gradient of {agreement.wrong_gradients}."
            )
        if agreement.undefined_gradients:
            notes.append(
                f"{name}: the gradient of {agreement.undefined_gradients} of {work.batch} rows was "
                "not compared, since the result is NaN or at a tie."
            )
    first, *widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = ["  ".join([name.ljust(first), *map(str.rjust, rest, widths)]) for name, *rest in cells]
    parts = [str(work.formula), _settings(work)], lines if len(lines) > 1 else [], notes
    return "\n\n".join(["\n".join(part) for part in parts if part])


def as_json(work: Work, outcomes: list[Outcome]) -> str:
    def entry(outcome: Outcome) -> dict[str, Any]:
        agreement = outcome.agreement
        return {
            "backend": outcome.backend,
            "status": outcome.status,
            "reason": outcome.reason,
            "agrees": None if agreement is None else agreement.holds,
            "rows": None if agreement is None else agreement._asdict(),
            "forward_seconds": outcome.forward,
            "gradient_seconds": outcome.gradient,
            "compile_seconds": outcome.compile,
            "peak_memory_bytes": outcome.peak_memory,
        }

    report = {
        "formula": str(work.formula),
        "result": work.result,
        "batch": work.batch,
        "length": work.length,
        "dtype": work.dtype,
        "semantics": repr(work.options["semantics"]),
        "backends": [entry(outcome) for outcome in outcomes],
    }
    return json.dumps(report, indent=2)


def new_figure(path: str) -> Any:
    """An empty figure, once it is seen that one could be saved there."""
    try:
        from matplotlib.figure import Figure
    except ImportError as error:
        raise missing_extra("--plot", "plot") from error
    figure = Figure(layout="constrained")
    formats = figure.canvas.get_supported_filetypes()
    if Path(path).suffix[1:].lower() not in formats:
        raise StlxError(f"--plot takes a file that ends in .png, .svg or .pdf, not {path!r}.")
    if not Path(path).parent.is_dir():
        raise StlxError(f"Cannot write {path}: its folder does not exist. Make it first.")
    return figure


def plot(figure: Any, path: str, work: Work, outcomes: list[Outcome]) -> None:
    measured = [(each, each.agreement) for each in outcomes if each.agreement is not None]
    names = [each.backend + ("" if agrees.holds else " (differs)") for each, agrees in measured]
    figure.set_size_inches(11, 1.5 + 0.45 * len(measured))
    heading = f"{textwrap.shorten(str(work.formula), 110)}\n{_settings(work)}"
    figure.suptitle(heading, fontsize="medium", parse_math=False)
    for axes, column in zip(figure.subplots(1, 4, sharey=True), _COLUMNS, strict=True):
        values = [_figure(each, column) for each, _ in measured]
        colours = [f"C{index}" for index in range(len(values))]
        bars = axes.barh(names, [value or 0 for value in values], 0.65, color=colours)
        axes.bar_label(bars, list(map(_number, values)), padding=3)
        axes.set_xlabel("{} ({})".format(*_COLUMNS[column]))
        axes.margins(x=0.25)
        axes.set_xlim(left=0)
        axes.spines[["top", "right"]].set_visible(False)
    axes.invert_yaxis()
    save_figure(figure, path, dpi=150)


def _settings(work: Work) -> str:
    shape = f"{work.batch:,} signals of {work.length:,} samples"
    return f"{work.result} of {shape}, {work.dtype}, {work.options['semantics']!r}"


def _figure(outcome: Outcome, column: str) -> float | None:
    value: float | None = getattr(outcome, column)
    return None if value is None else value * _COLUMNS[column][2]


def _number(value: float | None) -> str:
    if value is None:
        return "unknown"
    return f"{value:,.0f}" if value >= 999.5 else f"{value:.3g}"
