"""Reading what a vector is indexed by, or multiplied with. `name` is the vector's, for errors."""

from typing import Any

import numpy as np

from stlx.arrays import HostArray
from stlx.errors import FormulaError


def indices_of(index: slice | list[int] | HostArray, size: int | None, name: str) -> list[int]:
    """The `size` is None if the data decides it."""
    if not isinstance(index, slice):
        indices = list(index) if np.ndim(index) == 1 else []
        indices = [each for each in indices if not isinstance(each, bool | np.bool_)]
    elif not _is_whole(index):
        indices = []
    elif size is not None:
        indices = list(range(size)[index])
    elif index.stop is None or min(index.start or 0, index.stop, index.step or 0) < 0:
        raise FormulaError(
            f"This slice needs the size of `{name}`: give it with dim=, as in "
            "stlx.signal('pos', dim=3)."
        )
    else:
        indices = list(range(index.start or 0, index.stop, index.step or 1))
    if not indices:
        raise FormulaError(f"The index {index!r} numbers no component of `{name}`.")
    return indices


def _is_whole(index: slice) -> bool:
    parts = index.start, index.stop, index.step
    return index.step != 0 and all(x is None or isinstance(x, int | np.integer) for x in parts)


def lines_of(matrix: Any, rows: bool) -> list[Any] | None:
    """The rows or the columns of a matrix; None if it is no matrix."""
    is_nested = isinstance(matrix, list | tuple) and any(np.ndim(row) for row in matrix)
    if not is_nested and len(getattr(matrix, "shape", ())) != 2:
        return None
    if is_nested and len({np.shape(row) for row in matrix}) > 1:
        raise FormulaError("The rows of a matrix must be equally long.")
    matrix = np.asarray(matrix) if is_nested or hasattr(matrix, "columns") else matrix
    if 0 in matrix.shape:
        raise FormulaError(f"A matrix of shape {tuple(matrix.shape)} is empty.")
    if rows:
        return [matrix[at, ...] for at in range(matrix.shape[0])]
    return [matrix[:, at] for at in range(matrix.shape[1])]
