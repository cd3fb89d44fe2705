"""Running instructions on arrays: cutting the work into units, and sharing those among threads."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from stlx import threads
from stlx.adapter import Backend
from stlx.arrays import HostArray
from stlx.dataflow import BatchRows, Inputs, Node, NotCompiled, Results

from .assembly import Assembly
from .instructions import JOB, MOST_PARTS, REFUSED, ROWS, VALUE, InstructionSet

State = tuple[HostArray, ...]

BLOCK_BYTES, LEAST_BLOCK_BYTES, SCRATCH_BYTES = 2**15, 2**13, 2**18
"""A scratch row is shorter than the first if all together would leave the second-level cache."""
WORK_PER_THREAD = 2**19
"""In values times instructions. With less, a thread takes longer to wake than it saves."""
LEAST_PART = 2**14
LEAST_SCAN_CUT = 2**18
"""A scan in parts takes two runs, which fewer samples do not repay."""
_PARTS_PER_THREAD = 8
"""A thread that starts late, or shares its core, leaves some of its parts to the others."""
_FAR = 2**60
_ON_ARRAYS = Backend(np)


class Machine:
    """The compiled functions for one dtype, by their names."""

    def __init__(self, functions: Mapping[str, Any], known: InstructionSet, dtype: Any) -> None:
        self.run: Callable[..., int] = functions["run"]
        self.known, self.dtype = known, dtype
        self._functions, self.passes = functions, np.zeros(ROWS // 8, np.int64)
        functions["define"](self.passes, np.zeros(1, dtype))

    def fold(self, name: str, *arguments: Any) -> Any:
        """A function of `folds`. It writes its operands beside the passes, so it gets a copy."""
        return self._functions[name](self.passes.copy(), *arguments)

    def loop(self, results: Sequence[Node]) -> "Loop":
        return Loop(self, results)

    def scan(self, scanned: Node, results: Sequence[Node]) -> "Scan":
        return Scan(self, scanned, results)


class Shares(NamedTuple):
    threads: int
    parts: int
    """Of each batch row."""


class Job(NamedTuple):
    results: Results
    inputs: Inputs
    rows: BatchRows
    samples: range
    shares: Shares
    carries: HostArray | None = None
    """For a scan, the state that each part of each batch row starts from."""
    pads: bool = False
    repairs: bool = False


class Loop:
    """One list of instructions."""

    def __init__(
        self, machine: Machine, results: Sequence[Node], scanned: Node | None = None
    ) -> None:
        self._machine = machine
        self._assembly = Assembly(machine.known, results, scanned, machine.dtype)
        self._backwards = scanned is not None and not scanned.detail.past
        slots = max(self._assembly.slots, 1)
        block = min(max(SCRATCH_BYTES // slots // 512 * 512, LEAST_BLOCK_BYTES), BLOCK_BYTES)
        self._block = block // machine.dtype.itemsize
        self._scratch = 2**12 + 16 * self._block * slots

    def write(self, results: Results, inputs: Inputs, rows: BatchRows, samples: range) -> None:
        self.run(Job(results, inputs, rows, samples, self.shares(rows, samples)))

    def shares(self, rows: BatchRows, samples: range) -> Shares:
        size, assembly = math.prod(rows.batch), self._assembly
        count = size * len(samples) * assembly.work // WORK_PER_THREAD
        if count < 2 or (count := min(count, threads.available())) == 1:
            return Shares(1, 1)
        most = len(samples) // max(LEAST_PART, 4 * assembly.halo)
        parts = max(min(_PARTS_PER_THREAD * count // size, most), 1)
        return Shares(min(count, size * parts), parts)

    def run(self, job: Job) -> HostArray:
        """It gives each unit's last state."""
        (count, parts), samples = job.shares, job.samples
        units = math.prod(job.rows.batch) * parts
        fields = {
            "taken": 0,
            "finished": 0,
            "units": units,
            "at_once": max(units // (2 * _PARTS_PER_THREAD * count), 1),
            "parts": parts,
            "part": -(-len(samples) // (64 * parts)) * 64,
            "block": self._block,
            "slots": self._assembly.slots,
            "has_edges": self._assembly.has_edges,
            "start": samples.start,
            "stop": samples.stop,
            "pads": job.pads,
            "backwards": self._backwards,
            "repairs": job.repairs,
        }
        table = self._table(job)
        while True:
            shared = np.array([tuple(fields.values())], JOB)
            states = (
                np.empty((0, MOST_PARTS), self._machine.dtype)
                if job.carries is None
                else job.carries.copy()
            )
            # If the caller is interrupted, the helpers keep the arrays alive. Otherwise a late one
            # must not, since a monitor's buffer cannot shrink while there is a view of it.
            alive = [job]
            work = partial(self._work, alive, table, shared, states.reshape(-1, MOST_PARTS))
            needs = threads.together(work, count, partial(_is_finished, shared))
            alive.clear()
            if REFUSED in needs:
                raise NotCompiled("samples that an array lacks")
            if not any(needs):
                return states
            self._scratch = max(self._scratch, 2 * max(needs))

    def _table(self, job: Job) -> HostArray:
        """Where each array lies."""
        batch, start = job.rows.batch or (1,), job.samples.start
        table = [[0, 0, 0, 0, *batch], _entry(job.rows.ends, 0, batch)]
        table += [_entry(x, start, batch, is_written=True) for x in job.results]
        table += [_entry(*job.inputs[key], batch) for key in self._assembly.inputs]
        return np.array([*table, table[0]], np.int64)  # There is always a row after the ends.

    def _work(
        self,
        alive: list[Job],
        table: HostArray,
        shared: HostArray,
        carries: HostArray,
        is_caller: bool,
    ) -> int:
        machine, code, numbers = self._machine, self._assembly.code, self._assembly.numbers
        values, scratch = np.empty(2 * len(code), VALUE), np.empty(self._scratch, np.uint8)
        return machine.run(
            machine.passes, code, numbers, table, shared, carries, values, scratch, is_caller
        )


class Scan:
    """It is `stlx.dataflow.Scan` that says what its methods mean."""

    def __init__(self, machine: Machine, scanned: Node, results: Sequence[Node]) -> None:
        kind, *arguments = scanned.detail.cell.recipe
        self._cell, self._dtype = kind(_ON_ARRAYS, *arguments), machine.dtype
        self._far_first = slice(None, None, 1 if scanned.detail.past else -1)
        self._totalling = Loop(machine, [], scanned)
        self._scanning = Loop(machine, results, scanned) if results else self._totalling
        self._forgets = len(results) == 1 and machine.known.forgets(self._cell)

    def total(self, inputs: Inputs, rows: BatchRows, samples: range, pads: bool = False) -> State:
        shares = self._totalling.shares(rows, samples)
        job = Job([], inputs, rows, samples, shares, self._neutral(rows, shares), pads)
        near_first = self._state(self._totalling.run(job)[..., self._far_first, :][..., ::-1, :])
        return self._cell.total(near_first) if shares.parts > 1 else near_first

    def write(
        self, results: Results, inputs: Inputs, rows: BatchRows, samples: range, carry: State | None
    ) -> None:
        threads, parts = self._scanning.shares(rows, samples)
        may_cut = (self._cell.commutative or self._forgets) and len(samples) >= LEAST_SCAN_CUT
        shares = Shares(threads, min(parts, threads) if may_cut else 1)
        job = Job(results, inputs, rows, samples, shares, self._neutral(rows, shares))
        assert job.carries is not None
        carries = job.carries[..., self._far_first, :]
        for k, x in enumerate(carry or ()):
            carries[..., :1, k] = x
        if shares.parts == 1:
            self._scanning.run(job)
            return
        # Each part needs the totals of those beyond it. Where they cost as much as a scan does, it
        # scans as if there were none, and then again until both agree: mostly within a block.
        repairs = not self._cell.commutative
        totals = (
            self._scanning.run(job) if repairs else self._totalling.run(job._replace(results=[]))
        )
        totals = totals[..., self._far_first, :]
        for part in range(1, shares.parts):
            near, far = [self._state(x[..., part - 1, :]) for x in (totals, carries)]
            for k, x in enumerate(self._cell.combine(near, far)):
                carries[..., part, k] = x
        self._scanning.run(job._replace(repairs=repairs))

    def _neutral(self, rows: BatchRows, shares: Shares) -> HostArray:
        carries = np.empty((*rows.batch, shares.parts, MOST_PARTS), self._dtype)
        carries[...] = self._cell.neutral
        return carries

    def _state(self, carries: HostArray) -> State:
        return tuple([carries[..., k] for k in range(len(self._cell.neutral))])


def _entry(x: HostArray, start: int, batch: tuple[int, ...], is_written: bool = False) -> list[int]:
    *strides, step = [0 if n == 1 else stride for n, stride in zip(x.shape, x.strides, strict=True)]
    step = step or (x.itemsize if is_written or x.dtype.kind == "i" else 0)  # Or it is a number.
    first, stop = (start, start + x.shape[-1]) if step else (-_FAR, _FAR)
    address = x.ctypes.data - start * step
    return [address, step, first, stop, *[0] * (len(batch) - len(strides)), *strides]


def _is_finished(shared: HostArray) -> bool:
    return bool(shared["finished"][0] == shared["units"][0])
