"""What the torch adapter asks of torch's private hooks.

Where one is missing, the answer is the cautious one, which costs speed and never the result.
"""

from typing import Any

import torch

from stlx.arrays import HostArray


def is_transformed() -> bool:
    """Whether `torch.func` or a tracer may be watching, which would miss what NumPy does."""
    try:
        is_watched = torch._C._len_torch_dispatch_stack() > 0
    except AttributeError:
        return True
    return is_watched or is_in_func() or torch.jit.is_tracing()  # type: ignore[attr-defined, no-untyped-call]


def is_in_func() -> bool:
    """Whether a transform of `torch.func` may be running."""
    try:
        return torch._C._are_functorch_transforms_active()
    except AttributeError:
        return True


def is_exporting() -> bool:
    """Whether the compiler at work is `torch.export`. torch 2.6 shows only its lenient mode."""
    if not hasattr(torch.compiler, "is_exporting"):
        return not torch.compiler.is_dynamo_compiling()
    return torch.compiler.is_exporting()


def is_tracing() -> bool:
    """Whether `make_fx` or `torch.jit.trace` runs this thread, and would keep what is read."""
    if not is_transformed():
        return False
    from torch.fx.experimental.proxy_tensor import get_proxy_mode

    try:
        return torch.jit.is_tracing() or get_proxy_mode() is not None  # type: ignore[attr-defined, no-untyped-call]
    except AttributeError:
        return True


def is_traced(x: torch.Tensor) -> bool:
    """Whether such a tracer may take `x` for an input, or for something computed."""
    from torch.fx.experimental import proxy_tensor

    try:
        if torch.jit.is_tracing():  # type: ignore[attr-defined, no-untyped-call]
            return bool(torch._C._get_value_trace(x).node().kind() != "prim::Constant")  # type: ignore[attr-defined]
        mode = proxy_tensor.get_proxy_mode()
        return mode is not None and proxy_tensor.has_proxy_slot(x, mode.tracer)
    except (AttributeError, RuntimeError):
        return True


def keeps_the_graph() -> bool:
    """Whether the backward pass that is running may be followed by another."""
    try:
        return torch._C._autograd._get_current_graph_task_keep_graph()
    except AttributeError:
        return True


def viewed(x: Any) -> HostArray | None:
    """The values of `x`, also under `torch.func.grad`, which wraps even constants."""
    try:
        try:
            if is_in_func():
                while torch._C._functorch.is_gradtrackingtensor(x):
                    x = torch._C._functorch.get_unwrapped(x)
                with torch._C._DisableFuncTorch():
                    return x.numpy(force=True)  # type: ignore[no-any-return]
        except AttributeError:
            pass
        return x.numpy(force=True)  # type: ignore[no-any-return]
    except RuntimeError:  # What a transform wraps has no storage.
        return None
