"""The arithmetic that made a NaN of values that are not missing, such as 0 / 0."""

import numpy as np

from stlx.explaining.run import Run, parts
from stlx.explaining.wording import digits, text_of
from stlx.syntax.expressions import Call, call, varies_in_time
from stlx.syntax.node import Node, walk


def undefined_in(run: Run, root: Node, sample: int) -> str:
    """Why a comparison or an expression is NaN at `sample`; nothing if a signal is missing."""
    nodes, values = walk(root, parts), run.values_within(root, sample)
    undefined = [node for node in nodes if np.isnan(values[node.key]).any()]
    if not undefined or any(not parts(node) and varies_in_time(node) for node in undefined):
        return ""
    node = undefined[0]  # Each comes after its operands, so none of this one's is NaN.
    operands = [values[child.key] for child in node.children]
    cause = f"{text_of(node)} is NaN"
    if operands and all(x.size == 1 for x in operands):
        cause += " for " + " and ".join(digits(x.item()) for x in operands)
    if any(np.isinf(x).any() for x in operands):
        return f"{cause}; keep its operands finite with min and max"
    if not isinstance(node, Call) or node.function.floor is None:
        return cause
    (at, floor), safe = node.function.floor, list(node.operands)
    safe[at] = call("max", safe[at], floor)
    return f"{cause}; a safe spelling is {text_of(call(node.function.word, *safe))}"
