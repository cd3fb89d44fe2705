"""The vocabulary of formula text, which the parser and the printer share."""

import re
from decimal import Decimal
from fractions import Fraction
from typing import assert_never

from stlx.semantics.operators import OPERATORS
from stlx.semantics.records import Comparison, Connective, Junction, Operator, Temporal

SPELLINGS = {
    **{word: each.keywords for word, each in OPERATORS.items() if each.keywords},
    "iff": "iff ↔ ⇔ ⟺ <->",
    "inf": "inf ∞",
}
"""The reserved words and symbols."""
MEANING = {spelling: word for word, all_ in SPELLINGS.items() for spelling in all_.split()}

COMPOSED = {
    "weak_until": r"\;\mathcal{W}",
    "weak_until_exclusive": r"\;\mathcal{W}^{\circ}",
    "release": r"\;\mathcal{R}",
    "release_exclusive": r"\;\mathcal{R}^{\circ}",
}
"""The words that stand where `until` does for a composition of operators, with their LaTeX."""

OTHER_SPELLINGS = {"X": "next", "W": "weak_until", "R": "release"}
"""Those of other tools, which are not reserved here."""

NO_MEASURES = {
    "count": "For how often a formula turns true write rises[a,b](f), and for how long it holds "
    "total_time[a,b](f)",
    "avg": "Write mean[a,b](x)",
    "sum": "For a signal over time write area[a,b](x), and for robustness over samples integral",
    "duration": "For how long a formula holds in all write total_time[a,b](f); duration(f), with "
    "no window, is the time since it turned true",
    "last": "For the value when a formula last held write latch(x, f), and for the change since "
    "the last sample delta(x)",
    "isnan": "Write missing(x)",
    "valid": "Write not missing(x)",
}
"""What people guess, with or without a window, and the right words."""
NO_VALUE = (
    "For the change since the last sample write delta(x) or changed(x), and for a signal at "
    "another time x[t-1s]"
)

STRING = "|".join(f"{mark}(?:[^{mark}]|{mark}{mark})*{mark}" for mark in "\"'")
NAME = r"[^\W\d]\w*(?:\.\w+)*"
SECONDS = {
    "ns": Fraction(1, 10**9),
    "us": Fraction(1, 10**6),
    "ms": Fraction(1, 10**3),
    "s": Fraction(1),
    "min": Fraction(60),
    "h": Fraction(3600),
    "d": Fraction(86400),
}


def hint_if_a_constant(name: str) -> str:
    """For a signal that the data lacks."""
    return "For the number write pi(). " if name.lower() == "pi" else ""


def terminal(operator: Operator) -> str:
    """Its place in the grammar."""
    match operator:
        case Comparison():
            return "RELATION"
        case Junction():
            return operator.word.upper()
        case Connective() if operator.weighted or operator.of_verdicts or operator.counted:
            return "CALL"
        case Connective():
            return ("CONSTANT", "PREFIX", operator.word.upper())[len(operator.slopes)]
        case Temporal():
            if operator.one_sample:
                return "PREFIX"
            return "TEMPORAL" if len(operator.slopes) == 1 else "REACH"
        case _:
            assert_never(operator)


def unreserved_terminal(word: str) -> str | None:
    """That of a word which is an operator only where no name could stand."""
    if word in OTHER_SPELLINGS:
        return "PREFIX" if word == "X" else "REACH"
    if word in COMPOSED:
        return "REACH"
    operator = OPERATORS.get(word)
    return None if operator is None or operator.keywords else terminal(operator)


def in_seconds(value: float, unit: str) -> Decimal:
    """From the value's decimal digits, so that `300ms` is the float 0.3."""
    return Decimal(repr(value)) * SECONDS[unit].numerator / SECONDS[unit].denominator


def quote(name: str) -> str:
    """`name` as it is written in text: in backticks unless it is plain and no keyword."""
    if re.fullmatch(NAME, name) and name.removesuffix("_") not in MEANING:
        return name
    return "`" + name.replace("`", "``") + "`"


def unquote(text: str) -> str:
    """A name in backticks, or text in quotes. Within either, its mark is doubled."""
    mark = text[:1]
    return text[1:-1].replace(2 * mark, mark) if mark in ("`", '"', "'") else text
