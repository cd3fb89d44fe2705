"""The arrays of a call that do not vary with time: `params`, those in the formula, and `beta`."""

from typing import Any

from stlx.adapter import Backend
from stlx.arrays import Array
from stlx.backend import load, owner
from stlx.evaluation.inputs.lookup import find_params
from stlx.evaluation.inputs.options import check_positive
from stlx.evaluation.inputs.placement import Labelled, Placement
from stlx.evaluation.inputs.shapes import Shape, per_row
from stlx.evaluation.program.steps import Program
from stlx.semantics.cells import Semantics
from stlx.semantics.exponential import Softmax
from stlx.semantics.scalars import is_number

_BETA = "`beta`"


class Parameters:
    def __init__(
        self, program: Program, held: dict[str, Any], params: Any, semantics: Semantics
    ) -> None:
        self._program, self._semantics = program, semantics
        given = find_params(params, program.params)
        self._held = [held[key] for key in program.held]
        self._names = [*given, *program.held]
        self._dims = [*program.params.values(), *program.held.values()]
        self.labelled: Labelled = [(f"Parameter {name!r}", x) for name, x in given.items()]
        for number, key in enumerate(program.held, 1):
            self.labelled.append((f"The formula's array {number}", held[key]))
        beta: Any = getattr(semantics, "beta", None)
        self.beta: Any = float(beta) if is_number(beta) else None
        if beta is not None and not is_number(beta):
            self.labelled.append((_BETA, beta))
            self._dims.append(None)
        self.values: dict[str, Array] = {}
        self.shapes: list[tuple[str, Shape]] = []
        """The batch shape that each has."""

    def place(self, place: Placement, batch: Shape, reads_a_device: bool = True) -> None:
        """To check a sign on a device is to wait for it."""
        values: list[Array] = []
        for x in self._held:
            if owner(x) is place.backend:
                place.backend.check_held(x)
        for (label, _), dim in zip(self.labelled, self._dims, strict=True):
            is_beta = label == _BETA
            is_weight = not is_beta and self._names[len(values)] in self._program.scales
            on_host = place.on_host(label) if is_beta or is_weight else None
            if is_weight and on_host is not None:
                place.keep_positive_and_finite(label)
            value, shape = place.per_row(label, dim, batch)
            if is_beta or is_weight:
                if on_host is None and reads_a_device:
                    on_host = place.backend.to_host(value)
                may_be_zero = is_beta and isinstance(self._semantics, Softmax)
                check_positive(_BETA if is_beta else "The weight of `scale`", on_host, may_be_zero)
            values.append(value)
            self.shapes.append((label, shape))
        if len(values) > len(self._names):
            self.beta = values.pop()
        self.values = dict(zip(self._names, values, strict=True))

    def of_bounds(self, place: Placement, batch: Shape) -> tuple[Backend, dict[str, Array]] | None:
        """Those that intervals read, on NumPy, if they came from there: no device need be asked."""
        program, found = self._program, {}
        if not program.in_bounds or program.applied:
            return None
        for name, (label, _), dim in zip(self._names, self.labelled, self._dims, strict=False):
            if name in program.in_bounds:
                if (on_host := place.on_host(label)) is None:
                    return None
                found[name] = per_row(on_host.astype(float), label, dim, batch)[0]
        return load("numpy"), found
