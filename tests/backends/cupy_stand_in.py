"""A stand-in for CuPy, which computes with NumPy and has two pretend devices.

It keeps the habits of CuPy that the adapter exists for: arrays are made on the current device, and
a function refuses NumPy arrays and those of another device.
"""

import sys
import types

import numpy as np

gpu = types.SimpleNamespace(current=[0], count=2, broken=None, waited=[], reads=0)


class Device:
    def __init__(self, device=None):
        self.id = gpu.current[-1] if device is None else int(device)

    def __int__(self):
        return self.id

    def __eq__(self, other):
        return isinstance(other, Device) and self.id == other.id

    def __repr__(self):
        return f"<CUDA Device {self.id}>"

    def __enter__(self):
        gpu.current.append(self.id)

    def __exit__(self, *_):
        gpu.current.pop()

    def synchronize(self):
        gpu.waited.append(self.id)


class Array(np.lib.mixins.NDArrayOperatorsMixin):
    """As CuPy's: no `__array_namespace__`, no scalars, and no silent copy to the host."""

    def __init__(self, values, device=None):
        self.values, self.device = np.asarray(values), Device(device)
        self.shape, self.dtype = self.values.shape, self.values.dtype
        self.ndim, self.size, self.base = self.values.ndim, self.values.size, self.values.base

    def __array__(self, *_, **__):
        raise TypeError("Implicit conversion to a NumPy array is not allowed.")

    def __array_ufunc__(self, ufunc, method, *inputs, **options):
        if not all(isinstance(x, Array | np.ndarray | np.generic | int | float) for x in inputs):
            return NotImplemented
        return kernel(getattr(ufunc, method))(*inputs, **options)

    def __getitem__(self, key):
        with self.device:  # A view needs no kernel, so any device may be current.
            return kernel(np.ndarray.__getitem__)(self, key)

    def __setitem__(self, key, values):
        gpu.reads += getattr(key, "dtype", None) == np.bool_  # CuPy counts the entries of a mask.
        kernel(np.ndarray.__setitem__)(self, key, values)

    def __bool__(self):
        return bool(asnumpy(self))

    def __float__(self):
        return float(asnumpy(self))

    def get(self):
        return asnumpy(self)

    def __getattr__(self, name):
        if name not in ("astype", "clip", "copy"):
            raise AttributeError(name)
        return lambda *args, **options: kernel(getattr(np.ndarray, name))(self, *args, **options)


def unwrapped(x):
    if type(x) in (list, tuple):
        return type(x)(map(unwrapped, x))
    assert not isinstance(x, np.ndarray), "a NumPy array reached the device"
    if not isinstance(x, Array):
        return x
    assert x.device == Device(), "an array is not on the current device"
    return x.values


def wrapped(x):
    if type(x) in (list, tuple):
        return type(x)(map(wrapped, x))
    return Array(x) if isinstance(x, np.ndarray | np.generic) else x


def remainder(x, y):
    return x - np.floor(x / y) * y


def kernel(function):
    function = remainder if function in (np.remainder, np.remainder.__call__) else function

    def call(*args, **options):
        if gpu.broken:
            raise gpu.broken
        with np.errstate(all="ignore"):
            result = function(*unwrapped(args), **{k: unwrapped(x) for k, x in options.items()})
        return wrapped(result)

    if function is np.add:
        call.at = kernel(np.add.at)
    return call


def asarray(x, dtype=None, copy=None):
    if not isinstance(x, Array):
        return Array(np.array(x, dtype))
    is_there = x.device == Device() and dtype in (None, x.dtype)
    return x if is_there and not copy else Array(np.array(x.values, dtype))


def asnumpy(x):
    gpu.reads += 1
    return np.array(x.values)


def finfo(dtype):
    """As under NumPy 2.0, whatever the NumPy here has learnt since."""
    if np.dtype(dtype).name == "bfloat16":
        raise ValueError(f"data type {dtype!r} not inexact")
    return np.finfo(dtype)


def device_count():
    if gpu.count is None:
        raise RuntimeError("cudaErrorInsufficientDriver")
    return gpu.count


def install_stand_in():
    def module(name, like=None, **members):
        made = sys.modules[name] = types.ModuleType(name)
        for key in getattr(like, "__all__", ()):
            value = getattr(like, key)
            if not key.startswith("_") and not isinstance(value, types.ModuleType):
                is_function = callable(value) and not isinstance(value, type)
                setattr(made, key, kernel(value) if is_function else value)
        vars(made).update(members)
        return made

    runtime = types.SimpleNamespace(
        getDeviceCount=device_count, getDeviceProperties=lambda _: {"name": b"stand-in on the CPU"}
    )
    device = module("cupy.cuda.device", Device=Device)
    module(
        "cupy",
        np,
        __version__="stand-in",
        ndarray=Array,
        asarray=asarray,
        array=asarray,
        asnumpy=asnumpy,
        finfo=finfo,
        cuda=module("cupy.cuda", Device=Device, device=device, runtime=runtime),
        linalg=module("cupy.linalg", np.linalg),
        fft=module("cupy.fft", np.fft),
    )
