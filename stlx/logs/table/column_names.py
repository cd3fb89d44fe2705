"""What the names and units in a table's header say of its clocks and its streams."""

import re
from collections.abc import Sequence
from fractions import Fraction
from itertools import groupby

from stlx.evaluation.times.column_names import SECONDS_PER, time_rank, words_of

LABVIEW_TIME = "X_Value"

_PARTS = {
    "year": "year years yr yyyy yy",
    "month": "month months mon mo",
    "day": "day days dy dd doy dayofyear",
    "hour": "hour hours hr hh",
    "minute": "minute minutes min mn",
    "second": "second seconds sec ss",
    "millisecond": "millisecond milliseconds msec ms",
}
_PART_OF = {word: part for part, words in _PARTS.items() for word in words.split()}
_DURATION = re.compile(
    "to|until|remaining|left|gap|headway|delta|diff|step|lap|cycle|loop|response|reaction|"
    "travel|wait|rise|fall|dead|delay|offset|zone|constant|per"
)
_NUMBERED_CLOCK = re.compile(r"t[_ .]?\d+|t_\w+|(?i:time|timestamp)\d+")
_IDENTITY = re.compile(
    "id|name|varname|tag|key|topic|signal|channel|variable|series|metric|"
    "sensor|device|vehicle|agent|robot|run"
)
_VALUE = re.compile("value|varvalue|val|reading")
_LENGTH = re.compile(r"[\[(]?(\d{1,12}(?:\.\d{1,18})?(?:[eE][-+]?\d\d?)?) ?([^\W\d]+)[\])]?")


def clock_rank(name: str) -> int:
    return 3 if name == LABVIEW_TIME else time_rank(name)


def may_name_a_clock(name: str) -> bool:
    """True of `gps_time` and `t2`, but not of a duration such as `time_to_collision`."""
    if (rank := clock_rank(name)) > 1:
        return True
    is_duration = any(map(_DURATION.fullmatch, words_of(name)))
    return bool(rank or _NUMBERED_CLOCK.fullmatch(name)) and not (is_duration or date_part(name))


def date_part(name: str) -> str:
    """`month` for `Month`; empty for a name that is no part of a date."""
    return _PART_OF.get("".join(words_of(name)), "")


def parts_of_a_date(names: Sequence[str]) -> list[int]:
    """The longest run of columns such as `Day`, `Hour`, `Minute` that skips no part."""
    has_max = any(name.lower() == "max" for name in names)
    places = {
        part: column
        for column, name in reversed(list(enumerate(names)))
        if (part := date_part(name)) and not (has_max and name.lower() == "min")
    }
    # With a year and no month, the day is that of the year.
    order = [p for p in _PARTS if p != "month" or p in places or "year" not in places]
    runs = [list(run) for is_there, run in groupby(order, places.__contains__) if is_there]
    return [places[part] for part in max(runs, key=len, default=[])]


def names_an_identity(name: str) -> bool:
    return any(map(_IDENTITY.fullmatch, words_of(name)[-1:]))


def names_a_value(name: str) -> bool:
    return any(map(_VALUE.fullmatch, words_of(name)[-1:]))


def length_of_time(cell: str) -> Fraction | None:
    """The seconds in a cell such as `0.008 sec`."""
    match = _LENGTH.fullmatch(cell.strip())
    if match is None or match[2].lower() not in SECONDS_PER:
        return None
    return Fraction(match[1]) * SECONDS_PER[match[2].lower()] or None
