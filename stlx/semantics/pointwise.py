"""The value of whatever reads only the present sample, from its record and its operands.

A scalar is an array `(..., n)`, a vector an array `(..., n, size)`, and a number a Python float.
What does not vary with time has `n = 1`.
"""

import math
from typing import Any

from stlx.arrays import Array, State
from stlx.errors import SignalError
from stlx.semantics.context import Context
from stlx.semantics.functions import FUNCTIONS, Function
from stlx.semantics.records import Comparison, Connective, Junction

Value = Array | float

_HUGE = 2.0**100


def constant(context: Context, *, value: float | tuple[float, ...]) -> Value:
    if isinstance(value, float):
        return value
    return context.placed([value], context.dtype)


def component(context: Context, vector: Array, *, index: int, name: str) -> Array:
    size = vector.shape[-1]
    if not -size <= index < size:
        raise SignalError(
            f"`{name}` has {size} components in the data, so none is number {index}. "
            "A vector's data has the shape (..., T, size)."
        )
    return vector[..., index]


def call(
    context: Context, *operands: Value, function: Function, vectors: tuple[bool, ...] = ()
) -> Array:
    """`vectors` says which of the operands are."""
    values: list[Any] = list(operands)
    if not function.is_infix or (isinstance(values[0], float) and isinstance(values[1], float)):
        values = [context.array(x) for x in values]
    if True in vectors:
        sizes = {x.shape[-1] for x, vector in zip(values, vectors, strict=True) if vector} - {1}
        if len(sizes) > 1:
            raise SignalError(f"'{function}' cannot combine vectors of sizes {sorted(sizes)}.")
        pairs = zip(values, vectors, strict=True)
        values = [x if vector or isinstance(x, float) else x[..., None] for x, vector in pairs]
    return _with_finite_gradient(context, function, values)


def _with_finite_gradient(context: Context, function: Function, operands: list[Any]) -> Array:
    """Zero times an infinite derivative is NaN, which would spoil a sample of no weight.

    So an operand is a constant wherever the derivative by it is not finite.
    """
    backend, xp = context.backend, context.xp
    tracked = [not isinstance(x, float) and backend.tracks(x) for x in operands]
    if not function.regular or True not in tracked:
        return function.compute(xp, *operands)
    pairs = zip(operands, tracked, strict=True)
    constants = [backend.stop_gradient(x) if is_tracked else x for x, is_tracked in pairs]
    guarded = list(operands)
    for at, x in enumerate(operands):
        regular = function.regular(xp, at, *constants) if tracked[at] else True
        if regular is not True:
            guarded[at] = constants[at] if regular is False else xp.where(regular, x, constants[at])
    result = function.compute(xp, *guarded)
    if all([x is y for x, y in zip(guarded, operands, strict=True)]):
        return result
    # Forward-mode differentiation meets the same product from the other side.
    return xp.where(xp.isfinite(result), result, backend.stop_gradient(result))


def margin(context: Context, left: Value, right: Value, *, operator: Comparison) -> Array:
    more, less = (right, left) if operator.swapped else (left, right)
    if isinstance(less, float):
        more = context.array(more)
        result = more if less == 0 else more - less
    else:
        result = more - less
    for function in operator.then:
        result = call(context, result, function=function)
    return result


def verdict(context: Context, left: Value, right: Value, *, operator: Comparison) -> Array:
    """A margin that is never 0. Exact max and min of such values are the Boolean semantics."""
    at_tie = -1.0 if operator.strict else 1.0
    left = context.array(left) if isinstance(right, float) else left
    return context.xp.where(left == right, at_tie, margin(context, left, right, operator=operator))


def flag(context: Context, left: Value, right: Value, *, operator: Comparison) -> Array:
    """A comparison of two signals of text, whose codes have no margin."""
    return certain(context, verdict(context, left, right, operator=operator))


def connect(context: Context, *operands: Any, operator: Connective, **options: Any) -> Array:
    return operator.meaning(context, *operands, **options)


def at_least(context: Context, *operands: Array, count: int) -> Array:
    """The `count`-th greatest. `best[k]` is the `k + 1`-th greatest of the operands so far."""
    best: list[Array] = []
    for at, f in enumerate(operands):
        needed = count - (len(operands) - at)  # Lower ranks can no longer reach the result.
        for k in reversed(range(max(needed, 0), min(at + 1, count))):
            with_f = context.min.of(best[k - 1], f) if k else f
            if k < len(best):
                best[k] = context.max.of(best[k], with_f)
            else:
                best.append(with_f)
    return best[-1]


def connect_verdicts(context: Context, f: Array, weight: Value, *, operator: Connective) -> Array:
    """No weight can round an infinite verdict to 0."""
    return operator.meaning(context, certain(context, f), weight)


def weigh(context: Context, f: Array, weight: Value) -> Array:
    return call(context, weight, f, function=FUNCTIONS["*"])


def scaled(context: Context, f: Array, weight: Value) -> Array:
    """A weight that is being traced cannot be checked, so one that is not positive gives NaN."""
    if not isinstance(weight, float):
        return context.xp.where(weight > 0, weigh(context, f, weight), math.nan)
    xp = context.xp
    if 1 / _HUGE <= weight <= _HUGE or xp.finfo(context.dtype).bits >= 64:
        return weigh(context, f, weight)
    # float32 would round this weight to 0 or to inf, so it is applied in parts.
    product = f
    while not 1 / _HUGE <= weight <= _HUGE:
        factor = _HUGE if weight > 1 else 1 / _HUGE
        product, weight = weigh(context, product, factor), weight / factor
    # A compiler may join the parts again, and then 0 times inf is NaN.
    return xp.where((f == 0) | xp.isinf(f), f, weigh(context, product, weight))


def certain(context: Context, verdict: Array) -> Array:
    """A verdict as an infinite robustness, which has no gradient."""
    xp = context.xp
    otherwise = xp.where(verdict <= 0, context.full(-math.inf), context.full(math.nan))
    return xp.where(verdict > 0, context.full(math.inf), otherwise)


def matching(context: Context, matches: Array, *, operator: Comparison) -> Array:
    """A comparison with text, of a signal that is 1 where it has that text."""
    return certain(context, verdict(context, matches, 1.0, operator=operator))


def junction(
    context: Context,
    *operands: Any,
    operator: Junction,
    counts: tuple[int, ...],
    more: bool = False,
    groups: tuple[int, ...] = (),
) -> Array | State:
    """Of operands that occur `counts` times. Those at the places `groups` have an axis of members.

    A long junction comes in instalments. If there are `more`, it gives its state, bare if that is
    one array, and the next takes it as an extra first operand.
    """
    cell = operator.cell(context)
    state: State = ()
    if len(operands) > len(counts):
        state = tuple(operands[0]) if len(cell.neutral) > 1 else (operands[0],)
    for at, (f, count) in enumerate(zip(operands[-len(counts) :], counts, strict=True)):
        own = cell.across(cell.lift(f)) if at in groups else cell.lift(f)
        if count > 1:
            own = cell.repeat(own, context.full(float(count)))
        state = cell.combine(state, own) if state else own
    if not more:
        return cell.lower(state)
    return state if len(state) > 1 else state[0]
