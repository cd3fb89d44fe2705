"""Bringing to the host what decides a plan, such as times."""

from typing import Any

from stlx.arrays import HostArray
from stlx.backend import owner
from stlx.errors import SignalError
from stlx.evaluation.host_arrays import host_numbers


def static(value: Any, name: str) -> HostArray:
    """The host's copy of something that decides the plan, and so cannot be traced."""
    backend = owner(value)
    if backend is None:
        return host_numbers(value, f"`{name}`")
    on_host = backend.static(value)
    if on_host is None:
        raise SignalError(
            f"`{name}` is static, but is being traced. Close over its value, a Python number or a "
            "NumPy array, and do not pass it as an argument of the compiled function."
        )
    return on_host
