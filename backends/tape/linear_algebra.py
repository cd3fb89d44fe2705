"""The derivatives of `einsum`, `cross` and `solve`."""

from collections import Counter
from functools import partial
from string import ascii_letters
from typing import Any

from .tracked import Array, Pullbacks, device_of, primitive, refuse, snapshot


def einsum(xp: Any, subscripts: Any, *operands: Array, optimize: Any = False) -> Array:
    if not isinstance(subscripts, str):
        refuse("`einsum` with lists of axes", 'Write them as text, as in "ij,j->i".')
    arrays = [xp.asarray(x) for x in snapshot(operands)]

    def pullback(at: int, arrays: tuple[Array, ...], g: Array) -> Array:
        terms, output = _spelt_out(subscripts, [x.ndim for x in arrays])
        own, x = terms.pop(at), arrays[at]
        fresh = (each for each in ascii_letters if each not in "".join([own, *terms]))
        # The ones supply an axis that only this operand has, and an eye each diagonal.
        others, axes = [*arrays[:at], *arrays[at + 1 :], g, xp.ones_like(x)], ""
        terms += [output, own]
        for letter, size in zip(own, x.shape, strict=True):
            axes += next(fresh) if letter in axes else letter
            if axes[-1] != letter:
                terms.append(letter + axes[-1])
                others.append(xp.eye(size, dtype=x.dtype, device=device_of(x)))
        return xp.einsum(f"{','.join(terms)}->{axes}", *others, optimize=bool(optimize))

    return primitive(
        partial(xp.native.einsum, subscripts, optimize=optimize),
        lambda _, *arrays: [partial(pullback, at, arrays) for at in range(len(arrays))],
        *arrays,
    )


def _spelt_out(subscripts: str, ranks: list[int]) -> tuple[list[str], str]:
    """The letters of each operand and of the result, with unused ones for each `...`."""
    given, arrow, output = subscripts.replace(" ", "").partition("->")
    if not arrow:
        counts = Counter(filter(str.isalpha, given))
        output = "..." + "".join(sorted(each for each in counts if counts[each] == 1))
    terms = given.split(",")
    hidden = [rank - len(term.replace("...", "")) for term, rank in zip(terms, ranks, strict=True)]
    spare = "".join(each for each in ascii_letters if each not in subscripts)[: max(hidden)]
    terms = [x.replace("...", spare[len(spare) - n :]) for x, n in zip(terms, hidden, strict=True)]
    return terms, output.replace("...", spare)


def cross(xp: Any, x: Array, y: Array, *, axis: int = -1) -> Array:
    x, y = (xp.moveaxis(xp.asarray(each), axis, -1) for each in (x, y))
    if x.shape[-1] != 3 or y.shape[-1] != 3:
        refuse("`cross` of vectors whose size is not 3", "In the plane, write x0 * y1 - x1 * y0.")
    parts = [x[..., i] * y[..., j] - x[..., j] * y[..., i] for i, j in ((1, 2), (2, 0), (0, 1))]
    return xp.stack(parts, axis=axis)


def solve(xp: Any, matrix: Array, right: Array) -> Array:
    matrix, right = (xp.asarray(each) for each in snapshot((matrix, right)))
    if right.ndim == 1:
        return solve(xp, matrix, right[:, None])[..., 0]

    def derivative(solution: Array, matrix: Array, _: Array) -> Pullbacks:
        by_right = partial(xp.linalg.solve, xp.matrix_transpose(matrix))
        return [lambda g: -by_right(g) @ xp.matrix_transpose(solution), by_right]

    return primitive(xp.native.linalg.solve, derivative, matrix, right)
