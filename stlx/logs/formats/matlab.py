"""MATLAB files of plain arrays, and the results of Modelica tools, through SciPy."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import loadmat

from stlx.errors import SignalError
from stlx.logs.formats.modelica_columns import Aliases
from stlx.logs.names import named
from stlx.logs.options import ReadOptions
from stlx.logs.table.column_names import clock_rank
from stlx.logs.table.table import ArrayTable, NumpyArray, Table


def read(source: str, path: Path, options: ReadOptions) -> Table:
    with path.open("rb") as file:
        variables = loadmat(file, chars_as_strings=False)
    variables = {name: each for name, each in variables.items() if not name.startswith("__")}
    if "Aclass" in variables and _lines(variables["Aclass"])[0] == "Atrajectory":
        return _modelica(source, variables)
    return _plain(source, dict(_leaves(variables)), options)


def _lines(characters: NumpyArray) -> list[str]:
    """Those of a matrix of characters, which Modelica tools fill with the bytes of UTF-8."""
    lines = ["".join(row).strip("\0 ") for row in characters]
    return [line.encode("latin-1", "replace").decode(errors="replace") for line in lines]


def _modelica(source: str, variables: dict[str, NumpyArray]) -> Table:
    if "binTrans" in _lines(variables["Aclass"]):
        variables = {name: matrix.T for name, matrix in variables.items()}
    if "dataInfo" not in variables:  # Version 1.0 has a column for each name.
        names = _lines(variables["names"])
        return ArrayTable(source, names, [""] * len(names), ".", list(variables["data"].T))
    names, changing = _lines(variables["name"]), variables["data_2"]
    constant = variables["data_1"][:1]
    # Each name has its matrix, and its column counted from 1, negative for a negated alias.
    places = [(int(matrix), int(column)) for matrix, column, *_ in variables["dataInfo"]]
    for matrix, column in places:
        if matrix > 2 or not 0 < abs(column) <= (constant if matrix == 1 else changing).shape[1]:
            raise ValueError("a variable lies outside the data")
    if len(places) != len(names) or not len(changing):
        raise ValueError("it has no data for some of its names")
    columns = Aliases(constant, changing, places)
    return ArrayTable(source, names, [""] * len(names), ".", columns, numeric={*range(len(names))})


def _leaves(variables: dict[str, Any], path: str = "") -> Iterator[tuple[str, Any]]:
    """Each array by its name, and the fields of a struct as `name.field`."""
    for name, value in variables.items():
        if isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
            fields = {field: value.flat[0][field] for field in value.dtype.names}
            yield from _leaves(fields, f"{path}{name}.")
        else:
            yield path + name, value


def _plain(source: str, variables: dict[str, Any], options: ReadOptions) -> Table:
    arrays, unread = {}, {}
    for name, value in variables.items():
        if (array := _samples(value)) is not None:
            arrays[name] = array
        elif type(value) is np.ndarray and value.dtype.kind in "biuf":
            size = " x ".join(map(str, value.shape))
            unread[name] = f"{name!r} is {size}, and a signal is a vector or a matrix with samples."
        else:
            unread[name] = f"{name!r} is not an array of real numbers or of text."
    if not arrays:
        reasons = " ".join([*unread.values()][:3])
        raise SignalError(f"{source}: there is no signal in it. {reasons} Save plain arrays.")
    length, columns = _length(arrays, options), {}
    for name, array in arrays.items():
        if length in array.shape:
            columns[name] = array if len(array) == length else array.T
        else:
            size = " x ".join(map(str, array.shape))
            unread[name] = f"{name!r} has {size} values, where the others have {length:,} samples."
    names = list(columns)
    return ArrayTable(source, names, [""] * len(names), ".", [*columns.values()], unread=unread)


def _samples(value: Any) -> NumpyArray | None:
    if type(value) is not np.ndarray or not value.size:
        return None
    array = np.atleast_1d(value.squeeze())
    if array.dtype.kind in "biuf" and array.ndim < 3:
        return array
    is_text = array.dtype == object and all(getattr(c, "dtype", "") == "U1" for c in array.flat)
    if is_text and array.ndim == 1:
        return np.array(["".join(cell.flat) for cell in array], object)
    return None


def _length(arrays: dict[str, NumpyArray], options: ReadOptions) -> int:
    """That of the time, or else the one that most arrays have."""
    names = [name for name, array in arrays.items() if array.ndim == 1 and len(array) > 1]
    if options.time and (found := named(names, options.time)):
        return len(arrays[names[found[0]]])
    if times := [name for name in names if clock_rank(name)]:
        return len(arrays[max(times, key=clock_rank)])
    lengths = Counter[int](max(array.shape) for array in arrays.values())
    return max(lengths, key=lambda length: (length > 1, lengths[length], length))
