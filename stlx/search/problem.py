"""The arguments of a search, and what its formula reads of the simulator's result."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from stlx.arrays import Array, HostArray
from stlx.errors import SignalError
from stlx.evaluation.inputs.lookup import find_signals
from stlx.evaluation.inputs.timed_signals import Timed, values_of
from stlx.evaluation.program.flatten import program_of
from stlx.evaluation.static import static
from stlx.search.batch_axes import Path, shape_of
from stlx.search.bounds import InputBounds
from stlx.search.scale_at_leaves import scaled_at_leaves
from stlx.semantics.exponential import LogSumExp
from stlx.semantics.operators import AND
from stlx.syntax.formulas import Formula, subformulas


@dataclass
class Problem:
    phi: Formula
    simulate: Callable[[Any], Any]
    bounds: InputBounds
    options: dict[str, Any]
    """Those of `robustness`."""
    is_batched: bool
    sign: int
    """1 to meet the requirement, and -1 to violate it."""
    cost: Callable[[Any, Any], Any] | None = None
    margin: float | None = None

    @cached_property
    def guide(self) -> Formula:
        """The formula that is smoothed. It is never what judges a run."""
        return scaled_at_leaves(self.phi)

    @property
    def parts(self) -> list[Formula]:
        """Those of an `and`, each of which caps the robustness."""
        phi = self.guide
        return [part for part in subformulas(phi) if part.signals and phi.operator is AND]

    def robustness(self, data: Any) -> Array:
        """What judges each run."""
        return self.phi.robustness(data, **self.options)  # type: ignore[no-any-return]

    def smooth(self, data: Any, beta: float) -> Array:
        # Dense time has no smooth form. Its samples are a guide, and the judging is still exact.
        options: dict[str, Any] = self.options | {"semantics": LogSumExp(beta), "dense": False}
        return self.guide.robustness(data, **options)  # type: ignore[no-any-return]

    def verdicts(self, data: Any, robustness: HostArray) -> HostArray:
        return static(self.phi.satisfied(data, **self.options), "verdict").reshape(robustness.shape)

    def keep(self, row: int) -> None:
        """This run of those that were judged last is the best so far."""

    def signals(self, data: Any) -> dict[str, Any]:
        """The values of those that the formula reads."""
        program = program_of(self.phi)
        try:
            found = find_signals(data, program.inputs, program.texts)
        except SignalError as error:
            raise SignalError(
                f"`simulate` must return each signal of the formula. {error}"
            ) from None
        return {name: values_of(x) for name, x in found.items()}

    def batch_shapes(self, data: Any) -> dict[str, tuple[int, ...]]:
        dims, shapes = program_of(self.phi).inputs, {}
        for name, x in self.signals(data).items():
            shape = tuple(x.shape) if hasattr(x, "shape") else np.shape(np.asarray(x, object))
            shapes[name] = shape[: -1 if dims.get(name) is None else -2]
        return shapes

    def check_data(self, data: Any, count: int) -> None:
        if data is None:
            raise SignalError("`simulate` returned None. It must return the signals, as `data`.")
        shapes, wanted = self.batch_shapes(data), (count,) if self.is_batched else ()
        wrong = [name for name, shape in shapes.items() if shape not in (wanted, ())]
        if not wrong and wanted in shapes.values():
            return
        name = (wrong or list(shapes) or [""])[0]
        found = f"signal {name!r} has the batch shape {shapes.get(name, ())}"
        if not self.is_batched:
            raise SignalError(
                f"With batched=False, `simulate` returns one run, but {found}. A signal has the "
                "shape (T,), and a vector (T, size)."
            )
        raise SignalError(
            f"`simulate` was given a batch of {count}, but {found}. A signal has the shape (N, T), "
            "and a vector (N, T, size). If it simulates one run at a time, pass batched=False."
        )

    def why_nan(self, data: Any, robustness: HostArray) -> str:
        if not np.isnan(robustness).all():
            return "`cost` gave NaN. Narrow the bounds to where it is defined."
        texts = program_of(self.phi).texts
        for name, x in self.signals(data).items():
            if name not in texts and np.isnan(static(x, name)).any():
                return (
                    f"`simulate` gave NaN in the signal {name!r}. Narrow the bounds to where it is "
                    "defined."
                )
        return (
            "The signals hold no NaN, so it comes of a parameter, or of the formula's arithmetic, "
            "as in sqrt(-1), 0 / 0 or inf - inf."
        )

    def known_axes(self, data: Any) -> dict[Path, bool]:
        """Whether they have a batch axis, for the entries that the formula reads."""
        known: dict[Path, bool] = {}
        times = self.options["times"]
        for name, shape in self.batch_shapes(data).items():
            path, signal = ((name,), data[name]) if type(data) is dict else ((), data)
            if type(signal) is Timed:
                known |= {(*path, "times"): False, (*path, "values"): shape != ()}
            else:
                known[path] = shape != ()
        if type(times) is str and type(data) is dict:
            known[times,] = len(shape_of(data[times])) > 1
        return known

    def sample_counts(self, data: Any) -> set[int]:
        shapes, counts = self.batch_shapes(data), set[int]()
        for name, x in self.signals(data).items():
            time_axis = len(shapes[name])
            counts.update(shape_of(x)[time_axis : time_axis + 1])
        return counts
