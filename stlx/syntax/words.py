"""The vocabulary of formula text, which the parser and the printer share."""

import re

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
    "ns": "1e-9",
    "us": "1e-6",
    "ms": "1e-3",
    "s": "1",
    "min": "60",
    "h": "3600",
    "d": "86400",
}


def quote(name: str) -> str:
    """`name` as it is written in text: in backticks unless it is plain and no keyword."""
    if re.fullmatch(NAME, name) and name.removesuffix("_") not in MEANING:
        return name
    return "`" + name.replace("`", "``") + "`"


def unquote(text: str) -> str:
    return text[1:-1].replace("``", "`") if text.startswith("`") else text
