"""A small evaluation as one kernel, which spares a framework its fixed cost for each operation.

The kernel is the evaluation on NumPy's tape. Once it has run a few times, its NumPy calls are
recorded, forwards and backwards, and replayed without the planner or the tape. That gives the
same bits.
"""

import math
from collections.abc import Callable, Hashable
from functools import partial
from operator import call
from typing import Any

import numpy as np

from stlx.adapter import Backend, Function
from stlx.arrays import HostArray
from stlx.semantics.temporal import is_associative

from .kernels import Kernel, Pullback, is_ordinary
from .numpy import BACKEND as NUMPY
from .recording import NAMESPACE, Recording, StandIn, Unrecordable, recording_of
from .tape.backward import vjp
from .taped import Taped, Untaped

Inputs = dict[Hashable, Any]

_MOST_VALUES = 2**18
"""In all steps together. On more, a framework's own operations win back their fixed cost."""
_RECORD_AT = (8, 32, 128, 512)
"""Recording takes about as long as replaying saves in the first few calls. If replays often
decline their values, those of the recorded call were unusual, and another is recorded."""


def is_small(evaluation: Any) -> bool:
    """Whether it is, and whether shapes and options alone decide what it does."""
    context = evaluation.context
    if not evaluation.is_repeatable or context.lengths is not None:
        return False
    if evaluation.result in ("satisfied", "step") or evaluation.dtype != context.dtype:
        return False
    if isinstance(context.beta, float) and not is_ordinary(context.beta):
        return False
    values: int = math.prod(context.batch) * context.length
    for x in evaluation.signals.values():
        values = max(values, math.prod(x.shape))  # A vector has more.
    if not all([is_associative(operator, context) for operator in evaluation.program.operators]):
        values *= context.length  # Such an operator has a value for each sample of each window.
    return 0 < values * len(evaluation.program.steps) <= _MOST_VALUES


def replayed(
    run: Function, evaluation: Any, inputs: Inputs, tracked: tuple[Hashable, ...]
) -> tuple[HostArray, Pullback]:
    """The result for `inputs` in NumPy, and its pullback to those that are `tracked`."""
    context, shapes = evaluation.context, [getattr(x, "shape", None) for x in inputs.values()]
    # `beta` is an input, so that one recording serves while it is annealed.
    semantics = context.semantics if context.beta is None else type(context.semantics)
    key = evaluation.result, context.dtype, context.clock, context.padding, semantics, tracked
    memo: _Memo = evaluation.program.remember((*key, context.batch, context.length, *shapes), _Memo)
    found = None if memo.kernel is None else memo.kernel(*inputs.values())
    if found is not None:
        return found
    on_the_tape = partial(_vjp, run, evaluation, tracked)
    memo.calls += 1
    if memo.calls in _RECORD_AT:
        memo.kernel = _recorded(on_the_tape, inputs)
    result, *unused = on_the_tape(NUMPY.taped, inputs)

    def pullback(g: HostArray) -> Any:
        # A backward pass uses the tape up, but a framework may ask for another.
        return (unused.pop() if unused else on_the_tape(NUMPY.taped, inputs)[1])(g)

    return result, pullback


class _Memo:
    calls = 0
    kernel: Kernel | None = None


def _vjp(
    run: Function, evaluation: Any, tracked: tuple[Hashable, ...], backend: Backend, inputs: Inputs
) -> tuple[Any, Callable[[Any], Any]]:
    def f(leaves: list[Any]) -> Any:
        arrays = inputs | dict(zip(tracked, leaves, strict=True))
        own = evaluation.with_arrays(arrays, evaluation.context.batch)
        own.dtype = own.context.dtype = np.dtype(f"f{evaluation.dtype.itemsize}")
        own.context.backend, own.context.device = backend, None
        return run(own)

    return vjp(backend.xp, f, [inputs[name] for name in tracked])


def _recorded(on_the_tape: Callable[..., Any], inputs: Inputs) -> Kernel | None:
    recording = Recording(len(inputs))
    stand_ins = map(partial(StandIn, recording), recording.parameters, inputs.values())
    try:
        result, pullback = on_the_tape(_RECORDER, dict(zip(inputs, stand_ins, strict=True)))
        g = StandIn(recording, "g", np.ones(result.shape, result.dtype))
        with recording.script.block("def pullback(g)"):
            recording.script.write(f"return {recording.spelt(pullback(g))}")
    except Unrecordable:
        return None
    return recording.returning(f"{recording.spelt(result)}, pullback")


class _Recorder(Taped):
    """NumPy's taped backend, on stand-ins."""

    def __init__(self) -> None:
        super().__init__(Untaped(NAMESPACE, NAMESPACE))
        self.is_host = True

    def to_host(self, x: Any) -> Any:
        raise Unrecordable

    def slab_size(self, device: Any) -> int:
        return NUMPY.slab_size(device)

    def on_host(self, f: Function, numpy: Backend) -> Callable[..., Any]:
        recorded: list[Callable[..., Any]] = []

        def run(x: HostArray) -> Any:
            if not recorded:
                recording = Recording(1)
                result = f(self.plain, StandIn(recording, recording.parameters[0], x))
                recorded.append(recording.returning(recording.spelt(result)))
            return recorded[0](x)

        return run

    def _with_beta(self, kernel: Kernel, beta: Any, portable: Function, *arrays: Any) -> Any:
        if not is_ordinary(beta.value if type(beta) is StandIn else beta):
            return portable(*arrays)
        return super().fuse(partial(_guarded, kernel, beta=beta), portable, *arrays)

    def fuse(self, kernel: Kernel, portable: Function, *arrays: Any) -> Any:
        return super().fuse(partial(_guarded, kernel), portable, *arrays)


def _guarded(kernel: Kernel, *arrays: Any, **options: Any) -> Any:
    """A kernel may decline its values. If it chooses otherwise in a replay, the replay declines."""
    recording = recording_of((arrays, *options.values()))
    if recording is None:
        return kernel(*arrays, **options)
    found = recording.call(kernel, *arrays, **options)
    if found.value is None:
        recording.script.write(f"if {found.name} is not None: return None")
        return None
    recording.script.write(f"if {found.name} is None: return None")
    result, pullback = found
    return result, lambda g: tuple(recording.call(call, pullback, g))


_RECORDER = _Recorder()
