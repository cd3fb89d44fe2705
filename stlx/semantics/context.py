"""What every operator of one evaluation is given."""

import math
from dataclasses import dataclass, replace
from typing import Any

from stlx.arrays import Array
from stlx.semantics.cells import Cell, Exact, Semantics
from stlx.semantics.clocks import Clock
from stlx.semantics.layout import Layout

Padding = str | float | None
"""`"last"`, a number, or None to truncate."""


@dataclass(slots=True)
class Context(Layout):
    clock: Clock
    padding: Padding
    semantics: Semantics
    beta: Any = None
    """That of the semantics: a float, or an array on the device with an axis for time."""
    members: int = 1
    """How many steps are run as one. The batch then starts with the axes of their group."""

    def on(self, clock: Clock, padding: Padding, lengths: Array | None) -> "Context":
        """`replace`, which is too slow for a call for each window."""
        layout = self.backend, self.dtype, self.device, self.batch, self.length, lengths
        return Context(*layout, clock, padding, self.semantics, self.beta, self.members)

    def of_group(self, group: tuple[int, ...]) -> "Context":
        context = self.on(self.clock, self.padding, self.lengths)
        context.batch, context.members = (*group, *self.batch), math.prod(group)
        return context

    def of_step(self, is_exact: bool, side: int) -> "Context":
        """Under the semantics of a step that `holds` reads, or that gives one side of a formula."""
        if is_exact:
            return replace(self, semantics=Exact(), beta=None)
        return replace(self, semantics=self.semantics._on(side)) if side else self

    @property
    def max(self) -> Cell:
        return self.semantics._cell(self.backend, True, self.beta)

    @property
    def min(self) -> Cell:
        return self.semantics._cell(self.backend, False, self.beta)

    @property
    def is_exact(self) -> bool:
        return isinstance(self.semantics, Exact)
