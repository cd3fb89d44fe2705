"""Matplotlib, imported only when a picture is wanted."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from stlx.errors import missing_extra

if TYPE_CHECKING:
    from matplotlib.figure import Figure

LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
"""For any text with a user's words in it, where `$` must stay a dollar sign."""


def new_figure(what: str, *, shown: bool) -> Figure:
    """pyplot knows of a figure that is to be `shown`. One for a file needs no display."""
    try:
        if shown:
            from matplotlib import pyplot

            return pyplot.figure()
        from matplotlib.figure import Figure
    except ImportError as error:
        raise missing_extra(what, "plot" if shown else "cli") from error
    return Figure()
