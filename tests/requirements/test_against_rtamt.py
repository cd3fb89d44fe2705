"""stlx beside RTAMT's discrete-time offline monitor, on seeded random formulas."""

import random
import sys

import numpy as np
import pytest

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
