"""Signal Temporal Logic: robustness and its gradient on NumPy, PyTorch, JAX and CuPy."""

from stlx import _stored  # noqa: F401  # Importing it lets files of earlier formats open.
from stlx.backend import available_backends, current_backend, use
from stlx.errors import BackendError, FormulaError, ParseError, SignalError, StlxError, StlxWarning
from stlx.evaluation.inputs.timed_signals import align, timed
from stlx.explaining.explain import explain
from stlx.gradients import asarray, grad, namespace, value_and_grad
from stlx.logs import Log, read_groups, read_log
from stlx.mining.mine import mine
from stlx.monitor import Monitor
from stlx.plots.draw import draw
from stlx.plots.graph import to_dot
from stlx.plots.plot import plot
from stlx.recurrent import Recurrent
from stlx.requirements import load
from stlx.search import falsify, optimize
from stlx.semantics.cells import Exact
from stlx.semantics.exponential import LogSumExp, Softmax
from stlx.semantics.means import AGM, GMSR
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
    holds,
    inside_ball,
    inside_box,
    integral,
    next,
    once,
    previous,
    release,
    rise,
    scale,
    since,
    until,
    weak_until,
)
from stlx.syntax.parser import parse
from stlx.syntax.terms import (
    apply,
    atan2,
    cos,
    exp,
    log,
    maximum,
    minimum,
    norm,
    param,
    rate,
    shift,
    sign,
    signal,
    signals,
    sin,
    sqrt,
    tan,
    tanh,
)

__all__ = [
    "AGM",
    "FALSE",
    "GMSR",
    "TRUE",
    "BackendError",
    "Exact",
    "Expression",
    "Formula",
    "FormulaError",
    "Log",
    "LogSumExp",
    "Monitor",
    "ParseError",
    "Recurrent",
    "SignalError",
    "Softmax",
    "StlxError",
    "StlxWarning",
    "align",
    "all_of",
    "always",
    "any_of",
    "apply",
    "asarray",
    "atan2",
    "available_backends",
    "cos",
    "current_backend",
    "draw",
    "eventually",
    "exp",
    "explain",
    "fall",
    "falsify",
    "grad",
    "historically",
    "holds",
    "inside_ball",
    "inside_box",
    "integral",
    "load",
    "log",
    "maximum",
    "mine",
    "minimum",
    "namespace",
    "next",
    "norm",
    "once",
    "optimize",
    "param",
    "parse",
    "plot",
    "previous",
    "rate",
    "read_groups",
    "read_log",
    "release",
    "rise",
    "scale",
    "shift",
    "sign",
    "signal",
    "signals",
    "sin",
    "since",
    "sqrt",
    "tan",
    "tanh",
    "timed",
    "to_dot",
    "until",
    "use",
    "value_and_grad",
    "weak_until",
]
