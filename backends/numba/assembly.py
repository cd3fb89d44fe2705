"""From a graph of nodes to the instructions that compute it, and the scratch rows that they use."""

from collections import Counter
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from stlx.dataflow import ByEdges, ByOffsets, ByTimes, Fold, Node, NotCompiled

from . import instructions as op
from .instructions import INSTRUCTION, NONE, InstructionSet, Pattern

_CHEAP = ("equal", "not_equal", "less", "less_equal")
"""These are made again for each reader, which costs less than to store them."""
_WORK = {op.NUMBER: 0, op.PAD: 0, op.SCAN: 4, op.WINDOWS: 12}


class Assembly:
    """What writes each of the `results` to an array of its own, and scans the fold `scanned`."""

    def __init__(
        self, known: InstructionSet, results: Sequence[Node], scanned: Node | None, dtype: Any
    ) -> None:
        self._known, self._first_input = known, op.RESULTS + len(results)
        self.inputs: dict[Hashable, int] = {}
        """For each key, its place in the table of arrays."""
        self.halo = 0
        """About how many samples around a block are computed again, where the nodes tell."""
        self._numbers: list[float] = []
        self._fields: list[dict[str, Any]] = []
        self._places: dict[Node, int] = {}
        roots = [*results] if scanned is None else [scanned, *results]
        self._readers = _readers(roots)
        for root in roots:
            self._add_all(_beneath_shifts(root)[0])
        for at, result in enumerate(results):
            self._add({"kind": op.STORE, "which": op.RESULTS + at}, [result])
        if scanned is not None and not results:
            self._fields[self._places[scanned]]["shortens"] = known.shortening(scanned.detail.cell)
        self._write_results_in_place()
        self.slots = self._allocate()
        self.code = self._table()
        self.has_edges = any([x.get("edges") in (op.BY_TIMES, op.BY_EDGES) for x in self._fields])
        self.work = sum([_WORK.get(each["kind"], 1) for each in self._fields])
        """About how many passes it makes."""
        with np.errstate(over="ignore"):
            numbers = np.array([*self._numbers, 0.0], dtype)
        self.numbers = numbers.repeat(op.LANES_IN_BYTES // numbers.itemsize)

    def _add_all(self, root: Node) -> None:
        """Depth first, so that few values wait at once. A formula may be too deep to recurse."""
        pending: list[tuple[Node, Any]] = [(root, None)]
        while pending:
            node, chosen = pending.pop()
            if node in self._places:
                continue
            if chosen is not None:
                self._places[node] = self._add(*chosen)
                continue
            chosen = self._choose(node)
            pending.append((node, chosen))
            pending += [(_beneath_shifts(each)[0], None) for each in reversed(chosen[1])]

    def _add(self, fields: dict[str, Any], operands: Sequence[Node]) -> int:
        found = list(map(_beneath_shifts, operands))
        fields["operands"] = [2 * self._places[node] + part for node, part, _ in found]
        fields["offsets"] = offsets = [offset for _, _, offset in found]
        self.halo += max(offsets, default=0) - min(offsets, default=0)
        self._fields.append(fields)
        return len(self._fields) - 1

    def _choose(self, node: Node) -> tuple[dict[str, Any], list[Node]]:
        """The instruction that gives it, and the nodes that this reads."""
        detail = node.detail
        match node.operation:
            case "number":
                self._numbers.append(detail)
                return {"kind": op.NUMBER, "which": len(self._numbers) - 1}, []
            case "array":
                return {"kind": op.LOAD, "which": self._input(detail)}, []
            case "pad":
                return {"kind": op.PAD, "first": detail[0], "stop": detail[1]}, node.operands
            case "fold":
                return self._fold(detail), node.operands
        for which in self._known.by_operation.get(node.operation, ()):
            pattern, operands = self._known.patterns[which], list[Node]()
            if self._matches(pattern, node, operands):
                return {
                    "kind": op.MAP,
                    "which": which,
                    "selects": op.only_selects(pattern),
                }, operands
        raise NotCompiled(node.operation)

    def _matches(self, pattern: Pattern, node: Node, operands: list[Node]) -> bool:
        assert pattern is not None
        if pattern[0] != node.operation or len(pattern) != len(node.operands) + 1:
            return False
        for inner, operand in zip(pattern[1:], node.operands, strict=True):
            if inner is None:
                operands.append(operand)
            elif (
                self._readers[operand] > 1 and operand.operation not in _CHEAP
            ) or not self._matches(inner, operand, operands):
                return False
        return True

    def _fold(self, fold: Fold) -> dict[str, Any]:
        cell, fields = fold.cell, {"kind": op.WINDOWS, "past": int(fold.past)}
        if cell.in_one_grouping:
            fields["which"] = op.COUNTS if cell.counts else op.ADDS
            fields["shortens"] = self._known.doubling(cell)
        else:
            fields |= {"which": self._known.index(cell), "selects": True}
        match fold.windows:
            case ByOffsets(first, stop):
                self.halo += stop - first
                return fields | {"edges": op.BY_OFFSETS, "first": first, "stop": stop}
            case ByTimes(times, near, far, reach, even_steps):
                durations = {"near": near, "far": far, "reach": reach}
                arrays = {"first": self._input(times), "stop": self._input(even_steps)}
                return fields | {"edges": op.BY_TIMES} | arrays | durations
            case ByEdges(first, stop):
                arrays = {"first": self._input(first), "stop": self._input(stop)}
                return fields | {"edges": op.BY_EDGES} | arrays
        return fields | {"kind": op.SCAN}

    def _input(self, key: Hashable) -> int:
        return self.inputs.setdefault(key, self._first_input + len(self.inputs))

    def _write_results_in_place(self) -> None:
        """Where nothing else reads them, which spares a copy."""
        others = [each for each in self._fields if each["kind"] != op.STORE]
        is_read = {value // 2 for each in others for value in each["operands"]}
        for store in self._fields[len(others) :]:
            place, part = divmod(store["operands"][0], 2)
            source = self._fields[place]
            is_last_part = part == _parts(source) - 1
            writes = source["kind"] in (op.MAP, op.SCAN, op.WINDOWS)
            if writes and is_last_part and place not in is_read and store["offsets"] == [0]:
                source["target"] = store["which"]

    def _allocate(self) -> int:
        """Give each instruction scratch rows that no living value is in, and count them all."""
        last_read = list(range(len(self._fields)))
        for place, fields in reversed(list(enumerate(self._fields))):
            # Within the signal, a PAD's value is its operand's very row.
            until = last_read[place] if fields["kind"] == op.PAD else place
            for value in fields["operands"]:
                last_read[value // 2] = max(last_read[value // 2], until)
        free: list[int] = []
        freed_after: dict[int, list[int]] = {}
        count = 0
        for place, fields in enumerate(self._fields):
            needed = {op.NUMBER: 0, op.STORE: 0, op.WINDOWS: 6}.get(fields["kind"], _parts(fields))
            while len(free) < needed:
                free.insert(0, count)
                count += 1
            fields["slots"] = slots = [free.pop() for _ in range(needed)]
            freed_after.setdefault(last_read[place], []).extend(slots[: _parts(fields)])
            free += [*slots[_parts(fields) :], *freed_after.pop(place, ())]
        return count

    def _table(self) -> Any:
        rows = []
        for fields in self._fields:
            own = {"target": NONE, "shortens": NONE, "arity": len(fields["operands"]), **fields}
            for name in "operands", "offsets", "slots":
                own[name] = own[name] + [0] * (INSTRUCTION[name].shape[0] - len(own[name]))
            rows.append(tuple([own.get(name, 0) for name in INSTRUCTION.names or ()]))
        return np.array(rows, INSTRUCTION)


def _parts(fields: dict[str, Any]) -> int:
    return len(fields["operands"]) if fields["kind"] in (op.SCAN, op.WINDOWS) else 1


def _beneath_shifts(node: Node) -> tuple[Node, int, int]:
    """The node that has an instruction, which of its results is meant, and how much later."""
    offset = 0
    while node.operation == "shift":
        node, offset = node.operands[0], offset + node.detail
    return (
        (node.operands[0], node.detail, offset) if node.operation == "part" else (node, 0, offset)
    )


def _readers(roots: list[Node]) -> Counter[Node]:
    readers, pending = Counter[Node](), list(roots)
    while pending:
        node = pending.pop()
        readers[node] += 1
        if readers[node] == 1:
            pending += node.operands
    return readers
