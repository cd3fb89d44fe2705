"""The vocabulary of formula text, which the parser and the printer share."""

import re
from decimal import Decimal
from fractions import Fraction

SPELLINGS = {
    "always": "always alw G □",
    "eventually": "eventually ev F ◇ ◊",
    "historically": "historically hist H",
    "once": "once O",
    "integral": "integral",
    "next": "next",
    "previous": "previous prev",
    "until": "until U",
    "until_exclusive": "until_exclusive",
    "since": "since S",
    "since_exclusive": "since_exclusive",
    "not": "not ¬ ! ~",
    "and": "and ∧ && &",
    "or": "or ∨ || |",
    "implies": "implies → -> =>",
    "iff": "iff ↔ <->",
    "true": "true",
    "false": "false",
    "inf": "inf ∞",
    "<=": "<= ≤",
    ">=": ">= ≥",
    "!=": "!= ≠",
    "==": "==",
    "<": "<",
    ">": ">",
}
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
