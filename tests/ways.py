"""Forcing each way to run on small data, by moving the thresholds that choose it."""

import logging
import math
from contextlib import contextmanager

import pytest

from stlx.evaluation.run import choose

_NOTHING_SPECIAL = {
    "MOST_VALUES_REPLAYED": 0,
    "MOST_STEPS_UNGROUPED": math.inf,
    "USES_THE_EXACT_GRADIENT": False,
}
WAYS = {
    "steps": {},
    "groups": {"MOST_STEPS_UNGROUPED": 0},
    "blocks": {"BLOCK_VALUES": 2, "HALOS_PER_BLOCK": 0},
    "compiled": {"FEWEST_VALUES_COMPILED": 0, "SHORTEST_ROW_COMPILED": 0, "LEAST_PLAIN_WORK": 0},
    "exact gradient": {"USES_THE_EXACT_GRADIENT": True},
    "replayed": {"MOST_VALUES_REPLAYED": 2**18, "USES_THE_EXACT_GRADIENT": True},
}
"""Each by the word with which the log names it."""


class _Chosen(logging.Handler):
    def __init__(self):
        super().__init__()
        self.ways = []

    def emit(self, record):
        self.ways.append(record.getMessage().partition(": ")[2])


@contextmanager
def chosen_ways():
    """What the logger says of each evaluation within this."""
    logger, handler = logging.getLogger("stlx"), _Chosen()
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.DEBUG)
    try:
        yield handler.ways
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


@contextmanager
def forced(way):
    """Wherever it can serve. A replay is recorded in the first call, and so serves the second."""
    with pytest.MonkeyPatch.context() as patch, chosen_ways() as ways:
        for name, value in (_NOTHING_SPECIAL | WAYS[way]).items():
            patch.setattr(choose, name, value)
        patch.setattr("stlx_backends.replay._RECORD_AT", (1, 2))
        patch.setattr("stlx_backends.numba.FEWEST", 1)
        patch.setattr(
            "stlx_backends.numba.compiling.choice", "always" if way == "compiled" else "never"
        )
        yield ways
