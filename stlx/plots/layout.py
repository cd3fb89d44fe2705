"""What a plot of a formula shows: which signals share a panel, and which subformulas get one."""

from collections.abc import Iterable, Sequence

from stlx.explaining.margin import only_verdicts
from stlx.explaining.wording import counted
from stlx.semantics.operators import ALWAYS, HOLDS, NOT
from stlx.semantics.records import Comparison
from stlx.syntax.expressions import Call, Measured, Number, Rate, Shift, Signal, compares_text
from stlx.syntax.formulas import Formula, bare_flag, subformulas
from stlx.syntax.node import Node, walk

MOST_PANELS = 7
"""A formula that needs more keeps its signals, and only its chief subformulas."""
_MOST_OF_SIGNALS = 6
_MOST_TOGETHER = 4
_MOST_QUANTITIES = 4
_MOST_FLAGS = 8
_KEEP_THE_UNIT = ("+", "-", "neg", "abs", "min", "max")


class PanelChoice:
    def __init__(self, formula: Formula, path: Sequence[Formula], inputs: Iterable[str]) -> None:
        """`path` leads from the formula to the subformula that decides it."""
        nodes = walk(formula, subformulas)
        self.verdicts = only_verdicts(formula)
        self.comparisons = [
            node
            for node in dict.fromkeys([*path[-1:], *nodes])
            if isinstance(node.operator, Comparison)
        ]
        """The deciding one comes first, and so does what it reads."""
        flags = {node: node.operands[0] for node in nodes if _is_a_flag(node)}
        self.flags = [flag for flag in flags if flag is not formula][:_MOST_FLAGS]
        bare = [test for flag, test in flags.items() if bare_flag(flag) is not flag]
        groups = self._groups(set(inputs), bare)
        self.signals = sorted(map(sorted, groups[:_MOST_OF_SIGNALS]))
        """The names in each panel."""
        room = max(MOST_PANELS - len(self.signals) - bool(self.flags) - 2, 1)
        self.quantities = self._quantities(formula)[: min(room, _MOST_QUANTITIES)]
        """Measures, and the expressions that a requirements file has named."""

        as_bands = {*flags, *flags.values()}
        as_bands |= {f for f in nodes if f.operator is NOT and f.operands[0] in flags}
        others = [node for node in nodes if node not in as_bands or node is formula]
        room = MOST_PANELS - len(self.signals) - bool(self.flags) - len(self.quantities)
        chief = [node for node in _chief(formula, path) if node not in as_bands or node is formula]
        chosen = set(others if len(others) <= room else chief[: max(room, 2)])
        self.traces = [node for node in others if node in chosen]
        """Each comes after its operands."""

        hidden = sum(map(len, groups[_MOST_OF_SIGNALS:]))
        self.omitted = [counted(hidden, "signal")] if hidden else []
        if len(self.traces) < len(others) or len(flags) > _MOST_FLAGS:
            self.omitted.append("some subformulas")

    def _groups(self, inputs: set[str], of_flags: Iterable[Formula]) -> list[list[str]]:
        """Signals that are compared with one another, or subtracted, have one unit."""
        of_flags, groups = set(of_flags), dict[str, list[str]]()
        for node in self.comparisons:
            if node in of_flags:  # Its band is all there is to see.
                inputs -= node.signals - groups.keys()
                continue
            for name in sorted(node.signals):
                groups.setdefault(name, [name])
            alike = _of_one_unit(node)
            for name in alike[1:]:
                first, other = groups[alike[0]], groups[name]
                if first is not other and len(first) + len(other) <= _MOST_TOGETHER:
                    first += other
                    groups |= dict.fromkeys(other, first)
        weights = [[name] for name in sorted(inputs - groups.keys())]
        return [*{id(each): each for each in groups.values()}.values(), *weights]

    def _quantities(self, formula: Formula) -> list[Node]:
        found = {
            each.key: each
            for node in self.comparisons
            for each in reversed(walk(node, _on_the_same_clock))
            if isinstance(each, Measured) or _is_a_named_number(each, formula)
        }
        return list(found.values())

    def levels(self, shown: Iterable[Node]) -> list[float]:
        """The numbers that these signals or quantities are compared with."""
        keys = {node.key for node in shown}
        pairs = [pair for f in self.comparisons for pair in (f.operands, f.operands[::-1])]
        found = [y.value for x, y in pairs if x.key in keys and isinstance(y, Number)]
        for x, y in pairs:
            is_a_size = isinstance(x, Call) and x.function.word == "abs"
            if is_a_size and x.operands[0].key in keys and isinstance(y, Number):
                found += [y.value, -y.value]
        return list(dict.fromkeys(found))


def _is_a_flag(node: Formula) -> bool:
    """Such as `brake`, `bit(status, 2)` or `holds(gear > 0)`."""
    return node.operator is HOLDS and isinstance(node.operands[0].operator, Comparison)


def _is_a_named_number(node: Node, formula: Formula) -> bool:
    is_a_number = isinstance(node, Call | Shift | Rate) and node.dim is None and not node._is_flag
    return is_a_number and node.key in formula._names


def _of_one_unit(comparison: Formula) -> list[str]:
    def alike(node: Node) -> tuple[Node, ...]:
        keeps_it = isinstance(node, Call) and node.function.word in _KEEP_THE_UNIT
        return node.children if keeps_it or isinstance(node, Formula | Shift) else ()

    nodes = [] if compares_text(comparison) else walk(comparison, alike)
    return [node.name for node in nodes if isinstance(node, Signal) and node.dim is None]


def _on_the_same_clock(node: Node) -> tuple[Node, ...]:
    """What lies beneath a shift or a rate may have been worked out beforehand, on its own."""
    return () if isinstance(node, Shift | Rate) else node.children


def _chief(formula: Formula, path: Sequence[Formula]) -> list[Formula]:
    """The subformulas that tell the most, the best first."""
    # The operand of an `always` dips at each violation.
    beneath = [node.operands[0] for node in path or [formula] if node.operator is ALWAYS]
    named = [node for node in path if node.key in formula._names]
    return list(dict.fromkeys([formula, *beneath[:1], *path[-1:], *named]))
