"""Finding each signal and parameter in what the user passed."""

from collections.abc import Container, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from stlx.adapter import framework_of
from stlx.arrays import HostArray
from stlx.errors import SignalError, suggestion
from stlx.evaluation.host_arrays import host_numbers
from stlx.syntax.words import hint_if_a_constant


class FilledSignals(dict[str, Any]):
    """Signals in whose gaps the last value is held, as a log gives them under `hold`."""

    def __init__(
        self,
        signals: Mapping[str, Any],
        is_sample: Mapping[str, HostArray],
        start: int = 0,
        other_times: Iterable[Any] = (),
    ) -> None:
        super().__init__(signals)
        self.is_sample = {name: is_sample[name] for name in signals if name in is_sample}
        """For each signal that had a gap, which of its values are its own."""
        self.start = start
        """Only shifts and rates read the rows before this one."""
        self.other_times = list(other_times)
        """The clocks of the signals that were left in the log."""

    def _all_times(self) -> list[Any]:
        return self.other_times

    def _signals(self, dims: Mapping[str, Any], texts: Container[str]) -> "FilledSignals":
        return FilledSignals({name: self[name] for name in dims}, self.is_sample, self.start)


def names_in(data: Any) -> list[Any] | None:
    """The names in a frame, a structured array or the like; None for a bare array."""
    if hasattr(data, "keys") and not hasattr(data, "shape"):
        return list(data.keys())
    if type(data).__name__ == "LazyFrame":
        raise SignalError("A lazy frame holds no values yet. Call .collect() on it first.")
    if hasattr(data, "column_names"):  # To Arrow, the columns are the arrays.
        return list(data.column_names)
    if hasattr(data, "columns"):
        return list(data.columns)
    if isinstance(data, np.ndarray) and data.dtype.names:
        return list(data.dtype.names)
    return None


def as_runs(data: Any, name: str) -> Any:
    """A list of runs that name their signals, or else a batch. A bare signal has this `name`."""
    if isinstance(data, Mapping) and not hasattr(data, "times"):
        are_groups = len(data) > 0 and all(names_in(x) is not None for x in data.values())
        return list(data.values()) if are_groups else dict(data)
    data = list(data) if isinstance(data, Iterator) else data
    if isinstance(data, list | tuple) and not is_list_of_runs(data):
        are_signals = all(isinstance(x, list | tuple) or getattr(x, "ndim", 0) for x in data)
        if are_signals and len(set(map(len, data))) > 1:
            return [{name: x} for x in data]
    return data


def is_list_of_runs(data: Any) -> bool:
    """As of logs or frames. A list of lists is one signal."""
    return isinstance(data, list | tuple) and len(data) > 0 and names_in(data[0]) is not None


@contextmanager
def naming_the_run(index: int) -> Iterator[None]:
    try:
        yield
    except SignalError as error:
        raise SignalError(f"Run {index} of the list: {error}") from None


def find_signals(
    data: Any, wanted: Mapping[str, Any], texts: Container[str] = ()
) -> dict[str, Any]:
    """`wanted` has None for a scalar. Those among `texts` are compared with text."""
    given = data if isinstance(data, (dict, Mapping)) else names_in(data)
    if given is None:
        if len(wanted) > 1:
            example = ", ".join(f"{name!r}: ..." for name in sorted(wanted)[:3])
            raise SignalError(
                f"The formula reads {len(wanted)} signals, so `data` must name them: "
                f"{{{example}}}, or a frame. It is a {type(data).__name__}."
            )
        return {next(iter(wanted), ""): data}
    if not wanted:  # It reads no signal, but has a length all the same.
        first = find_signals(data, dict.fromkeys(list(given)[:1], ...)) if len(given) else {}
        return {str(name): _like(column) for name, column in first.items()}
    if type(data) is not dict and hasattr(type(data), "_signals"):  # A log.
        return data._signals(wanted, texts)  # type: ignore[no-any-return]
    for name in wanted:
        if name not in given:
            advice = hint_if_a_constant(name) + suggestion(name, given)
            raise SignalError(f"The data has no signal {name!r}. {advice}")
        if isinstance(given, list) and given.count(name) > 1:
            raise SignalError(f"The data has several columns named {name!r}. Rename all but one.")
    return {name: data[name] for name in wanted}


def named_times(data: Any, name: str) -> Any:
    """The entry of `data`, or the level of a frame's index, that `times="name"` means."""
    given, index = names_in(data) or [], data.index if hasattr(data, "iloc") else None
    levels = [level for level in getattr(index, "names", ()) if level is not None]
    if name in given or (isinstance(data, Mapping) and name in data):
        return find_signals(data, {name: None})[name]
    if index is not None and name in levels:
        return index.get_level_values(name)
    raise SignalError(
        f"The times are to be the entry {name!r}, but the data has none of that name. "
        + suggestion(name, [*given, *levels])
    )


def _like(column: Any) -> Any:
    """Numbers of the shape of `column`, which may be text."""
    if getattr(type(column), "_kind", None) == "timed":
        return type(column)(column.times, _like(column.values))
    try:
        return column if framework_of(column) is not None else host_numbers(column, "")
    except SignalError:
        return np.zeros(np.shape(column))


def find_params(params: Any, wanted: Iterable[str]) -> dict[str, Any]:
    if params is not None and not hasattr(params, "keys"):
        kind = type(params).__name__
        raise SignalError(f"`params` maps names to values, as in {{'eps': 0.1}}, but is a {kind}.")
    given = {} if params is None else params
    for name in wanted:
        if name not in given:
            raise SignalError(
                f"The parameter {name!r} has no value: pass params={{{name!r}: ...}}. "
                + suggestion(name, given.keys())
            )
    return {name: given[name] for name in wanted}


def own_times(data: Any) -> Any:
    """A log's times, or a frame's datetime or timedelta index; otherwise None."""
    if type(data) is dict:
        return None
    if isinstance(data, Mapping):
        return getattr(data, "times", None)
    return data.index if hasattr(data, "iloc") and data.index.dtype.kind in "Mm" else None


def index_of(signal: Any) -> Any:
    """That of a Series or a frame whose rows are in memory; otherwise None."""
    return signal.index if hasattr(signal, "iloc") and hasattr(signal.index, "equals") else None
