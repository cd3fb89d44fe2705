"""A program in which steps of one shape run once, as a group: the array code that one would write.

A junction's operands of one shape become a group along a new first axis, and the junction one
reduction along it. The operands of a group's members are groups in turn. Steps of one shape that
no junction joins are computed as a group too, and then taken apart.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Generator, Iterator, Mapping
from dataclasses import replace
from functools import partial
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from stlx.arrays import HostArray
from stlx.evaluation.program import steps
from stlx.evaluation.program.groups.shapes import Shapes, options
from stlx.evaluation.program.steps import LogicStep, Program, Step, TemporalStep
from stlx.semantics import groups, pointwise
from stlx.semantics.clocks.edges import FixedInterval

Members = HostArray
"""Places in the plain program, in the shape of their group. One step alone has no axes."""
Building = Generator[Members, int, int]
"""It asks for the places of groups in the new program, and returns that of its own."""

_LEAST_SAVING = 6
"""Forming a group takes about this many operations."""
_REPEATS = 4
"""If each member occurs this often, they are computed once and then copied."""


def grouped(program: Program, most: int, sizes: Mapping[tuple[type, str], int]) -> Program | None:
    """With no more than `most` values for each sample in a group. None if nothing is gained."""
    grouping = _Grouping(Shapes(program, sizes), most)
    if not grouping.build(program.root):
        return None
    widest = max(math.prod(step.group) for step in grouping.steps)
    longest = max(map(len, grouping.shapes.counts.values()), default=0)
    if widest == 1 and longest <= 2:
        return None
    widest = max(widest, grouping.shapes.of(program.root).width)
    return replace(program, steps=grouping.steps, places={}, widest=widest)


class _Part(NamedTuple):
    """Some operands of a junction, which have one shape and occur equally often."""

    operands: range
    occurs: int


class _Grouping:
    def __init__(self, shapes: Shapes, most: int) -> None:
        self.shapes, self.most = shapes, most
        self.steps: list[Step] = []
        self._homes: dict[int, tuple[Members, int]] = {}
        """For a step that is taken out of a group: that group, and its place in it."""
        self._taken_apart: dict[int, int] = {}

    def build(self, root: int) -> bool:
        """It gives up if shared steps would be computed in ever more groups."""
        self._find_homes(root)
        places: dict[Any, int] = {}
        waiting = [(None, self._group(np.array(root)))]
        answer: Any = None
        while waiting:  # Not by recursion, since a sum may have any number of terms.
            try:
                members = _collapsed(waiting[-1][1].send(answer))
            except StopIteration as done:
                answer = places[waiting.pop()[0]] = done.value
                continue
            key: Any = members.shape, members.tobytes()
            answer = places.get(key)
            if answer is None:
                waiting.append((key, self._group(members)))
            if len(self.steps) > 3 * len(self.shapes.steps):
                return False
        return True

    def _find_homes(self, root: int) -> None:
        """From the formula down, the steps that are read one by one, and yet worth a group."""
        shapes = self.shapes
        alone = defaultdict(set, {shapes.numbers[root]: {root}})
        for number, shape in reversed(list(enumerate(shapes.all))):
            members = sorted(alone.pop(number, ()))
            # Taking a member out costs about what two operations do.
            for slab in self._slabs(len(members), shape.cost - 2, shape.width):
                if len(slab) > 1:
                    home = np.array(members[slab.start : slab.stop])
                    self._homes |= {int(each): (home, at) for at, each in enumerate(home)}
                    continue
                for each in self._read_alone(members[slab.start]):
                    alone[shapes.numbers[each]].add(each)

    def _read_alone(self, index: int) -> list[int]:
        operands = self.shapes.operands[index]
        if index not in self.shapes.counts:
            return list(operands)
        return [operands[run.start] for run, _ in self._parts(index, 1) if len(run) == 1]

    def _slabs(self, count: int, cost: int, width: int) -> list[range]:
        """Even runs of `count` members, each of which would take `cost` operations alone."""
        size = min(self.most // width, count)
        if size < 2 or (size - 1) * cost < _LEAST_SAVING:
            size = 1
        slabs = -(-count // size)
        return [range(count * k // slabs, count * (k + 1) // slabs) for k in range(slabs)]

    def _parts(self, junction: int, members: int) -> Iterator[_Part]:
        shapes, start = self.shapes, 0
        numbers = [shapes.numbers[each] for each in shapes.operands[junction]]
        for (number, occurs), run in groupby(zip(numbers, shapes.counts[junction], strict=True)):
            shape, count = shapes.all[number], len(list(run))
            # Within a group, one more axis costs nothing.
            cost = shape.cost + 1 if members == 1 else _LEAST_SAVING
            for slab in self._slabs(count, cost, members * shape.width):
                yield _Part(range(start + slab.start, start + slab.stop), occurs)
            start += count

    def _group(self, members: Members) -> Building:
        first = int(members.flat[0])
        step, kind = self.shapes.steps[first], self.shapes.of(first).kind
        if not members.ndim and first in self._homes:
            return (yield from self._member(*self._homes[first]))
        if kind == "junction":
            return (yield from self._junction(members))
        if members.ndim and kind == "given":
            return (yield from self._stack(members))
        if members.ndim and kind == "constant":
            values = self._each(members, lambda each: options(self.shapes.steps[each])["value"])
            return self._add(steps.TableStep(values, **self._like(members)))
        if members.ndim and kind == "component":
            return (yield from self._components(members))
        operands = yield from self._operands(list(self._operands_of(members)))
        if isinstance(step, TemporalStep):
            return (yield from self._temporal(step, members, operands))
        return self._add(replace(step, operands=tuple(operands), group=members.shape))

    def _operands(self, columns: list[Members]) -> Generator[Members, int, list[int]]:
        """Those that repeat, as each agent does among all pairs, are taken from one pool."""
        columns = list(map(_collapsed, columns))
        pools: dict[int, list[int]] = defaultdict(list)
        numbers = [self.shapes.numbers[column.flat[0]] for column in columns]
        repeats = list(map(self._repeats, columns))
        for number, column, is_pooled in zip(numbers, columns, repeats, strict=True):
            pools[number] += column.ravel().tolist() if is_pooled else []
        places = []
        for number, column, is_pooled in zip(numbers, columns, repeats, strict=True):
            if is_pooled:
                pool = np.unique(pools[number])
                places.append(self._take((yield pool), pool.searchsorted(column), column))
            else:
                places.append((yield column))
        return places

    def _repeats(self, members: Members) -> bool:
        step, shape = self.shapes.steps[members.flat[0]], self.shapes.of(members.flat[0])
        is_comparison = isinstance(step, LogicStep) and not step.selects
        if members.size < _REPEATS or is_comparison or shape.kind in ("constant", "component"):
            return False  # Computing those costs no more than copying them.
        return _REPEATS * len(np.unique(members)) <= members.size

    def _temporal(self, step: TemporalStep, members: Members, operands: list[int]) -> Building:
        bounds = []
        for bound in step.bounds:
            bounds.append((yield np.array(bound)))
        spread = tuple(self._spread(each, members.shape) for each in operands)
        step = replace(step, operands=spread, bounds=tuple(bounds), group=members.shape)
        own: list[Any] = [self.shapes.steps[each] for each in members.flat]
        intervals = tuple(each.interval for each in own)
        if len(set(intervals)) > 1:
            lows, highs, _ = zip(*intervals, strict=True)
            step = replace(step, interval=FixedInterval(min(lows), max(highs)), intervals=intervals)
        return self._add(step)

    def _junction(self, members: Members) -> Building:
        first = int(members.flat[0])
        operator, operands = (
            options(self.shapes.steps[first])["operator"],
            self._operands_of(members),
        )
        instalments = self._instalments(list(self._parts(first, members.size)), members.size)
        state: tuple[int, ...] = ()
        for parts in instalments:
            joined = []
            for run, occurs in parts:
                column = operands[run.start : run.stop] if len(run) > 1 else operands[run.start]
                (place,) = yield from self._operands([column])
                joined.append((self._spread(place, column.shape), occurs))
            places, counts = zip(*self._concatenated(joined, members.ndim), strict=True)
            wide = [at for at, k in enumerate(places) if len(self.steps[k].group) > members.ndim]
            join = partial(pointwise.junction, operator=operator, counts=counts)
            join = partial(join, more=parts is not instalments[-1], groups=tuple(wide))
            step = LogicStep(join, (), operands=state + places, selects=True, group=members.shape)
            like = self.shapes.steps[first]
            state = (self._add(replace(step, exact=like.exact, side=like.side)),)
        return state[0]

    def _instalments(self, parts: list[_Part], members: int) -> list[list[_Part]]:
        """As many parts at a time as fit in a slab, and at least two to begin with."""
        instalments, room = [parts[:2]], self.most // members
        filled = sum(len(part.operands) for part in parts[:2])
        for part in parts[2:]:
            filled += len(part.operands)
            if filled > room:
                instalments.append([])
                filled = len(part.operands)
            instalments[-1].append(part)
        return instalments

    def _concatenated(self, joined: list[tuple[int, int]], axes: int) -> list[tuple[int, int]]:
        """A junction's operands and their counts, with its groups as one: for one reduction."""
        wide = [k for k, count in joined if count == 1 and len(self.steps[k].group) > axes]
        if len(wide) < 2:
            return joined
        shapes = [self.steps[each].group for each in wide]
        group = (sum(shape[0] for shape in shapes), *shapes[0][1:])
        whole = self._arrange(groups.concatenate, wide, group=group, selects=True)
        return [(whole, 1), *[pair for pair in joined if pair[1] > 1 or pair[0] not in wide]]

    def _stack(self, members: Members) -> Building:
        places = []
        for each in members.flat:
            places.append((yield np.array(each)))
        return self._arrange(self._shaping(groups.stack, members), places, **self._like(members))

    def _components(self, members: Members) -> Building:
        (vectors,), step = self._operands_of(members), self.shapes.steps[members.flat[0]]
        size = self.shapes.of(step.operands[0]).size or 0
        index = self._each(members, lambda each: options(self.shapes.steps[each])["index"] % size)
        pool = np.unique(vectors)
        if len(np.unique(index)) == 1 and len(pool) == members.size:
            return self._add(replace(step, operands=((yield vectors),), group=members.shape))
        every = partial(groups.components, is_group=len(pool) > 1)
        like = self._like(members) | {"group": (size * len(pool),)}
        table = self._arrange(every, [(yield pool)], **like)
        return self._take(table, index * len(pool) + pool.searchsorted(vectors), members)

    def _member(self, home: Members, at: int) -> Building:
        group, like = (yield home), self._like(home)
        if group not in self._taken_apart:
            self._taken_apart[group] = self._arrange(groups.take_apart, [group], **like)
        like |= {"group": (), "operands": (self._taken_apart[group],)}
        return self._add(steps.MemberStep(at, **like))

    def _take(self, pool: int, index: HostArray, members: Members) -> int:
        like, take = self._like(members), self._shaping(groups.take, members)
        if index.ravel().tolist() == list(range(math.prod(self.steps[pool].group))):
            return self._arrange(self._shaping(groups.shaped, members), [pool], **like)
        table = steps.TableStep(
            index.ravel(), is_index=True, timeless=True, selects=like["selects"]
        )
        return self._arrange(take, [pool, self._add(table)], **like)

    def _spread(self, place: int, group: tuple[int, ...]) -> int:
        if self.steps[place].group == group:
            return place
        return self._arrange(groups.spread, [place], group=group, selects=True)

    def _shaping(self, function: Callable[..., Any], members: Members) -> Callable[..., Any]:
        return partial(function, axes=members.ndim, vector=self._like(members)["dim"] is not None)

    def _like(self, members: Members) -> dict[str, Any]:
        """The fields of a step that only moves the values of `members`."""
        step = self.shapes.steps[members.flat[0]]
        fields = {"dim": step.dim, "timeless": step.timeless, "group": members.shape}
        return fields | {"selects": isinstance(step, LogicStep | TemporalStep)}

    def _arrange(self, function: Callable[..., Any], operands: list[int], **fields: Any) -> int:
        return self._add(
            steps.ArithmeticStep(partial(function), operands=tuple(operands), **fields)
        )

    def _add(self, step: Step) -> int:
        self.steps.append(step)
        return len(self.steps) - 1

    def _operands_of(self, members: Members) -> Members:
        """The first operand of each member, then the second, along a new first axis."""
        return np.moveaxis(self._each(members, self.shapes.operands.__getitem__), -1, 0)

    def _each(self, members: Members, read: Callable[[int], Any]) -> HostArray:
        values = np.array([read(each) for each in members.ravel().tolist()])
        return values.reshape(*members.shape, *values.shape[1:])


def _collapsed(members: Members) -> Members:
    """With size 1 on each axis along which nothing changes, and with no leading such axis."""
    members = np.asarray(members)
    for axis in range(members.ndim):
        first = members.take([0], axis)
        members = first if (members == first).all() else members
    while members.ndim and len(members) == 1:
        members = members[0, ...]
    return members
