"""Matplotlib, imported only when a picture is wanted."""

from __future__ import annotations

from functools import partial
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

            figure = pyplot.figure()
            if "inline" in pyplot.get_backend():
                vars(figure)["_repr_mimebundle_"] = partial(_show_once, figure)
            return figure
        from matplotlib.figure import Figure
    except ImportError as error:
        raise missing_extra(what, "plot" if shown else "cli") from error
    return Figure()


def _show_once(figure: Figure, **formats: Any) -> None:
    """A notebook shows a cell's value, and then each figure that pyplot still knows of."""
    from matplotlib import pyplot

    pyplot.close(figure)
