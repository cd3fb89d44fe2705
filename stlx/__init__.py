"""Signal Temporal Logic: robustness and its gradient on NumPy, PyTorch, JAX and CuPy."""

from stlx.errors import BackendError, FormulaError, ParseError, SignalError, StlxError
from stlx.syntax.expressions import Expression
from stlx.syntax.formulas import Formula
from stlx.syntax.operators import (
    FALSE,
    TRUE,
    all_of,
    always,
    any_of,
    eventually,
    fall,
    historically,
    inside_ball,
    inside_box,
    integral,
    next,
    once,
    previous,
    rise,
    since,
    until,
)
from stlx.syntax.parser import parse
from stlx.syntax.terms import (
    apply,
    cos,
    exp,
    log,
    maximum,
    minimum,
    norm,
    param,
    signal,
    signals,
    sin,
    sqrt,
)
