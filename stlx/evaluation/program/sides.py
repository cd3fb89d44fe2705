"""A formula that stands for one side of another, and so can go wherever a formula does."""

from typing import Any, cast

from stlx.adapter import run_by_compilers
from stlx.semantics.records import Connective
from stlx.semantics.sides import HIGH, LOW, MET, FormulaSide
from stlx.syntax.formulas import Formula
from stlx.syntax.printer import Layout, Text

# They are in no table of operators, since no text names them. A program has no step for them.
_RECORDS = {
    side: Connective(f"side {side}", meaning=lambda context, f: f, slopes=(1,))
    for side in (LOW, MET, HIGH)
}


class _Sided(Formula):
    """Errors show it as the formula that the user wrote."""

    def _layout(self, notation: Text) -> Layout:
        return cast(Formula, self.operands[0])._layout(notation)

    def _depth(self) -> int:
        return cast(Formula, self.operands[0]).depth


def on_side(formula: Formula, side: FormulaSide) -> Formula:
    """It lives as long as `formula` does, and so do its programs."""
    if side is None:
        return formula
    _attach(formula, side)
    return cast(Formula, getattr(formula, f"_side {side}"))


@run_by_compilers
def _attach(formula: Formula, side: int) -> bool:
    if f"_side {side}" not in vars(formula):
        vars(formula)[f"_side {side}"] = _Sided(_RECORDS[side], (formula,))
    return True


def taken_apart(formula: Any) -> tuple[Formula, FormulaSide]:
    """What `on_side` was given."""
    for side, record in _RECORDS.items():
        if formula.operator is record:
            return formula.operands[0], side
    return formula, None
