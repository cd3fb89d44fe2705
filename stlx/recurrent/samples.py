"""Checking one sample of each stream, and putting it on a backend."""

from typing import Any

from stlx.arrays import Array, State
from stlx.backend import owner
from stlx.errors import BackendError, SignalError
from stlx.evaluation.inputs.lookup import find_signals, host_numbers, unpacked_row
from stlx.evaluation.inputs.placement import Labelled, Placement, Shape
from stlx.evaluation.inputs.text import matches
from stlx.evaluation.inputs.timed_signals import Timed
from stlx.evaluation.program.shifts import Source
from stlx.evaluation.program.steps import Program
from stlx.syntax.expressions import ANY_SIZE


class Sample:
    def __init__(self, program: Program, sample: Any, state: State, others: Labelled) -> None:
        """`state` is empty, or has the state's first array, and then one of its slots if any."""
        found = find_signals(unpacked_row(sample), program.inputs, program.texts)
        for name, x in found.items():
            if type(x) is Timed:
                raise SignalError(
                    f"Signal {name!r} is timed, but a Recurrent takes one sample at a time, `dt` "
                    "apart. Pass it the values of that sample."
                )
        labels = {name: f"Signal {name!r}" for name in found if name not in program.texts}
        signals = [(label, found[name]) for name, label in labels.items()]
        self.place = place = Placement(
            [("The state", x) for x in state[:1]] + signals, others, None
        )
        if len(state) > 1:
            place.working = place.native_dtype(state[1])
        if place.backend.name == "dask":
            raise BackendError("A Recurrent does not take Dask arrays. Call .compute() on them.")
        self.arrays = {name: place.array(label) for name, label in labels.items()}
        """Each signal that is numbers, and each comparison with text."""
        self.dtypes = {name: place.own_dtype(label) for name, label in labels.items()}
        """Those that the numbers came in."""
        self.untyped = [name for name in labels if not hasattr(found[name], "dtype")]
        for name, words in program.texts.items():
            for word in words:
                key, found_at = Source(name, text=word).base, matches(found[name], name, word)
                self.arrays[key] = place.backend.asarray(found_at, place.working, place.device)
        self.batch = self._batch(program)

    def _batch(self, program: Program) -> Shape:
        batch: Shape = ()
        first = None
        for name, x in self.arrays.items():
            shape, dim = tuple(x.shape), program.inputs.get(name)
            if dim is not None and (not shape or dim not in (ANY_SIZE, shape[-1])):
                raise SignalError(
                    f"Signal {name!r} is a vector, so a sample of it has the shape (..., "
                    f"{'size' if dim == ANY_SIZE else dim}), but this one has {shape}."
                )
            own = shape if dim is None else shape[:-1]
            if first is None:
                first, batch = name, own
            elif own != batch:
                raise SignalError(
                    f"A sample has one value of each signal for each stream, but {first!r} has the "
                    f"batch shape {batch} and {name!r} has {own}. Broadcast it to one shape, or "
                    "make what the streams share a parameter."
                )
        return batch

    def resets(self, reset: Any) -> Array:
        backend, source = self.place.backend, owner(reset)
        if source is not None and source.name != backend.name:
            raise BackendError(
                f"`reset` is a {source.name} array, but the sample is a {backend.name} array. "
                "Convert one of them."
            )
        if source is None:
            is_read = not backend.is_compiling()
            reset = host_numbers(reset, "`reset`") if is_read else backend.asarray(reset)
        if "bool" not in str(reset.dtype):
            raise SignalError(
                f"`reset` is Booleans, but its dtype is {reset.dtype}. For flags that are numbers, "
                "pass `done != 0`."
            )
        if tuple(reset.shape) not in ((), self.batch):
            raise SignalError(
                f"`reset` has the shape {tuple(reset.shape)}, but the batch shape is {self.batch}. "
                "Give one Boolean for each stream."
            )
        return backend.asarray(reset, None, self.place.device)
