"""Seeded formulas, signals and times. Each function draws from a `random.Random`."""

import math
import operator
import random
from dataclasses import replace
from functools import reduce
from itertools import accumulate

import numpy as np

import stlx
from stlx.semantics.measures import MEASURES
from stlx.syntax.expressions import Call, Shift, Signal, number, signals_in
from stlx.syntax.formulas import Interval
from stlx.syntax.measures import measured
from stlx.syntax.node import rewrite

NAMES = ("x", "y", "z")
_RELATIONS = (operator.gt, operator.ge, operator.lt, operator.le) * 2 + (operator.eq, operator.ne)
_LEVELS = (-1.0, -0.5, 0.0, 0.5, 1.0)


def random_formula(
    rng,
    depth=3,
    *,
    past=True,
    future=True,
    unbounded=True,
    integral=True,
    step=1.0,
    atoms=None,
    windows=None,
):
    """A formula of x, y and z that reads at least one of them, with bounds of a few `step`s.

    `unbounded` is about the future only: a past operator may always reach back to the start.
    `atoms` draws the signals and the levels, and `windows` the intervals, if `rng` is not to.
    """
    made = []

    def ahead():
        return random_interval(windows or rng, unbounded=unbounded, step=step)

    def behind():
        return random_interval(windows or rng, step=step)

    def inclusive():
        return rng.random() < 0.5

    builders = [
        lambda f: ~f(),
        lambda f: f() & f(),
        lambda f: f() | f(),
        lambda f: rng.choice((stlx.all_of, stlx.any_of))([twice := f(), f(), twice]),
        lambda f: f().implies(f()),
        lambda f: f().iff(f()),
    ]
    if future:
        builders += [
            lambda f: stlx.next(f()),
            *[lambda f: stlx.eventually(f(), ahead())] * 2,
            *[lambda f: stlx.always(f(), ahead())] * 2,
            *[lambda f: stlx.until(f(), f(), ahead(), inclusive())] * 2,
        ]
    if future and integral:
        builders.append(lambda f: stlx.integral(f(), ahead(), _weight(rng)))
    if past:
        builders += [
            lambda f: stlx.previous(f()),
            lambda f: rng.choice((stlx.rise, stlx.fall))(f()),
            lambda f: stlx.once(f(), behind()),
            lambda f: stlx.historically(f(), behind()),
            lambda f: stlx.since(f(), f(), behind(), inclusive()),
        ]

    def build(levels):
        earlier = [f for height, f in made if height <= levels]
        if earlier and rng.random() < 0.15:
            return rng.choice(earlier)
        if levels == 0 or (levels < depth and rng.random() < 0.15):
            made.append((0, _atom(rng, atoms or rng)))
        else:
            made.append((levels, rng.choice(builders)(lambda: build(levels - 1))))
        return made[-1][1]

    while not (formula := build(depth)).signals:
        made.clear()
    return formula


def random_wide_formula(rng, most=12):
    """Many parts of a few shapes. It may read the parameters `c0` to `c2`, and `b`."""

    def alike(depth, count):
        seed, windows, kind = rng.random(), rng.choice((None, rng)), rng.random()
        for k in range(count):
            f = random_formula(random.Random(seed), depth, atoms=rng, windows=windows)
            if kind < 0.15:
                f = f | (stlx.signal(rng.choice(NAMES)) > stlx.param(f"c{k % 3}") + k)
            elif kind < 0.25:
                f = stlx.eventually(f, (0, stlx.param("b")))
            elif kind < 0.6:
                f = f & (stlx.signal(rng.choice(NAMES)) * rng.gauss(0, 1) < rng.gauss(2, 1))
            yield f

    def joined(parts):
        return rng.choice((stlx.all_of, stlx.any_of))(parts)

    parts, kind = list(alike(rng.randint(0, 2), rng.randint(4, most))), rng.random()
    if kind < 0.15:  # No junction joins these.
        return reduce(stlx.Formula.implies, parts)
    if kind < 0.3:
        inner = rng.choice((stlx.all_of, stlx.any_of))
        return joined([~inner(rng.sample(parts, 3)) for _ in range(most)])
    phi = joined([*parts, *alike(1, rng.randint(0, most)), *rng.choices(parts, k=2)])
    return rng.choice((stlx.always, stlx.once))(phi, random_interval(rng)) if kind < 0.6 else phi


def random_interval(rng, *, unbounded=True, step=1.0):
    """`[0,b]`, `[a,b]`, `[a,inf]` or None, with bounds on samples or between them."""

    def between():
        return rng.choice((0.25, 0.5, 0.75)) if rng.random() < 0.3 else 0

    low = rng.choice((0, 0, 0, 1, 2, 3, 6)) + between()
    if unbounded and rng.random() < 0.3:
        return (low * step, math.inf) if low else None
    high = max(low, math.floor(low) + rng.choice((0, 1, 1, 2, 3, 4, 7, 12)) + between())
    return low * step, high * step


def random_window(rng, *, unbounded=True, step=1.0):
    """That of a measure: behind, ahead, or on both sides. `unbounded` is about the future only."""
    (near, far), (low, high) = [
        random_interval(rng, unbounded=each, step=step) or (0, math.inf)
        for each in (True, unbounded)
    ]
    return rng.choice([(-far, -near), (-far, -near), (low, high), (-far, high)])


def with_measures(rng, phi, *, unbounded=True, step=1.0):
    """`phi` with some signals in measures, which may nest, and some parts in `at_least`."""

    def measure(e, depth=0):
        record = rng.choice(list(MEASURES.values()))
        inner = measure(e, 1) if depth == 0 and rng.random() < 0.3 else e
        test = rng.choice(_RELATIONS[:4])(inner, rng.choice(_LEVELS) + 0.0123)
        choices = {"number": inner, "signal": stlx.signal(rng.choice(NAMES))}
        operands = [choices.get(takes, test) for takes in record.takes]
        window = random_window(rng, unbounded=unbounded, step=step)
        return measured(record.word, *operands, window=window)

    def change(node):
        if isinstance(node, Signal) and rng.random() < 0.6:
            around = [
                stlx.rate,
                stlx.delta,
                stlx.sin,
                lambda e: stlx.shift(e, rng.choice([-1.5, 2])),
            ]
            # An offset keeps a value off the levels, where rounding would decide a verdict.
            return rng.choice([*around, *[abs] * 6])(measure(node)) + 0.0371
        if isinstance(node, stlx.Formula) and rng.random() < 0.1:
            other = stlx.signal(rng.choice(NAMES))
            flags = [stlx.changed(other), stlx.missing(other), other.isin(0, 1), other > 0]
            return stlx.at_least(rng.randint(1, 3), [node, *rng.sample(flags, 2)])
        return node

    return rewrite(phi, change)


def _atom(rng, atoms):
    if rng.random() < 0.06:
        return rng.choice((stlx.TRUE, stlx.FALSE))
    a, b = map(stlx.signal, atoms.sample(NAMES, 2))
    left = a
    if rng.random() < 0.25:
        left = rng.choice((a + b, a - 2 * b, a * b, -a / 2, abs(a), stlx.minimum(a, b)))
    return rng.choice(_RELATIONS)(left, b if rng.random() < 0.1 else atoms.choice(_LEVELS))


def _weight(rng):
    return rng.choice((1, 1, 0.5, -2, stlx.signal(rng.choice(NAMES))))


def random_data(rng, length, *, ties=False, nan=False, infinite=False):
    """x, y and z. With `ties`, samples often equal one another and the formulas' thresholds."""
    special = [math.nan] * nan + [math.inf, -math.inf] * infinite

    def sample():
        if special and rng.random() < 0.08:
            return rng.choice(special)
        return rng.choice(_LEVELS) if ties else rng.gauss(0, 1)

    return {name: np.array([sample() for _ in range(length)], np.float64) for name in NAMES}


def random_times(rng, length):
    """Times about 1 apart, with repeats and gaps. Some meet a bound exactly, and some do not."""
    steps = [
        rng.choice((0, 0.25, 0.5, 1, 1, 1, 2, 7.5, rng.uniform(0.1, 2))) for _ in range(length)
    ]
    return np.array(list(accumulate(steps, initial=rng.choice((0, -3, 100))))[1:], np.float64)


MODES = ("AUTO", "MANUAL", "OFF")


def with_new_words(rng, phi, step=1.0, between=True):
    """`phi` with some signals shifted or differenced, and parts guarded, scaled or released."""

    def offset():
        size = rng.choice((1, 1, 2, 5, 40)) + (rng.choice((0, 0, -0.5, 0.25)) if between else 0)
        return size * step * rng.choice((-1, 1))

    def change(node):
        if isinstance(node, Signal | Call) and signals_in(node) and rng.random() < 0.35:
            return rng.choice((stlx.rate, lambda e: stlx.shift(e, offset())))(node)
        if not isinstance(node, stlx.Formula) or rng.random() > 0.25:
            return node
        if node.operator.word.startswith("until"):
            low, high = node.interval.fixed
            compose = rng.choice((stlx.release, stlx.weak_until))
            return compose(*node.operands, (low, high), not node.operator.exclusive)
        mode = rng.choice((stlx.signal("mode"), stlx.shift(stlx.signal("mode"), offset())))
        is_mode = rng.choice((operator.eq, operator.ne))(mode, rng.choice(MODES))
        return rng.choice((stlx.holds(node), stlx.scale(node, 2.5), is_mode.implies(node)))

    return rewrite(phi, change)


def random_modes(rng, length, missing=False):
    return np.array([rng.choice(MODES * 4 + (None,) * missing) for _ in range(length)], object)


def with_whole_bounds(phi, factor=1):
    """Each bound rounded down to an integer; then each bound and shift times `factor`."""

    def change(node):
        if isinstance(node, Interval):
            return Interval(*[number(np.floor(end) * factor) for end in node.fixed])
        return replace(node, offset=node.offset * factor) if isinstance(node, Shift) else node

    return rewrite(phi, change)


def random_signals(rng, longest=8, **kinds):
    """The times and the values of x, y, z and mode, each on a clock of integers of its own."""
    signals = {}
    for name in (*NAMES, "mode"):
        length = rng.randint(1, longest)
        steps = [rng.choice((1, 1, 2, 3, 7)) for _ in range(length - 1)]
        times = list(accumulate(steps, initial=rng.choice((0, 0, 0, 0, 2))))
        is_text = name == "mode"
        values = random_modes(rng, length) if is_text else random_data(rng, length, **kinds)[name]
        signals[name] = times, values
    return signals
