"""The options of a check, each checked once, before any log is read."""

import math
import numbers
import os
import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, fields
from typing import Any

from stlx.errors import SignalError, doubt_flag, suggestion
from stlx.evaluation.inputs.lookup import find_params
from stlx.evaluation.inputs.options import check_dense, checked_padding
from stlx.evaluation.times.clock import even_clock
from stlx.logs.options import ReadOptions
from stlx.syntax.formulas import Formula

READING = tuple(each.name for each in fields(ReadOptions) if each.name != "signals")
# As in `sort=True / --sort`.
_KEYWORD_OR_FLAG = re.compile(r"(?:read_groups\(by=.*?\)|\b\w+=(?:\(.*?\)|{.*?}|'.*?'|\w*)) / --")
_FLAGS = {
    "dense=True": "--dense",
    "dense=False": "--no-dense",
    "dt= in seconds, or times=": "--dt in seconds, or --time",
    " If the text is right, give the signal as a categorical that lists it.": "",
}


def for_the_shell(message: str) -> str:
    """A message of the library, with the flags that stand for its keywords."""
    message = _KEYWORD_OR_FLAG.sub("--", message)
    for keyword, flag in _FLAGS.items():
        message = message.replace(keyword, flag)
    return message


@dataclass
class Options:
    """Those that are not about reading. `check` says what each means."""

    dialect: str = "stlx"
    dt: float | None = None
    times: Any = None
    params: Any = None
    padding: str | float = "last"
    dense: bool | None = None
    backend: str | None = None
    join: bool = False
    jobs: int | None = None
    executor: Any = None
    scheduler: str | None = None
    summary: bool = False
    plot: str | None = None
    trace: str | None = None
    junit: str | None = None
    html: str | None = None

    def __post_init__(self) -> None:
        checked_padding(self.padding)
        if self.dense is not None:
            check_dense(self.dense)
        elif self.dialect == "rtamt-dense":
            self.dense = True
        is_a_count = isinstance(self.jobs, numbers.Integral) and 0 < int(self.jobs) < math.inf
        if self.jobs is not None and not is_a_count:
            raise SignalError(f"jobs= / --jobs is a whole number from 1 up, not {self.jobs!r}.")
        if sum(each is not None for each in (self.jobs, self.executor, self.scheduler)) > 1:
            raise SignalError(
                "Give only one of jobs= / --jobs, scheduler= / --scheduler and an executor: each "
                "says where the logs are checked."
            )
        if self.executor is not None and not hasattr(self.executor, "submit"):
            raise SignalError(
                "executor= takes one of concurrent.futures, or a Dask client, and not a "
                f"{type(self.executor).__name__}. For an address, give scheduler=."
            )
        for name in "plot", "trace", "junit", "html":
            if (given := getattr(self, name)) is not None:
                setattr(self, name, as_path(given, f"{name}="))


def as_path(given: Any, what: str) -> str:
    if not isinstance(given, str | os.PathLike):
        raise SignalError(f"{what} takes the path of a file, not {given!r}.")
    return os.fsdecode(given)


def split(given: Mapping[str, Any]) -> tuple[Options, dict[str, Any]]:
    """The keywords of `check`, and apart from them those for reading a log."""
    known = [*[each.name for each in fields(Options)], *READING]
    for name in sorted(given.keys() - known):
        raise SignalError(f"check has no option {name!r}. {suggestion(name, known, 'It has')}")
    for name in "hold", "sort", "dayfirst", "join", "summary":
        doubt_flag(name, given.get(name))
    reading = {name: x for name, x in given.items() if name in READING}
    others = {name: x for name, x in given.items() if name not in READING}
    if isinstance(others.get("times"), str):  # As `Formula.robustness` names a column.
        reading["time"] = others.pop("times")
    return Options(**others), reading


def reading_options(
    given: Mapping[str, Any], dt: float | None, formulas: Iterable[Formula] | None
) -> ReadOptions:
    """For the signals of these formulas, or for all."""
    if dt is not None:
        even_clock(dt)
        if given.get("time") or given.get("time_unit") is not None or given.get("sort"):
            raise SignalError(
                "dt= / --dt takes the place of the time column, so it goes with none of time= / "
                "--time, time_unit= / --time-unit and sort= / --sort. Give one or the other."
            )
        given = {**given, "time": False}
    signals = None if formulas is None else sorted({name for f in formulas for name in f.signals})
    return ReadOptions(**given, signals=signals)


def require_params(params: Any, formulas: Collection[Formula]) -> None:
    find_params(params, ())
    for name in sorted({name for formula in formulas for name in formula.params}):
        if params is None or name not in params:
            raise SignalError(
                f"The parameter ${name} has no value. Give params={{{name!r}: ...}} / --param "
                f"{name}=NUMBER."
            )
