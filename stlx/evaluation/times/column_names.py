"""What a column's name or unit says about time."""

import re

from stlx.syntax.words import SECONDS

_SPELLINGS = (
    "ns nsec nsecs nanos nanosec nanosecond nanoseconds",
    "us µs μs usec usecs micros microsec microsecond microseconds",
    "ms msec msecs millis millisec millisecond milliseconds",
    "s sec secs second seconds sek",
    "min mins minute minutes",
    "h hr hrs hour hours",
    "d day days",
)
SECONDS_PER = {word: SECONDS[words[0]] for words in map(str.split, _SPELLINGS) for word in words}

_TIME = re.compile("time|timestamp|datetime|zeit|zeitstempel|uhrzeit|temps|tiempo|时间|時間|время")
_ALSO_TIME = re.compile("t|ts|stamp|elapsed(time)?|timeelapsed|epoch(time)?|unix(time)?|utc")
_SECONDS_OR_LESS = re.compile("(milli|micro|nano)?sec(ond)?s?|millis|micros")
_DATE = re.compile("date|datum|fecha")
_BRACKETED = re.compile(r"[\[(]([^\[\]()]*)[\])]")


def words_of(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", name).lower())


def time_rank(name: str) -> int:
    """How surely this names the time: 3 for `time`, 2 for `t`, 1 for `gps_time`, 0 for `speed`."""
    bare = _BRACKETED.sub("", name).strip()
    words = words_of(bare)
    stem = "".join(word for word in words if word not in SECONDS_PER and word != "in")
    # Unless it has a unit of time, T is a temperature and epoch counts passes of training.
    if bare in ("T", "epoch") and unit_in(name) not in SECONDS_PER:
        return int(bare == "epoch")
    if _TIME.fullmatch(stem):
        return 3
    if _ALSO_TIME.fullmatch(stem) or _SECONDS_OR_LESS.fullmatch(bare.lower()):
        return 2
    hints = (_TIME, _SECONDS_OR_LESS, _DATE)
    only_a_unit = not stem and len(bare) > 1 and bool(words)
    return int(only_a_unit or any(hint.fullmatch(word) for hint in hints for word in words))


def names_a_date(name: str) -> bool:
    return any(_DATE.fullmatch(word) for word in words_of(name))


def unit_in(name: str, unit_cell: str = "") -> str:
    """The unit that a column declares, known or not, in lower case; empty if there is none."""
    declared = [unit_cell.strip("[]() -"), *_BRACKETED.findall(name)]
    declared = [unit.strip().lower() for unit in declared if unit.strip()]
    # A word counts within `[ms since boot]`, but not within `[10 ms]` or `[1/s]`.
    prose = [unit.split()[0] for unit in declared if re.fullmatch(r"[^\W\d]+( since .*|\.)?", unit)]
    words = [word.rstrip(".") for word in prose] + words_of(_BRACKETED.sub("", name))
    # In `seconds_of_day` the first unit is the one that is counted; `time_of_day` has none.
    words = words[: words.index("of")] if "of" in words else words
    return next((word for word in words if word in SECONDS_PER), declared[0] if declared else "")
