"""The public ways to build a measure, and the flags that go with them."""

import numbers
from typing import Any

from stlx.errors import FormulaError
from stlx.semantics.measures import MEASURES
from stlx.syntax.expressions import (
    Changed,
    Delta,
    Expression,
    Measured,
    Signal,
    as_expression,
    call,
    scalar,
)
from stlx.syntax.formulas import Formula, as_formula
from stlx.syntax.intervals import as_window, has_units
from stlx.syntax.node import Node, brief, noted
from stlx.syntax.operators import holds
from stlx.syntax.terms import with_earlier_samples

Window = tuple[Any, Any] | list[Any]

_MOST_BITS = 53


def measured(word: str, *operands: Any, window: Window | None = None) -> Expression:
    """Any measure, from its record."""
    measure = MEASURES[word]
    pairs = zip(measure.takes, operands, strict=True)
    nodes = tuple([_operand(word, takes, operand) for takes, operand in pairs])
    if not measure.has_window:
        return Measured(word, nodes)
    node = Measured(word, nodes, as_window(window, word))
    return noted(node, units=isinstance(window, tuple | list) and has_units(*window))


def _operand(word: str, takes: str, operand: Any) -> Node:
    if takes == "signal" and not (isinstance(operand, Signal) and operand.dim is None):
        raise FormulaError(
            f"`{word}` takes one signal that is no vector, as in {word}(x), but got "
            f"{repr(operand)[:80]}. For the time since a formula held, write duration(not f)."
        )
    if takes in ("number", "signal"):
        return scalar(operand, f"What `{word}` reads")
    return holds(operand) if isinstance(operand, Signal) else as_formula(operand)


def mean(e: Any, window: Window) -> Expression:
    """The mean of `e` over the samples from `t + a` to `t + b`, so the past is negative.

    The window `(a, b)` is cut to the signal. In dense time each value counts for as long as it is
    held.

    >>> (stlx.mean(stlx.signal("x"), (-1, 0)) > 0).trace([2, 4, 8])
    array([2., 3., 6.])
    """
    return measured("mean", e, window=window)


def rms(e: Any, window: Window) -> Expression:
    """The root of the `mean` of the square of `e`.

    >>> (stlx.rms(stlx.signal("x"), (-1, 0)) > 0).trace([-1, 7])
    array([1., 5.])
    """
    return measured("rms", e, window=window)


def peak(e: Any, window: Window) -> Expression:
    """The greatest value of `e` in the window, `max[a,b](e)` in text. It is never smoothed.

    >>> (stlx.peak(stlx.signal("x"), (-1, 1)) > 0).trace([1, 2, 5, 0, 1])
    array([2., 5., 5., 5., 1.])
    """
    return measured("max", e, window=window)


def trough(e: Any, window: Window) -> Expression:
    """The least value of `e` in the window, `min[a,b](e)` in text. It is never smoothed.

    >>> stlx.trough(stlx.signal("x"), (-5, 0))
    min[-5,0](x)
    """
    return measured("min", e, window=window)


def area(e: Any, window: Window) -> Expression:
    """The integral of `e` over the window's time, where each value is held until the next.

    >>> (stlx.area(stlx.signal("x"), (-3, 0)) > 0).trace([1, 10, 0], dt=2)
    array([ 0.,  2., 21.])
    """
    return measured("area", e, window=window)


def total_time(f: Formula | Expression, window: Window) -> Expression:
    """For how long `f` holds in the window, in all. A bare signal is a flag.

    Under `LogSumExp` and `Softmax` a sample counts `sigmoid(beta * robustness)`.

    >>> (stlx.total_time(stlx.signal("x") > 0, (0, 9)) > 0).trace([1, 0, 1, 0])
    array([2., 1., 1., 0.])
    """
    return measured("total_time", f, window=window)


def rises(f: Formula | Expression, window: Window) -> Expression:
    """How many times `rise(f)` holds in the window. The first sample counts if `f` holds there.

    >>> (stlx.rises(stlx.signal("x") > 0, (-2, 0)) > 0).trace([0, 1, 0, 1, 1])
    array([0., 1., 1., 2., 1.])
    """
    return measured("rises", f, window=window)


def duration(f: Formula | Expression) -> Expression:
    """The time since `f` last turned true, and 0 where it is false.

    >>> (stlx.duration(stlx.signal("x") > 0) > 0).trace([1, 1, 1, 0], dt=0.1)
    array([0. , 0.1, 0.2, 0. ])
    """
    return measured("duration", f)


def latch(e: Any, f: Formula | Expression) -> Expression:
    """`e` at the latest time at which `f` held, now included. Before that, its first value.

    >>> x, go = stlx.signals("x go")
    >>> (stlx.latch(x, go) > 0).trace({"x": [1, 2, 3, 4], "go": [0, 0, 1, 0]})
    array([1., 1., 3., 3.])
    """
    return measured("latch", e, f)


def age(x: Expression) -> Expression:
    """The time since the latest sample of the signal `x` that has a value, and is not held.

    A formula that has it runs to the latest time in all of `data`, so a signal that dies is seen.

    >>> (stlx.age(stlx.signal("x")) > 0).trace([1, np.nan, np.nan, 1])
    array([0., 1., 2., 0.])
    """
    return measured("age", x)


def where(f: Formula | Expression, a: Any, b: Any) -> Expression:
    """`a` where `f` is satisfied, and `b` elsewhere. It reads no NaN from the other one.

    >>> x = stlx.signal("x")
    >>> (stlx.where(x > 0, stlx.sqrt(x), 0) > 0).trace([4, -1])
    array([2., 0.])
    """
    return measured("where", f, a, b)


def delta(e: Any) -> Expression:
    """The change of `e` since its last sample at an earlier time, or 0 if there is none.

    >>> (stlx.delta(stlx.signal("x")) > 0).trace([1, 4, 6], dt=0.1)
    array([0., 3., 2.])
    """
    operand = with_earlier_samples(as_expression(e), "delta")
    return Delta(operand, operand.dim)


def changed(e: Any) -> Formula:
    """A flag: `e` differs from its last sample at an earlier time. A signal may hold text.

    >>> stlx.changed(stlx.signal("mode")).trace(["OFF", "ON", "ON"])
    array([-inf,  inf, -inf])
    """
    return holds(Changed(with_earlier_samples(scalar(e, "What `changed` reads"), "changed"), None))


def missing(e: Any) -> Formula:
    """A flag: `e` is NaN, or is missing text. It is never NaN itself.

    >>> stlx.missing(stlx.signal("x")).trace([1, np.nan])
    array([-inf,  inf])
    """
    return holds(call("missing", scalar(e, "What `missing` reads")))


def bit(e: Any, index: Any) -> Formula:
    """A flag: that bit of a whole number is set, counted from 0. Of any other number it is NaN.

    >>> stlx.bit(stlx.signal("status"), 2).trace([3, 4])
    array([-inf,  inf])
    """
    given = index.constant if isinstance(index, Expression) else index
    if not isinstance(given, numbers.Real) or given not in range(_MOST_BITS):
        found = brief(index) if isinstance(index, Node) else repr(index)[:80]
        raise FormulaError(
            f"`bit` takes the number of a bit, from 0 to {_MOST_BITS - 1}, but got {found}. "
            "The mask 4 is bit(status, 2)."
        )
    return holds(call("bit", scalar(e, "What `bit` reads"), given))
