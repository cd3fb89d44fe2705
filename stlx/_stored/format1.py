"""Opens what earlier releases pickled. Nothing else knows the old names.

Format 1 pickled private classes and functions by their paths. Importing this module answers for
those paths, and `pickle` imports `stlx` before it looks any of them up.
"""

import sys
from types import ModuleType
from typing import Any

from stlx.explaining.explain import Explanation
from stlx.mining.mine import Mined
from stlx.monitor.monitor import Monitor
from stlx.semantics.functions import FUNCTIONS
from stlx.semantics.operators import OPERATORS
from stlx.syntax import expressions as e
from stlx.syntax.formulas import Formula, Interval
from stlx.syntax.node import Node

_GONE = {
    "stlx.evaluation.program": "Program Step",
    "stlx.monitor.circuit": "Circuit Stage",
    "stlx.monitor.network": "Network",
    "stlx.monitor.stacks": "Lifted TwoStacks on_floats",
    "stlx.monitor.windows": "Window",
    "stlx.semantics.arithmetic": "call component constant margin",
    "stlx.semantics.operators": "always eventually implies integral junction negation next_sample "
    "truth until weighted",
    "stlx.syntax.formulas": "Always And Eventually Historically Implies Integral Next Not Once Or "
    "Predicate Previous Since Truth Until",
}
_PAST = {"always": "historically", "eventually": "once", "next": "previous", "until": "since"}


class _Gone:
    """Stands in for a class or a function. An instance keeps the fields that it was saved with."""

    def __init__(self, *arguments: Any) -> None:
        pass

    def __setstate__(self, state: Any) -> None:
        vars(self).update(state[1] if isinstance(state, tuple) else state)


class _Slot(int):
    """A node's place among those of its formula."""


def _unflatten(rows: list[tuple[type, list[Any]]]) -> Node:
    nodes: list[Node] = []

    def field(stored: Any) -> Any:
        if isinstance(stored, _Slot):
            return nodes[stored]
        return tuple(map(field, stored)) if type(stored) is tuple else stored

    for kind, fields in rows:
        nodes.append(_node(kind, *map(field, fields)))
    return nodes[-1]


def _node(kind: type, *fields: Any) -> Any:
    word, first, rest = kind.__name__.lower(), fields[0], fields[1:]
    match word:
        case "call":
            return e.Call(FUNCTIONS[first], *rest)
        case "truth":
            return Formula(OPERATORS["true" if first else "false"])
        case "predicate":
            return Formula(OPERATORS[first], rest)
        case "and" | "or":
            return Formula(OPERATORS[word], first)
        case "not" | "implies" | "next" | "previous":
            return Formula(OPERATORS[word], fields)
        case "always" | "eventually" | "historically" | "once" | "integral":
            return Formula(OPERATORS[word], (first,), *rest)
        case "until" | "since":
            f, g, interval, inclusive = fields
            return Formula(OPERATORS[word if inclusive else f"{word}_exclusive"], (f, g), interval)
    return kind(*fields)  # Expressions and intervals have kept their fields.


class _Steps:
    """A monitor held only its steps. This finds a formula that has the same, in the same order."""

    def __init__(self, circuit: Any) -> None:
        self.circuit = circuit
        self.params: dict[str, Any] = {}
        self.nodes: list[Any] = []
        self.junctions: set[str] = set()
        for index, step in enumerate(circuit.steps):
            self.nodes.append(self._node(index, step, *[self.nodes[k] for k in step.operands]))

    def _param(self, index: int, role: str, value: Any, dim: int | None = None) -> e.Param:
        name = f"{role} {index}"
        self.params[name] = value if dim is None else value[0]
        return e.Param(name, dim)

    def _node(self, index: int, step: Any, *operands: Any) -> Any:
        options = getattr(step.function, "keywords", {})
        word = getattr(step.function, "func", step.function).__name__.removesuffix("_sample")
        match step.kind, word:
            case "signal", _:
                return e.Signal(step.name, step.dim)
            case ("param" | "held", _) | (_, "constant"):
                return self._param(index, "value", self.circuit.constants[index], step.dim)
            case "apply", _:
                return e.Apply(self.circuit._held[step.name].function, operands, step.dim)
            case _, "call":
                return e.Call(FUNCTIONS[options["function"]], operands, step.dim)
            case _, "component":
                return e.Component(operands[0], options["index"])
            case _, "margin":
                return Formula(OPERATORS[options["relation"]], operands)
            case _, "truth":
                return Formula(OPERATORS["true" if options["value"] else "false"])
            case _, "negation" | "implies":
                return Formula(OPERATORS[word.replace("negation", "not")], operands)
            case _, "junction":
                return self._junction("or" if options["largest"] else "and", operands)
            case _, "weighted":
                return operands
        word = _PAST[word] if step.past else word
        operator = OPERATORS[word if options.get("inclusive", True) else f"{word}_exclusive"]
        if word == "integral":
            ((f, weight),) = operands
            return Formula(operator, (f,), self._interval(index, step), weight)
        return Formula(operator, operands, None if step.one_sample else self._interval(index, step))

    def _junction(self, word: str, operands: tuple[Formula, ...]) -> Formula:
        # Two that differed only in how their operands repeat must stay two. To an exact
        # monitor a repeat means nothing.
        while (node := Formula(OPERATORS[word], operands)).key in self.junctions:
            operands += operands[-1:]
        self.junctions.add(node.key)
        return node

    def _interval(self, index: int, step: Any) -> Interval:
        low, high = step.fixed
        if index not in self.circuit.learnt:
            return Interval(e.number(low), e.number(high))
        return Interval(self._param(index, "low", low), self._param(index, "high", high))


def _open_monitor(monitor: Monitor, state: dict[str, Any]) -> None:
    circuit, network = state.pop("_circuit"), state.pop("_network")
    steps, line, clock = _Steps(circuit), network.timeline, circuit.clock
    windows = [
        {
            "operands": [buffer.tolist() for buffer in window.operands],
            "times": window.times,
            "done": window.row + window.granted - window.coasting,
            # It kept one sample in place of a carry, which is as good as any other sample.
            "dropped": 0,
            "carry": None,
        }
        for window in network.windows.values()
    ]
    stream = {
        "received": network.received,
        "tolerance": (line.blur, network._most) if network.timed else None,
        "timeline": {**vars(line), "cap": line.most},
        "windows": windows,
        "queues": network.queues,
        **{name: state.pop(f"_{name}") for name in ("reported", "bounds", "first_time")},
        "is_finished": state.pop("_advance") is not None,
    }
    plan = {
        "formula": steps.nodes[-1],
        "dt": (clock.step, clock.precision) if state.pop("_has_dt") else None,
        "params": steps.params,
        "padding": circuit.scene,
        "precision": circuit.precision,
    }
    del state["_step"], state["_endless"], state["_unrolled"]
    plain = {"plan": plan, "stream": stream, "attributes": state}
    vars(monitor).update(vars(Monitor._from_plain(plain)))


def _answer_for(path: str, **names: Any) -> None:
    vars(sys.modules.setdefault(path, ModuleType(path))).update(names)


for _path, _names in _GONE.items():
    _answer_for(_path, **{name: type(name, (_Gone,), {}) for name in _names.split()})
_answer_for("stlx.syntax.node", _Slot=_Slot, _unflatten=_unflatten)
_answer_for("stlx.analysis")
_answer_for("stlx.analysis.mine", Mined=Mined)
_answer_for("stlx.analysis.explain", Explanation=Explanation)
# Only format 1 has a state to set. A monitor's class may be a user's own, so this cannot stand in.
Monitor.__setstate__ = _open_monitor  # type: ignore[attr-defined]
