"""The table of operators. `context.max` and `context.min` are the cells of the semantics in use."""

import copyreg
import math
from dataclasses import replace
from functools import partial
from typing import Any

from stlx.errors import FormulaError
from stlx.semantics.cells import Extreme, Sum, Until
from stlx.semantics.functions import FUNCTIONS
from stlx.semantics.pointwise import at_least, certain, scaled
from stlx.semantics.records import Comparison, Connective, Junction, Operator, Temporal
from stlx.semantics.smooth_until import smooth_until

OPERATORS: dict[str, Operator] = {}
"""Every operator, by its word."""


def define(*operators: Operator) -> None:
    """Add to the table. Every tool knows of these from then on."""
    for operator in operators:
        if isinstance(operator, Temporal) and len(operator.slopes) not in (1, 2):
            raise FormulaError(f"`{operator.word}` needs `slopes`, for its one or two operands.")
        if OPERATORS.setdefault(operator.word, operator) is not operator:
            raise FormulaError(f"There is an operator `{operator.word}` already.")
        # Dask sends records to its workers, which have the same table.
        copyreg.pickle(type(operator), lambda each: (operator_named, (each.word,)))


def operator_named(word: str) -> Operator:
    if word not in OPERATORS:
        raise FormulaError(
            f"This stlx has no operator `{word}`. Upgrade it, or import the module that defines it."
        )
    return OPERATORS[word]


_APART, _CLOSE = (FUNCTIONS["abs"],), (FUNCTIONS["abs"], FUNCTIONS["neg"])

# The parser tries spellings in this order, so `<=` comes before `<`.
define(
    Comparison("<=", "<= ≤", r"\leq", slopes=(-1, 1), strict=False),
    Comparison(">=", ">= ≥", r"\geq", slopes=(1, -1), strict=False),
    Comparison("!=", "!= ≠", r"\neq", slopes=(None, None), then=_APART, strict=True),
    Comparison("==", "==", "=", slopes=(None, None), then=_CLOSE, strict=False),
    Comparison("<", "<", slopes=(-1, 1), strict=True),
    GREATER := Comparison(">", ">", slopes=(1, -1), strict=True),
)

TRUE = Connective("true", "true", r"\top", meaning=lambda context: context.full(math.inf))
FALSE = Connective("false", "false", r"\bot", meaning=lambda context: context.full(-math.inf))
NOT = Connective("not", "not ¬ ! ~", r"\neg", meaning=lambda context, f: -f, slopes=(-1,))
IMPLIES = Connective(
    "implies",
    "implies → ⇒ ⟹ -> =>",
    r"\rightarrow",
    meaning=lambda context, f, g: context.max.of(-f, g),
    slopes=(-1, 1),
    roles=("if", "then"),
)
AND = Junction("and", r"and ∧ /\ && &", r"\wedge", cell=lambda context: context.min)
OR = Junction("or", r"or ∨ \/ || |", r"\vee", cell=lambda context: context.max)
HOLDS = Connective("holds", meaning=certain, slopes=(1,), of_verdicts=True)
SCALE = Connective("scale", meaning=scaled, slopes=(1,), weighted=True)
AT_LEAST = Connective("at_least", meaning=at_least, slopes=(1,), counted=True)
define(TRUE, FALSE, NOT, IMPLIES, AND, OR, HOLDS, SCALE, AT_LEAST)

# The max, the min and the sum over a window, and the neighbouring sample as it is.
_fold = partial(Temporal, "", slopes=(1,), smooth="cell")
_MAX = _fold(cell=lambda context: context.max, selects=True, widening=1)
_MIN = _fold(cell=lambda context: context.min, selects=True, widening=-1)
_SUM = _fold(cell=lambda context: Sum(context.backend), widening="adds")
_NEIGHBOUR = replace(_MAX, cell=lambda context: Extreme(context.backend, True), one_sample=True)


def _reach(inclusive: bool) -> Temporal:
    """The max, over `u` in the window, of `min(g(u), min of f from now to u)`."""
    return Temporal(
        "",
        cell=lambda context: Until(context.backend, inclusive),
        slopes=(1, 1),
        roles=("left", "right"),
        lead_in=lambda context: context.min,
        exclusive=not inclusive,
        selects=True,
        widening=1,
        smooth=partial(smooth_until, inclusive=inclusive),
    )


def _named(meaning: Temporal, keywords: str, latex: str, **more: Any) -> Temporal:
    operator = replace(meaning, word=keywords.split()[0], keywords=keywords, latex=latex, **more)
    define(operator)
    return operator


EVENTUALLY = _named(_MAX, "eventually ev F ◇ ◊ <>", r"\Diamond")
ALWAYS = _named(_MIN, "always alw G □ []", r"\Box")
INTEGRAL = _named(_SUM, "integral", r"\sum", weighted=True)
NEXT = _named(_NEIGHBOUR, "next", r"\bigcirc")
UNTIL = _named(_reach(True), "until U", r"\;\mathcal{U}")
UNTIL_EXCLUSIVE = _named(_reach(False), "until_exclusive", r"\;\mathcal{U}^{\circ}")

# A past operator is its future twin on the signal reversed.
ONCE = _named(EVENTUALLY, "once O", r"\Diamond^{-}", past=True)
HISTORICALLY = _named(ALWAYS, "historically hist H", r"\boxminus", past=True)
PREVIOUS = _named(NEXT, "previous prev", r"\ominus", past=True)
SINCE = _named(UNTIL, "since S", r"\;\mathcal{S}", past=True)
SINCE_EXCLUSIVE = _named(UNTIL_EXCLUSIVE, "since_exclusive", r"\;\mathcal{S}^{\circ}", past=True)
