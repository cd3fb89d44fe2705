"""NumPy's backend and its taped twin, on the stand-ins of a recording."""

from collections.abc import Callable
from functools import partial
from operator import call
from typing import Any

from stlx.adapter import Backend, Function
from stlx.arrays import HostArray
from stlx.kernels import Kernels
from stlx.semantics.scalars import is_ordinary

from .kernels import Kernel, backwards, in_place_of_portable, sliding_extreme, suffix_extreme
from .recording import NAMESPACE, Recorded, Recording, StandIn, Unrecordable, recording_of
from .taped import Taped, Untaped


class _PlainRecorder(Untaped):
    is_host = True
    kernels = Kernels(
        reversed=backwards,
        sliding_extreme=in_place_of_portable(Recorded(sliding_extreme)),
        suffix_extreme=in_place_of_portable(Recorded(suffix_extreme)),
    )

    def to_host(self, x: Any) -> Any:
        raise Unrecordable


class _TapedRecorder(Taped):
    def on_host(self, f: Function, numpy: Backend) -> Callable[..., Any]:
        recorded: list[Callable[..., Any]] = []

        def run(x: HostArray) -> Any:
            if not recorded:
                recording = Recording(1)
                result = f(self.plain, StandIn(recording, recording.parameters[0], x))
                recorded.append(recording.returning(recording.spelt(result)))
            return recorded[0](x)

        return run

    def _smoothly(self, kernel: Kernel, portable: Function, *arrays: Any, **options: Any) -> Any:
        beta = options["beta"]
        if not is_ordinary(beta.value if type(beta) is StandIn else beta):
            return portable(*arrays)
        return super().fuse(partial(_guarded, kernel, **options), portable, *arrays)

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


PLAIN_RECORDER = _PlainRecorder(NAMESPACE, NAMESPACE)
TAPED_RECORDER = _TapedRecorder(PLAIN_RECORDER, copies=False)
