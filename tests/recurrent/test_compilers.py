"""A cell under JAX's and torch's transforms: the same values, compiled once, and no waiting."""

import random

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import torch

import stlx
from tests.recurrent.streams import random_streams, stepped

TEXTS = [
    "historically[0,5] (x > $c implies once[1,3] y > 0) and x < 1 since[0,2] next rate(y) > 0",
    "always (x > $c implies eventually[0,2] y[t+1] > 0) or scale(once y > 1, $w)",
]
PARAMS = {"c": 0.1, "w": 2.0}
DATA, RESETS = random_streams(random.Random(0), 3, 9)
DATA = {name: DATA[name] for name in "xy"}


@pytest.fixture(params=[(TEXTS[0], stlx.Exact()), (TEXTS[1], stlx.LogSumExp(3))], ids=["0", "1"])
def cell(request):
    return stlx.Recurrent(stlx.parse(request.param[0]), semantics=request.param[1])


def at(data, k):
    return {name: x[:, k] for name, x in data.items()}


def finite_sum(values):
    xp = stlx.namespace(values)
    return xp.sum(xp.where(xp.isfinite(values), values, 0.0))


def on_numpy(cell):
    gradient = stlx.grad(lambda data: finite_sum(stepped(cell, data, RESETS, PARAMS)))(DATA)
    return stepped(cell, DATA, RESETS, PARAMS), gradient["y"]


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_jit_traces_once_and_may_donate_the_state(cell, dtype):
    traces, data = [], jax.tree.map(lambda x: jnp.asarray(x, dtype), DATA)

    def step(*arguments):
        traces.append(1)
        return cell.step(*arguments)

    compiled, state, values = jax.jit(step, donate_argnums=0), cell.init(at(data, 0)), []
    for k in range(9):
        with jax.transfer_guard_device_to_host("disallow"):
            state, value = compiled(state, at(data, k), PARAMS, jnp.asarray(RESETS[:, k]))
        values.append(value)
    assert len(traces) == 1
    np.testing.assert_allclose(np.stack(values, 1), on_numpy(cell)[0], 1e-4, 1e-5)


@pytest.mark.parametrize("mapped", ["not", "around the step", "around it all"])
@pytest.mark.sweep
def test_scan_with_its_gradient(cell, mapped):
    def step(state, inputs):
        return cell.step(state, inputs[0], PARAMS, inputs[1])

    def run(data, resets):
        inputs = jax.tree.map(jnp.transpose, (data, resets))
        start = cell.init({name: x[..., 0] for name, x in data.items()})
        return jax.lax.scan(jax.vmap(step) if "step" in mapped else step, start, inputs)[1].T

    def loss(data):
        values = (jax.vmap(run) if "all" in mapped else run)(data, RESETS)
        return finite_sum(values), values

    gradient, values = jax.jit(jax.grad(loss, has_aux=True))(DATA)
    np.testing.assert_allclose((values, gradient["y"]), on_numpy(cell), 1e-9, 1e-9)


def test_a_state_of_numpy_arrays_is_a_carry_too(cell):
    with jax.enable_x64(False):
        inputs, start = {name: x.T for name, x in DATA.items()}, cell.init(at(DATA, 0))
        values = jax.lax.scan(lambda state, x: cell.step(state, x, PARAMS), start, inputs)[1]
    np.testing.assert_allclose(values.T, stepped(cell, DATA, RESETS & False, PARAMS), 1e-4, 1e-5)


def test_the_checks_hold_under_jit(cell):
    other, sample = stlx.Recurrent(stlx.parse("x > y")), jax.tree.map(jnp.asarray, at(DATA, 0))
    with pytest.raises(stlx.SignalError, match="another cell"):
        jax.jit(cell.step)(other.init(sample), sample, PARAMS)
    with pytest.raises(stlx.SignalError, match="'x' is float32"):
        jax.jit(cell.step)(cell.init(sample), sample | {"x": jnp.zeros(3, "float32")}, PARAMS)


def test_one_compilation_serves_every_beta():
    phi, traces = stlx.parse("once[0,3] x > 0"), []

    @jax.jit
    def step(state, x, beta):
        traces.append(1)
        return stlx.Recurrent(phi, semantics=stlx.LogSumExp(beta)).step(state, x)

    state = stlx.Recurrent(phi, semantics=stlx.LogSumExp(jnp.ones(()))).init(jnp.zeros(2))
    for count, beta in enumerate([1.0, 2.0, 4.0], 1):
        state, value = step(state, jnp.zeros(2), beta)
        np.testing.assert_allclose(value, np.log(count) / beta)
    assert len(traces) == 1


@pytest.mark.parametrize("compiler", ["eager", pytest.param("inductor", marks=pytest.mark.sweep)])
def test_torch_compiles_one_graph_once(cell, compiler):
    torch._dynamo.reset()
    graphs, values = [], []

    def compile_and_keep(graph, inputs):
        # Calls are no count: torch abandons a first attempt for any 0-d float64 input.
        graphs.append(torch._dynamo.lookup_backend(compiler)(graph, inputs))
        return graphs[-1]

    step = torch.compile(cell.step, fullgraph=True, backend=compile_and_keep)
    data = {name: torch.tensor(x) for name, x in DATA.items()}
    params = {name: torch.tensor(x, dtype=torch.float64) for name, x in PARAMS.items()}
    state = cell.init(at(data, 0))
    for k in range(9):
        state, value = step(state, at(data, k), params, torch.tensor(RESETS[:, k]))
        values.append(value)
    learnt = {name: x + 1 for name, x in params.items()}
    step(state, at(data, 0), learnt, torch.tensor(RESETS[:, 0]))
    assert len(graphs) == 1
    np.testing.assert_allclose(torch.stack(values, 1), on_numpy(cell)[0], 1e-9, 1e-9)


@pytest.mark.sweep
def test_torch_differentiates_through_compiled_steps(cell):
    torch._dynamo.reset()
    step = torch.compile(cell.step, fullgraph=True, backend="aot_eager")
    data = {name: torch.tensor(x, requires_grad=True) for name, x in DATA.items()}
    state, total = torch.compile(cell.init, fullgraph=True, backend="eager")(at(data, 0)), 0
    for k in range(9):
        state, value = step(state, at(data, k), PARAMS, torch.tensor(RESETS[:, k]))
        total = total + finite_sum(value)
    total.backward()
    np.testing.assert_allclose(data["y"].grad, on_numpy(cell)[1], 1e-9, 1e-9)


def test_torch_vmap(cell):
    data = {name: torch.tensor(x) for name, x in DATA.items()}
    step = torch.vmap(lambda state, sample, reset: cell.step(state, sample, PARAMS, reset))
    state, values = torch.vmap(cell.init)(at(data, 0)), []
    for k in range(9):
        state, value = step(state, at(data, k), torch.tensor(RESETS[:, k]))
        values.append(value)
    np.testing.assert_allclose(torch.stack(values, 1), on_numpy(cell)[0], 1e-9, 1e-9)


def test_a_step_reads_no_value_of_a_device(monkeypatch):
    """A tensor on `meta` has no values, so a step that needed one would fail."""
    monkeypatch.setattr(stlx.backend.load("torch"), "to_host", None)
    sample = {name: torch.zeros(3, device="meta") for name in "xy"}
    for text in TEXTS:
        cell = stlx.Recurrent(stlx.parse(text), semantics=stlx.LogSumExp(sample["x"]))
        params, reset = {"c": 0.1, "w": sample["x"]}, sample["x"] > 0
        state, value = cell.step(cell.init(sample), sample, params, reset)
        assert {x.device.type for x in (*state, value)} == {"meta"}
