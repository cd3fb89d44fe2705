"""A formula as a flat list of steps, in which equal subformulas appear once. It holds no arrays."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeVar

from stlx.errors import FormulaError
from stlx.semantics import operators
from stlx.semantics.meanings import STEP, Meaning, boolean_meaning, meaning
from stlx.syntax.expressions import ANY_SIZE, Apply, Expression, Held, Param, Signal
from stlx.syntax.formulas import Formula
from stlx.syntax.node import Node, brief, walk

T = TypeVar("T")

_MOST_REMEMBERED = 64


@dataclass(slots=True)
class Step:
    kind: str
    """An input (signal, param, held), apply, expression, formula, or a junction's state."""
    operands: tuple[int, ...] = ()
    function: Callable[..., Any] = int
    name: str = ""
    """What an input is looked up by."""
    text: str = ""
    dim: int | None = None
    timeless: bool = False
    boolean: bool = False
    selects: bool = False
    """Whether its exact value is one of its operands' values, negated or not, or a constant."""

    # Only for a temporal operator. One of the first three says how far it looks.
    fixed: tuple[float, float] | None = None
    bounds: tuple[int, ...] = ()
    one_sample: bool = False
    past: bool = False
    from_now: bool = False
    softens: bool = False

    @property
    def temporal(self) -> bool:
        return self.fixed is not None or self.one_sample or len(self.bounds) > 0


@dataclass(eq=False)
class Program:
    steps: list[Step] = field(default_factory=list)
    """Each comes after its operands, so the last is the formula."""
    signals: dict[str, int | None] = field(default_factory=dict)
    params: dict[str, int | None] = field(default_factory=dict)
    held: list[str] = field(default_factory=list)
    applied: list[str] = field(default_factory=list)
    has_bounds: bool = False
    """Whether some interval depends on parameters."""
    selects: bool = False
    """Whether it has operators, and all of them only select among its predicates' values."""
    positions: dict[str, int] = field(default_factory=dict)
    """The step of each subformula, by its key."""
    cache: dict[Any, Any] = field(default_factory=dict)

    def remember(self, key: Any, make: Callable[[], T]) -> T:
        """A plan, or what an adapter has compiled, if it was made recently; otherwise `make()`."""
        made = self.cache.get(key)
        if made is None:
            if len(self.cache) >= _MOST_REMEMBERED:
                self.cache.clear()
            made = self.cache[key] = make()
        return made

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "cache": {}}


def program_of(formula: Formula, boolean: bool) -> Program:
    """The steps for robustness, or for the verdict. They live as long as the formula does."""
    _attach(formula, boolean)
    return formula._verdict_program if boolean else formula._program  # type: ignore[attr-defined, no-any-return]


def _attach(formula: Formula, boolean: bool) -> bool:
    slot, kept = "_verdict_program" if boolean else "_program", vars(formula)
    if slot not in kept:
        kept["_held"] = {n.key: n for n in walk(formula) if isinstance(n, Held | Apply)}
        kept[slot] = _compile(formula, boolean)
    return True


# So that `torch.compile` runs it, and does not trace it. This is the mark that
# `torch.compiler.assume_constant_result` sets, which would take importing torch to call.
vars(_attach)["_dynamo_marked_constant"] = True

_Item = tuple[Node | Meaning, bool]


def _compile(formula: Formula, boolean: bool) -> Program:
    program = Program()
    done: dict[tuple[Any, bool], int] = {}
    meanings: dict[tuple[Any, bool], Meaning] = {}
    stack: list[_Item] = [(formula, boolean)]
    while stack:  # No recursion: a long sum or junction is a deep chain.
        item = stack[-1]
        identity = _identity(item)
        if identity in done:
            stack.pop()
            continue
        if identity not in meanings:
            meanings[identity] = _meaning(*item)
        own = meanings[identity]
        learnt = () if own.interval is None or own.interval.fixed else own.interval.children
        below = [
            (each, item[1] and not own.of_numbers and not isinstance(each, Expression))
            for each in (*own.operands, *learnt)
        ]
        waiting = [each for each in below if _identity(each) not in done]
        if waiting:
            stack += reversed(waiting)
            continue
        done[identity] = len(program.steps)
        program.steps.append(_step(program, item, own, [done[_identity(each)] for each in below]))
    sums = any(step.function is operators.integral for step in program.steps)
    program.selects = program.steps[-1].selects and not (sums or program.has_bounds)
    return program


def _identity(item: _Item) -> tuple[Any, bool]:
    return item[0].key if isinstance(item[0], Node) else id(item[0]), item[1]


def _meaning(node: Node | Meaning, boolean: bool) -> Meaning:
    if isinstance(node, Meaning):
        return node
    if isinstance(node, Signal | Param | Held | Apply):
        return Meaning(int, node.children)
    return boolean_meaning(node) if boolean else meaning(node)


def _step(program: Program, item: _Item, own: Meaning, below: list[int]) -> Step:
    (node, boolean), count = item, len(own.operands)
    step = Step("formula", tuple(below[:count]), own.function, boolean=boolean)
    if isinstance(node, Expression):
        step.kind, step.dim = "expression", node.dim
        step.timeless = all(program.steps[index].timeless for index in below)
        _note_input(program, step, node)
    elif isinstance(node, Formula):
        program.positions[node.key] = len(program.steps)
    elif not getattr(own.function, "keywords", {}).get("finished", True):
        step.kind = "state"
    operands = [program.steps[index].kind for index in step.operands]
    step.selects = len(operands) > 0 and all(kind in ("formula", "state") for kind in operands)
    if own.interval is not None:
        step.one_sample, step.past, step.from_now = own.interval is STEP, own.past, own.from_now
        step.fixed = None if step.one_sample else own.interval.fixed
        step.bounds = tuple(below[count:])
        if step.bounds:
            step.text, program.has_bounds = brief(own.interval), True
            step.softens = own.function in (operators.always, operators.eventually)
    return step


def _note_input(program: Program, step: Step, node: Expression) -> None:
    if isinstance(node, Signal):
        step.kind, step.name, step.timeless = "signal", node.name, False
        _declare(program.signals, node)
    elif isinstance(node, Param):
        step.kind, step.name = "param", node.name
        _declare(program.params, node)
    elif isinstance(node, Held):
        step.kind, step.name = "held", node.key
        program.held.append(node.key)
    elif isinstance(node, Apply):
        step.kind, step.name, step.text = "apply", node.key, brief(node)
        program.applied.append(node.key)


def _declare(dims: dict[str, int | None], node: Signal | Param) -> None:
    both = {dims.get(node.name, node.dim), node.dim}
    if len(both) > 1 and (None in both or ANY_SIZE not in both):
        uses = " and as ".join(sorted(map(_described, both)))
        raise FormulaError(
            f"`{brief(node)}` is used as {uses}. Give it one shape throughout. In text, every "
            "bare name in norm(...) is a vector; for scalars write norm(x, y)."
        )
    dims[node.name] = max(both, key=lambda dim: dim or 0)


def _described(dim: int | None) -> str:
    return "a scalar" if dim is None else "a vector" + (f" of size {dim}" if dim > 0 else "")
