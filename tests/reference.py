"""The semantics by brute force, for one unbatched signal: the textbook, one sample at a time.

It shares only the syntax nodes with stlx. It lists every padding value, so keep bounds small.
`semantics` is None, ("logsumexp", beta[, edge]), ("softmax", beta), ("agm",) or ("gmsr", eps, p).
"""

import math
import operator
import statistics
from decimal import Decimal, localcontext
from functools import partial, reduce
from itertools import pairwise

import numpy as np

from stlx.syntax import expressions as ex
from stlx.syntax.node import walk

INF, NAN = math.inf, math.nan
_SIGNS = {"eventually": 1, "once": 1, "always": -1, "historically": -1}
_PAST = ("once", "historically")

OTHERS = {}
"""For an operator that a test defines: its value, from the reference, the node and the sample."""
BY_SIGN = {"integral"}
"""The operators that hold where their robustness is positive."""


def trace(phi, data, *, dt=None, times=None, params=None, semantics=None, padding="last"):
    """The robustness at each sample."""
    clock = _clock(phi, data, dt, times)
    return _Robustness(data, clock, params, semantics, padding).trace(phi)


def satisfied(phi, data, *, dt=None, times=None, params=None, padding="last"):
    """The Boolean verdict at the first sample."""
    return _Verdict(data, _clock(phi, data, dt, times), params, padding).trace(phi)[0] > 0


def _clock(phi, data, dt, times):
    length = len(data[next(iter(phi.signals or data))])
    return _Clock(length, 1.0 if dt is None else dt, times)


class _Clock:
    """Which rows a window holds. Rows from `length` on are padding."""

    def __init__(self, length, dt, times):
        self.length, self.even = length, times is None
        given = np.arange(length, dtype=np.asarray(dt).dtype) * dt if self.even else times
        self.largest = np.max(np.abs(given))
        self.times = [row * float(dt) for row in range(length)] if self.even else _floats(times)
        steps = [later - earlier for earlier, later in pairwise(self.times) if later > earlier]
        self.step = float(dt) if self.even or not steps else statistics.median(steps)
        self.regular = self.even or (
            len(steps) == length - 1 > 0 and np.ptp(steps) < self.step / 1e5
        )

    def tolerance(self, a, b):
        ulp = max(float(np.spacing(abs(x))) for x in (self.largest, a, b) if math.isfinite(x))
        return min(max(4 * ulp, 1e-9), self.step / 4)

    def ahead(self, t, a, b):
        slack, a, b = self.tolerance(a, b), float(a), float(b)
        offsets = [time - self.times[t] for time in self.times[t:]]
        last = offsets[-1]
        if math.isinf(b):
            missing = math.ceil((a - slack - last) / self.step)
        else:
            missing = math.floor((b + slack - last) / self.step)
        if self.regular:
            offsets += [last + count * self.step for count in range(1, missing + 1)]
        elif (a if math.isinf(b) else b) > last + slack:
            offsets.append(a if math.isinf(b) else b)
        rows = [t + k for k, offset in enumerate(offsets) if a - slack <= offset <= b + slack]
        rows = rows or [t + max(k for k, offset in enumerate(offsets) if offset < a)]
        return rows if self.even else sorted({min(row, self.length) for row in rows})

    def behind(self, t, a, b):
        slack, a, b = self.tolerance(a, b), float(a), float(b)
        ages = [self.times[t] - time for time in self.times[: t + 1]]
        rows = [row for row, age in enumerate(ages) if a - slack <= age <= b + slack]
        return rows or [row for row, age in enumerate(ages) if age > b][-1:]

    def holding(self, t, offset):
        latest = self.times[t] + offset + self.tolerance(offset, offset)
        return max([0, *[row for row, time in enumerate(self.times) if time <= latest]])

    def within(self, t, a, b):
        """The rows of a measure's window. Of the present time, it has those on its own side."""
        slack, rows = (
            self.tolerance(a, b),
            range(t if a >= 0 < b else 0, t + 1 if b <= 0 else self.length),
        )
        return [row for row in rows if a - slack <= self.times[row] - self.times[t] <= b + slack]

    def soft(self, t, a, b, edge, past):
        """Each row's weight. Where none has any, the hard window decides."""
        weights = {}
        for row in range(t + 1) if past else range(t, self.length):
            offset = abs(self.times[row] - self.times[t])
            outside = max(float(a) - offset, offset - float(b), 0)
            if outside < edge - self.tolerance(a, b):
                weights[row] = 1 - outside / edge
        late = float(a) - (self.times[-1] - self.times[t])
        if late > self.tolerance(a, b) and not past:
            weights[self.length] = min(late / edge, 1)
        return weights or dict.fromkeys((self.behind if past else self.ahead)(t, a, b), 1.0)


def _joined(phi):
    """The operands of an `and` or an `or`, with those of the same kind opened."""
    for f in phi.operands:
        yield from _joined(f) if f.operator is phi.operator else [f]


def _floats(values):
    return [float(value) for value in values]


_ARITHMETIC = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "neg": np.negative,
    **{name: getattr(np, name) for name in ("abs", "sqrt", "exp", "log", "sin", "cos")},
    **{name: getattr(np, name) for name in ("tan", "tanh", "sign")},
    **{name: getattr(np, f"arc{name[1:]}") for name in ("asin", "acos", "atan", "atan2")},
    "floor": np.floor,
    "ceil": np.ceil,
    "%": np.mod,
    "missing": lambda x: float(np.isnan(x)),
    "bit": lambda x, k: float(int(x) >> int(k) & 1) if abs(x) < 2**53 and x % 1 == 0 else NAN,
    "min": lambda *values: reduce(np.minimum, values),
    "max": lambda *values: reduce(np.maximum, values),
    "norm": lambda vector: np.sqrt(np.sum(np.square(vector))),
    "dot": np.dot,
    "stack": lambda *values: np.array(values),
    "hypot": lambda *values: np.sqrt(np.sum(np.square(values))),
}


class _Robustness:
    def __init__(self, data, clock, params, semantics, padding):
        self.data, self.clock, self.params, self.padding = data, clock, params, padding
        self.name, *self.arguments = semantics or ("exact",)
        self.traces, self._verdicts = {}, None

    def trace(self, phi):
        if phi not in self.traces:
            with np.errstate(all="ignore"):
                self.traces[phi] = _floats(self.at(phi, t) for t in range(self.clock.length))
        return self.traces[phi]

    def at(self, phi, t):
        operands, interval = phi.operands, phi.interval
        match phi.operator.word, *operands:
            case ("true" | "false" as word,):
                return INF if word == "true" else -INF
            case "==" | "!=" as relation, signal, ex.Quoted(text):
                cell = self.value(signal, t, as_text=True)
                return NAN if not cell else INF if (cell == text) == (relation == "==") else -INF
            case "holds", f:
                return self.verdicts().trace(f)[t] * INF
            case "scale", f:
                return self.trace(f)[t] * self.value(phi.weight, t)
            case ("<" | "<=" | ">" | ">=" | "==" | "!=" as relation, left, right):
                return self.compare(relation, self.value(left, t), self.value(right, t))
            case "not", f:
                return -self.trace(f)[t]
            case "and", *_:
                return self.min([self.trace(f)[t] for f in _joined(phi)])
            case "or", *_:
                return self.max([self.trace(f)[t] for f in _joined(phi)])
            case "at_least", *_:
                return self.kth([self.trace(f)[t] for f in operands], int(phi.weight.value))
            case "implies", f, g:
                return self.max([-self.trace(f)[t], self.trace(g)[t]])
            case "next", f:
                return self.max(self.read(self.trace(f), [t + 1]))
            case "previous", f:
                return self.trace(f)[t - 1] if t else -INF
            case word, f if word in _SIGNS and self.has_soft_edges(interval):
                return self.soft_edged(_SIGNS[word], f, interval, t, word in _PAST)
            case "eventually", f:
                return self.max(self.read(self.trace(f), self.ahead(t, interval)))
            case "always", f:
                return self.min(self.read(self.trace(f), self.ahead(t, interval)))
            case "once", f:
                return self.max(self.read(self.trace(f), self.behind(t, interval)))
            case "historically", f:
                return self.min(self.read(self.trace(f), self.behind(t, interval)))
            case "integral", f:
                terms = [self.value(phi.weight, u) * x for u, x in enumerate(self.trace(f))]
                return sum(self.read(terms, self.ahead(t, interval)))
            case ("until" | "until_exclusive" as word, f, g):
                ways = {u: range(t, u + (word == "until")) for u in self.ahead(t, interval)}
                return self.reach(f, g, ways)
            case ("since" | "since_exclusive" as word, f, g):
                ways = {u: range(u + (word != "since"), t + 1) for u in self.behind(t, interval)}
                return self.reach(f, g, ways)
            case word, *_:
                return OTHERS[word](self, phi, t)

    def kth(self, values, k):
        """A smooth one is that of all but the last, or the last and one fewer of those."""
        if self.name == "exact":
            return NAN if any(map(math.isnan, values)) else sorted(values)[-k]
        if not 0 < k <= len(values):
            return -INF if k else INF
        *others, last = values
        return self.max([self.kth(others, k), self.min([self.kth(others, k - 1), last])])

    def measured(self, node, t):
        if (node.key, t) not in self.traces:
            self.traces[node.key, t] = self.measure(node, t)
        return self.traces[node.key, t]

    def measure(self, node, t):
        clock, times, first = self.clock, self.clock.times, node.operands[0]
        number = partial(self.value, first)
        rows = clock.within(t, *node.window) if node.window else []
        read = rows or [clock.holding(t, max(node.window[0], -1e30)) if node.window else t]
        match node.word:
            case "mean":
                return np.mean([number(row) for row in read])
            case "rms":
                return np.sqrt(np.mean([number(row) ** 2 for row in read]))
            case "max" | "min":
                return getattr(np, node.word)([number(row) for row in read])
            case "area":
                return self.area(number, t, *node.window)
            case "total_time" if self.name in ("logsumexp", "softmax"):
                shares = 1 / (1 + np.exp(-self.arguments[0] * np.array(self.trace(first))))
                return self.area(shares.__getitem__, t, *node.window)
            case "total_time":
                return self.area(self.truths(first).__getitem__, t, *node.window)
            case "rises":
                now = self.truths(first)
                return np.sum(np.minimum(now, 1 - np.append(0, now[:-1]))[rows])
            case "duration":
                truths = self.truths(first)[: t + 1]
                last = max([-1, *np.flatnonzero(truths != 1)])
                elapsed = times[t] - times[min(last + 1, t)]
                return NAN if last >= 0 and np.isnan(truths[last]) else elapsed
            case "age":
                return (
                    times[t]
                    - times[max([0, *[k for k in range(t + 1) if not np.isnan(number(k))]])]
                )
            case "latch":
                truths = self.truths(node.operands[1])[: t + 1]
                last = max([0, *np.flatnonzero(truths != 0)])
                return NAN if np.isnan(truths[last]) else number(last)
            case "where":
                truth = self.truths(first)[t]
                return NAN if np.isnan(truth) else self.value(node.operands[2 - int(truth)], t)

    def truths(self, f):
        return (np.sign(self.verdicts().trace(f)) + 1) / 2

    def area(self, value, t, a, b):
        """A NaN is read at each sample in the window, and at those that hold at its edges."""
        clock, times = self.clock, self.clock.times
        start, stop = max(times[t] + a, times[0]), min(times[t] + b, times[-1])
        widths = [min(stop, later) - max(start, now) for now, later in pairwise(times)]
        total = sum(value(row) * width for row, width in enumerate(widths) if width > 1e-12)
        edges = [clock.holding(t, end) for end in (a, b) if math.isfinite(end)]
        is_spoilt = any(np.isnan(value(row)) for row in clock.within(t, a, b) + edges)
        return NAN if is_spoilt else total

    def verdicts(self):
        if self._verdicts is None:
            self._verdicts = _Verdict(self.data, self.clock, self.params, self.padding)
        return self._verdicts

    def reach(self, f, g, ways):
        """`ways` maps each row at which `g` may hold to the rows at which `f` then must."""
        return self.max(
            [
                self.min([goal, self.min(self.read(self.trace(f), way))])
                for u, way in ways.items()
                for goal in self.read(self.trace(g), [u])
            ]
        )

    def compare(self, relation, a, b):
        margins = {">": a - b, "<": b - a, "=": -abs(a - b), "!": abs(a - b)}
        return margins[relation[0]]

    def value(self, expression, t, as_text=False):
        match expression:
            case ex.Signal(name):
                return self.data[name][t] if as_text else np.asarray(self.data[name][t], float)
            case ex.Shift(operand, offset):
                return self.value(operand, self.clock.holding(t, offset), as_text)
            case ex.Measured():
                return np.float64(self.measured(expression, t))
            case ex.Rate(operand):
                now, times = self.value(operand, t), self.clock.times
                earlier = [row for row in range(t) if times[row] < times[t] - 1e-9]
                if not earlier:
                    return np.zeros_like(now)
                before = self.value(operand, earlier[-1])
                if isinstance(expression, ex.Changed) and now == before:
                    return 0.0
                elapsed = times[t] - times[earlier[-1]] if type(expression) is ex.Rate else 1
                return (now - before) / elapsed
            case ex.Param(name):
                return np.asarray(self.params[name], float)
            case ex.Number(constant) | ex.Vector(constant) | ex.Held(constant):
                return np.asarray(constant, float)
            case ex.Component(vector, index):
                return self.value(vector, t)[index]
            case ex.Call(function, operands):
                return _ARITHMETIC[function.word](*(self.value(each, t) for each in operands))
            case ex.Apply(function, operands, dim):
                result = function(*(self.value(each, t)[None] for each in operands))
                return np.reshape(result, () if dim is None else (dim,))
        raise NotImplementedError(type(expression))

    def read(self, values, rows):
        if self.padding == "truncate":
            return [values[row] for row in rows if row < len(values)]
        padding = values[-1] if self.padding == "last" else float(self.padding)
        return [values[row] if row < len(values) else padding for row in rows]

    def bounds(self, interval):
        # A parameter keeps its dtype, on which the tolerance depends.
        a, b = (
            self.params[bound.name] if isinstance(bound, ex.Param) else float(self.value(bound, 0))
            for bound in (interval.low, interval.high)
        )
        return a, max(a, b)

    def ahead(self, t, interval):
        return self.clock.ahead(t, *self.bounds(interval))

    def behind(self, t, interval):
        return self.clock.behind(t, *self.bounds(interval))

    def has_soft_edges(self, interval):
        learnable = any(isinstance(node, ex.Param | ex.Held) for node in walk(interval))
        return learnable and self.name == "logsumexp"

    def soft_edged(self, sign, f, interval, t, past):
        beta, edge, *_ = *self.arguments, None
        weights = self.clock.soft(t, *self.bounds(interval), edge or self.clock.step, past)
        # w exp(beta x) = exp(beta (x + log(w) / beta))
        return sign * self.max(
            [
                sign * x + math.log(weight) / beta
                for row, weight in weights.items()
                for x in self.read(self.trace(f), [row])
            ]
        )

    def max(self, values):
        return -self.min([-x for x in values])

    def min(self, values):
        if any(map(math.isnan, values)):
            return NAN
        values = [x for x in values if x != INF]
        if len(values) < 2 or -INF in values or self.name == "exact":
            return min(values, default=INF)
        return _SMOOTH_MIN[self.name](values, *self.arguments)


class _Verdict(_Robustness):
    """Positive where the formula holds, negative where it fails, NaN where it reads a NaN."""

    def __init__(self, data, clock, params, padding):
        self.exact = _Robustness(data, clock, params, None, padding)
        if not isinstance(padding, str):
            padding = _sign(padding > 0, padding)
        super().__init__(data, clock, params, None, padding)

    def at(self, phi, t):
        if phi.operator.word in BY_SIGN:
            total = self.exact.trace(phi)[t]
            return _sign(total > 0, total)
        return super().at(phi, t)

    def verdicts(self):
        return self

    def compare(self, relation, a, b):
        name = {">": "gt", ">=": "ge", "<": "lt", "<=": "le", "==": "eq", "!=": "ne"}[relation]
        return _sign(getattr(operator, name)(a, b), a, b)


def _sign(holds, *read):
    return NAN if any(map(math.isnan, read)) else 1.0 if holds else -1.0


def _logsumexp_min(values, beta, edge=None):
    least = min(values)
    return least - math.log(sum(math.exp(-beta * (x - least)) for x in values)) / beta


def _softmax_min(values, beta):
    least = min(values)
    weights = [math.exp(-beta * (x - least)) for x in values]
    return sum(map(operator.mul, values, weights)) / sum(weights)


def _agm_min(values):
    if all(x > 0 for x in values):
        return math.expm1(sum(map(math.log1p, values)) / len(values))
    return sum(min(x, 0) for x in values) / len(values)


def _gmsr_min(values, eps=1e-8, p=1):
    # The two roots nearly cancel and eps^n underflows, so floats will not do.
    with localcontext(prec=60):
        values, eps, p, n = list(map(Decimal, values)), Decimal(eps), Decimal(p), len(values)
        product = math.prod(max(x, 0) ** 2 for x in values)
        mean = sum(max(-x, Decimal(0)) ** (2 * p) for x in values) / n
        met = (eps**n + product) ** (Decimal(1) / (2 * n)) if product else eps.sqrt()
        missed = (eps**p + mean) ** (1 / (2 * p)) if mean else eps.sqrt()
        return float(met - missed)


_SMOOTH_MIN = {
    "logsumexp": _logsumexp_min,
    "softmax": _softmax_min,
    "agm": _agm_min,
    "gmsr": _gmsr_min,
}
