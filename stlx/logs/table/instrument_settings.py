"""What an instrument writes above or beside its table. Only the step and its start matter."""

import re
from collections.abc import Iterable, Sequence
from fractions import Fraction
from itertools import pairwise

from stlx.evaluation.times.column_names import SECONDS_PER, words_of
from stlx.logs.table.cells import number, plain
from stlx.logs.table.column_names import LABVIEW_TIME, clock_rank, parts_of_a_date
from stlx.logs.table.first_lines import Row, is_setting, is_units, is_value
from stlx.logs.table.table import StepSetting

_STEP = re.compile(r"x?incr(ement)?|deltax|dt|timestep|(sampl(e|ing)|horizontal)(interval|period)")
_RATE = re.compile(r"sampl(e|ing)(rate|frequency)")
_START = re.compile("start|x0|xzero")
_HERTZ = {"hz": 1, "khz": 10**3, "mhz": 10**6}
_SETTING = re.compile(r"([^:=]{1,60})[:=]\s*(\S{1,40})\s*(\S*)\s*")


def names_the_step(name: str) -> bool:
    return bool(_STEP.fullmatch(_stem(name)))


def below_settings(rows: list[Row]) -> int:
    """Where the table starts, if settings above it could pass for its rows or its header."""
    top, plain_rows = 0, [(at, row) for at, row in enumerate(rows) if not row.commented]
    names: Row | None = None
    between: list[tuple[int, Row]] = []
    for (at, row), (_, following) in pairwise(plain_rows):
        if row.values:
            between.append((at, row))
        elif between and following.values and len(row.filled) > 1:
            is_list = row.cells[0] == LABVIEW_TIME and all(is_setting(r) for _, r in between)
            if not (is_list or (names and len(between) == 1 and _replaces(row, names))):
                continue
            top, names, between = between[-1][0] + 1, row, []
            if is_list:
                break
        elif not between:
            names = row
    return top


def _replaces(row: Row, earlier: Row) -> bool:
    """Whether it is the header, and the earlier names are those of one row of settings."""
    cells = [cell for cell in row.cells if cell]
    is_new = len({*cells}) == len(cells) and 2 * len({*cells} & {*earlier.cells}) < len(cells)
    return is_new and _timeliness(row) >= _timeliness(earlier)


def _timeliness(row: Row) -> int:
    return 3 if len(parts_of_a_date(row.cells)) > 1 else max(map(clock_rank, row.cells))


def without_settings(above: list[Row], width: int) -> list[Row]:
    """Without the step and the start that some put after the header, with their values below."""
    for at, (names, below) in enumerate(pairwise(above)):
        is_beyond = min(below.values, default=0) >= width and not names.values
        if is_beyond and any(map(names_the_step, names.cells[width:])):
            return [*above[:at], names._replace(cells=names.cells[:width]), *above[at + 2 :]]
    return above


def settings_on_the_left(rows: list[Row]) -> int:
    """How many columns hold a setting in each row, and then a gap, beside the table's header."""
    rows = [row for row in rows if not row.commented]
    if len(rows) < 3 or not all(map(is_setting, rows[:2])):
        return 0
    gaps = set(range(2, len(rows[0].cells) - 2)).difference(*[row.filled for row in rows])
    width = min(gaps, default=-1) + 1
    names = [row.cells[0] for row in rows if row.cells[0]]
    have_values = all(re.search(r"\d", "".join(row.cells[1:width])) for row in rows[:2])
    if not have_values or len({*names}) < len(names):
        return 0
    below = Row(0, rows[1].cells[width:], {c - width for c in rows[1].values if c >= width}, False)
    is_beside = rows[0].values and max(rows[0].values) < width
    return width if is_beside or (below.cells and is_units(below)) else 0


def step_in(above: list[Row]) -> StepSetting | None:
    """A setting is a row, or a name above its value."""
    pairs = [
        pair
        for names, row in pairwise(above)
        if row.values and not names.values
        for pair in zip(names.cells, row.cells, strict=False)
    ]
    return _find_step([*[row.cells for row in above], *pairs])


def may_be_units(names: list[str], cells: list[str]) -> bool:
    """Whether the only row under a header may yet turn out to belong to it."""
    row = Row(0, cells, {column for column, cell in enumerate(cells) if is_value(cell)}, False)
    return is_units(row) or (is_setting(row) and any(map(names_the_step, names)))


def _find_step(settings: Iterable[Sequence[str]]) -> StepSetting | None:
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
    return step and StepSetting(step[0].strip(" :="), step[1], start)


def _stem(name: str) -> str:
    return "".join(w for w in words_of(name) if w not in SECONDS_PER and w not in _HERTZ)


def _is_in_time(after: list[str], unit: str) -> bool:
    """A step with no unit is in seconds, but one in metres is none."""
    return unit in SECONDS_PER or all(_fraction(word) is not None for word in after)


def _fraction(cell: str) -> Fraction | None:
    value = number(plain(cell).replace(",", "."), ".")
    is_number = value is not None and abs(value) < 1e100 and not cell.isalpha()
    return Fraction(repr(value)) if is_number else None
