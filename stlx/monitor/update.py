"""One sample's way through a plan, written out as one function with no dispatch left in it."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from functools import partial
from typing import Any

from stlx.evaluation.program.steps import Pointwise, TemporalStep
from stlx.monitor.holding import HeldSample, as_a_block
from stlx.monitor.plan import Pace, StreamPlan
from stlx.monitor.quick_shifts import Lane, ShiftWriter, are_quick
from stlx.monitor.samples import number, one_of_each
from stlx.monitor.stacks import FloatCell
from stlx.monitor.stream import Results, Stream
from stlx.monitor.waiting import Block
from stlx.monitor.windows import NARROW, NOTHING, sliding_of
from stlx.script import Script, Symbol, spelt
from stlx.semantics.clocks.ticks import TICKS_PER_SECOND, in_ticks

Advance = Callable[[Any, Any], Results]
"""From a sample and its time to the results that have become final."""


class Update:
    """The functions for one plan, which all its monitors share."""

    def __init__(self, plan: StreamPlan) -> None:
        self.plan, self._keys = plan, sorted(plan.keys - plan.clocked.keys())
        self._clocked = {k: key for k, key in plan.signals.items() if key in plan.clocked}
        self._given = [k for k in plan.inputs if k not in self._clocked]
        self._whole = self._released = None
        if not plan.shifts:
            self._whole = self._write_whole()
            return
        self._released = self._write_released()
        if are_quick(plan):
            self._whole = self._write_with_shifts()

    def of(self, stream: Stream) -> Advance:
        plan, buffers = self.plan, stream.buffers
        names: dict[str, Any] = {f"name{k}": name for k, name in plan.signals.items()}
        names |= {f"q{number}": queue for number, queue in enumerate(buffers.queues)}
        for index, window in buffers.windows.items():
            names[f"w{index}"], names[f"front{index}"] = window, window.front
            names |= {f"w{index}_{at}": each for at, each in enumerate(window.buffers)}
        names |= {"stream": stream, "line": stream.timeline, "kept_times": stream.kept_times}
        names |= {"labels": stream.labels, "missing": object()}
        names |= {"number": number, "in_ticks": in_ticks, "HeldSample": HeldSample}
        names |= {f"of{k}": plan.clocked[key] for k, key in self._clocked.items()}
        if self._released is None:
            assert self._whole is not None
            return self._whole.compiled(read=partial(_read_inputs, plan, self._given), **names)
        buffers.advance, as_blocks = self._released.compiled(**names), partial(_as_a_block, stream)
        if self._whole is None or stream.held is not None:
            return as_blocks
        stream.lane = lane = Lane(buffers)
        names |= {f"key{at}": key for at, key in enumerate(self._keys)} | lane.names()
        read = partial(_read_keys, plan, self._keys)
        return self._whole.compiled(read=read, as_blocks=as_blocks, **names)

    def _write_whole(self) -> Script:
        plan, script = self.plan, Script("sample", "time")
        names = {} if plan.preparation else {f"x{k}": f"name{k}" for k in self._given}
        if plan.program.ages:
            script.write("given = sample.given if type(sample) is HeldSample else None")
            script.write("if given is not None and sample.lacking: return []")
        self._read(script, [f"x{k}" for k in self._given], names)
        if self._clocked:
            script.write("before = line.last")
        # Whatever can fail has been tried by the end of this.
        with script.block("if time is not None or stream.timed"):
            is_usual = "type(time) is float is line.kind and line.last <= time < line.recheck"
            # This is `Timeline.accept_quickly` for a float, without the cost of two calls.
            with script.block(f"if {is_usual}"):
                script.write("line.last = time")
                script.write("for times in kept_times: times.append(time)")
            script.write("else: stream.tick(time)")
        for index, key in self._clocked.items():
            is_held = f"given is not None and of{index} not in given"
            gap = plan.clocked[key] is None
            script.write(f"x{index} = " + (self._gap() if gap else f"nan if {is_held} else 0.0"))
        self._report(script, _Steps(plan, script).write())
        return script

    def _gap(self) -> str:
        """The code for it, once the time is known, and that `before`."""
        timed = f"in_ticks(line.last - before, {TICKS_PER_SECOND}, line.last)"
        return f"{in_ticks(self.plan.clock.step, TICKS_PER_SECOND)} if time is None else {timed}"

    def _write_released(self) -> Script:
        """For a sample that has been checked and has waited for shifts. It gives bare values."""
        plan, script = self.plan, Script("sample", "time")
        script.write(f"{_targets(f'x{index}' for index in plan.inputs)} = sample")
        script.write("for clock in stream.buffers.clocks: clock.times.append(time)")
        value = _Steps(plan, script).write()
        script.write("return final" if value is None else f"return ({value},)")
        return script

    def _write_with_shifts(self) -> Script:
        plan, script = self.plan, Script("sample", "time")
        sample = {key: Symbol(script, f"s{at}") for at, key in enumerate(self._keys)}
        names = {f"s{at}": f"key{at}" for at in range(len(sample))}

        def write_shifts(is_timed: bool) -> None:
            script.write("if len(operand0) > lane.most: lane.trim()")
            for key, name in plan.clocked.items():  # This way takes no held values.
                sample[key] = script.assign(self._gap() if name is None else "0.0")
            for index, value in ShiftWriter(script, sample, is_timed).signals(plan).items():
                script.write(f"x{index} = {spelt(value)}")

        with script.block("if time is None and lane.is_even"):
            self._read(script, list(names), names)
            write_shifts(is_timed=False)
        if all(step.offset <= 0 for step, _ in plan.shifts):
            with script.block("elif lane.is_timed"):
                self._read(script, list(names), names)
                script.write("before = line.last")
                script.write("now = line.accept_quickly(time)")
                script.write("if now is None: return as_blocks(sample, time)")
                script.write("for clock in stream.buffers.clocks: clock.times.append(now)")
                write_shifts(is_timed=True)
        script.write("else: return as_blocks(sample, time)")
        self._report(script, _Steps(plan, script).write())
        return script

    def _read(self, script: Script, variables: list[str], names: Mapping[str, str]) -> None:
        """`names` has where the sample keeps each variable, if that is all there is to do."""
        in_full = f"{_targets(variables)} = read(sample)"
        if self.plan.program.texts or not names:
            script.write(in_full)
            return
        with script.block("try"):
            for variable, name in names.items():
                script.write(f"{variable} = sample[{name}]")
        # The error is raised outside the handler, so that it comes with no other.
        script.write(f"except (LookupError, TypeError, ValueError): {variables[0]} = missing")
        for at, (x, name) in enumerate(names.items()):
            with script.block(f"if type({x}) is not float"):
                if at == 0:
                    script.write(f"if {x} is missing: {in_full}")
                if self.plan.program.may_be_text:
                    script.write(f"if isinstance({x}, (str, bytes)): {in_full}")
                script.write(f"{x} = number({x}, {name})")

    def _report(self, script: Script, value: Any) -> None:
        if value is None:
            script.write("return stream.results(final, time)")
            return
        # This is `Stream.results` for one value, when there is nothing else for it to do.
        with script.block("if labels"):
            script.write(f"if time is None: return [(labels.pop(), {value})]")
            script.write(f"labels.pop(); return [(line.last, {value})]")
        script.write(f"return stream.results(({value},), time)")


class _Steps:
    """The flow that writes the steps. The inputs are in the variables `x`."""

    def __init__(self, plan: StreamPlan, script: Script) -> None:
        self.plan, self.script = plan, script
        context = replace(plan.evaluation.context, backend=script.backend)
        self.evaluation = replace(plan.evaluation, context=context)
        self.values = plan.constants | {k: Symbol(script, f"x{k}") for k in plan.inputs}
        self.outlets: dict[int, list[str]] = {}
        """For each step, the queues that its values join."""
        for pace in plan.paces:
            for index, queue in pace.queues.items():
                self.outlets.setdefault(index, []).append(f"q{queue}")

    def write(self) -> Any:
        """The formula's value; or None if it waits, and its values are in the list `final`."""
        plan, root = self.plan, self.plan.program.root
        if waits := len(plan.paces) > 1:
            self.script.write("final = []")
            self.outlets[root] = ["final"]
        for index in plan.inputs:
            self._give(index, self.values[index])
        plan.run(self, [pace for pace in plan.paces if not pace.is_overall])
        return None if waits else self.values[root]

    def _give(self, index: int, value: Symbol) -> None:
        self.values[index] = value
        for outlet in self.outlets.get(index, ()):
            self.script.write(f"{outlet}.append({value})")

    @contextmanager
    def entering(self, pace: Pace) -> Iterator[dict[int, Any]]:
        script, source = self.script, pace.source
        is_ready = " and ".join(f"q{queue}" for queue in pace.queues.values())
        if source is not None:
            is_ready = f"(y{source} := w{source}.pull()) is not None"
        with script.block(f"while {is_ready}") if is_ready else nullcontext():
            if source is not None:
                self._give(source, Symbol(script, f"y{source}"))
            yield {index: script.assign(f"q{k}.popleft()") for index, k in pace.queues.items()}

    def pointwise(self, index: int, step: Pointwise, operands: list[Any]) -> None:
        self._give(index, self.evaluation.pointwise(step, operands))

    def temporal(self, index: int, step: TemporalStep, operands: list[Any]) -> None:
        script, window = self.script, f"w{index}"
        for at, operand in enumerate(operands):
            script.write(f"{window}_{at}.append({spelt(operand)})")
        if not step.operator.past:
            return
        sliding = sliding_of(self.plan.evaluation, step)
        if sliding is None:
            self._give(index, script.assign(f"{window}.pull()"))
            return
        self._slide(index, spelt(operands[0]), *sliding)
        self._give(index, Symbol(script, f"y{index}"))

    def _slide(self, index: int, sample: str, cell: FloatCell, near: int, far: int) -> None:
        """This is `StreamWindow._slid`, without the cost of a call."""
        script, window, kept, value = self.script, f"w{index}", f"w{index}_0", f"y{index}"
        newest = f"{kept}[{-1 - near}]" if near else sample
        if far - near < NARROW:
            with script.block(f"if {window}.is_whole"):
                script.write(f"{value} = {newest}")
                for away in range(near + 1, far + 1):
                    script.write(f"older = {kept}[{-1 - away}]")
                    cell.write_combine(script, value, "older", value)
        else:
            with script.block(f"if front{index}"):
                script.write(f"newer = {newest}; back = {window}.back; older = front{index}.pop()")
                # Where order is free, the likelier winner is tried first.
                pair = ("newer", "back") if cell.is_commutative else ("back", "newer")
                cell.write_combine(script, f"{window}.back = back", *pair)
                cell.write_combine(script, value, "older", "back")
            with script.block(f"elif {window}.is_whole"):
                script.write(f"{value} = {newest}; {window}.back = {spelt(cell.neutral)}")
                script.write(f"front = front{index}")
                with script.block(f"for older in {kept}[{-2 - near} : {-2 - far} : -1].tolist()"):
                    script.write(f"front.append({value})")
                    cell.write_combine(script, value, "older", value)
        script.write(f"else: {value} = {window}.newest()")


def _read_inputs(plan: StreamPlan, given: list[int], sample: Any) -> list[float]:
    signals = one_of_each(plan.program, sample) | dict.fromkeys(plan.clocked, NOTHING)
    inputs = dict(zip(plan.inputs, plan.inputs_of(signals), strict=True))
    return [inputs[index].item() for index in given]


def _read_keys(plan: StreamPlan, keys: list[str], sample: Any) -> list[float]:
    signals = one_of_each(plan.program, sample)
    return [signals[key].item() for key in keys]


def _as_a_block(stream: Stream, sample: Any, time: Any) -> Results:
    program = stream.plan.program
    is_held = type(sample) is HeldSample
    block = as_a_block(program, sample) if is_held else Block(one_of_each(program, sample), 1)
    parts = stream.enter(block, None if time is None else [time])
    if is_held and sample.lacking:
        return []
    results = stream.results([value for part in parts for value in part.tolist()], time)
    if stream.lane is not None:
        stream.lane.open(stream.received, stream.timed)
    return results


def _targets(names: Iterable[str]) -> str:
    return f"[{', '.join(names)}]"
