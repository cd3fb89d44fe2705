"""The CuPy adapter's own logic, on a stand-in for CuPy. No GPU and no CuPy code runs here.

Each check runs in a subprocess, where the stand-in can be `cupy`.
"""

import random
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import stlx
from tests.backends.cupy_stand_in import Array, Device, gpu, install_stand_in
from tests.backends.guests import CASES, TIMES, signal, total, trace_of
from tests.random_formulas import random_data, random_formula, random_times


def on_second_device(result, expected):
    assert isinstance(result, Array)
    assert (result.device.id, gpu.current) == (1, [0])
    assert (result.shape, result.dtype) == (expected.shape, expected.dtype)
    np.testing.assert_allclose(result.values, expected, 1e-4, 1e-5)


def values_and_gradients_stay_on_the_device_of_the_data():
    rng = random.Random(0)
    for _ in range(80):
        phi, dtype = random_formula(rng), rng.choice((np.float32, np.float64))
        data = {name: np.stack([x, -x]).astype(dtype) for name, x in random_data(rng, 9).items()}
        there = {name: Array(x, 1) for name, x in data.items()}
        options = rng.choice(({}, {"times": random_times(rng, 9)}))
        options |= rng.choice(({}, {"lengths": [9, 4]}))
        on_second_device(phi.satisfied(there, **options), phi.satisfied(data, **options))
        options["semantics"] = rng.choice((stlx.Exact(), stlx.LogSumExp(2), stlx.GMSR()))
        on_second_device(phi.trace(there, **options), phi.trace(data, **options))

        def loss(signals, phi=phi, options=options):
            return stlx.namespace(signals).sum(phi.robustness(signals, **options))

        with np.errstate(all="ignore"):
            expected, gradients = stlx.grad(loss)(data), stlx.grad(loss)(there)
        for name in data:
            on_second_device(gradients[name], expected[name])


def host_data_moves_to_the_named_device():
    phi, values = stlx.parse("always[0,$b] x > $low"), np.array([[3.0, 1, 2], [5, 4, 0]])
    params = {"b": np.array([2.0, 1.0]), "low": 0.5}

    def loss(params):
        margins = phi.robustness(values, params=params, semantics=stlx.LogSumExp(2))
        return stlx.namespace(margins).sum(margins)

    trace, gradients = phi.trace(values, params=params), stlx.grad(loss)(params)
    for device in 1, "1", "cuda:1", Device(1):
        with stlx.use("cupy", device):
            on_second_device(phi.trace(values, params=params), trace)
            on_second_device(stlx.grad(loss)(params)["b"], gradients["b"])
            on_second_device(stlx.asarray(values.astype(">f8")), values)
            on_second_device(stlx.asarray(Array(values, 0)), values)
    backend = stlx.backend.load("cupy")
    on_second_device(backend.asarray(Array(values, 1), np.float32), values.astype(np.float32))
    backend.wait(Array(values, 1))
    assert gpu.waited == [1]


def nothing_waits_for_the_device():
    x, times = signal(2), {"times": TIMES}
    for name in CASES:
        on_second_device(trace_of(name)(Array(x, 1)), trace_of(name)(x))
        gradient = stlx.grad(lambda x, name=name: total(trace_of(name)(x)))
        on_second_device(gradient(Array(x, 1)), gradient(x))
        assert not gpu.reads, name
    phi, b = stlx.parse("always[$b,2 * $b] x > 0"), np.array([1.0, 2.0])
    for options in {}, times:
        found = phi.trace(Array(x, 1), params={"b": Array(b, 1)}, **options)
        on_second_device(found, phi.trace(x, params={"b": b}, **options))
    clipped = stlx.grad(lambda x: total(stlx.namespace(x).clip(x, 0.0, 1.0)))
    on_second_device(clipped(Array(x, 1)), clipped(x))
    cell, sample = stlx.Recurrent(stlx.parse("rise(x[t+1] > 0) or once x > 1")), x[:, 0]
    found = cell.step(cell.init(Array(sample, 1)), Array(sample, 1), reset=sample > 0)[1]
    on_second_device(found, cell.step(cell.init(sample), sample)[1])
    assert not gpu.reads
    with pytest.raises(stlx.SignalError, match="at least 0"):
        phi.trace(Array(x, 1), params={"b": -1})


def bfloat16_is_computed_in_float32():
    from ml_dtypes import bfloat16

    phi, x = stlx.parse("always[0,1] x > y"), np.array([3, 1, 2], bfloat16)
    for other, dtype in (bfloat16, bfloat16), (np.float16, np.float32):
        trace = phi.trace({"x": Array(x), "y": Array(np.zeros(3, other))})
        assert (trace.dtype, trace.values.tolist()) == (dtype, [1, 1, 2])


def bfloat16_has_gradients():
    from ml_dtypes import bfloat16

    phi, x = stlx.parse("always[0,1] x > $c"), np.array([3.0, 1, 2])
    cell = stlx.Recurrent(stlx.parse("once x > 0"))

    def margin(x, semantics=None):
        return phi.robustness(x, params={"c": x[2]}, semantics=semantics or stlx.Exact())

    for loss in [
        margin,
        *[partial(margin, semantics=s) for s in (stlx.LogSumExp(2), stlx.AGM(), stlx.GMSR())],
        lambda x: stlx.grad(margin)(x, stlx.LogSumExp(2))[1],
        lambda x: cell.step(cell.init(x[0]), x[0])[1],
        lambda x: stlx.namespace(x).linalg.vector_norm(x),
        lambda x: stlx.namespace(x).stack([x[0], 2.0])[0],
    ]:
        gradient = stlx.grad(loss)(Array(x.astype(bfloat16)))
        assert gradient.dtype == bfloat16
        np.testing.assert_allclose(gradient.values.astype(float), stlx.grad(loss)(x), 0.02, 1e-3)


def bfloat16_can_be_mined_and_searched():
    from ml_dtypes import bfloat16

    x = Array(np.array([3, 1, 2], bfloat16))
    mined = stlx.mine(stlx.parse("always x > $c"), x, {"c": (0, 5)}, "gradient")
    assert float(mined.params["c"]) == pytest.approx(1, abs=0.01)
    found = stlx.optimize(stlx.parse("always x > 0"), lambda u: u, (-x, x))
    assert (found.inputs.dtype, float(found.robustness)) == (bfloat16, 1)


def times_may_be_a_list_of_arrays_on_the_device():
    phi, times = stlx.parse("eventually[0,1] x > 0"), [[0.0, 1, 5], [0.0, 2, 3]]
    with stlx.use("cupy", 1):
        x, rows = stlx.asarray([[1.0, 2, 3]] * 2), list(map(stlx.asarray, times))
    on_second_device(phi.trace(x, times=rows), np.array([[2.0, 2, 3], [1, 3, 3]]))


def a_remainder_is_python_s():
    x, y = np.array([1e17, -1.0, 1.0, -7.0]), np.array([3.0, np.inf, np.inf, -2.0])
    on_second_device(stlx.parse("x % y > 0").trace({"x": Array(x, 1), "y": Array(y, 1)}), x % y)


def what_does_not_work_is_named():
    assert stlx.backend.why_unavailable("cupy") is None
    for device in 2, -1, "cpu", "cuda:7":
        with pytest.raises(stlx.BackendError, match="from 0 to 1"):
            stlx.use("cupy", device)
    with pytest.raises(stlx.SignalError, match="different devices"):
        stlx.parse("x > y").trace({"x": Array([1.0], 0), "y": Array([1.0], 1)})
    gpu.broken = OSError("libnvrtc.so: cannot open shared object file")
    with pytest.raises(stlx.BackendError, match=r"libnvrtc.*CUDA Toolkit"):
        stlx.use("cupy")
    for gpu.count in 0, None:
        with pytest.raises(stlx.BackendError, match="finds no GPU"):
            stlx.use("cupy")
        assert "nvidia-smi" in stlx.backend.why_unavailable("cupy")
    assert (stlx.current_backend(), gpu.current) == ("auto", [0])


@pytest.mark.parametrize(
    "check",
    [
        values_and_gradients_stay_on_the_device_of_the_data,
        host_data_moves_to_the_named_device,
        nothing_waits_for_the_device,
        bfloat16_is_computed_in_float32,
        bfloat16_has_gradients,
        bfloat16_can_be_mined_and_searched,
        times_may_be_a_list_of_arrays_on_the_device,
        a_remainder_is_python_s,
        what_does_not_work_is_named,
    ],
)
def test_on_a_stand_in(check):
    command = [sys.executable, "-m", "tests.backends.test_cupy_stand_in", check.__name__]
    done = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


if __name__ == "__main__":
    install_stand_in()
    globals()[sys.argv[1]]()
