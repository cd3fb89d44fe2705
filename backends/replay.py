"""A small evaluation as one kernel, which spares it the fixed cost of each step and operation.

The kernel is the evaluation on NumPy's tape. Once it has run a few times, its NumPy calls are
recorded, forwards and backwards, and replayed without the planner or the tape. That gives the
same bits.
"""

from collections.abc import Callable, Hashable
from functools import partial
from typing import Any

import numpy as np

from stlx.adapter import Backend, Function
from stlx.arrays import Array, HostArray

from .kernels import Pullback
from .recorders import PLAIN_RECORDER, TAPED_RECORDER
from .recording import Recording, StandIn
from .tape.backward import vjp
from .taped import Taped, Untaped

Inputs = dict[Hashable, Any]
Names = tuple[Hashable, ...]

_RECORD_AT = (8, 32, 128, 512)
"""Recording takes about as long as replaying saves in the first few calls. If replays often
decline their values, those of the recorded call were unusual, and another is recorded."""


def replayed(
    run: Function, evaluation: Any, inputs: Inputs, tracked: Names, numpy: Untaped
) -> tuple[HostArray, Pullback]:
    """The result for `inputs` in NumPy, and its pullback to those that are `tracked`."""
    memo = _memo_of(evaluation, inputs, tracked)
    found = None if memo.kernel is None else memo.kernel(*inputs.values())
    if found is not None:
        return found  # type: ignore[no-any-return]
    on_the_tape, taped = partial(_vjp, run, evaluation, tracked), Taped(numpy, copies=False)
    memo.count(inputs, partial(_with_its_pullback, on_the_tape))
    result, *unused = on_the_tape(taped, inputs)

    def pullback(g: HostArray) -> Any:
        # A backward pass uses the tape up, but a framework may ask for another.
        return (unused.pop() if unused else on_the_tape(taped, inputs)[1])(g)

    return result, pullback


def replayed_values(run: Function, evaluation: Any) -> Array:
    """The result alone, for NumPy's own arrays."""
    inputs = evaluation.arrays()
    memo = _memo_of(evaluation, inputs, None)
    if memo.kernel is not None:
        return memo.kernel(*inputs.values()).copy()  # type: ignore[no-any-return]

    def write(recording: Recording, stand_ins: Inputs) -> str:
        return recording.spelt(_run_on(run, evaluation, PLAIN_RECORDER, stand_ins))

    memo.count(inputs, write)
    return run(evaluation)


def run_with(run: Function, evaluation: Any, names: Names, *arrays: Array) -> Array:
    """On its own backend, with other arrays under these names. Higher derivatives need that."""
    own = evaluation.arrays() | dict(zip(names, arrays, strict=True))
    return run(evaluation.with_arrays(own, evaluation.context.batch))


class _Memo:
    calls = 0
    kernel: Callable[..., Any] | None = None

    def count(self, inputs: Inputs, write: Callable[[Recording, Inputs], str]) -> None:
        """A call that no replay served. `write` makes it on stand-ins, and spells its result."""
        self.calls += 1
        if self.calls not in _RECORD_AT:
            return
        recording = Recording(len(inputs))
        stand_ins = map(partial(StandIn, recording), recording.parameters, inputs.values())
        try:
            result = write(recording, dict(zip(inputs, stand_ins, strict=True)))
        except Exception:  # Any cell may do what a stand-in cannot. The call itself goes on.
            self.kernel = None
        else:
            self.kernel = recording.returning(result)


def _memo_of(evaluation: Any, inputs: Inputs, tracked: Names | None) -> _Memo:
    context, shapes = evaluation.context, [getattr(x, "shape", None) for x in inputs.values()]
    # `beta` is an input, so that one recording serves while it is annealed.
    semantics = context.semantics if context.beta is None else type(context.semantics)
    options = evaluation.result, context.dtype, context.clock, context.padding, semantics, tracked
    memo: _Memo = evaluation.program.remember(
        (*options, context.batch, context.length, *shapes), _Memo
    )
    return memo


def _run_on(run: Function, evaluation: Any, backend: Backend, inputs: Inputs) -> Any:
    own = evaluation.with_arrays(inputs, evaluation.context.batch)
    size = evaluation.context.xp.finfo(evaluation.dtype).bits // 8
    own.dtype = own.context.dtype = np.dtype(f"f{size}")
    own.context.backend, own.context.device = backend, None
    return run(own)


def _vjp(
    run: Function, evaluation: Any, tracked: Names, backend: Backend, inputs: Inputs
) -> tuple[Any, Callable[[Any], Any]]:
    def f(leaves: list[Any]) -> Any:
        return _run_on(run, evaluation, backend, inputs | dict(zip(tracked, leaves, strict=True)))

    return vjp(backend.xp, f, [inputs[name] for name in tracked])


def _with_its_pullback(
    on_the_tape: Callable[..., Any], recording: Recording, inputs: Inputs
) -> str:
    result, pullback = on_the_tape(TAPED_RECORDER, inputs)
    g = StandIn(recording, "g", np.ones(result.shape, result.dtype))
    with recording.script.block("def pullback(g)"):
        recording.script.write(f"return {recording.spelt(pullback(g))}")
    return f"{recording.spelt(result)}, pullback"
