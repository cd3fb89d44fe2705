"""PyTorch."""

from collections.abc import Hashable
from functools import partial
from typing import Any

import array_api_compat.torch
import numpy as np
import torch

from stlx.adapter import Function, Loss
from stlx.arrays import HostArray
from stlx.errors import BackendError, FormulaError, SignalError
from stlx.kernels import Kernels
from stlx.semantics.scalars import is_ordinary

from . import replay, torch_namespace, torch_scans
from .kernels import Fusing, Kernel
from .numpy import BACKEND as NUMPY
from .torch_graph import Fused, Recomputed
from .torch_hooks import is_exporting, is_in_func, is_traced, is_tracing, is_transformed, viewed

Tensor = Any
"""An override may not narrow `Array` to `torch.Tensor`, whose methods this adapter needs."""

_NARROW = 4
"""Doubling takes fewer operations than scans do, for a window of up to this many samples."""


class Torch(Fusing):
    name = "torch"

    def find_device(self, device: Any) -> Any:
        try:
            return None if device is None else torch.empty(0, device=device).device
        except (RuntimeError, AssertionError, TypeError, ImportError) as error:
            reason = str(error).partition("\n")[0]
            raise BackendError(f"torch cannot use the device {device!r}: {reason}") from error

    def default_float(self) -> Any:
        return torch.get_default_dtype()

    def floating(self, dtype: Any) -> Any:
        return dtype if dtype.is_floating_point else torch.get_default_dtype()

    def is_complex(self, dtype: Any) -> bool:
        return dtype.is_complex  # type: ignore[no-any-return]

    def is_half(self, dtype: Any) -> bool:
        return dtype != torch.float32 and dtype != torch.float64  # type: ignore[no-any-return]

    def has_float64(self, device: Any) -> bool:
        if self.is_compiling():
            return device is None or device.type != "mps"
        try:
            torch.empty(0, dtype=torch.float64, device=device)
        except (TypeError, RuntimeError):
            return False
        return True

    def asarray(self, x: Tensor, dtype: Any = None, device: Any = None) -> Tensor:
        if isinstance(x, torch.Tensor):
            if x.is_nested or x.layout != torch.strided:
                raise SignalError("A sparse or nested tensor must be made dense, or padded, first.")
            if x.dtype is dtype and x.device == device:
                return x
            # It is converted before it is sent, as the device may not have its dtype.
            return x.to(dtype=dtype).to(device=device) if x.is_cpu else x.to(device, dtype)
        if self.is_compiling():
            return torch.as_tensor(x, dtype=dtype, device=device)
        if isinstance(x, np.ndarray):
            # torch takes no negative strides, foreign byte order or long double.
            plain = np.float64 if x.dtype.itemsize > 8 else x.dtype.newbyteorder("=")
            x = np.array(x, plain, order="C")
        if device is None or device.type == "cpu":
            return torch.as_tensor(x, dtype=dtype, device=device)
        # CUDA stages a copy from the host at once, so there is no need to wait for it.
        on_host = torch.as_tensor(x, dtype=dtype, device="cpu")
        return on_host.to(device, non_blocking=device.type == "cuda")

    def to_host(self, x: Tensor) -> HostArray | None:
        return None if self.is_compiling() or is_tracing() else _values(x)

    def static(self, x: Tensor) -> HostArray | None:
        return None if self.is_compiling() or (is_tracing() and is_traced(x)) else _values(x)

    def is_remote(self, device: Any) -> bool:
        return device is not None and device.type != "cpu"

    def check_held(self, x: Tensor) -> None:
        # This export swaps a module's parameters for stand-ins, but cannot reach into a formula.
        is_swapping = not torch.compiler.is_dynamo_compiling() and self.is_compiling()
        if is_swapping and _is_plain(x) and (x.requires_grad or type(x) is torch.nn.Parameter):
            raise FormulaError(
                "The formula holds a parameter, which torch.export would freeze at its present "
                "value. Write stlx.param('w') in its place, and pass params={'w': self.w}."
            )

    def shares_memory_with_numpy(self, device: Any) -> bool:
        device = device or torch.get_default_device()
        return device.type == "cpu" and not self.is_compiling() and not is_transformed()

    def known_size(self, shape: tuple[int, ...]) -> int:
        is_open = self.is_compiling() and is_exporting()
        return 1 if is_open else super().known_size(shape)

    def scope(self, x: Tensor) -> Hashable | None:
        if self.is_compiling() or is_in_func():
            return None
        return (x.device, torch.is_inference_mode_enabled()) if _is_plain(x) else None

    def unshared(self, x: Tensor) -> Tensor:
        # Only plain autograd notes what is a view.
        is_unknown = self.is_compiling() or is_transformed() or x.is_inference()
        return x.clone() if is_unknown or getattr(x, "_base", x) is not None else x

    def without_gradients(self) -> Any:
        return torch.no_grad()

    def linked(self, x: Tensor, inputs: list[Tensor]) -> Tensor:
        for each in inputs:
            x = x + each[..., :0].sum()
        return x

    def as_tracked_as(self, x: Tensor, inputs: list[Tensor]) -> Tensor:
        is_plain = not (self.is_compiling() or is_transformed()) and torch.is_grad_enabled()
        return x.requires_grad_(any(map(self.tracks, inputs))) if is_plain else x

    def can_recompute(self, arrays: list[Tensor]) -> bool:
        return not (self.is_compiling() or is_in_func() or any(map(_is_dual, arrays)))

    def recomputed(self, f: Function, *arrays: Tensor) -> Tensor:
        return Recomputed.apply(f, *arrays)  # type: ignore[no-untyped-call]

    def execute(self, run: Function, evaluation: Any) -> Tensor:
        return run(evaluation) if self.is_compiling() else super().execute(run, evaluation)

    def eagerly(self, f: Function) -> Function:
        return torch.compiler.disable(f)  # type: ignore[no-any-return, no-untyped-call]

    def is_compiling(self) -> bool:
        # torch's own flag is set in every thread, but only the one that exports is being traced.
        if torch.compiler.is_dynamo_compiling():
            return True
        return torch.compiler.is_compiling() and is_transformed()

    def tracks(self, x: Tensor) -> bool:
        return bool(x.requires_grad) and torch.is_grad_enabled()

    def stop_gradient(self, x: Tensor) -> Tensor:
        return x.detach()

    def value_and_grad(self, f: Loss, arrays: list[Tensor]) -> tuple[Tensor, list[Tensor]]:
        if self.is_compiling() or is_transformed():
            gradients, result = torch.func.grad_and_value(f)(arrays)
            return result, list(gradients)
        # The same as above, in a fraction of its fixed cost.
        outer = torch.is_grad_enabled()
        with torch.inference_mode(False), torch.enable_grad():
            leaves = [x.clone() if outer and x.requires_grad else _leaf(x) for x in arrays]
            value: Tensor = f(leaves)
            if not value.requires_grad:
                return value, [torch.zeros_like(x) for x in leaves]
            nested = outer and _has_other_leaves(value, leaves)
            found = torch.autograd.grad(value, leaves, create_graph=nested, allow_unused=True)
        pairs = zip(found, leaves, strict=True)
        gradients = [torch.zeros_like(x) if g is None else g for g, x in pairs]
        return value if nested else value.detach(), gradients

    def wait(self, x: Tensor) -> None:
        if x.device.type not in ("cpu", "meta"):
            torch.accelerator.synchronize(x.device)

    def fuse(self, kernel: Kernel, portable: Function, *arrays: Tensor) -> Tensor:
        usable = arrays[0].is_cpu and not is_transformed() and not any(map(_is_dual, arrays))
        found = kernel(*[x.numpy(force=True) for x in arrays]) if usable else None
        if found is None:
            return portable(*arrays)
        if not any([x.requires_grad for x in arrays]):
            return torch.from_numpy(found[0])
        return Fused.apply(found, portable, *arrays)  # type: ignore[no-untyped-call]


def _launches(x: Tensor) -> bool:
    """Whether each operation on `x` is a launch of its own. A compiler would fuse them."""
    return not x.is_cpu and not BACKEND.is_compiling()


def _has_scans(x: Tensor) -> bool:
    """Apple's MPS lacks `cummax` in some releases, and float64 in all."""
    return bool(x.device.type != "mps")


def _suffix_extreme(portable: Function, x: Tensor, largest: bool) -> Tensor:
    return (
        torch_scans.running_extreme(x.flip(-1), largest).flip(-1) if _has_scans(x) else portable(x)
    )


def _sliding_extreme(portable: Function, x: Tensor, width: int, largest: bool) -> Tensor:
    if width > _NARROW and _launches(x) and _has_scans(x):
        return torch_scans.sliding_extreme(x, width, largest)
    return portable(x)


def _logaddexp(portable: Function, x: Tensor, y: Tensor, beta: Any) -> Tensor:
    if is_ordinary(beta) and _launches(x):
        return torch_scans.logaddexp(x, y, beta)
    return _ON_THE_HOST.logaddexp(portable, x, y, beta=beta)


def _logsumexp(portable: Function, x: Tensor, beta: Any) -> Tensor:
    if is_ordinary(beta) and _launches(x):
        return torch_scans.logsumexp(x, beta)
    return _ON_THE_HOST.logsumexp(portable, x, beta=beta)


def _sliding_logsumexp(portable: Function, x: Tensor, width: int, beta: Any) -> Tensor:
    if width > _NARROW and is_ordinary(beta) and _launches(x) and BACKEND.has_float64(x.device):
        return torch_scans.sliding_logsumexp(x, width, beta)
    return _ON_THE_HOST.sliding_logsumexp(portable, x, width=width, beta=beta)


def _as_one_operation(run: Function, evaluation: Any) -> Tensor:
    given = evaluation.arrays()
    inputs, tracked = dict(given), {}
    for name, x in given.items():
        if type(x) is not float:
            if not (_is_plain(x) and x.is_cpu) or _is_dual(x):
                return run(evaluation)
            # It is copied, since the caller may write to it before the backward pass.
            inputs[name] = x.numpy(force=True).copy()
            if BACKEND.tracks(x):
                tracked[name] = x
    result, pullback = replay.replayed(run, evaluation, inputs, tuple(tracked), NUMPY)
    if not tracked:
        return torch.from_numpy(np.array(result))
    portable = partial(replay.run_with, run, evaluation, tuple(tracked))
    found = np.array(result), pullback
    return Fused.apply(found, portable, *tracked.values())  # type: ignore[no-untyped-call]


def _values(x: Tensor) -> HostArray | None:
    return None if x.is_meta else viewed(x.float() if x.dtype == torch.bfloat16 else x)


def _is_plain(x: Tensor) -> bool:
    """A subclass may have no values, as a tracer's, or may want to see each operation."""
    return type(x) in (torch.Tensor, torch.nn.Parameter)


def _is_dual(x: Tensor) -> bool:
    return torch.autograd.forward_ad.unpack_dual(x).tangent is not None  # type: ignore[no-untyped-call]


def _leaf(x: Tensor) -> Tensor:
    return (x.clone() if x.is_inference() else x).detach().requires_grad_()


def _has_other_leaves(value: Tensor, leaves: list[Tensor]) -> bool:
    """Whether a caller may go on to differentiate `value` by something else."""
    own, waiting, seen = {id(x) for x in leaves}, [value.grad_fn], {None}
    while waiting:
        node = waiting.pop()
        if node not in seen:
            seen.add(node)
            if hasattr(node, "variable") and id(node.variable) not in own:
                return True
            waiting += [parent for parent, _ in node.next_functions]
    return False


BACKEND = Torch(torch_namespace)
BACKEND.namespace = array_api_compat.torch
_ON_THE_HOST = BACKEND.with_smooth_kernels(Kernels())
BACKEND.kernels = Kernels(
    sliding_extreme=_sliding_extreme,
    suffix_extreme=_suffix_extreme,
    logaddexp=_logaddexp,
    logsumexp=_logsumexp,
    sliding_logsumexp=_sliding_logsumexp,
    replayed=_as_one_operation,
)
