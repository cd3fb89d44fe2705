"""One sample's way through a plan, written out as one function with no dispatch left in it."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from functools import partial
from typing import Any

from stlx.evaluation.program.steps import Pointwise, TemporalStep
from stlx.monitor.holding import HeldSample, as_a_block
from stlx.monitor.plan import Pace, StreamPlan
from stlx.monitor.samples import number, one_of_each
from stlx.monitor.stream import Stream
from stlx.monitor.waiting import Block
from stlx.script import Script, Symbol, spelt

Advance = Callable[[Any, Any], Sequence[float]]
"""From a sample and its time to the values that have become final."""


class Update:
    """The flow that writes the function."""

    def __init__(self, plan: StreamPlan) -> None:
        self.plan, self.script = plan, Script("sample", "time")
        context = replace(plan.evaluation.context, backend=self.script.backend)
        self.evaluation = replace(plan.evaluation, context=context)
        self.values = plan.constants | {k: Symbol(self.script, f"x{k}") for k in plan.inputs}
        self.outlets: dict[int, list[str]] = {}
        """For each step, the queues that its values join."""
        for pace in plan.paces:
            for index, queue in pace.queues.items():
                self.outlets.setdefault(index, []).append(f"q{queue}")
        self._write()

    def of(self, stream: Stream) -> Advance:
        names: dict[str, Any] = {f"name{k}": name for k, name in self.plan.signals.items()}
        names |= {f"q{number}": queue for number, queue in enumerate(stream.buffers.queues)}
        for index, window in stream.buffers.windows.items():
            names[f"w{index}"] = window
            names |= {f"w{index}_{at}": each.append for at, each in enumerate(window.buffers)}
        names |= {"line": stream.timeline, "kept_times": stream.kept_times}
        read = partial(_read_in_full, self.plan)
        advance = self.script.compiled(stream=stream, read=read, number=number, **names)
        if not self.plan.shifts:
            return advance
        stream.buffers.advance = advance
        return partial(_as_a_block, stream)

    def _write(self) -> None:
        plan, script, root = self.plan, self.script, self.plan.program.root
        if plan.shifts:  # The sample and its time have been checked, and have waited for those.
            script.write(f"{_targets(f'x{index}' for index in plan.inputs)} = sample")
            script.write("for clock in stream.buffers.clocks: clock.times.append(time)")
        else:
            self._read()
            self._tick()
        if waits := len(plan.paces) > 1:
            script.write("final = []")
            self.outlets[root] = ["final"]
        for index in plan.inputs:
            self._give(index, self.values[index])
        plan.run(self, [pace for pace in plan.paces if not pace.is_overall])
        script.write("return final" if waits else f"return ({self.values[root]},)")

    def _tick(self) -> None:
        """Whatever can fail has been tried by the end of this."""
        script = self.script
        with script.block("if time is not None or stream.timed"):
            is_usual = "type(time) is float is line.kind and line.last <= time < line.recheck"
            # This is `Timeline.accept_quickly` for a float, without the cost of two calls.
            with script.block(f"if {is_usual}"):
                script.write("line.last = time")
                script.write("for times in kept_times: times.append(time)")
            script.write("else: stream.tick(time)")

    def _read(self) -> None:
        plan, script = self.plan, self.script
        in_full = f"{_targets(f'x{index}' for index in plan.inputs)} = read(sample)"
        if plan.preparation or plan.program.texts or not plan.inputs:
            script.write(in_full)
            return
        with script.block("try"):
            for index in plan.inputs:
                script.write(f"x{index} = sample[name{index}]")
        script.write("except (LookupError, TypeError, ValueError): failed = True")
        script.write("else: failed = False")
        script.write(f"if failed: {in_full}")
        for k in plan.inputs:
            script.write(f"if type(x{k}) is not float: x{k} = number(x{k}, name{k})")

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
        for at, operand in enumerate(operands):
            self.script.write(f"w{index}_{at}({spelt(operand)})")
        if step.operator.past:
            self._give(index, self.script.assign(f"w{index}.pull()"))


def _read_in_full(plan: StreamPlan, sample: Any) -> list[float]:
    return [x.item() for x in plan.inputs_of(one_of_each(plan.program, sample))]


def _as_a_block(stream: Stream, sample: Any, time: Any) -> list[float]:
    program = stream.plan.program
    is_held = type(sample) is HeldSample
    block = as_a_block(program, sample) if is_held else Block(one_of_each(program, sample), 1)
    parts = stream.enter(block, None if time is None else [time])
    return [value for part in parts for value in part.tolist()]


def _targets(names: Iterable[str]) -> str:
    return f"[{', '.join(names)}]"
