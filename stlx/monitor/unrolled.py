"""One sample's way through a circuit, written out as one function with no dispatch left in it."""

import math
from collections.abc import Callable, Iterable, Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from typing import Any

from stlx.monitor.circuit import Circuit, Stage, is_endless
from stlx.monitor.samples import number, read_sample
from stlx.monitor.tracing import Script, Symbol, spelt
from stlx.monitor.windows import Window
from stlx.semantics.cells import Cell

Advance = Callable[[Any, Any, Any], Sequence[float]]


def unroll(circuit: Circuit) -> Advance:
    """`advance(network, sample, time)`, which returns the values that have become final."""
    script = Script("network", "sample", "time")
    values = dict(circuit.constants) | {
        index: Symbol(script, f"x{index}") for index in circuit.inputs
    }
    _read(script, circuit)
    # Whatever can fail has been tried by the end of this line.
    script.write("if time is not None or network.timed: network.tick(time)")
    windows = [f"w{index}" for index, step in enumerate(circuit.steps) if step.temporal]
    if windows:
        script.write(f"{_targets(windows)} = network.in_order")
    if circuit.queues:
        script.write(f"{_targets(f'q{k}' for k in range(circuit.queues))} = network.queues")
    outlets: dict[int, list[str]] = {}
    if waits := len(circuit.stages) > 1:
        script.write("final = []")
        outlets[circuit.root] = ["final"]
    for stage in circuit.stages:
        for index, queue in stage.queues.items():
            outlets.setdefault(index, []).append(f"q{queue}")
    for stage in circuit.stages:
        if stage.source is None or not is_endless(circuit.steps[stage.source]):
            _stage(script, circuit, stage, values, outlets)
    script.write("return final" if waits else f"return ({values[circuit.root]},)")
    names = {f"name{index}": name for index, name in circuit.sources.items()}
    return script.compiled(read=partial(read_sample, circuit), number=number, **names)


def _targets(names: Iterable[str]) -> str:
    return f"[{', '.join(names)}]"


def _read(script: Script, circuit: Circuit) -> None:
    in_full = f"{_targets(f'x{index}' for index in circuit.inputs)} = read(sample)"
    if circuit.preparation or not circuit.inputs:
        script.write(in_full)
        return
    with script.block("try"):
        for index in circuit.inputs:
            script.write(f"x{index} = sample[name{index}]")
    script.write("except (LookupError, TypeError, ValueError): failed = True")
    script.write("else: failed = False")
    script.write(f"if failed: {in_full}")
    for k in circuit.inputs:
        script.write(f"if type(x{k}) is not float: x{k} = number(x{k}, name{k})")


def _stage(
    script: Script,
    circuit: Circuit,
    stage: Stage,
    values: dict[int, Any],
    outlets: dict[int, list[str]],
) -> None:
    def give(index: int, value: Symbol) -> None:
        values[index] = value
        for outlet in outlets.get(index, ()):
            script.write(f"{outlet}.append({value})")

    loop = " and ".join(f"q{queue}" for queue in stage.queues.values())
    if stage.source is not None:
        loop = f"(y{stage.source} := w{stage.source}.pull()) is not None"
    scene = replace(circuit.scene, backend=script.backend)
    with script.block(f"while {loop}") if loop else nullcontext():
        if stage.source is not None:
            give(stage.source, Symbol(script, f"y{stage.source}"))
        elif not loop:
            for index in circuit.inputs:
                give(index, values[index])
        queued = {index: script.assign(f"q{k}.popleft()") for index, k in stage.queues.items()}
        for index in stage.steps:
            step = circuit.steps[index]
            operands = [queued.get(each, values[each]) for each in step.operands]
            if not step.temporal:
                give(index, circuit.compute(index, operands, scene))
                continue
            for buffer, operand in zip("fg", operands, strict=False):
                script.write(f"w{index}.{buffer}.append({spelt(operand)})")
            if step.past and len(operands) == 1:
                give(index, _coast(script, circuit, index, operands[0]))
            elif step.past:
                give(index, script.assign(f"w{index}.pull()"))


def _coast(script: Script, circuit: Circuit, index: int, newest: Symbol) -> Symbol:
    """The usual row of a past max or min, without a call. See `Window.pull_and_coast`."""
    window, name = Window(circuit, index), f"w{index}"
    cell = window.cell(script.backend)
    with script.block(f"if {name}.coasting"):
        script.write(f"{name}.coasting = left = {name}.coasting - 1")
        script.write(f"stacks = {name}.stacks")
        entering = script.assign(f"{name}.f[{-1 - window.first}]") if window.first else newest
        back = cell.combine((entering,), (script.assign("stacks.back"),))
        script.write(f"stacks.back = {back[0]}")
        front = script.assign(f"stacks.front[{'left' if window.high < math.inf else -1}]")
        script.write(f"y{index} = {cell.combine(back, (front,))[0]}")
    with script.block(f"elif times := {name}.times"):
        if window.low:
            script.write(f"y{index} = {name}.pull()")
        else:
            _up_to_now(script, cell, index, newest)
    script.write(f"else: y{index} = {name}.pull_and_coast()")
    return Symbol(script, f"y{index}")


def _up_to_now(script: Script, cell: Cell, index: int, newest: Symbol) -> None:
    """`Window.pull` under times, for a window that ends at its row, while the front stack lasts."""
    name = f"w{index}"
    script.write(f"stacks = {name}.stacks; row = {name}.row; start = {name}.start")
    script.write(f"oldest = times[row] - {name}.far")
    script.write("while times[start] < oldest: start += 1")
    script.write(f"{name}.start = start; left = stacks.middle - start - 1; back = stacks.back")
    with script.block("if left >= 0 and stacks.stop == row and back is not None"):
        script.write(f"{name}.row = {name}.stop = stacks.stop = row + 1")
        back = cell.combine((newest,), (Symbol(script, "back"),))
        script.write(f"stacks.back = {back[0]}")
        script.write(f"y{index} = {cell.combine(back, (script.assign('stacks.front[left]'),))[0]}")
    script.write(f"else: y{index} = {name}.pull()")
