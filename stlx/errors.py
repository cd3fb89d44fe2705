"""The errors that stlx raises for bad input, and its warning of doubtful input."""

import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from difflib import get_close_matches


class StlxError(Exception):
    """The base of every error that stlx raises for bad input."""


class FormulaError(StlxError, ValueError):
    """A formula that cannot be built, or cannot be used in this way."""


class SignalError(StlxError, ValueError):
    """Data, times, parameters or options that do not fit the formula."""


class BackendError(StlxError):
    """A framework that is absent, mixed with another, or unable to do what was asked."""


class ParseError(FormulaError):
    """Text that is not a formula. `line` and `column` count from 1."""

    def __init__(self, reason: str, text: str = "", position: int = 0) -> None:
        super().__init__(reason, text, position)
        self.line = text.count("\n", 0, position) + 1
        self.column = position - text.rfind("\n", 0, position)

    def __str__(self) -> str:
        reason, text, position = self.args
        before = text[position - min(self.column - 1, 60) : position]
        after = text[position : position + 60].partition("\n")[0].rstrip("\r")
        excerpt = "".join(c if c.isprintable() else " " for c in before + after)
        place = f"line {self.line}, column {self.column}"
        return f"{reason} ({place})\n  {excerpt}\n  {' ' * len(before)}^"


class TruthValueError(FormulaError, TypeError):
    """`bool()` of a formula, which Python calls for `and`, `or`, `not` and `a < x < b`."""


class StlxWarning(UserWarning):
    """Input that stlx accepts, but that is probably not what was meant."""


_listener: ContextVar[Callable[[str], object] | None] = ContextVar("listener", default=None)


def warn(message: str) -> None:
    """A `StlxWarning` at the user's own line."""
    if (listener := _listener.get()) is not None:
        listener(message)
        return
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(("stlx.", "stlx_")):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, StlxWarning, stacklevel=level)


def always_true(what: str, remedy: str) -> bool:
    """The truth of a result that is no verdict, though `assert result` reads like one."""
    warn(f"{what} is always true as a condition, whatever it found. Test {remedy}.")
    return True


def doubt_flag(option: str, value: object) -> None:
    """Text from a file of settings may say no, and be true to Python."""
    if isinstance(value, str) and value.strip().casefold() in ("false", "no", "off", "0"):
        warn(f"{option}={value!r} is text, which counts as true. Pass False or True.")


@contextmanager
def collecting_warnings(show: Callable[[str], object] | None = None) -> Iterator[list[str]]:
    """What `warn` is given in this thread is not issued, but listed, and shown once."""
    collected: list[str] = []

    def listen(message: str) -> None:
        if message not in collected:
            collected.append(message)
            if show is not None:
                show(message)

    token = _listener.set(listen)
    try:
        yield collected
    finally:
        _listener.reset(token)


def suggestion(name: str, given: Iterable[object], heading: str = "Given") -> str:
    """The names that were given, and the one nearest to `name`."""
    names = [str(each) for each in given]
    if not names:
        return "None were given."
    shown = ", ".join(map(repr, names[:20])) + (", ..." if len(names) > 20 else "")
    folded = {each.casefold(): each for each in names}
    nearest = get_close_matches(name.casefold(), folded, n=1, cutoff=0.5)
    return f"{heading}: {shown}." + (f" Did you mean {folded[nearest[0]]!r}?" if nearest else "")


def reason_of(error: Exception) -> str:
    """What to tell the user of any error, where no traceback is shown."""
    if isinstance(error, StlxError | OSError):
        return str(error)
    if isinstance(error, MemoryError):
        return "There is not enough memory. Try a shorter log, or fewer columns."
    return f"internal error, please report it: {type(error).__name__}: {error}"


def missing_extra(what: str, extra: str) -> BackendError:
    """The error for a feature whose optional dependency is absent."""
    return BackendError(
        f"{what} needs the '{extra}' extra: run `pip install \".[{extra}]\"` in a clone of stlx "
        f"(as a requirement it is `stlx[{extra}]`)."
    )
