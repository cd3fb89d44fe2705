"""Reading the logs of a command, with a progress bar, and saying which clock each has."""

import os
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.util import find_spec
from typing import NamedTuple

import numpy as np

from stlx.arrays import HostArray
from stlx.cli.options import for_the_shell
from stlx.errors import missing_extra
from stlx.explaining.wording import counted, shortened
from stlx.logs import progress
from stlx.logs.log import Log

_DELAY, _REFRESH = 1.0, 0.25
"""Seconds until the bar of a read appears, and between its updates."""
_EVEN = 1e-3
"""Steps that differ by less than this share are shown as one."""


class GivenLog(NamedTuple):
    """A file, or several that are read as one."""

    paths: Sequence[str]
    is_joined: bool

    @property
    def name(self) -> str:
        return " + ".join(self.paths)

    @property
    def path(self) -> str | Sequence[str]:
        return self.paths if self.is_joined else self.paths[0]

    @property
    def short_name(self) -> str:
        return " + ".join(os.path.basename(path.rstrip("/" + os.sep)) for path in self.paths)


def inputs(paths: Sequence[str], join: bool) -> list[GivenLog]:
    return [GivenLog(paths, True)] if join else [GivenLog([path], False) for path in paths]


def require_extra(command: str, *modules: str) -> None:
    if not all(map(find_spec, ["pandas", "tqdm", *modules])):
        raise missing_extra(command, "cli")


def on_a_terminal() -> bool:
    return sys.stderr is not None and sys.stderr.isatty()


@contextmanager
def showing_progress(title: str) -> Iterator[None]:
    """The bar's clock runs on while a library reads without a word."""
    if not on_a_terminal():
        yield
        return
    from tqdm import tqdm

    done, share = threading.Event(), [0.0]

    def show() -> None:
        if done.wait(_DELAY):
            return
        style = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}"
        with tqdm(
            total=1, desc=f"reading {shortened(title, 40)}", bar_format=style, leave=False
        ) as bar:
            while not done.wait(_REFRESH):
                bar.n = min(share[0], 1)
                bar.refresh()

    thread = threading.Thread(target=show, daemon=True)
    thread.start()
    try:
        with progress.listening(lambda value: share.__setitem__(0, value)):
            yield
    finally:
        done.set()
        thread.join()


def heading(name: str, by: str | None, group: str | None, log: Log, dt: float | None) -> str:
    """The log, the clock that was taken, its duration and its step."""
    contents = log._contents
    title = name if group is None else f"{name}, {by} = {shortened(group, 60)}"
    if (rows := contents.rows) is None:
        size = f"{counted(len(log), 'signal')} on their own clocks"
        return f"{title}: {size}, time from {contents.basis}, in seconds from the earliest"
    size = counted(len(rows.index), "row")
    if log.times is None:
        span = (len(rows.index) - 1) * (dt or 1)
        return f"{title}: {size}, taken as {dt or 1:g} apart, over {span:.6g}"
    return f"{title}: {size}, time from {contents.basis}, {extent(log.times)}"


def extent(times: HostArray) -> str:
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
