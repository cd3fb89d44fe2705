"""stlx under JAX's strict settings, on several devices, exported, and in Equinox."""

import os
import pickle
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import stlx
from tests.backends.guests import CASES, T, signal, total, trace_of

QUICK = ["exact"]
every_case = pytest.mark.parametrize(
    "name", [pytest.param(k, marks=[] if k in QUICK else [pytest.mark.sweep]) for k in CASES]
)
STREAMED = stlx.parse("always (rise(x > 0) implies x > -2 until[1,2] rate(x) < 1) or once x > 2")


def check(trace, x, with_gradient=True):
    """Against NumPy. It gives the result."""
    on_host, result = np.asarray(x), trace(x)
    np.testing.assert_allclose(result, trace(on_host), 1e-9, 1e-9)
    if with_gradient:
        gradient = stlx.grad(lambda x: total(trace(x)))
        np.testing.assert_allclose(gradient(x), gradient(on_host), 1e-9, 1e-9)
    return result


def last_step(x):
    cell = stlx.Recurrent(STREAMED)
    state = cell.init(x[:, 0])
    for k in range(3):
        state, value = cell.step(state, x[:, k], reset=x[:, k] > 1)
    return value


@every_case
@pytest.mark.on_jax
def test_strict_settings(name):
    with jax.numpy_rank_promotion("raise"), jax.debug_nans(True):
        check(trace_of(name), jnp.asarray(signal(2)))
        assert jax.config.jax_debug_nans


@pytest.mark.sweep
def test_strict_settings_in_the_other_tools():
    x, phi = jnp.asarray(signal(2)), stlx.parse("always[0,3] once[0,1] x > $c")
    with jax.numpy_rank_promotion("raise"), jax.debug_nans(True):
        check(last_step, x)
        why = stlx.explain(phi, x[0], params={"c": 0}, times=np.arange(T) ** 2)
        mined = [stlx.mine(phi, x, {"c": (-5, 5)}, how, steps=5) for how in ("bisect", "gradient")]
    assert why.robustness == phi.robustness(x[0], params={"c": 0}, times=np.arange(T) ** 2)
    np.testing.assert_allclose(mined[0].params["c"], phi.robustness(x, params={"c": 0}), atol=1e-4)


@every_case
@pytest.mark.on_jax
def test_export_with_a_batch_of_any_size(name):
    trace = trace_of(name)
    shape = jax.ShapeDtypeStruct(jax.export.symbolic_shape(f"b, {T}"), jnp.float64)
    exported = jax.export.export(jax.jit(trace))(shape)
    for x in signal(1), signal(5):
        np.testing.assert_allclose(exported.call(x), trace(x), 1e-9, 1e-9)


def on_the_second_device(names):
    device = jax.devices()[1]
    x = jax.device_put(signal(4), device)
    for trace in [*map(trace_of, names), last_step]:
        with jax.transfer_guard_device_to_device("disallow"):
            assert trace(x).devices() == {device}
        check(trace, x, with_gradient=False)


def on_an_explicit_mesh(names):
    mesh = jax.make_mesh((2,), ("batch",), axis_types=(jax.sharding.AxisType.Explicit,))
    x = jax.device_put(signal(4), jax.NamedSharding(mesh, jax.P("batch")))
    gain = stlx.apply(lambda x: 2 * x, stlx.signal("x"))
    others = {"step": last_step, "apply": stlx.once(gain > 0, (1, 2)).trace}
    for name in [*names, *others]:
        trace = others.get(name) or trace_of(name)
        print(name, flush=True)
        results = [trace(x)]
        with jax.set_mesh(mesh):
            results += [check(trace, x), jax.jit(trace)(x)]
        for result in results:
            np.testing.assert_allclose(result, results[1], 1e-9, 1e-9)
            assert name == "no signal" or result.sharding.spec[0] == "batch"


@pytest.mark.parametrize("where", [on_the_second_device, on_an_explicit_mesh])
@pytest.mark.parametrize("names", [[*CASES][:4], [*CASES][4:]])
@pytest.mark.sweep
def test_on_two_devices(where, names):
    command = [sys.executable, "-m", "tests.backends.test_jax_guest", where.__name__, *names]
    two = {**os.environ, "JAX_NUM_CPU_DEVICES": "2", "JAX_PLATFORMS": "cpu"}
    root = Path(__file__).parents[2]
    done = subprocess.run(command, cwd=root, env=two, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr[-3000:]


@pytest.mark.parametrize("options", [{}, {"times": [0, 1, 3]}, {"dense": True}])
@pytest.mark.on_jax
def test_a_result_outlives_its_donated_input(options):
    x = jnp.ones(3)
    result = stlx.parse("x > 0").trace(x, **options)
    jax.jit(lambda x: x + 10, donate_argnums=0)(x)
    assert x.is_deleted()
    assert result.tolist() == [1, 1, 1]


def test_an_equinox_module_learns_through_params_and_refuses_a_held_array():
    import equinox as eqx

    class Margin(eqx.Module):
        w: jax.Array
        phi: stlx.Formula

    def loss(module):
        return module.phi.robustness(jnp.ones(3), params={"w": module.w})

    x, w = stlx.signal("x"), jnp.array(0.5)
    assert eqx.filter_grad(loss)(Margin(w, stlx.always(x > stlx.param("w")))).w == -1
    assert eqx.filter_jit(loss)(Margin(w, stlx.always(x > np.asarray(w)))) == 0.5
    for held in stlx.always(x > w), stlx.always(x > 0, (0, w)), ~(2 * x > x + w):
        with pytest.raises(stlx.FormulaError, match="params="):
            eqx.filter_grad(loss)(Margin(w, held))
        stored = pickle.dumps(held)
        assert b"held" in stored
        assert b"stlx.syntax" not in stored
        assert pickle.loads(stored).robustness([1.0]) == held.robustness([1.0])


if __name__ == "__main__":
    globals()[sys.argv[1]](sys.argv[2:])
