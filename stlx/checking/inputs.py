"""Which logs a check is given: files, the logs in folders, and data in memory."""

import glob
import os
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from stlx.checking.folders import Folders, is_a_bag
from stlx.errors import SignalError
from stlx.evaluation.inputs.lookup import names_in
from stlx.explaining.wording import counted, shortened
from stlx.logs.log import Log
from stlx.syntax.formulas import Formula

_MOST_NAMED = 5


class GivenLog(NamedTuple):
    name: str
    paths: Sequence[str] = ()
    """A file, or several that are read as one."""
    is_joined: bool = False
    data: Any = None
    """What is checked if there are no paths."""

    @property
    def path(self) -> str | Sequence[str]:
        return self.paths if self.is_joined else self.paths[0]

    @property
    def short_name(self) -> str:
        names = [os.path.basename(path.rstrip("/" + os.sep)) for path in self.paths]
        return " + ".join(names) or self.name


class FoundLogs(NamedTuple):
    logs: list[GivenLog]
    skipped: list[str]
    """The files in its folders that are no logs."""


def find_inputs(
    logs: Any, join: bool, requirements: Mapping[str, Formula], requirements_path: str = ""
) -> FoundLogs:
    folders, found = Folders(requirements, requirements_path), list[GivenLog]()
    for name, each in _named(logs):
        if isinstance(each, str | os.PathLike):
            found += [GivenLog(path, [path]) for path in _paths(os.fsdecode(each), folders)]
        else:
            found.append(GivenLog(name, data=each))
    if not found:
        raise SignalError("There is no log to check, and a check of nothing would pass.")
    if join:
        if not all(each.paths for each in found):
            raise SignalError("join= takes files. In memory, put stlx.timed signals in one dict.")
        paths = [each.name for each in found]
        found = [GivenLog(" + ".join(paths), paths, is_joined=True)]
    return FoundLogs(found, folders.skipped)


def about_skipped(paths: Sequence[str]) -> str:
    names = ", ".join(shortened(path, 80) for path in paths[:_MOST_NAMED])
    names += ", ..." * (len(paths) > _MOST_NAMED)
    what = "that is" if len(paths) == 1 else "that are"
    return f"skipped {counted(len(paths), 'file')} {what} hidden or no log: {names}"


def _named(logs: Any) -> list[tuple[str, Any]]:
    """Each with the name that it has if it is no path."""
    if isinstance(logs, Mapping) and not isinstance(logs, Log) and logs:
        if all(names_in(each) is not None for each in logs.values()):  # As `read_groups` gives.
            return [(str(name), each) for name, each in logs.items()]
    elif isinstance(logs, set | frozenset):
        logs = sorted(logs, key=str)
    elif hasattr(logs, "__next__"):  # As `Path.glob` gives.
        logs = list(logs)
    if isinstance(logs, list | tuple) and all(map(_is_a_log, logs[:1])):
        return [(_name_of(each, f"data[{at}]"), each) for at, each in enumerate(logs)]
    return [(_name_of(logs, "data"), logs)]


def _is_a_log(entry: Any) -> bool:
    """A list of numbers is one signal."""
    is_sized = isinstance(entry, list | tuple | Mapping) or len(getattr(entry, "shape", ())) > 0
    return is_sized or isinstance(entry, str | os.PathLike) or hasattr(entry, "times")


def _name_of(data: Any, otherwise: str) -> str:
    return data._contents.source if isinstance(data, Log) else otherwise


def _paths(given: str, folders: Folders) -> list[str]:
    """The shell of Windows leaves a pattern such as `runs/*.mcap` as it is."""
    is_a_pattern = any(mark in given for mark in "*?[") and "\0" not in given
    matches = sorted(glob.glob(given)) if is_a_pattern and not os.path.lexists(given) else []
    found = []
    for path in matches or [given]:
        is_a_folder = os.path.isdir(path) and not is_a_bag(path)
        skipped = len(folders.skipped)
        found += folders.logs_in(path) if is_a_folder else [path]
        if not found and not matches:
            others = folders.skipped[skipped:]
            why = f"; {about_skipped(others)}. To read one all the same, name it" * bool(others)
            raise SignalError(f"There is no log in the folder {path!r}{why}.")
    if not found:
        raise SignalError(f"There is no log in the folders {given!r}.")
    return found
