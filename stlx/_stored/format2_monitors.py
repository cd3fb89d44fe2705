"""A monitor of format 2 kept raw samples for its shifts and rates, as one history."""

from typing import Any

import numpy as np

from stlx.monitor.monitor import Monitor
from stlx.monitor.waiting import Block
from stlx.storage import OPENERS


def _open(kind: type[Monitor], plain: dict[str, Any]) -> Monitor:
    monitor, history = kind._from_plain(plain), plain["stream"].get("history")
    if history is None or not history["kept"]:
        return monitor
    stream, count, shapes = monitor._stream, history["kept"], history["shapes"]
    signals = {k: np.reshape(x, (count, *shapes[k])) for k, x in history["signals"].items()}
    # It did not note which values were only held, so all count as samples.
    given = dict.fromkeys(stream.plan.program.inputs, np.ones(count, bool))
    block = Block(
        signals, count, np.array(history["times"]), None if stream.held is None else given
    )
    # The shifts take the samples again. The steps above them have had the first `done` already.
    waiting = stream.buffers.waiting
    assert waiting is not None
    stream.shapes, waiting.done = shapes, history["done"]
    with np.errstate(all="ignore"):
        waiting.add(block)
    return monitor


OPENERS[2, Monitor] = _open
