"""Inputs with their right traces, which are rounded to nine decimals.

`pitfalls.json` holds the kinds of fault that users of other STL tools report; `generated.json` is
random. A case has `formula` (text), `data` and `trace`, and any of `why`, `dt`, `times`, `padding`,
`inclusive` (for `parse`), `semantics` (a name and its arguments) and `satisfied`.

`dense.json` is random too. In place of `data` it has `signals`, each a pair of times and values,
and its `times` are the aligned ones.

`measures.json` has an `expression` of `x` and `y`, its value at their `times` on `samples` and in
`dense` time, and the least and the greatest that it comes to there, rounded to six decimals.
"""

import json
from pathlib import Path


def _with_floats(value):
    if isinstance(value, dict):
        return {key: _with_floats(each) for key, each in value.items()}
    if isinstance(value, list):
        return [_with_floats(each) for each in value]
    return float(value) if value in ("inf", "-inf", "nan") else value


def _read(name):
    return _with_floats(json.loads(Path(__file__).with_name(name).read_text("utf-8")))


CASES = _read("pitfalls.json") + _read("generated.json")
DENSE_CASES = _read("dense.json")
MEASURE_CASES = _read("measures.json")
