"""Shifts and rates by brute force, for a table in which each signal has samples only in some rows.

A gap is NaN or None. It holds the value above it, and is no sample.
"""

import numpy as np
import pandas as pd

import stlx
from stlx.syntax import expressions as ex
from stlx.syntax.node import rewrite
from tests import reference


class _Held:
    def __init__(self, table, times):
        self.times = list(times)
        self.filled = table.ffill()
        self.rows = {name: np.flatnonzero(table[name].notna()).tolist() for name in table}

    def own_rows(self, expression):
        rows = [self.rows[name] for name in ex.signals_in(expression)]
        start = max(each[0] for each in rows)
        return sorted({row for each in rows for row in each if row >= start})

    def value(self, expression, row):
        times = self.times
        match expression:
            case ex.Signal(name):
                return self.filled[name].iloc[row]
            case ex.Number(constant):
                return constant
            case ex.Call(function, operands):
                return reference._ARITHMETIC[function.word](*[self.value(x, row) for x in operands])
            case ex.Shift(operand, offset):
                held = [k for k, time in enumerate(times) if time <= times[row] + offset + 1e-9]
                return self.value(operand, max([self.own_rows(operand)[0], *held]))
            case ex.Rate(operand):
                own = [k for k in self.own_rows(operand) if k <= row]
                earlier = [k for k in own if times[k] < times[own[-1]] - 1e-9]
                if not earlier:
                    return 0.0
                change = self.value(operand, own[-1]) - self.value(operand, earlier[-1])
                return change / (times[own[-1]] - times[earlier[-1]])


def trace(phi, table, times, **options):
    """The first row in which every signal has had a value, and the trace from there on."""
    held = _Held(table, times)
    start = max(held.rows[name][0] for name in phi.signals)
    columns = {name: held.filled[name].to_numpy()[start:] for name in phi.signals}

    def as_a_column(node):
        if not isinstance(node, ex.Shift | ex.Rate):
            return node
        columns[node.key] = [held.value(node, row) for row in range(start, len(table))]
        return stlx.signal(node.key)

    def above_shifts(node):
        return () if isinstance(node, ex.Shift | ex.Rate) else node.children

    plain = rewrite(phi, as_a_column, above_shifts)
    return start, reference.trace(plain, columns, times=np.array(times, float)[start:], **options)


def with_gaps(rng, data, share=0.5):
    """A table in which each signal has at least one sample."""
    table = pd.DataFrame(data)
    gaps = np.array([[rng.random() < share for _ in table] for _ in table.index])
    gaps[[rng.randrange(len(table)) for _ in table], range(table.shape[1])] = False
    return table.mask(gaps)
