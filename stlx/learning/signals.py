"""Which entries of the data are signals to learn from."""

from typing import Any, NamedTuple

from stlx.errors import SignalError, StlxError, warn
from stlx.evaluation.inputs.lookup import is_list_of_runs, names_in
from stlx.evaluation.inputs.text import cells_of, holds_text
from stlx.evaluation.inputs.timed_signals import are_timed, values_of
from stlx.evaluation.static import static
from stlx.evaluation.times.column_names import time_rank

_MOST_NAMED = 5


class Signals(NamedTuple):
    dims: dict[str, int | None]
    """The size of each vector, and None for each scalar."""
    texts: set[str]
    runs: int


def signals_in(data: Any, times: Any) -> Signals:
    """Those that all runs have, but for their clock."""
    is_list = is_list_of_runs(data)
    runs, axes = (data, 1) if is_list else ([data], 2)
    names = [names_in(run) or [] for run in runs]
    shared = set(names[0]).intersection(*names)
    dims, texts, shapes = dict[str, int | None](), set(), {}
    left_out = {name: "some runs lack it" for each in names for name in each if name not in shared}
    for name in names[0]:
        if not isinstance(name, str) or not name:
            left_out[name] = "its name is no text"
            continue
        is_named = isinstance(times, str) and name == times
        if is_named or name == getattr(runs[0], "time_column", None) or time_rank(name) > 1:
            continue
        try:
            x = values_of(runs[0][name]) if name in shared else None
            if x is None or getattr(getattr(x, "dtype", None), "kind", "") in ("M", "m"):
                continue
            is_text = holds_text(x)
            shape = (cells_of(x, name) if is_text else static(x, name)).shape
        except StlxError:
            left_out[name] = "it cannot be read as numbers or as text"
            continue
        if not axes <= len(shape) <= axes + (not is_text) or 0 in shape:
            left_out[name] = f"it has the shape {shape}"
            continue
        dims[name], shapes[name] = shape[-1] if len(shape) > axes else None, shape[:axes]
        texts |= {name} if is_text else set()
        if len(shape) > axes and shape[-1] > shape[-2]:
            warn(
                f"Signal {name!r} has the shape {shape}, so it is read as a vector of {shape[-1]} "
                f"with {shape[-2]} samples. If time is its last axis, swap the last two."
            )
    leave_out(left_out, dims)
    if is_list:
        return Signals(dims, texts, len(data))
    has_own_clocks = are_timed([data[name] for name in dims], False)
    if len({shape[:1] if has_own_clocks else shape for shape in shapes.values()}) > 1:
        sizes = ", ".join(f"{name!r} has {shape}" for name, shape in shapes.items())
        raise SignalError(f"The signals differ in their counts of runs or of samples: {sizes}.")
    return Signals(dims, texts, next(iter(shapes.values()))[0])


def leave_out(reasons: dict[str, str], others: Any) -> None:
    named = "; ".join(f"{name!r}, as {why}" for name, why in list(reasons.items())[:_MOST_NAMED])
    named += "; and more" * (len(reasons) > _MOST_NAMED)
    if not others:
        raise SignalError(
            "There is no signal that varies to learn from. "
            + (f"These are left out: {named}. " if reasons else "")
            + "Give a batch of signals of the shape (N, T), or a list of logs or frames."
        )
    if reasons:
        warn(f"These signals are left out: {named}.")
