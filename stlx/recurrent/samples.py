"""Checking one sample of each stream, or a block, and putting it on a backend."""

from typing import Any

from stlx.arrays import Array, State
from stlx.backend import owner
from stlx.errors import BackendError, SignalError
from stlx.evaluation.host_arrays import host_numbers
from stlx.evaluation.inputs.placement import Labelled, Placement
from stlx.evaluation.inputs.samples import leading_axes, read_sample
from stlx.evaluation.inputs.shapes import Shape, joint_batch
from stlx.evaluation.program.steps import Program


class PlacedSample:
    def __init__(
        self, program: Program, sample: Any, state: State, others: Labelled, is_block: bool = False
    ) -> None:
        """`state` is empty, or has the state's first array, and then one of its slots if any."""
        found = read_sample(program, sample)
        compared = [key for name in program.texts for key in program.keys_of(name)]
        labels = {name: f"Signal {name!r}" for name in found if name not in compared}
        signals = [(label, found[name]) for name, label in labels.items()]
        self.place = place = Placement(
            [("The state", x) for x in state[:1]] + signals, others, None
        )
        if len(state) > 1:
            place.working = place.native_dtype(state[1])
        if place.backend.name == "dask":
            raise BackendError("A Recurrent does not take Dask arrays. Call .compute() on them.")
        self.arrays = {name: place.array(label, may_wait=False) for name, label in labels.items()}
        """Each signal that is numbers, and each comparison with text."""
        self.dtypes = {name: place.own_dtype(label) for name, label in labels.items()}
        """Those that the numbers came in."""
        self.untyped = [name for name in labels if not hasattr(found[name], "dtype")]
        for key in compared:
            self.arrays[key] = place.backend.asarray(found[key], place.working, place.device)
        self.length: int | None = None
        """Of a block."""
        self._dims = {name: program.inputs.get(name) for name in self.arrays}
        self.batch = self._of_a_block() if is_block else self._batch(program)

    def size_of(self, name: str) -> Shape:
        """That of one sample of one stream."""
        return () if self._dims[name] is None else (self.arrays[name].shape[-1],)

    def _of_a_block(self) -> Shape:
        shapes = {n: leading_axes(tuple(x.shape), n, self._dims[n]) for n, x in self.arrays.items()}
        lengths = [shape[-1:] for shape in shapes.values()]
        if not (lengths and lengths[0]) or any([each != lengths[0] for each in lengths]):
            found = ", ".join([f"{n!r} has {tuple(x.shape)}" for n, x in self.arrays.items()])
            raise SignalError(
                "The signals of a block have the shape (..., T), or (..., T, size) for a vector, "
                f"with one T, but {found or 'the formula reads none'}. For one sample, call step."
            )
        self.length = lengths[0][0]
        return joint_batch((), [(f"Signal {n!r}", shape[:-1]) for n, shape in shapes.items()])

    def spread(self, batch: Shape) -> None:
        """Put a block on this batch."""
        self.batch, xp = batch, self.place.backend.xp
        for name, x in self.arrays.items():
            shape = (*batch, self.length or 0, *self.size_of(name))
            self.arrays[name] = x if tuple(x.shape) == shape else xp.broadcast_to(x, shape)

    def _batch(self, program: Program) -> Shape:
        batch: Shape = ()
        first = None
        for name, x in self.arrays.items():
            own = leading_axes(tuple(x.shape), name, program.inputs.get(name))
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
