"""A user's simulator: calling it, checking what it gives, and what a formula makes of that."""

import math
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from stlx.arrays import Array, HostArray
from stlx.errors import SignalError, collecting_warnings, warn
from stlx.evaluation.inputs.lookup import find_params, find_signals
from stlx.evaluation.inputs.options import check_flag, checked_padding
from stlx.evaluation.inputs.timed_signals import Timed, values_of
from stlx.evaluation.program.flatten import program_of
from stlx.evaluation.static import static
from stlx.evaluation.times.clock import even_clock
from stlx.simulation.batch_axes import BatchAxes, Path, shape_of
from stlx.syntax.formulas import Formula

T = TypeVar("T")

BARELY = -1e-200
"""The signed robustness of a run that fails at 0."""


@dataclass
class Known:
    """What is known of a simulator. A planner keeps it from one search to the next."""

    axes: BatchAxes = field(default_factory=BatchAxes)
    has_repeated: bool = False
    has_given_nan: bool = False
    warnings: set[str] = field(default_factory=set)


@dataclass
class Simulator:
    phi: Formula
    simulate: Callable[..., Any]
    options: dict[str, Any]
    """Those of `robustness`."""
    is_batched: bool
    known: Known = field(default_factory=Known, kw_only=True)

    def check_arguments(self) -> None:
        """All that can be known before a simulation, which may be long."""
        if not callable(self.simulate):
            raise SignalError(
                "`simulate` is a function from inputs to data. It comes after the formula."
            )
        check_flag("batched", self.is_batched)
        options = self.options
        checked_padding(options["padding"])
        # The batches are the search's own, so a value for each row would fit one of them by chance.
        dims = program_of(self.phi).params
        for name, value in find_params(options["params"], sorted(self.phi.params)).items():
            shape = shape_of(value)
            if math.prod(shape if dims.get(name) is None else shape[:-1]) > 1:
                raise SignalError(
                    f"The parameter {name!r} has the shape {shape}, but all simulated runs share "
                    "it. Give each parameter one value."
                )
        if math.prod(shape_of(options["times"])[:-1]) > 1:
            raise SignalError(
                "All simulated runs share `times`, so give it one axis. If each run has its own, "
                'return them from `simulate`, and name that entry, as in times="t".'
            )
        if math.prod(shape_of(options.get("lengths"))) > 1:
            raise SignalError(
                "All simulated runs share `lengths`, so give one number. For runs that differ in "
                "length, pass batched=False."
            )
        if options["dt"] is not None:
            even_clock(options["dt"])

    def given(self, batch: Array) -> Array:
        """What the user's functions get of it: all, or else its one row."""
        return batch if self.is_batched else batch[0, ...]

    def call(self, *batches: Array) -> Any:
        """The checked data. Each argument has a batch axis, which is 1 unless it `is_batched`."""
        count = batches[0].shape[0]
        try:
            data = self.simulate(*map(self.given, batches))
        except Exception as error:
            if self.is_batched and not self.known.axes.batch_sizes:
                with suppress(AttributeError):  # It may be frozen.
                    error.add_note(
                        f"`simulate` was given a batch of shape {tuple(batches[0].shape)}. If it "
                        "simulates one run at a time, pass batched=False."
                    )
            raise
        if isinstance(data, Mapping) and not hasattr(data, "times"):
            data = dict(data)
        self.check_data(data, count)
        if self.is_batched:
            self.known.axes.observe(data, count)
        return data

    def robustness(self, data: Any) -> Array:
        """What judges each run."""
        return self.phi.robustness(data, **self.options)  # type: ignore[no-any-return]

    def verdicts(self, data: Any, robustness: HostArray) -> HostArray:
        return static(self.phi.satisfied(data, **self.options), "verdict").reshape(robustness.shape)

    def robustness_on_host(self, data: Any, count: int) -> HostArray:
        robustness = static(self.evaluated(self.robustness, data), "robustness")
        if robustness.size != count:
            raise SignalError(
                f"{count} runs have a robustness of the shape {robustness.shape}. Give each "
                "parameter one value, and `times` one axis."
            )
        return robustness.astype(float).reshape(count)

    def holds(self, data: Any, robustness: HostArray) -> HostArray:
        """The sign of the robustness tells, unless that is 0."""
        if (robustness == 0).any():
            return self.evaluated(self.verdicts, data, robustness)
        return robustness > 0

    def signed_robustness(self, data: Any, count: int) -> tuple[HostArray, int]:
        """It is negative for just the runs that fail, and `-inf` for NaN. And how many gave NaN."""
        robustness = self.robustness_on_host(data, count)
        is_nan = np.isnan(robustness)
        signed = np.where(self.holds(data, robustness), robustness, np.minimum(robustness, BARELY))
        return np.where(is_nan, -math.inf, signed), int(is_nan.sum())

    def evaluated(self, method: Callable[..., T], *arguments: Any, **options: Any) -> T:
        """With each of the formula's warnings given only once, however many runs there are."""
        with collecting_warnings() as given:
            result = method(*arguments, **options)
        for message in given:
            self.warn_once(message)
        return result

    def warn_once(self, message: str) -> None:
        of_any_batch = re.sub(r"\(\d+,", "(N,", message)
        if of_any_batch not in self.known.warnings:
            self.known.warnings.add(of_any_batch)
            warn(message)

    def signals(self, data: Any) -> dict[str, Any]:
        """The values of those that the formula reads."""
        program = program_of(self.phi)
        try:
            found = find_signals(data, program.inputs, program.texts)
        except SignalError as error:
            if not callable(self.simulate):  # The runs were recorded.
                raise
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

    def one_run(self, data: Any, row: int) -> Any:
        if not self.is_batched:
            return data
        return self.known.axes.one_run(data, row, self.known_axes(data), self.sample_counts(data))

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
