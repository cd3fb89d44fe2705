"""Formulas and options that between them take every way through the evaluator."""

import numpy as np

import stlx

T = 6
TIMES = np.array([0, 1, 3, 4, 5, 9.0])
_EVERY_OPERATOR = (
    "(rise(x > 0) or once[1,2] x < 1 or historically x > -9 or next x > 0.5)"
    " and (x > -3 since[1,3] x > -1 or x > -2 until_exclusive[1,9] x > 1 or integral[0,2] x > 0)"
    " and always[2,inf] (holds(x > 1) implies scale(rate(x) < x[t+1] + 3, 2))"
)
_WIDE = " or ".join(f"once[0,{k % 3}] x > {k / 10}" for k in range(12))
_BOUNDS = "eventually[$a,$b] x > $a or historically[0,$b] x > 0"
_PARAMS = {"a": 1.0, "b": 2.5}

CASES = {
    "exact": (_EVERY_OPERATOR, {}),
    "smooth": (_EVERY_OPERATOR, {"semantics": stlx.LogSumExp(2), "padding": -1}),
    "softmax": ("x > 0 until once x > 1", {"semantics": stlx.Softmax(2), "padding": "truncate"}),
    "means": ("always[1,2] once[1,2] x > 0", {"semantics": stlx.GMSR()}),
    "times": (_EVERY_OPERATOR, {"times": TIMES}),
    "smooth times": ("once[1,2] x > 0", {"times": TIMES, "semantics": stlx.LogSumExp(2)}),
    "dense": ("rise(x > 0) or x > 0 since[1,2] x[t-1] > 1", {"times": TIMES, "dense": True}),
    "lengths": (_EVERY_OPERATOR, {"lengths": 4}),
    "wide": (_WIDE, {}),
    "bounds": (_BOUNDS, {"params": _PARAMS, "times": TIMES}),
    "soft bounds": (_BOUNDS, {"params": _PARAMS, "semantics": stlx.LogSumExp(2)}),
    "no signal": ("once[1,2] true", {}),
}


def trace_of(name):
    text, options = CASES[name]
    phi = stlx.parse(text)
    return lambda x: phi.trace(x, **options)


def signal(batch):
    return np.random.default_rng(batch).normal(size=(batch, T))


def total(trace):
    xp = stlx.namespace(trace)
    return xp.sum(xp.where(xp.isfinite(trace), trace, 0.0))
