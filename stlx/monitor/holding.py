"""Filling in the signals that a sample leaves out, for `Monitor(phi, hold=True)`."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from stlx.arrays import HostArray
from stlx.errors import SignalError, warn
from stlx.evaluation.inputs.lookup import find_signals, names_in
from stlx.evaluation.inputs.samples import as_mapping, untimed, with_codes, with_texts_compared
from stlx.evaluation.inputs.text import cells_of, word_of
from stlx.evaluation.program.steps import Program
from stlx.monitor.samples import block_of, common_length, number, one_sample
from stlx.monitor.waiting import Block

Last = dict[str, Any]
"""The last value of each signal that has had one: a number, text, or a list of numbers. That has
NaN for a component which has had none."""


class HeldSample(dict[str, Any]):
    """What each signal holds after a sample, as shifts and rates need it."""

    def __init__(self, held: Last, given: Sequence[str], lacking: Sequence[str]) -> None:
        super().__init__(held)
        self.given = given
        """The signals of which the sample brought a value."""
        self.lacking = lacking
        """Those that the stream still waits for."""


def held_sample(
    program: Program, last: Last, sample: Any, skips_nan: bool
) -> tuple[Last, list[str]]:
    """What each signal holds after this sample, and which it gave. Nothing is stored.

    Unless it `skips_nan`, only a signal that is left out is held.
    """
    held, given = dict(last), []
    for name, value in with_codes(program, _given(program, sample)).items():
        if name in program.texts:
            value = word_of(value, name)
            is_known = value is not None
        elif value is None:
            is_known = False
        elif (dim := program.inputs[name]) is None:
            value = number(value, name)
            is_known = value == value
        else:
            row = one_sample(value, name, dim)
            is_known = not np.isnan(row).all()
            value = (_filled(row, last.get(name), name)[0] if skips_nan else row)[0].tolist()
        if is_known or not skips_nan:
            held[name] = value
            given.append(name)
    return held, given


def as_a_block(program: Program, held: HeldSample) -> Block:
    whole = {name: held[name] for name in program.inputs if name not in held.lacking}
    found = with_texts_compared(program, whole).items()
    signals = {name: one_sample(x, name, program.inputs.get(name)) for name, x in found}
    is_sample = {name: np.array([name in held.given]) for name in program.inputs}
    return Block(signals, 1, is_sample=is_sample)


def held_block(program: Program, last: Last, block: Any, count: int) -> tuple[Block, Last]:
    """The block with its gaps filled, and what is held after it.

    It has `count` rows, unless one of the formula's signals says otherwise.
    """
    given: dict[str, HostArray] = {}
    for name, values in with_codes(program, untimed(_given(program, block))).items():
        if name in program.texts:
            words = [word_of(cell, name) for cell in cells_of(values, name).ravel().tolist()]
            given[name] = np.array(words, object)
        else:
            given[name] = block_of(values, name, program.inputs[name])
    if (length := common_length(given)) is not None:
        count = length
    elif not count:  # Then any other entry tells.
        count = next((len(x) for x in find_signals(block, {}).values() if np.ndim(x)), 0)
    last, filled = dict(last), {}
    is_sample: dict[str, Any] = {}
    for name in program.inputs if count else ():
        is_sample[name] = np.zeros(count, bool)
        if name in given:
            is_sample[name] = _is_known(given[name]).reshape(count, -1).any(axis=1)
            values, gaps = _filled(given[name], last.get(name), name)
            filled[name] = values[gaps:]
            if name in last or is_sample[name].any():
                last[name] = values[-1:].tolist()[0]
        elif name in last and _is_whole(last[name]):
            filled[name] = np.repeat([last[name]], count, axis=0)
    return Block(with_texts_compared(program, filled), count, is_sample=is_sample), last


def lacking(program: Program, last: Last, skips_nan: bool) -> list[str]:
    """The signals that the stream still waits for."""
    absent = [name for name in program.inputs if name not in last]
    return absent + [name for name, x in last.items() if skips_nan and not _is_whole(x)]


def _is_whole(value: Any) -> bool:
    return type(value) is not list or not any(map(math.isnan, value))


def warn_if_never_started(names: list[str]) -> None:
    if names:
        warn(
            f"The monitor never started, since no sample had a value for {names[0]!r}. Check "
            "its spelling, or give it a first value."
        )


def _given(program: Program, data: Any) -> dict[str, Any]:
    if type(data) is dict:
        return {name: data[name] for name in program.inputs if name in data}
    data = as_mapping(data)
    names = data if hasattr(data, "_signals") else names_in(data)  # A log knows short names too.
    wanted = {k: dim for k, dim in program.inputs.items() if names is None or k in names}
    return find_signals(data, wanted, program.texts) if wanted else {}


def _is_known(x: HostArray) -> HostArray:
    return np.asarray(x != np.array(None) if x.dtype == object else ~np.isnan(x))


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
    is_known = _is_known(rows)
    index = np.arange(len(rows)).reshape(-1, *[1] * (x.ndim - 1))
    source = np.maximum.accumulate(np.where(is_known, index, -1))[1:]
    gaps = np.count_nonzero((source < 0).reshape(len(x), -1).any(axis=1))
    return np.take_along_axis(rows, np.maximum(source, 0), axis=0), int(gaps)
