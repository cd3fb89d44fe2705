"""A block of samples, and the value after each.

Values that are final, or that look no way ahead, come from one pass over the block. A provisional
value takes the signal to end at its own sample, so each of those is a batch row of its own.
"""

import math
from dataclasses import replace

from stlx.arrays import Array, State
from stlx.evaluation.run.compute import Evaluation
from stlx.recurrent.advance import Advance, named, slot_key
from stlx.recurrent.plan import RecurrentPlan
from stlx.semantics.cells import Cell
from stlx.semantics.folds import Associative, cut, join, prefix

_MOST_VALUES = 2**22
"""Of one step, among the samples that are batch rows at one time."""


def extend(plan: RecurrentPlan, evaluation: Evaluation) -> tuple[Array, ...]:
    """Every value, the count of samples and the slots."""
    context, length = evaluation.context, evaluation.context.length
    # Past its delay a stream's values are final, unless they are of the first sample.
    provisional = length if plan.overall and any(plan.delays) else min(plan.delay, length)
    width = context.backend.known_size(context.batch) * max(plan.reads)
    starts = list(range(0, provisional, math.ceil(_MOST_VALUES / max(width, 1))))
    starts += [provisional] if provisional < length else []
    signals, parts = dict(evaluation.signals), []
    for start, stop in zip(starts, [*starts[1:], length], strict=True):
        for name, dim in plan.program.signals.items():
            x = evaluation.signals[name]
            signals[name] = x[..., start:stop] if dim is None else x[..., start:stop, :]
        own = replace(evaluation, context=replace(context, length=stop - start), signals=signals)
        advance = _AsBatchRows(plan, own) if start < provisional else Advance(plan, own, True)
        values, *state = advance.run()
        parts.append(values)
        signals = named(plan, state)
    values = parts[0] if len(parts) == 1 else context.xp.concat(parts, axis=-1)
    # As views, the slots would keep the whole block in memory.
    return values, *[context.backend.unshared(x) for x in state]


class _AsBatchRows(Advance):
    """One sample's way, with a first axis for the block. A slot is a window along that axis."""

    def __init__(self, plan: RecurrentPlan, evaluation: Evaluation) -> None:
        context = evaluation.context
        rows = replace(context, batch=(context.length, *context.batch), length=1)
        super().__init__(plan, replace(evaluation, context=rows))
        self.fresh, self.rows = context.length, context.index(range(context.length))
        self.now = self.count + self.xp.reshape(self.rows, (-1, *[1] * self.count.ndim))

    def _as_rows(self, x: Array) -> Array:
        return self.xp.moveaxis(x, -1, 0)[..., None]

    def _in_time(self, x: Array) -> Array:
        return self.xp.moveaxis(x[..., 0], 0, -1)

    def _result(self) -> Array:
        return self.xp.moveaxis(super()._result(), 0, -1)

    def _new_samples(self, base: str) -> Array:
        return self._as_rows(super()._new_samples(base))

    def _pushed(self, name: str, new: Array, filler: Array | None = None) -> Array:
        xp, values = self.xp, super()._pushed(name, self._in_time(new), filler)
        length = self.slots[name].shape[-1]
        index = xp.reshape(self.rows[:, None] + self.context.index(range(length)), (-1,))
        windows = xp.take(values, index, axis=values.ndim - 1)
        return xp.moveaxis(xp.reshape(windows, (*values.shape[:-1], self.fresh, length)), -2, 0)

    def _carried(
        self, name: str, cell: Cell, order: Associative, new: State
    ) -> tuple[State, State]:
        every = join(self.xp, self._recalled(name, cell), tuple([self._in_time(x) for x in new]))
        carries = prefix(order, every)
        self._keep(name, carries)
        before, after = cut(carries, 0, self.fresh), cut(carries, 1, self.fresh + 1)
        return tuple([self._as_rows(x) for x in before]), tuple([self._as_rows(x) for x in after])

    def _at_the_first_sample(self, index: int) -> Array:
        xp, name, delay = self.xp, f"first {index}", self.plan.delays[index]
        last_open = xp.minimum(self.rows, xp.clip(delay - self.count, 0, None))
        values = xp.take_along_axis(self._in_time(self._at_the_delay(index)), last_open, axis=-1)
        values = xp.where(self.count <= delay, values, self.given[slot_key(name)])
        self.slots[name] = values[..., -1:]
        return self._as_rows(values)
