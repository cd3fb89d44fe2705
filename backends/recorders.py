"""NumPy's backend and its taped twin, on the stand-ins of a recording."""

from collections.abc import Callable
from functools import partial
from operator import call
from typing import Any

from stlx.adapter import Backend, Function
from stlx.arrays import HostArray

from . import kernels
from .kernels import Kernel, is_ordinary
from .recording import NAMESPACE, Recorded, Recording, StandIn, Unrecordable, recording_of
from .taped import Taped, Untaped


class _PlainRecorder(Untaped):
    is_host = True

    def to_host(self, x: Any) -> Any:
        raise Unrecordable

    def slab_size(self, device: Any) -> int:
        return kernels.SLAB_SIZE

    def reversed(self, x: Any) -> Any:
        return x[..., ::-1]

    def sliding_extreme(self, portable: Function, x: Any, width: int, largest: bool) -> Any:
        return Recorded(kernels.sliding_extreme)(x, width, largest)

    def suffix_extreme(self, portable: Function, x: Any, largest: bool) -> Any:
        return Recorded(kernels.suffix_extreme)(x, largest)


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


PLAIN_RECORDER = _PlainRecorder(NAMESPACE, NAMESPACE)
TAPED_RECORDER = _TapedRecorder(PLAIN_RECORDER, copies=False)
