"""stlx beside RTAMT's offline monitors, discrete and dense, on seeded random formulas."""

import random
import sys

import numpy as np
import pytest

import stlx
from stlx.requirements import read_requirements
from stlx.syntax.parser import parse

if sys.version_info >= (3, 13):
    pytest.skip("RTAMT imports typing.io, which Python 3.13 removed", allow_module_level=True)

import rtamt

# RTAMT pads an operand in place when a window is longer than the signal, so none is here.
LENGTH, LONGEST_WINDOW = 12, 6
TEMPORAL = ["always", "eventually", "once", "historically"]


def random_data(rng):
    return {name: [rng.uniform(0.5, 4) for _ in range(LENGTH)] for name in "xyz"}


def rtamt_trace(text, data):
    spec = rtamt.StlDiscreteTimeOfflineSpecification()
    for name in data:
        spec.declare_var(name, "float")
    spec.spec = text
    spec.parse()
    samples = spec.evaluate({"time": list(range(LENGTH)), **data})
    return [value for _, value in samples]


def assert_agree(formula, text, data):
    trace = formula.trace(data, padding="truncate")
    np.testing.assert_allclose(trace, rtamt_trace(text, data), atol=1e-12, err_msg=text)


def window(rng, *, optional=True):
    low, high = sorted(rng.randint(0, LONGEST_WINDOW) for _ in range(2))
    return "" if optional and rng.random() < 0.3 else f"[{low}{rng.choice(',:')}{high}]"


def bracketed(rng, depth):
    """Text that both tools read, with every operand in parentheses."""
    if depth == 0:
        left = rng.choice(["x", "y", "z", "abs(x - y)", "(x * z)", "sqrt(y)", "(z / x)"])
        return f"{left} {rng.choice(['<', '<=', '>', '>=', '==', '!='])} {rng.choice('xyz123')}"
    f, g = bracketed(rng, depth - 1), bracketed(rng, rng.randrange(depth))
    return rng.choice(
        [
            f"{rng.choice(['not', 'next', 'previous', 'rise', 'fall'])}({f})",
            f"{rng.choice(TEMPORAL)}{window(rng)}({f})",
            f"({f}) {rng.choice(['and', 'or', 'implies'])} ({g})",
            f"({f}) {rng.choice(['until', 'since'])}{window(rng)} ({g})",
        ]
    )


def arithmetic(rng):
    """Without `a - b + c` and `a / b * c`, which RTAMT's versions disagree on."""

    def chain(operand, symbols):
        chosen = sorted(rng.choices(symbols, k=rng.choice([0, 0, 1, 2])))
        return operand() + "".join(f" {symbol} {operand()}" for symbol in chosen)

    atoms = ["x", "y", "z", "x", "y", "z", "exp(z)", "pow(x, y)", "abs(y - z)"]
    return chain(lambda: chain(lambda: rng.choice(atoms), "*/"), "+-")


def unbracketed(rng, operands):
    """Operators side by side, so that precedence and associativity alone decide the grouping."""
    prefixes = ["not", "!", "next", "X", "prev", "Y", "s_next", "sX", "s_prev", "sY"]
    words = []
    for _ in range(operands):
        for _ in range(rng.choice([0, 0, 1, 2])):
            temporal = rng.choice([*TEMPORAL, *"GFOH"]) + window(rng)
            words.append(rng.choice([rng.choice(prefixes), temporal]))
        relation = rng.choice(["<", "<=", ">", ">=", "==", "!=="])
        words.append(rng.choice([f"{arithmetic(rng)} {relation} 2", rng.choice("xyz")]))
        binary = [
            *("and", "&", "or", "|", "implies", "->"),
            *(word + window(rng) for word in ("until", "U", "since", "S")),
            *(word + window(rng, optional=False) for word in ("unless", "W")),
        ]
        words.append(rng.choice(binary))
    return " ".join(words[:-1])


@pytest.mark.parametrize("seed", range(4))
def test_formulas_have_the_values_of_rtamt(seed):
    rng = random.Random(seed)
    for _ in range(75):
        text = bracketed(rng, rng.randint(1, 4))
        theirs = text.replace("!=", "!==").replace("next", "s_next").replace("previous", "s_prev")
        assert_agree(parse(text, inclusive=False), theirs, random_data(rng))


@pytest.mark.parametrize("seed", range(4))
def test_the_dialect_groups_operators_as_rtamt_does(seed):
    rng = random.Random(seed)
    for _ in range(60):
        text = unbracketed(rng, rng.randint(2, 4))
        assert_agree(read_requirements(text, "rtamt")["out"], text, random_data(rng))


def test_constants_units_and_sub_specifications():
    text = """
        const float level = 1.5
        const int wait = 3
        excess = x - y
        high = excess >= level
        out = high -> eventually[1000:4000ms] historically[1s:wait s] z > -1
    """
    assert_agree(read_requirements(text, "rtamt")["out"], text, random_data(random.Random(0)))


def dense_text(rng, depth, late_past):
    """With `late_past`, a past window may start after 0. Otherwise there may be a `since`."""
    if depth == 0:
        left = rng.choice(["x", "y", "abs(x - y)", "(x * y)"])
        return f"{left} {rng.choice(['<', '<=', '>', '>='])} {rng.choice('123')}"
    f, g = dense_text(rng, depth - 1, late_past), dense_text(rng, rng.randrange(depth), late_past)
    behind = window(rng) if late_past else rng.choice(["", f"[0,{rng.randint(0, 6)}]"])
    return rng.choice(
        [
            f"not({f})",
            f"{rng.choice(['always', 'eventually'])}{window(rng)}({f})",
            f"{rng.choice(['once', 'historically'])}{behind}({f})",
            f"({f}) {rng.choice(['and', 'or', 'implies'])} ({g})",
            f"({f}) until{window(rng)} ({g})",
            f"({f}) until ({g})" if late_past else f"({f}) since{behind} ({g})",
        ]
    )


def rtamt_dense(text, signals, times):
    spec = rtamt.StlDenseTimeSpecification()
    for name in signals:
        spec.declare_var(name, "float")
    spec.spec = text
    spec.parse()
    pairs = [[name, list(map(list, zip(*each, strict=True)))] for name, each in signals.items()]
    changes, values = zip(*spec.evaluate(*pairs), strict=True)
    return [values[at - 1] if at else None for at in np.searchsorted(changes, times, "right")]


def dense_traces(text, signals):
    phi = read_requirements(text, "rtamt-dense")["out"]
    data = {name: stlx.timed(*pair) for name, pair in signals.items()}
    times = stlx.align(data, phi.signals)[1]
    return phi.trace(data).tolist(), rtamt_dense(text, signals, times)


@pytest.mark.parametrize("late_past", [True, False])
def test_formulas_have_the_values_of_rtamt_in_dense_time(late_past):
    for seed in range(400):
        rng, signals = random.Random(seed), {}
        text = dense_text(rng, rng.randint(1, 3), late_past)
        for name in "xy":
            times = [0, *sorted(rng.sample(range(1, 120), 7))]
            values = [rng.uniform(0, 4) for _ in times]
            # The last value lasts until all windows have left the changes behind.
            signals[name] = [time / 4 for time in times] + [90], values + values[-1:]
        ours, theirs = dense_traces(text, signals)
        assert ours == pytest.approx(theirs, abs=1e-12), text


def test_where_dense_time_differs_from_rtamt():
    x = {"x": ([0, 3, 4], [5, 1, 1])}
    assert dense_traces("eventually[2,2] once[0,2] x > 0", x) == ([5, 5, 5], [5, 1, 1])
    assert dense_traces("once[2,3] x > 0 since x > 0", x) == ([-np.inf, 5, 5], [None, 5, 5])
