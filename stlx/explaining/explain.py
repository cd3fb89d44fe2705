"""`explain`: why one signal got its robustness."""

from dataclasses import dataclass
from typing import Any

from stlx.errors import SignalError, always_true
from stlx.explaining.reasons import Reason, reasons
from stlx.explaining.run import Run
from stlx.explaining.wording import counted, digits, text_of
from stlx.storage import Storable
from stlx.syntax.formulas import Formula


@dataclass(frozen=True, repr=False)
class Explanation(Storable, kind="Explanation"):
    """What `explain` returns. As text it is the tree of subformulas with their values.

    Attributes:
        robustness: The exact robustness at the first sample.
        predicate: The comparison whose value at `index` is the robustness or its negative, up
            to any `scale`; or else the `integral` or the `holds` that has that value. None if
            `TRUE`, `FALSE`, an empty window or a number given as `padding` decides; `index` and
            `time` are then None too.
        index: The deciding sample. If the robustness is NaN, the one that made it so.
        time: `index * dt`, or the entry of `times` as it was given. In dense time it may lie
            between two aligned samples, and `index` is then the earlier one.

    >>> stlx.explain(stlx.parse("always x > 0"), [3, 1, 2], dt=0.5).time
    0.5
    """

    robustness: float
    predicate: Formula | None
    index: int | None
    time: Any
    _tree: str

    def __repr__(self) -> str:
        return self._tree

    def __bool__(self) -> bool:
        return always_true("An explanation", "phi.satisfied(data)")


def explain(phi: Formula, data: Any, **options: Any) -> Explanation:
    """Why one signal got its exact robustness: the deciding predicate, its sample and its time.

    Each line of the text is a subformula at the sample that matters to the one above it. A star
    marks those that decide. The options are `dt`, `times`, `params`, `padding` and `dense`.

    >>> phi = stlx.parse("always (x > 0 or y > 0)")
    >>> why = stlx.explain(phi, {"x": [3, -2, 1], "y": [0, -1, 5]})
    >>> why.robustness, why.predicate, why.index
    (-1.0, y > 0, 1)
    >>> print(why)
    robustness  time    subformula
            -1  0     * always (x > 0 or y > 0)
            -1  1     *   x > 0 or y > 0
            -2  1           x > 0  (x = -2)
            -1  1     *     y > 0  (y = -1)
    """
    run = Run(phi, data, options, need="first")
    if not run.context.is_exact:
        raise SignalError(
            "Under a smooth semantics every sample counts, and none decides. Leave out "
            "`semantics` to explain the exact robustness."
        )
    root = reasons(run)
    end, tree = root.path()[-1], _tree(run, root)
    if not end.is_atom:
        return Explanation(root.value, None, None, None, tree)
    index, time = run.timeline.index(*end.when), run.timeline.time(*end.when)
    return Explanation(root.value, end.formula, index, time, tree)


def _tree(run: Run, root: Reason) -> str:
    lines, stack = [("robustness", "time", "  subformula")], [(root, 0, True)]
    while stack:
        reason, depth, on_path = stack.pop()
        text = f"{'*' if on_path else ' '} {'  ' * depth}{text_of(reason.formula)}"
        note = f"  ({reason.note})" if reason.note else ""
        note += f"  ({counted(reason.hidden, 'operand')} not shown)" if reason.hidden else ""
        lines.append((digits(reason.value), run.timeline.label(*reason.when), text + note))
        stack += [(each, depth + 1, on_path and each.decides) for each in reversed(reason.below)]
    widths = [max(len(line[column]) for line in lines) for column in (0, 1)]
    return "\n".join(f"{a:>{widths[0]}}  {b:<{widths[1]}}  {c}" for a, b, c in lines)
