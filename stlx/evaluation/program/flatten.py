"""From a formula to its program."""

import math
from dataclasses import replace
from functools import partial
from typing import Any, assert_never, cast

from stlx.adapter import run_by_compilers
from stlx.arrays import ANY_SIZE
from stlx.errors import FormulaError
from stlx.evaluation.program import steps
from stlx.evaluation.program.measures import Composer
from stlx.evaluation.program.requests import Request
from stlx.evaluation.program.sides import taken_apart
from stlx.evaluation.program.steps import Program, Reading, Step, text_key
from stlx.evaluation.program.text_signals import signal_of, text_signals
from stlx.semantics import measures, pointwise, sides
from stlx.semantics.clocks.edges import FixedInterval
from stlx.semantics.measure_folds import BEFORE
from stlx.semantics.measures import MEASURES
from stlx.semantics.operators import GREATER, PREVIOUS
from stlx.semantics.records import Comparison, Connective, Junction, Temporal
from stlx.semantics.shifts import LOOKUPS
from stlx.semantics.temporal import ONE_SAMPLE
from stlx.syntax import expressions as e
from stlx.syntax.formulas import Formula
from stlx.syntax.node import brief, walk


def program_of(formula: Any, verdict: bool = False) -> Program:
    """The steps for robustness, or for the verdict. They live as long as the formula does."""
    _attach(formula, verdict)
    return cast(Program, formula._verdict_program if verdict else formula._program)


def program_for(formula: Any, verdict: bool, reading: Reading) -> Program:
    """The same, for a call that may read it otherwise than as exact numbers on samples."""
    program = program_of(formula, verdict)
    is_dense, is_soft, texts, bound = reading
    is_dense = is_dense and len(program.measures) > 0
    is_soft = is_soft and not verdict and "total_time" in program.measures
    if not (is_dense or is_soft or len(texts) > 0 or bound):
        return program
    slot = f"_program {verdict} {is_dense} {is_soft} {texts} {bound}"
    _attach(formula, verdict, slot, is_dense, is_soft, texts, bound)
    return cast(Program, getattr(formula, slot))


@run_by_compilers
def _attach(formula: Formula, verdict: bool, slot: str = "", *reading: Any) -> bool:
    slot, kept = slot or ("_verdict_program" if verdict else "_program"), vars(formula)
    if slot not in kept:
        nodes = walk(formula)
        kept["_held"] = {node.key: node.array for node in nodes if isinstance(node, e.Held)}
        kept["_held"] |= {node.key: node.function for node in nodes if isinstance(node, e.Apply)}
        (node, side), read = taken_apart(formula), Reading(*reading)
        root = Request(node, verdict, side=read.bound or side, is_smooth_bound=read.bound != 0)
        kept[slot] = _Flattening(root, read).program
    return True


class _Flattening:
    def __init__(self, root: Request, reading: Reading) -> None:
        self.program = program = Program(reading=reading)
        self._composer = Composer(program)
        self._coded, self._undecided, program.pairs = text_signals(root.node, reading.texts)
        program.may_be_text = sorted(self._undecided)
        places: dict[Any, int] = {}
        below = partial(Request.operands, is_soft=reading.is_soft)
        for request in walk(root, below):
            node, operands = request.node, tuple(places[each.key] for each in below(request))
            if isinstance(node, Formula) and request.side is not None:
                place = self._on_a_side(request, operands)
            elif isinstance(node, Formula):
                place = self._add(self._of_formula(request, operands))
            elif isinstance(node, e.Measured):
                place = self._of_measure(node, below(request), operands)
            elif isinstance(node, e.Shift) and node.dim is None and e.has_measures(node):
                self._composer.begin("shift")
                shifted = self._composer.number(*operands)
                place = measures.held_at(self._composer, node.offset, shifted)
            elif isinstance(node, e.Signal):
                place = self._add(self._of_signal(node, request.text))
            elif isinstance(node, e.Shift | e.Rate):
                place = self._add(self._of_shift(node, request.text, operands))
            else:
                place = self._add(self._of_expression(node, operands))
            places[request.key] = place
            if request.verdict == root.verdict and not request.exact and request.text is None:
                program.places[node.key] = place
        for name, dim in program.inputs.items():  # Only now is the size of each vector known.
            program.signals |= dict.fromkeys(program.keys_of(name), dim)

    def _add(self, step: Step) -> int:
        self.program.skips |= step.exact
        return self._composer.add(step)

    def _of_measure(
        self, node: e.Measured, requests: list[Request], operands: tuple[int, ...]
    ) -> int:
        composer, traces = self._composer, []
        composer.begin(node.word)
        for request, place in zip(requests, operands, strict=True):
            if not isinstance(request.node, Formula):
                traces.append(composer.number(place))
            else:
                if self.program.reading.bound and not request.verdict:
                    _require_a_flag(node, request.node)
                meaning = measures.truth if request.verdict else measures.share
                traces.append(composer.each(meaning, place))
        if MEASURES[node.word].takes == ("signal",):
            traces.append(composer.held_for(signal_of(node.operands[0])))
        return composer.measure(MEASURES[node.word], node.window, traces)

    def _on_a_side(self, request: Request, operands: tuple[int, ...]) -> int:
        logic, side = partial(steps.LogicStep, exact=request.exact), request.side
        assert side is not None
        if side == sides.MET:
            meet = sides.met_verdict if request.verdict else sides.met
            return self._add(logic(partial(meet), (None, None), operands=operands))
        step = replace(self._of_formula(request, operands), side=side)
        place = self._add(step)
        if request.is_smooth_bound:
            return place  # A NaN stays one, as under any semantics.
        if not operands or (step.selects and None not in request.node.operator.slopes):
            return place  # Its operands have no NaN, and so neither has it.
        return self._add(logic(partial(sides.filled, side=side), (1,), operands=(place,)))

    def _of_formula(self, request: Request, operands: tuple[int, ...]) -> Step:
        node: Formula = request.node
        operator = GREATER if request.is_sign_of_robustness() else node.operator
        logic = partial(steps.LogicStep, operands=operands, exact=request.exact)
        match operator:
            case Comparison() if len(operands) == 1:
                return logic(partial(pointwise.matching, operator=operator), (None,))
            case Comparison():
                meaning = self._comparing(request)
                return logic(partial(meaning, operator=operator), operator.slopes)
            case Connective(counted=True):
                assert isinstance(node.weight, e.Number)
                count = int(node.weight.value)
                connect = partial(pointwise.connect, operator=operator, count=count)
                return logic(connect, operator.slopes * len(operands), selects=True)
            case Connective(weighted=True):
                if isinstance(weight := self.program.steps[operands[-1]], steps.ParameterStep):
                    self.program.scales.append(weight.name)
                weigh: Any = pointwise.connect_verdicts if request.verdict else pointwise.connect
                return logic(partial(weigh, operator=operator), (*operator.slopes, None))
            case Connective():
                connect = partial(pointwise.connect, operator=operator)
                return logic(connect, operator.slopes, selects=operator.selects)
            case Junction():
                counts = tuple(count for _, count in request.part_of_junction()[1])
                more = request.instalment is not None
                join = partial(pointwise.junction, operator=operator, counts=counts, more=more)
                return logic(join, (1,) * len(operands), selects=True)
            case Temporal():
                return self._temporal(request, operator, operands)
            case _:
                assert_never(operator)

    def _comparing(self, request: Request) -> Any:
        names = list(map(signal_of, request.node.operands))
        if self._coded.intersection(names):
            return pointwise.flag
        if request.verdict:
            return pointwise.verdict
        self.program.have_margins += [x for x in names if x in self._undecided]
        return pointwise.margin

    def _temporal(self, request: Request, operator: Temporal, operands: tuple[int, ...]) -> Step:
        node: Formula = request.node
        program, interval, text = self.program, ONE_SAMPLE, ""
        count = len(node.operands) + operator.weighted + request.reads_both_sides()
        operands, bounds = operands[:count], operands[count:]
        if operator.weighted:  # Padding stands for the product, so that is what the window reads.
            weigh: Any = partial(pointwise.weigh)
            if request.reads_both_sides():
                side = 0 if request.is_smooth_bound else request.side or 0
                weigh = partial(sides.weighed, side=side)
            operands = (self._add(steps.LogicStep(weigh, (None,) * count, operands=operands)),)
        if node.interval is not None:
            interval = FixedInterval(*node.interval.fixed or (0.0, math.inf))
        if node.interval is not None and bounds:
            text, program.has_bounds = brief(node.interval), True
            below = walk(node.interval)
            program.in_bounds += [each.name for each in below if isinstance(each, e.Param)]
            program.in_bounds += [each.key for each in below if isinstance(each, e.Held)]
        program.opens_late |= interval.low > 0
        program.skips |= operator.exclusive or (operator.past and interval.low > 0)
        if operator not in program.operators:
            program.operators.append(operator)
        if operator not in program.smoothed and not request.exact:
            program.smoothed.append(operator)
        word = node.written or operator.word
        if operator is PREVIOUS and program.steps[operands[0]].is_continuous:
            operator = BEFORE  # Or a `rise` within a stretch would be seen nowhere.
        step = partial(steps.TemporalStep, operator, interval, bounds, text, request.verdict)
        return step(word=word, operands=operands, selects=operator.selects, exact=request.exact)

    def _of_signal(self, node: e.Signal, text: str | None) -> Step:
        _declare(self.program.inputs, node)
        is_text = text is not None or node.name in self._coded
        if is_text and text not in self.program.texts.setdefault(node.name, []):
            self.program.texts[node.name].append(text)
        return steps.SignalStep(text_key(node.name, text), dim=node.dim)

    def _of_shift(
        self, node: e.Shift | e.Rate, text: str | None, operands: tuple[int, ...]
    ) -> Step:
        self.program.has_shifts = True
        lookup, offset = LOOKUPS[node._kind], node.offset if isinstance(node, e.Shift) else 0.0
        names, key = e.signals_in(node), f"\0{node.key} {text!r}"
        return steps.ShiftStep(lookup, offset, names, key, operands=operands, dim=node.dim)

    def _of_expression(self, node: Any, operands: tuple[int, ...]) -> Step:
        program, below = self.program, [self.program.steps[each] for each in operands]
        vectors = tuple(each.dim is not None for each in below)
        timeless = all(each.timeless for each in below)
        shape: dict[str, Any] = {"operands": operands, "dim": node.dim, "timeless": timeless}
        match node:
            case e.Param(name):
                _declare(program.params, node)
                return steps.ParameterStep(name, **shape)
            case e.Held():
                program.held[node.key] = node.dim
                return steps.ParameterStep(node.key, **shape)
            case e.Apply():
                program.applied.append(node.key)
                return steps.ApplyStep(node.key, brief(node), vectors, **shape)
            case e.Number(value) | e.Vector(value):
                compute: Any = partial(pointwise.constant, value=value)
            case e.Component(vector, index):
                compute = partial(pointwise.component, index=index, name=brief(vector))
            case e.Call(function):
                compute = partial(pointwise.call, function=function, vectors=vectors)
        return steps.ArithmeticStep(compute, **shape)


def _require_a_flag(measure: e.Measured, operand: Formula) -> None:
    if not e.is_a_verdict(operand):
        raise FormulaError(
            f"`{measure.word}` counts each sample by a sigmoid, which is neither above nor below "
            f"its verdict. For a bound, count exactly: write holds({brief(operand)}) within it."
        )


def _declare(dims: dict[str, int | None], node: e.Signal | e.Param) -> None:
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
