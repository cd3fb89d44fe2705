"""A formula's computation graph, cut to a size that can be read, and `to_dot`."""

from collections import deque
from dataclasses import dataclass, field
from itertools import chain, repeat

from stlx.explaining.wording import operator_of, text_of
from stlx.syntax import expressions as e
from stlx.syntax import formulas as f
from stlx.syntax.node import Node

COLOURS = {"signal": "#add8e6", "parameter": "#98fb98", "operator": "#ffb347", "more": "#e4e4e4"}
_MOST_BOXES = 100
_MOST_OPERANDS = 12
_LONGEST_LABEL = 32


@dataclass
class Box:
    label: str
    kind: str
    inputs: list[tuple[int, str]] = field(default_factory=list)
    """The boxes that feed it, each with its role where the order matters."""


def graph(phi: f.Formula) -> list[Box]:
    """The boxes, the formula's own first. Equal nodes share one, except for constants."""
    boxes = [_box(f.as_formula(phi))]
    places = {phi.key: 0}
    waiting: deque[tuple[Node, Box]] = deque([(phi, boxes[0])])
    while waiting:
        node, box = waiting.popleft()
        inputs = _inputs(node)
        for child, role in inputs[:_MOST_OPERANDS]:
            place = places.get(child.key)
            if place is None and len(boxes) < _MOST_BOXES:
                place = len(boxes)
                boxes.append(_box(child))
                waiting.append((child, boxes[-1]))
                if not isinstance(child, e.Number):
                    places[child.key] = place
            if place is not None:
                box.inputs.append((place, role))
        if hidden := len(inputs) - len(box.inputs):
            box.inputs.append((len(boxes), ""))
            boxes.append(Box(f"{hidden:,} more", "more"))
    return boxes


def to_dot(phi: f.Formula) -> str:
    """The graph that `draw` shows, as Graphviz text.

    >>> print(stlx.to_dot(stlx.parse("x > 0")))
    digraph formula {
      rankdir=LR;
      node [shape=box, style="rounded,filled", fontname="Helvetica"];
      n0 [label="x > 0", fillcolor="#ffb347"];
      n1 [label="x", fillcolor="#add8e6"];
      n2 [label="0", fillcolor="#98fb98"];
      n1 -> n0;
      n2 -> n0;
    }
    """
    boxes = graph(phi)
    lines = ["rankdir=LR", 'node [shape=box, style="rounded,filled", fontname="Helvetica"]']
    for place, box in enumerate(boxes):
        # Graphviz reads backslash escapes and HTML entities in a label.
        label = box.label.replace("\\", "\\\\").replace('"', '\\"').replace("&", "&amp;")
        lines.append(f'n{place} [label="{label}", fillcolor="{COLOURS[box.kind]}"]')
    for place, box in enumerate(boxes):
        for source, role in box.inputs:
            lines.append(f"n{source} -> n{place}" + (f' [label="{role}"]' if role else ""))
    return "digraph formula {\n" + "".join(f"  {line};\n" for line in lines) + "}"


def _box(node: Node) -> Box:
    if isinstance(node, f.Formula) and f.subformulas(node):
        return Box(operator_of(node), "operator")
    kind = "signal" if isinstance(node, e.Signal) else "operator" if node.children else "parameter"
    return Box(text_of(node, _LONGEST_LABEL), kind)


def _inputs(node: Node) -> list[tuple[Node, str]]:
    if not isinstance(node, f.Formula) or not f.subformulas(node):
        return [(each, "") for each in node.children]
    roles = chain(node.operator.roles, repeat(""))
    inputs: list[tuple[Node, str]] = list(zip(f.subformulas(node), roles, strict=False))
    if node.weight is not None and (node.weight.constant != 1 or node.interval is None):
        inputs.append((node.weight, "weight"))
    if node.interval is not None:
        bounds = (node.interval.low, "from"), (node.interval.high, "to")
        inputs += [(each, role) for each, role in bounds if each.constant is None]
    return inputs
