"""The array libraries that a test runs on. A missing one fails; only a missing GPU skips."""

from dataclasses import dataclass

import numpy as np
import pytest
from array_api_compat import device

import stlx

CUDA = "cuda"
"""The device of the framework of that name. A rehearsal of `make gpu` sets it to the CPU."""


@dataclass(frozen=True)
class Framework:
    name: str

    @property
    def is_jax(self):
        return self.name.startswith("jax")

    def array(self, values, dtype=np.float64):
        values = np.array(values, dtype=dtype)
        if self.name == "numpy":
            values.flags.writeable = False
            return values
        if self.name == "strict":
            import array_api_strict as xp

            return xp.asarray(values, device=xp.Device("device1"))
        if self.name in ("torch", "cuda"):
            import torch

            return torch.from_numpy(values).to(CUDA if self.name == "cuda" else "cpu")
        if self.name == "cupy":
            import cupy

            return cupy.asarray(values)
        import jax.numpy as jnp

        return jnp.asarray(values)

    def arrays(self, data, dtype=np.float64):
        return {name: self.array(values, dtype) for name, values in data.items()}

    def call(self, function, *arguments):
        """`function(*arguments)`, compiled as a whole on JAX."""
        if not self.is_jax:
            return function(*arguments)
        import jax

        return jax.jit(function)(*arguments)

    def host(self, x):
        """`x` in NumPy, once it is seen to be this framework's and on its device."""
        like = self.array([0.0])
        assert isinstance(x, np.ndarray | np.generic if self.name == "numpy" else type(like))
        assert device(x) == device(like)
        if self.name == "strict":
            import array_api_strict as xp

            return np.from_dlpack(x.to_device(xp.Device("CPU_DEVICE")))
        if self.name in ("torch", "cuda"):
            return x.detach().cpu().numpy()
        return x.get() if self.name == "cupy" else np.asarray(x)

    def assert_close(self, actual, expected, tolerance=1e-8, message=""):
        actual, expected = self.host(actual), np.asarray(expected)
        assert actual.shape == expected.shape, message
        np.testing.assert_allclose(actual, expected, tolerance, tolerance, err_msg=str(message))


def _has_cuda():
    import torch

    return CUDA == "cpu" or torch.cuda.is_available()


def framework(name):
    if (name == "cupy" and name not in stlx.available_backends()) or (
        name == "cuda" and not _has_cuda()
    ):
        pytest.skip("no GPU")
    return Framework(name)


SEMANTICS = {
    "logsumexp": stlx.LogSumExp,
    "softmax": stlx.Softmax,
    "agm": stlx.AGM,
    "gmsr": stlx.GMSR,
}


def semantics_of(description):
    """The semantics that the reference knows by a name and its arguments."""
    return SEMANTICS[description[0]](*description[1:]) if description else stlx.Exact()
