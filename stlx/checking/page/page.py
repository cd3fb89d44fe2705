"""The one file of the HTML report. It asks nothing of the network, and its policy forbids that."""

import hashlib
import math
from base64 import b64encode
from collections.abc import Mapping, Sequence
from importlib.resources import files
from importlib.util import find_spec
from typing import Any

from stlx.checking import summary
from stlx.checking.inputs import about_skipped
from stlx.checking.page.figures import packed
from stlx.checking.results import Case, Section
from stlx.errors import missing_extra
from stlx.explaining.wording import counted, printable

_SIGNS = {"holds": "✓", "vacuous": "○", "violated": "✗", "unknown": "?", "error": "!"}
_WORST_FIRST = ("violated", "error", "unknown", "holds", "vacuous")
_SHADES = 3


def require_libraries() -> None:
    if not all(map(find_spec, ["jinja2", "plotly"])):
        raise missing_extra("An HTML report", "report")


def page_file(
    sections: Sequence[Section], formulas: Mapping[str, str], skipped: Sequence[str]
) -> bytes:
    import jinja2
    from plotly.offline import get_plotlyjs

    script, style, template = [
        files(__package__).joinpath(f"page.{kind}").read_text("utf-8")
        for kind in ("js", "css", "html")
    ]
    plotly = get_plotlyjs()
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters |= {"printable": printable, "counted": counted}
    columns = list(zip(*[section.cases for section in sections], strict=True))
    cells = zip(*map(_cells, columns), strict=True)
    text = environment.from_string(template).render(
        summary=summary.rows_of(sections),
        outcomes=summary.OUTCOMES,
        signs=_SIGNS,
        formulas=list(formulas.values()),
        rows=list(zip(sections, cells, strict=True)),
        reasons=[[_reasons(section, case) for case in section.cases] for section in sections],
        skipped=about_skipped(skipped) if skipped else "",
        hashes=[b64encode(hashlib.sha256(x.encode()).digest()).decode() for x in (script, plotly)],
        script=script,
        style=style,
        plotly=packed(plotly),
    )
    return text.encode()


def _cells(cases: Sequence[Case]) -> list[dict[str, Any]]:
    """Those of one requirement. Its units are its own, so a shade is by its own widest margin."""
    margins = [case.sure_margin for case in cases]
    sizes = [abs(each) for each in margins if each is not None and math.isfinite(each)]
    widest = max(sizes, default=0.0) or 1.0
    keys = [(_WORST_FIRST.index(x.outcome), x.sure_margin or 0.0) for x in cases]
    ranks = {key: rank for rank, key in enumerate(sorted(set(keys)))}
    return [
        {
            "outcome": case.outcome,
            "text": _margin_text(case),
            "shade": int(min(abs(margin or 0.0) / widest * _SHADES, _SHADES - 1)),
            "rank": ranks[key],
            "figure": case.figure,
        }
        for case, margin, key in zip(cases, margins, keys, strict=True)
    ]


def _margin_text(case: Case) -> str:
    margin = case.sure_margin
    if case.margin is None or margin is None or not math.isfinite(margin):
        return case.outcome
    sign = "" if case.margin[0] == case.margin[1] else "≥ " if case.result.satisfied else "≤ "
    return f"{sign}{margin + 0.0:.3g}"


def _reasons(section: Section, case: Case) -> list[str]:
    lines = [*section.heading[:1], *case.reasons[1:], *(case.result.error or "").splitlines()]
    return [printable(line.strip()) for line in lines]
