"""The meaning of expressions and comparisons. Nothing here is ever smoothed.

A scalar is an array `(..., n)`, a vector an array `(..., n, size)`, and a number a Python float.
What does not vary with time has `n = 1`.
"""

import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

from stlx.backend import Array
from stlx.errors import SignalError
from stlx.semantics.safe import safe_abs, safe_exp, safe_sqrt
from stlx.semantics.scene import Scene

OPERATORS: dict[str, Callable[[Any, Any], Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": operator.pow,
}

FUNCTIONS: dict[str, Any] = {
    "neg": lambda xp, x: -x,
    "abs": safe_abs,
    "sqrt": safe_sqrt,
    "exp": safe_exp,
    "log": lambda xp, x: xp.log(x),
    "sin": lambda xp, x: xp.sin(x),
    "cos": lambda xp, x: xp.cos(x),
    "min": lambda xp, *xs: reduce(xp.minimum, xs),
    "max": lambda xp, *xs: reduce(xp.maximum, xs),
    "norm": lambda xp, v: safe_sqrt(xp, xp.sum(v * v, axis=-1)),
    "hypot": lambda xp, *xs: safe_sqrt(xp, reduce(operator.add, [x * x for x in xs])),
}

MARGINS: dict[str, Callable[[Any, Any, Any], Array]] = {
    ">": lambda xp, a, b: _minus(a, b),
    "<": lambda xp, a, b: _minus(b, a),
    "==": lambda xp, a, b: -safe_abs(xp, a - b),
    "!=": lambda xp, a, b: safe_abs(xp, a - b),
}
MARGINS[">="], MARGINS["<="] = MARGINS[">"], MARGINS["<"]

STRICT = (">", "<", "!=")
"""The relations that do not hold at a margin of 0."""


def _minus(a: Any, b: Any) -> Any:
    return a if isinstance(b, float) and b == 0 else a - b


def as_array(scene: Scene, x: Any) -> Array:
    return scene.full(x) if isinstance(x, float) else x


def margin(scene: Scene, a: Any, b: Any, *, relation: str) -> Array:
    if isinstance(a, float) and isinstance(b, float):
        a = scene.full(a)
    return MARGINS[relation](scene.xp, a, b)


def verdict(scene: Scene, a: Any, b: Any, *, relation: str) -> Array:
    """A margin that is never 0. Exact max and min of such values are the Boolean semantics."""
    at_tie = -1.0 if relation in STRICT else 1.0
    a = as_array(scene, a) if isinstance(b, float) else a
    return scene.xp.where(a == b, at_tie, margin(scene, a, b, relation=relation))


def constant(scene: Scene, *, value: float | tuple[float, ...]) -> Any:
    if isinstance(value, float):
        return value
    return scene.xp.asarray([value], dtype=scene.dtype, device=scene.device)


def call(scene: Scene, *operands: Any, function: str, vectors: tuple[bool, ...]) -> Array:
    values = list(operands)
    if function not in OPERATORS or (isinstance(values[0], float) and isinstance(values[1], float)):
        values = [as_array(scene, x) for x in values]
    if True in vectors:
        sizes = {x.shape[-1] for x, vector in zip(values, vectors, strict=True) if vector} - {1}
        if len(sizes) > 1:
            raise SignalError(f"'{function}' cannot combine vectors of sizes {sorted(sizes)}.")
        pairs = zip(values, vectors, strict=True)
        values = [x if vector or isinstance(x, float) else x[..., None] for x, vector in pairs]
    if function in OPERATORS:
        return OPERATORS[function](*values)
    return FUNCTIONS[function](scene.xp, *values)


def component(scene: Scene, vector: Array, *, index: int, name: str) -> Array:
    size = vector.shape[-1]
    if not -size <= index < size:
        raise SignalError(
            f"`{name}` has {size} components in the data, so none is number {index}. "
            "A vector's data has the shape (..., T, size)."
        )
    return vector[..., index]
