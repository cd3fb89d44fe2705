"""What a report says of a log itself: its size, its clocks, and how it was read."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from stlx.arrays import HostArray
from stlx.checking.options import for_the_shell
from stlx.errors import StlxError
from stlx.explaining.wording import counted, shortened
from stlx.logs.log import Log
from stlx.syntax.words import quote

_EVEN = 1e-3
"""Steps that differ by less than this share are shown as one."""
_MOST_CLOCKS = 12


def heading(name: str, by: str | None, group: str | None, log: Log, dt: float | None) -> str:
    """The log, the clock that was taken, its duration and its step."""
    contents = log._contents
    title = name if group is None else f"{name}, {by} = {shortened(group, 60)}"
    if (rows := contents.rows) is None:
        first = contents.names[: contents.further_from]  # To count frames would cost a pass.
        size = f"{counted(len(first or log), 'signal')} on their own clocks"
        return f"{title}: {size}, time from {contents.basis}, in seconds from the earliest"
    size = counted(len(rows.index), "row")
    if log.times is None:
        span = (len(rows.index) - 1) * (dt or 1)
        return f"{title}: {size}, taken as {dt or 1:g} apart, over {span:.6g}"
    return f"{title}: {size}, time from {contents.basis}, {_extent(log.times)}"


def own_clocks(log: Log, signals: Iterable[str]) -> list[str]:
    """A line for each clock that is read, where signals have their own."""
    clocks: dict[int, tuple[Any, list[str]]] = {}
    for name in signals if log._contents.rows is None else ():
        with suppress(StlxError):  # The requirement that reads it reports that.
            times, full = log.times_of(name), log._contents.names[log._place(name)]
            clocks.setdefault(id(times), (times, []))[1].append(quote(full))
    lines = [
        f"{shortened(', '.join(dict.fromkeys(names)), 200)}: {counted(len(times), 'sample')} "
        f"from {times[0]:.7g}, {_extent(times)}"
        for times, names in clocks.values()
    ]
    if len(lines) > _MOST_CLOCKS:
        lines[_MOST_CLOCKS:] = [f"and {counted(len(lines) - _MOST_CLOCKS, 'other clock')}"]
    return lines


def _extent(times: HostArray) -> str:
    """Such as `over 29.9 s in steps of 0.1 s`."""
    if len(times) < 2:
        return "at one instant"
    steps = np.diff(times)
    least, most = steps.min(), steps.max()
    span = f"over {duration(times[-1] - times[0])}"
    if most - least <= _EVEN * most:
        return f"{span} in steps of {duration(steps.mean())}"
    return f"{span} in steps of {steps.mean():.4g} s on average ({least:.4g} to {most:.4g})"


def duration(seconds: float) -> str:
    """In seconds, as a formula's bounds are, and in a larger unit if a mistake would show in it."""
    text = f"{seconds:.7g} s" if seconds < 1e7 else f"{seconds:.0f} s"
    units = [(size, name) for size, name in ((86400, "days"), (3600, "h")) if seconds >= 2 * size]
    return f"{text} ({seconds / units[0][0]:.4g} {units[0][1]})" if units else text


def notes_on(log: Log, signals: Sequence[str] = ()) -> list[str]:
    """What the reader has to say to a requirement that reads these signals."""
    contents = log._contents
    read = {contents.names[at] for name in signals for at in log._find(name)}
    return [for_the_shell(note.text) for note in contents.notes if note.unless_read not in read]
