"""Dense time by brute force, for one unbatched run whose times, bounds and shifts are integers.

Nothing then changes between two integers. So a max or a min over real time is one over a fine grid
of moments, and this takes no account of breakpoints.
"""

import math
import operator
from functools import cache
from itertools import pairwise

import numpy as np

import stlx
from stlx.syntax import expressions as ex
from stlx.syntax.node import walk
from tests.reference import _ARITHMETIC

INF, NAN = math.inf, math.nan
_RELATIONS = {">": "gt", ">=": "ge", "<": "lt", "<=": "le", "==": "eq", "!=": "ne"}


def aligned(phi, signals):
    clocks = [signals[name][0] for name in phi.signals]
    start = max(times[0] for times in clocks)
    return sorted({time for times in clocks for time in times if time >= start})


def trace(phi, signals, padding="last"):
    """`signals` maps each name to its times and its values."""
    dense = Dense(phi, signals, padding)
    return [dense.at(phi, time) for time in aligned(phi, signals)]


def satisfied(phi, signals, padding="last"):
    dense = Dense(phi, signals, padding)
    return dense.at(phi, dense.start, True) > 0


def _greatest(values):
    return NAN if any(map(math.isnan, values)) else max(values, default=-INF)


def _least(values):
    return -_greatest([-x for x in values])


def _grid(first, last, step):
    return [first + step * k for k in range(int((last - first) / step) + 1)] * (first <= last)


class Dense:
    def __init__(self, phi, signals, padding):
        self.signals, self.padding = signals, padding
        self.start, *_, self.end = aligned(phi, signals) * 2
        self._at = cache(self._at)

    def at(self, phi, t, verdict=False):
        with np.errstate(all="ignore"):
            return self._at(phi, t if t % 1 == 0 else math.floor(t) + 0.5, verdict)

    def read(self, phi, moments, verdict):
        values = [self.at(phi, u, verdict) for u in moments if self.start <= u <= self.end]
        if self.padding == "truncate" or not any(u > self.end for u in moments):
            return values
        if self.padding == "last":
            return [*values, self.at(phi, self.end, verdict)]
        return [*values, (1.0 if self.padding > 0 else -1.0) if verdict else self.padding]

    def window(self, phi, t):
        a, b = phi.interval.fixed
        if phi.operator.past:
            return _grid(max(t - b, self.start), t - a, 0.25)
        return _grid(t + a, max(self.end, t + a) if b == INF else t + b, 0.25)

    def _at(self, phi, t, verdict):
        def of(f):
            return self.at(f, t, verdict)

        match phi.operator.word, *phi.operands:
            case ("true" | "false" as word,):
                return INF if word == "true" else -INF
            case word, left, right if word in _RELATIONS:
                return self.compare(word, left, right, t, verdict)
            case "not", f:
                return -of(f)
            case "and", *fs:
                return _least(list(map(of, fs)))
            case "or", *fs:
                return _greatest(list(map(of, fs)))
            case "at_least", *fs:
                values = np.array(list(map(of, fs)))
                return NAN if np.isnan(values).any() else np.sort(values)[-int(phi.weight.value)]
            case "implies", f, g:
                return _greatest([-of(f), of(g)])
            case "holds", f:
                return self.at(f, t, True) * INF
            case "scale", f:
                return of(f) * phi.weight.value
            case "next" | "previous" as word, f:
                return _greatest(self.read(f, [t + (0.25 if word == "next" else -0.25)], verdict))
            case "eventually" | "once", f:
                return _greatest(self.read(f, self.window(phi, t), verdict))
            case "always" | "historically", f:
                return _least(self.read(f, self.window(phi, t), verdict))
            case _, f, g:
                options = []
                for u in self.window(phi, t):
                    way = _grid(min(t, u), max(t, u), 0.125)
                    way = [each for each in way if each != u or not phi.operator.exclusive]
                    for goal in self.read(g, [u], verdict):
                        options.append(_least([goal, *self.read(f, way, verdict)]))
                return _greatest(options)

    def compare(self, word, left, right, t, verdict):
        if isinstance(right, ex.Quoted):
            cell = self.value(left, t)
            return NAN if not cell else INF if (cell == right.text) == (word == "==") else -INF
        a, b = float(self.value(left, t)), float(self.value(right, t))
        if verdict and not (math.isnan(a) or math.isnan(b)):
            return 1.0 if getattr(operator, _RELATIONS[word])(a, b) else -1.0
        return {">": a - b, "<": b - a, "=": -abs(a - b), "!": abs(a - b)}[word[0]]

    def own_times(self, expression):
        clocks = [self.signals[n.name][0] for n in walk(expression) if isinstance(n, ex.Signal)]
        start = max(times[0] for times in clocks)
        return sorted({time for times in clocks for time in times if time >= start})

    def measure(self, node, t):
        """At any real `t`. Its operands must not change between two integers."""
        first = node.operands[0]

        def truth(f, u):
            return (np.sign(self.at(f, u, True)) + 1) / 2

        def of_the_first(u):
            return self.value(first, u) if isinstance(first, ex.Expression) else truth(first, u)

        a, b = [min(max(t + end, self.start), self.end) for end in node.window or (-INF, 0)]
        cuts = sorted({a, b, *range(math.ceil(a), math.floor(b) + 1)})
        stretches = [((u + v) / 2, v - u) for u, v in pairwise(cuts)]
        newest_first = sorted([*cuts, *[u for u, _ in stretches]], reverse=True)
        read = np.array([of_the_first(u) for u in newest_first], float)
        power = 2 if node.word == "rms" else 1
        area = sum(of_the_first(u) ** power * width for u, width in stretches) + 0 * read.sum()
        match node.word:
            case "mean" | "rms":
                return (area / (b - a) if b > a else read[0] ** power) ** (1 / power)
            case "max" | "min":
                return getattr(np, node.word)(read)
            case "area" | "total_time":
                return area
            case "rises":
                moments = [u for u in newest_first if t + node.window[0] <= u <= t + node.window[1]]
                return sum(truth(stlx.rise(first), u) for u in moments)
            case "duration":
                for u, value in zip(newest_first, read, strict=True):
                    if value != 1:
                        return t - min(math.ceil(u), t) + 0 * value
                return t - self.start
            case "age":
                times, values = self.signals[first.name]
                known = [u for u, x in zip(times, values, strict=True) if u <= t and x == x]
                return t - max(known or [self.start])
            case "latch":
                for u, value in zip(newest_first, read, strict=True):
                    if (held := truth(node.operands[1], u)) != 0:
                        return value * held
                return read[-1]
            case "where":
                return NAN if np.isnan(read[0]) else self.value(node.operands[2 - int(read[0])], t)

    def value(self, expression, t):
        match expression:
            case ex.Signal(name):
                times, values = self.signals[name]
                return [x for time, x in zip(times, values, strict=True) if time <= t][-1]
            case ex.Number(constant):
                return constant
            case ex.Measured():
                return self.measure(expression, t)
            case ex.Shift(operand, offset):
                return self.value(
                    operand, min(max(t + offset, self.own_times(operand)[0]), self.end)
                )
            case ex.Rate(operand):
                *_, then, now = [None, *[time for time in self.own_times(operand) if time <= t]]
                if then is None:
                    return 0.0
                return (self.value(operand, now) - self.value(operand, then)) / (now - then)
            case ex.Call(function, operands):
                return _ARITHMETIC[function.word](*(self.value(each, t) for each in operands))
