"""The options of reading a log, each checked once."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

from stlx.errors import SignalError
from stlx.evaluation.times.column_names import SECONDS_PER

HEADER_TIME = "header"
"""As `time`, it puts a bag's signals on the stamps in their messages."""


@dataclass
class ReadOptions:
    """`read_log` and `read_groups` say what each means."""

    time: str | Literal[False] | None = None
    hold: bool = False
    sort: bool = False
    dayfirst: bool | None = None
    encoding: str | None = None
    decimal: str | None = None
    time_unit: str | None = None
    clocks: bool | None = None
    pivot: tuple[str, str] | None = None
    sheet: str | None = None
    by: str | None = None
    signals: Sequence[str] | None = None
    """Those that are likely to be read, so that a reader can leave the others for later."""

    def __post_init__(self) -> None:
        if self.time is not False:
            _require_text(self.time, "time= is the name of a column, or False for no times")
        _require_text(self.encoding, "encoding= / --encoding is a name such as 'cp1251'")
        _require_text(self.sheet, "sheet= is the name of a sheet")
        _require_text(self.by, "by= is the name of a column")
        self.decimal = _one_of([None, ".", ","], self.decimal, "decimal= / --decimal is '.' or ','")
        rule = "time_unit= / --time-unit is one of ns, us, ms, s, min, h and d"
        self.time_unit = _one_of([None, *SECONDS_PER], self.time_unit, rule)
        self.clocks = _one_of([None, True, False], self.clocks, "clocks= is True or False")
        if self.pivot is not None:
            self.pivot = _pair(self.pivot)
        if self.clocks and (self.pivot or self.time is not None):
            raise SignalError(
                "clocks=True / --clocks finds a time column for each signal, so it goes with none "
                "of time= / --time, time=False / --dt and pivot= / --pivot. Give one or the other."
            )
        if self.pivot and self.time is False:
            raise SignalError(
                "pivot= / --pivot lines signals up by their times. Leave out time=False / --dt."
            )

    def columns(self) -> list[str] | None:
        """Those of a table that are likely to be read, if that is known."""
        if self.signals is None:
            return None
        return [name for name in (*self.signals, self.time, self.by, *(self.pivot or ())) if name]


def is_on(option: str, value: object) -> bool:
    """Any value with a truth will do. It is asked for only where the option matters."""
    try:
        return bool(value)
    except Exception:  # Arrays and pd.NA each refuse with an error of their own.
        raise SignalError(f"{option}= is True or False, not {value!r}.") from None


def _require_text(given: object, rule: str) -> None:
    if not isinstance(given, str | None):
        raise SignalError(f"{rule}, not {given!r}.")


def _one_of(choices: list[Any], given: Any, rule: str) -> Any:
    try:
        return choices[choices.index(given)]
    except Exception:  # It is none of them, or like an array it has no plain answer to `==`.
        raise SignalError(f"{rule}, not {given!r}.") from None


def _pair(given: object) -> tuple[str, str]:
    match given:
        case [str(name), str(value)] if name != value:
            return name, value
    raise SignalError(
        f"pivot= / --pivot takes the column of names and the column of values, not {given!r}."
    )
