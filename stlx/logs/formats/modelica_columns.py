"""The columns of a Modelica result, in which thousands of names may share one."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from stlx.logs.table.table import NumpyArray
from stlx.storage import Storable


@dataclass(eq=False)
class Aliases(Storable, Sequence[NumpyArray], kind="log aliases"):
    constant: NumpyArray
    changing: NumpyArray
    places: list[tuple[int, int]]

    def __len__(self) -> int:
        return len(self.places)

    def __getitem__(self, at: Any) -> Any:
        matrix, column = self.places[at]
        values = (self.constant if matrix == 1 else self.changing)[:, abs(column) - 1]
        return np.broadcast_to(values if column > 0 else -values, len(self.changing))
