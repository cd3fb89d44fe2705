"""`read_log` and `read_groups`: from files to signals and their times."""

import inspect
import os
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal

from stlx.errors import SignalError, StlxWarning, doubt_flag
from stlx.logs.formats import open_file
from stlx.logs.log import Log
from stlx.logs.names import named
from stlx.logs.options import HEADER_TIME, ReadOptions
from stlx.logs.signals.contents import LogContents
from stlx.logs.signals.from_recording import Loader
from stlx.logs.signals.from_table import contents_of
from stlx.logs.signals.joining import joined, stems

PathLike = str | os.PathLike[str]
Groups = dict[str | None, LogContents]


def read_log(
    path: PathLike | Sequence[PathLike],
    time: str | Literal[False] | None = None,
    *,
    hold: bool = False,
    sort: bool = False,
    dayfirst: bool | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    time_unit: str | None = None,
    clocks: bool | None = None,
    pivot: tuple[str, str] | None = None,
    sheet: str | None = None,
) -> Log:
    """Read a log as a mapping from a signal's name to its samples.

    It reads text tables, JSON Lines and Parquet with the `cli` extra; and ROS bags, ULog, MDF,
    workbooks and `.mat` with the `formats` extra. The content decides the format, the header and
    the clock. Where it could be read in two ways, a `SignalError` or a `StlxWarning` names the
    option that settles it.

    Args:
        path: The file, which may be compressed with gzip, bzip2, xz or zip; the folder of a ROS 2
            bag; or a list of them to join, in which a signal is `STEM.name`.
        time: The name of the time column; `"header"` for the stamps in a bag's messages; or False
            for evenly spaced rows with no times.
        hold: Fill an empty cell with the last value above it, instead of NaN.
        sort: Put the rows in order of time, instead of refusing a clock that goes back.
        dayfirst: Whether `01/02/2024` is in February (True) or in January (False).
        encoding: The encoding of a file that does not mark its own, such as `"cp1251"`.
        decimal: The decimal mark, `"."` or `","`. The other one may group thousands.
        time_unit: The unit of numeric times: `ns`, `us`, `ms`, `s`, `min`, `h` or `d`.
        clocks: Put each signal on the nearest time column to its left. It is the default where the
            time column's name repeats.
        pivot: The columns of names and of values, in a table with a row for each reading.
        sheet: The sheet of a workbook. The default is the only one that holds a table with times.

    >>> log = stlx.read_log("examples/drive.csv")
    >>> log.time_column, float(log.times[-1]), float(log["speed"].max())
    ('time', 29.9, 16.06)
    """
    options = ReadOptions(
        time, hold, sort, dayfirst, encoding, decimal, time_unit, clocks, pivot, sheet
    )
    return _with_warnings(read(path, options), options)[None]


def read_groups(
    path: PathLike | Sequence[PathLike], by: str = "id", **options: Any
) -> dict[str, Log]:
    """A log for each value of the column `by`, as the file spells it, such as one for each vehicle.

    It takes the options of `read_log`. Each log counts its times from its own earliest.

    >>> cars = stlx.read_groups("examples/cars.csv", by="id")
    >>> {car: float(log["speed"].max()) for car, log in cars.items()}
    {'1': 20.0, '2': 9.0}
    """
    for name in options.keys() - inspect.signature(read_log).parameters.keys():
        raise SignalError(f"read_groups takes the options of read_log, and {name!r} is not one.")
    if by is None:
        raise SignalError("by= is the name of a column, not None. For one log, call read_log.")
    checked = ReadOptions(**options, by=by)
    logs = _with_warnings(read(path, checked), checked)
    return {str(key): log for key, log in logs.items()}


def _with_warnings(logs: dict[str | None, Log], options: ReadOptions) -> dict[str | None, Log]:
    for option in "hold", "sort", "dayfirst":
        doubt_flag(option, getattr(options, option))
    messages: dict[str, None] = {}
    for log in logs.values():
        contents = log._contents
        messages |= dict.fromkeys(contents.warnings)
        # Whoever names the time column has looked at the table.
        doubts = [note.text for note in contents.notes if note.is_doubtful and not options.time]
        messages |= dict.fromkeys(f"{contents.source}: {text}" for text in doubts)
    for message in messages:
        warnings.warn(message, StlxWarning, stacklevel=3)
    return logs


def read(path: object, options: ReadOptions) -> dict[str | None, Log]:
    """The log of each group, or with no `by` the whole log under None. It issues no warning."""
    if isinstance(path, list | tuple) and path:
        groups = _joined([_source(each) for each in path], options)
    else:
        groups = read_content(_source(path), None, options)
    return {key: Log(contents, options.hold) for key, contents in groups.items()}


def _source(path: object) -> str:
    if not isinstance(path, str | os.PathLike):
        kind = (
            "an empty list" if isinstance(path, list) and not path else f"a {type(path).__name__}"
        )
        raise SignalError(f"read_log takes the path of a file, or a list of paths, not {kind}.")
    return os.fsdecode(path)


def read_content(
    source: str, data: bytes | None, options: ReadOptions, *, is_joined: bool = False
) -> Groups:
    """That of `data`, or else of the file. Among joined files, an option goes to those it fits."""
    found, description = open_file(source, data, options, is_joined)
    if isinstance(found, Loader):
        if not is_joined:
            _refuse_table_options(source, description, options)
        return {None: found.contents()}
    if is_joined:

        def if_there(*names: Any) -> bool:
            return all(name and named(found.names, name) for name in names)

        options = replace(
            options,
            time=options.time if if_there(options.time) else None,
            by=options.by if if_there(options.by) else None,
            pivot=options.pivot if if_there(*options.pivot or [None]) else None,
        )
    return contents_of(found, options)


def _refuse_table_options(source: str, description: str, options: ReadOptions) -> None:
    is_a_bag = description.endswith("bag")
    if is_a_bag and options.time and options.time != HEADER_TIME:
        raise SignalError(
            f"{source} is {description}, so its clock is the time of recording, or with "
            f"time='header' / --time header each message's header.stamp, not {options.time!r}."
        )
    given = {
        "time=False / --dt": options.time is False,
        "time= / --time": options.time and not is_a_bag,
        "time_unit= / --time-unit": options.time_unit,
        "pivot= / --pivot": options.pivot,
        "by= / --by": options.by,
        "clocks=False / --no-clocks": options.clocks is False,
    }
    for option in filter(given.get, given):
        raise SignalError(
            f"{source} is {description}, whose signals bring their own times and names. "
            f"{option} is for tables, so leave it out."
        )


def _joined(sources: list[str], options: ReadOptions) -> Groups:
    if options.time is False:
        raise SignalError("Files are joined by their times, so leave out time=False / --dt.")
    files = {}
    for stem, source in zip(stems(sources), sources, strict=True):
        signals = options.signals and [_within(stem, name) for name in options.signals]
        own = replace(options, signals=signals)
        files[stem] = read_content(source, None, own, is_joined=True)
    # A file with no column to group by is shared by every group.
    keys = dict.fromkeys(key for groups in files.values() for key in groups if key is not None)
    if options.by and not keys:
        raise SignalError(f"None of the files has a column {options.by!r} (by= / --by).")

    def parts(key: str | None) -> dict[str, LogContents]:
        found = {stem: groups.get(key) or groups.get(None) for stem, groups in files.items()}
        return {stem: contents for stem, contents in found.items() if contents}

    return {key: joined(parts(key)) for key in keys} or {None: joined(parts(None))}


def _within(stem: str, name: str) -> str:
    return name.removeprefix(f"{stem}.")
