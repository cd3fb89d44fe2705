"""What an instrument writes above or beside its table. Only the step and its start matter."""

import re
from collections.abc import Iterable, Sequence
from fractions import Fraction

from stlx.evaluation.time_names import SECONDS_PER, words_of
from stlx.logs.cells import number, plain
from stlx.logs.table import Step

_STEP = re.compile(r"x?incr(ement)?|deltax|dt|timestep|(sampl(e|ing)|horizontal)(interval|period)")
_RATE = re.compile(r"sampl(e|ing)(rate|frequency)")
_START = re.compile("start|x0|xzero")
_HERTZ = {"hz": 1, "khz": 10**3, "mhz": 10**6}
_SETTING = re.compile(r"([^:=]{1,60})[:=]\s*(\S{1,40})\s*(\S*)\s*")


def names_the_step(name: str) -> bool:
    return bool(_STEP.fullmatch(_stem(name)))


def find_step(settings: Iterable[Sequence[str]]) -> Step | None:
    """Each setting is a name and its values, in cells or as in `Sample interval: 0.1 s`."""
    step, start = None, Fraction(0)
    for cells in settings:
        match = _SETTING.fullmatch(cells[0])
        name, *rest = match.groups() if match else cells
        words = " ".join(rest).split()
        values = [value for value in map(_fraction, words) if value is not None]
        if not values or _fraction(words[0]) is None:
            continue
        units = [word.lower() for word in [*words_of(name), *words[1:2]]]
        unit = next((each for each in units if each in SECONDS_PER or each in _HERTZ), "")
        stem = _stem(name)
        if _START.fullmatch(stem):
            start = values[0] * SECONDS_PER.get(unit, 1)
        elif _RATE.fullmatch(stem) and unit in _HERTZ and values[0] > 0 and not step:
            step = name, 1 / (values[0] * _HERTZ[unit])
        elif _STEP.fullmatch(stem) and values[0] > 0 and _is_in_time(words[1:2], unit):
            # Where channels differ in their steps, the rows have no one time.
            step = (name, values[0] * SECONDS_PER.get(unit, 1)) if len({*values}) == 1 else None
    return step and Step(step[0].strip(" :="), step[1], start)


def _stem(name: str) -> str:
    return "".join(w for w in words_of(name) if w not in SECONDS_PER and w not in _HERTZ)


def _is_in_time(after: list[str], unit: str) -> bool:
    """A step with no unit is in seconds, but one in metres is none."""
    return unit in SECONDS_PER or all(_fraction(word) is not None for word in after)


def _fraction(cell: str) -> Fraction | None:
    value = number(plain(cell).replace(",", "."), ".")
    is_number = value is not None and abs(value) < 1e100 and not cell.isalpha()
    return Fraction(repr(value)) if is_number else None
