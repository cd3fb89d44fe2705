"""The vocabulary of formula text, which the parser and the printer share."""

import re
from decimal import Decimal
from fractions import Fraction
from typing import assert_never

from stlx.semantics.operators import OPERATORS
from stlx.semantics.records import Comparison, Connective, Junction, Operator, Temporal

SPELLINGS = {
    **{word: each.keywords for word, each in OPERATORS.items() if each.keywords},
    "iff": "iff ↔ <->",
    "inf": "inf ∞",
}
"""The reserved words and symbols."""
MEANING = {spelling: word for word, all_ in SPELLINGS.items() for spelling in all_.split()}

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


def terminal(operator: Operator) -> str:
    """Its place in the grammar."""
    match operator:
        case Comparison():
            return "RELATION"
        case Junction():
            return operator.word.upper()
        case Connective():
            return ("CONSTANT", "PREFIX", operator.word.upper())[len(operator.slopes)]
        case Temporal():
            if operator.one_sample:
                return "PREFIX"
            return "TEMPORAL" if len(operator.slopes) == 1 else "REACH"
        case _:
            assert_never(operator)


def in_seconds(value: float, unit: str) -> Decimal:
    """From the value's decimal digits, so that `300ms` is the float 0.3."""
    return Decimal(repr(value)) * SECONDS[unit].numerator / SECONDS[unit].denominator


def quote(name: str) -> str:
    """`name` as it is written in text: in backticks unless it is plain and no keyword."""
    if re.fullmatch(NAME, name) and name.removesuffix("_") not in MEANING:
        return name
    return "`" + name.replace("`", "``") + "`"


def unquote(text: str) -> str:
    return text[1:-1].replace("``", "`") if text.startswith("`") else text
