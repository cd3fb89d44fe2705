"""What a state holds, and how a step knows that it fits.

Under a compiler only shapes and dtypes can be read, so that is where a state says what it is for.
Its first array is empty, with the cell's fingerprint as its last axis. Then come the count of
samples, the slots of the plan, and for each signal an empty array of its dtype and vector size.
"""

from typing import Any, NoReturn

from stlx.arrays import Array, State
from stlx.errors import SignalError
from stlx.evaluation.inputs.shapes import joint_batch
from stlx.recurrent.plan import RecurrentPlan
from stlx.recurrent.samples import PlacedSample
from stlx.semantics.context import Padding
from stlx.semantics.scalars import is_number
from stlx.syntax.node import digest

_FINGERPRINTS = 2**20
_PLAIN = (str, int, float, tuple, dict)


def fingerprint_of(plan: RecurrentPlan, semantics: Any, padding: Padding) -> int:
    """It is the same in any process, and for any values of the arrays that the cell holds."""
    nodes = [[x for x in node if type(x) in _PLAIN] for node in plan.formula._to_plain()]
    numbers = [(name, float(x)) for name, x in vars(semantics).items() if is_number(x)]
    numbers += [("bound", semantics._side)] if semantics._side else []
    options = type(semantics).__name__, numbers, plan.clock.step, padding, list(plan.slots.items())
    return 2 + int(digest(nodes, options), 16) % _FINGERPRINTS


def empty_state(plan: RecurrentPlan, fingerprint: int, sample: PlacedSample) -> State:
    place, batch = sample.place, sample.batch
    xp = place.backend.xp
    like = place.backend.asarray(0.0, place.working, place.device)
    for name, x in list(sample.arrays.items())[:1]:
        like = x if plan.program.inputs.get(name) is None else x[..., 0]

    def zeros(dtype: Any, *shape: int) -> Array:
        """They are made from the sample, so that they lie where it does, sharded or not."""
        each = xp.zeros_like(like, dtype=dtype)[(..., *[None] * len(shape))]
        return place.backend.unshared(xp.broadcast_to(each, (*batch, *shape)))

    given = list(sample.arrays.values())
    state = [zeros(place.dtype, 0, fingerprint), zeros(xp.arange(0).dtype)]
    for length, vector in plan.slots.values():
        size = () if vector is None else (sample.arrays[vector].shape[-1],)
        state.append(place.backend.as_tracked_as(zeros(place.working, *size, length), given))
    for name, dtype in sample.dtypes.items():
        state.append(zeros(dtype, 0, *sample.arrays[name].shape[len(batch) :]))
    return tuple(state)


def check_origin(state: Any, fingerprint: int) -> None:
    is_arrays = isinstance(state, tuple | list) and all([hasattr(x, "shape") for x in state])
    if not is_arrays or len(state) < 2:
        raise SignalError(
            f"`state` is the tuple of arrays that init gave, but this is a {type(state).__name__} "
            "of something else. Write `state, value = cell.step(state, sample)`."
        )
    if tuple(state[0].shape[-2:]) != (0, fingerprint):
        _refuse_the_origin()


def check_fit(plan: RecurrentPlan, state: State, sample: PlacedSample) -> None:
    place, batch, slots = sample.place, tuple(state[1].shape), len(plan.slots)
    if len(state) != 2 + slots + len(sample.dtypes):
        _refuse_the_origin()
    if sample.batch != batch and sample.length is None:
        raise SignalError(
            f"The sample has the batch shape {sample.batch}, but the state is for {batch}. A "
            "sample has no axis for time; for another number of streams, call init again."
        )
    for (name, dtype), empty in zip(sample.dtypes.items(), state[2 + slots :], strict=True):
        size, expected = sample.size_of(name), empty.shape[len(batch) + 1 :]
        if tuple(size) != tuple(expected):
            raise SignalError(
                f"Signal {name!r} has {size[0]} components, but init was given {expected[0]}. "
                "Keep its size, or call init again."
            )
        if dtype != place.native_dtype(empty) and name not in sample.untyped:
            _refuse_the_dtype(f"Signal {name!r} is", dtype, empty.dtype)
    if place.dtype != place.native_dtype(state[0]):
        _refuse_the_dtype("This step would be", place.dtype, state[0].dtype)
    for slot, x in zip(plan.slots.values(), state[2:], strict=False):
        if tuple(x.shape[: len(batch)]) != batch or x.shape[-1] != slot.length:
            _refuse_the_origin()


def on_one_batch(state: State, block: PlacedSample) -> State:
    """The state on the batch that it has together with a block, which is put on that too."""
    own, xp = tuple(state[1].shape), block.place.backend.xp
    block.spread(joint_batch(block.batch, [("The state", own)]))
    if block.batch == own:
        return state
    return tuple([xp.broadcast_to(x, (*block.batch, *x.shape[len(own) :])) for x in state])


def _refuse_the_dtype(subject: str, dtype: Any, expected: Any) -> NoReturn:
    raise SignalError(
        f"{subject} {dtype}, but init was given {expected}, and the dtypes of a state never "
        "change. Convert the sample, or give init one of the same dtype."
    )


def _refuse_the_origin() -> NoReturn:
    raise SignalError(
        "This state is from another cell: one of another formula, dt, semantics or padding. Keep "
        "each state whole and with its own cell, or start one with cell.init(sample)."
    )
