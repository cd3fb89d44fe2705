"""Filling in the signals that a sample leaves out, for `Monitor(phi, hold=True)`."""

import math
from typing import Any

import numpy as np

from stlx.arrays import HostArray
from stlx.errors import SignalError, warn
from stlx.evaluation.inputs.lookup import find_signals, names_in, unpacked_row
from stlx.evaluation.inputs.text import cells_of, word_of
from stlx.evaluation.program.steps import Program
from stlx.monitor.samples import block_of, common_length, number, one_sample

Last = dict[str, Any]
"""The last value of each signal that has had one: a number, text, or a list of numbers. That has
NaN for a component which has had none."""


def held_sample(program: Program, last: Last, sample: Any) -> Last:
    """What each signal holds after this sample. Nothing is stored."""
    last = dict(last)
    for name, value in _given(program, sample).items():
        if name in program.texts:
            value = word_of(value, name)
            is_known = value is not None
        elif value is None:
            is_known = False
        elif (dim := program.inputs[name]) is None:
            value = number(value, name)
            is_known = value == value
        else:
            rows, _ = _filled(one_sample(value, name, dim), last.get(name), name)
            value, is_known = rows[0].tolist(), not np.isnan(rows).all()
        if is_known:
            last[name] = value
    return last


def held_block(program: Program, last: Last, block: Any, count: int) -> tuple[Last, Last, int]:
    """The block from its first complete row, what is held after it, and the rows before that.

    It has `count` rows, unless one of the formula's signals says otherwise.
    """
    given: dict[str, HostArray] = {}
    for name, values in _given(program, block).items():
        if name in program.texts:
            words = [word_of(cell, name) for cell in cells_of(values, name).ravel().tolist()]
            given[name] = np.array(words, object)
        else:
            given[name] = block_of(values, name, program.inputs[name])
    if (length := common_length(given)) is not None:
        count = length
    elif not count:  # Then any other entry tells.
        count = next((len(x) for x in find_signals(block, {}).values() if np.ndim(x)), 0)
    last, start = dict(last), 0
    for name in program.inputs if count else ():
        if name in given:
            given[name], gaps = _filled(given[name], last.get(name), name)
        elif name in last and _is_whole(last[name]):
            given[name], gaps = np.repeat([last[name]], count, axis=0), 0
        else:
            start = count
            continue
        newest = given[name][-1:]
        if gaps < count or (newest.ndim > 1 and not np.isnan(newest).all()):
            last[name] = newest.tolist()[0]
        start = max(start, gaps)
    return {name: x[start:] for name, x in given.items()}, last, start


def lacking(program: Program, last: Last) -> list[str]:
    """The signals that the stream still waits for."""
    return [name for name in program.inputs if name not in last or not _is_whole(last[name])]


def _is_whole(value: Any) -> bool:
    return type(value) is not list or not any(map(math.isnan, value))


def warn_if_never_started(program: Program, last: Last) -> None:
    if names := lacking(program, last):
        warn(
            f"The monitor never started, since no sample had a value for {names[0]!r}. Check "
            "its spelling, or give it a first value."
        )


def _given(program: Program, data: Any) -> dict[str, Any]:
    if type(data) is dict:
        return {name: data[name] for name in program.inputs if name in data}
    data = unpacked_row(data)
    names = data if hasattr(data, "_signals") else names_in(data)  # A log knows short names too.
    wanted = {k: dim for k, dim in program.inputs.items() if names is None or k in names}
    return find_signals(data, wanted, program.texts) if wanted else {}


def _filled(x: HostArray, before: Any, name: str) -> tuple[HostArray, int]:
    """Each gap filled from above, and how many of the first rows still have one."""
    nothing = np.full((1, *x.shape[1:]), None if x.dtype == object else np.nan)
    first = nothing if before is None else np.array([before], x.dtype)
    if first.shape != nothing.shape:
        raise SignalError(
            f"Signal {name!r} had {first.shape[1]} components, and now has {x.shape[1]}. Its "
            "values are held, so keep its size."
        )
    rows = np.concatenate([first, x])
    is_known = rows != nothing if x.dtype == object else ~np.isnan(rows)
    index = np.arange(len(rows)).reshape(-1, *[1] * (x.ndim - 1))
    source = np.maximum.accumulate(np.where(is_known, index, -1))[1:]
    gaps = np.count_nonzero((source < 0).reshape(len(x), -1).any(axis=1))
    return np.take_along_axis(rows, np.maximum(source, 0), axis=0), int(gaps)
