"""The table of operators. `context.max` and `context.min` are the cells of the semantics in use."""

import copyreg
import math
from dataclasses import replace
from functools import partial

from stlx.errors import FormulaError
from stlx.semantics.cells import Extreme, Sum, Until
from stlx.semantics.functions import FUNCTIONS
from stlx.semantics.records import Comparison, Connective, Junction, Operator, Temporal
from stlx.semantics.smooth_until import smooth_until

OPERATORS: dict[str, Operator] = {}
"""Every operator, by its word."""


def define(*operators: Operator) -> None:
    """Add to the table. Every tool knows of these from then on."""
    for operator in operators:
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
_ABOVE, _BELOW, _NEITHER = (1, -1), (-1, 1), (None, None)

# The parser tries spellings in this order, so a longer one comes before its own first sign.
define(
    Comparison(word="<=", keywords="<= ≤", latex=r"\leq", slopes=_BELOW, strict=False),
    Comparison(word=">=", keywords=">= ≥", latex=r"\geq", slopes=_ABOVE, strict=False),
    Comparison(
        word="!=", keywords="!= ≠", latex=r"\neq", slopes=_NEITHER, then=_APART, strict=True
    ),
    Comparison(word="==", keywords="==", latex="=", slopes=_NEITHER, then=_CLOSE, strict=False),
    Comparison(word="<", keywords="<", slopes=_BELOW, strict=True),
    GREATER := Comparison(word=">", keywords=">", slopes=_ABOVE, strict=True),
)

TRUE = Connective(
    word="true", keywords="true", latex=r"\top", meaning=lambda context: context.full(math.inf)
)
FALSE = Connective(
    word="false", keywords="false", latex=r"\bot", meaning=lambda context: context.full(-math.inf)
)
NOT = Connective(
    word="not", keywords="not ¬ ! ~", latex=r"\neg", meaning=lambda context, f: -f, slopes=(-1,)
)
IMPLIES = Connective(
    word="implies",
    keywords="implies → -> =>",
    latex=r"\rightarrow",
    meaning=lambda context, f, g: context.max.of(-f, g),
    slopes=(-1, 1),
    roles=("if", "then"),
)
AND = Junction(word="and", keywords="and ∧ && &", latex=r"\wedge", cell=lambda context: context.min)
OR = Junction(word="or", keywords="or ∨ || |", latex=r"\vee", cell=lambda context: context.max)
define(TRUE, FALSE, NOT, IMPLIES, AND, OR)

EVENTUALLY = Temporal(
    word="eventually",
    keywords="eventually ev F ◇ ◊",
    latex=r"\Diamond",
    cell=lambda context: context.max,
    slopes=(1,),
    selects=True,
    widening=1,
    smooth="cell",
)
ALWAYS = Temporal(
    word="always",
    keywords="always alw G □",
    latex=r"\Box",
    cell=lambda context: context.min,
    slopes=(1,),
    selects=True,
    widening=-1,
    smooth="cell",
)
NEXT = Temporal(
    word="next",
    keywords="next",
    latex=r"\bigcirc",
    cell=lambda context: Extreme(context.backend, largest=True),
    slopes=(1,),
    one_sample=True,
    selects=True,
    widening=1,
    smooth="cell",
)
INTEGRAL = Temporal(
    word="integral",
    keywords="integral",
    latex=r"\sum",
    cell=lambda context: Sum(context.backend),
    slopes=(1,),
    weighted=True,
    widening="adds",
    smooth="cell",
    noun="sum",
)


def _until(word: str, keywords: str, latex: str, inclusive: bool) -> Temporal:
    """The max, over `u` in the window, of `min(g(u), min of f from now to u)`."""
    return Temporal(
        word=word,
        keywords=keywords,
        latex=latex,
        cell=lambda context: Until(context.backend, inclusive),
        slopes=(1, 1),
        roles=("left", "right"),
        lead_in=lambda context: context.min,
        exclusive=not inclusive,
        selects=True,
        widening=1,
        smooth=partial(smooth_until, inclusive=inclusive),
    )


def _past(twin: Temporal, word: str, keywords: str, latex: str) -> Temporal:
    """A past operator is its future twin on the signal reversed."""
    return replace(twin, word=word, keywords=keywords, latex=latex, past=True)


UNTIL = _until("until", "until U", r"\;\mathcal{U}", True)
UNTIL_EXCLUSIVE = _until("until_exclusive", "until_exclusive", r"\;\mathcal{U}^{\circ}", False)
define(EVENTUALLY, ALWAYS, NEXT, INTEGRAL, UNTIL, UNTIL_EXCLUSIVE)

ONCE = _past(EVENTUALLY, "once", "once O", r"\Diamond^{-}")
HISTORICALLY = _past(ALWAYS, "historically", "historically hist H", r"\boxminus")
PREVIOUS = _past(NEXT, "previous", "previous prev", r"\ominus")
SINCE = _past(UNTIL, "since", "since S", r"\;\mathcal{S}")
SINCE_EXCLUSIVE = _past(
    UNTIL_EXCLUSIVE, "since_exclusive", "since_exclusive", r"\;\mathcal{S}^{\circ}"
)
define(ONCE, HISTORICALLY, PREVIOUS, SINCE, SINCE_EXCLUSIVE)
