"""A small evaluation is one operation, whose NumPy calls are recorded and replayed."""

import pickle
import random

import numpy as np
import pytest
import torch

import stlx
from stlx.evaluation.program.flatten import program_of
from stlx_backends import replay
from stlx_backends.recording import NAMESPACE, Recording, StandIn, Unrecordable
from tests.frameworks import semantics_of
from tests.random_formulas import (
    random_data,
    random_formula,
    random_modes,
    random_wide_formula,
    with_new_words,
)
from tests.semantics.test_properties import SMOOTH

STAY = "F G[0,5] (x > 0 and y < 1)"
METHODS = ["trace", "robustness"]
BOTH = pytest.mark.parametrize("semantics", [stlx.Exact(), stlx.LogSumExp(3)], ids=str)


@pytest.fixture(autouse=True)
def _record_at_once(monkeypatch):
    monkeypatch.setattr(replay, "_RECORD_AT", (1, 2))


def recordings(phi):
    return [x.kernel for x in program_of(phi).cache.values() if getattr(x, "kernel", None)]


def twin(phi):
    """It has no recordings."""
    return pickle.loads(pickle.dumps(phi))


def problems(seed, rounds):
    for round_ in range(rounds):
        rng = random.Random(f"{seed} {round_}")
        phi = random_wide_formula(rng, 5) if round_ % 4 == 0 else random_formula(rng)
        yield rng, phi, (*rng.choice([(), (2,)]), rng.randint(1, 9))


def calls(rng, shape):
    """Four that one recording serves. Only the last two may have flaws."""
    kind = rng.choice([None, None, None, SMOOTH[0], *SMOOTH])
    options = {"padding": rng.choice(["last", "truncate", 0.3]), "dt": rng.choice([1, 0.5])}
    has_beta = kind is not None and kind[0] in ("logsumexp", "softmax")
    for call in range(4):
        flaws = {flaw: call > 1 and rng.random() < 0.4 for flaw in ("ties", "nan", "infinite")}
        data = {k: np.resize(x, shape) for k, x in random_data(rng, 18, **flaws).items()}
        semantics = semantics_of((kind[0], 1.5 + call) if has_beta else kind)
        yield data, options | {"semantics": semantics}, flaws


def leaves(data, dtype=torch.float64):
    return {name: torch.tensor(x, dtype=dtype, requires_grad=True) for name, x in data.items()}


def value_and_gradients(phi, method, inputs, **options):
    values = getattr(phi, method)(inputs, params=inputs, **options)
    weights = torch.linspace(-1, 2, values.numel()).view(values.shape) * values.isfinite()
    wanted = [x for x in inputs.values() if x.requires_grad]
    gradients = torch.autograd.grad(values, wanted, weights, materialize_grads=True)
    return values.detach(), *gradients


@pytest.mark.parametrize("seed", [0, pytest.param(1, marks=pytest.mark.sweep)])
def test_a_replay_gives_the_bits_of_a_first_call_and_the_values_of_torch(seed, monkeypatch):
    recorded = 0
    for rng, phi, shape in problems(seed, 100):
        dtype, method = rng.choice([torch.float32, torch.float64]), rng.choice(METHODS)
        for data, options, flaws in calls(rng, shape):
            inputs = leaves(data | {name: rng.gauss(0, 1) for name in ("c0", "c1", "c2")}, dtype)
            inputs |= {"b": torch.tensor(2.0), "c2": inputs["c2"].detach()}
            found, message = value_and_gradients(phi, method, inputs, **options), f"{phi} {inputs}"
            with monkeypatch.context() as patch:
                patch.setattr(replay, "_RECORD_AT", ())
                first = value_and_gradients(twin(phi), method, inputs, **options)
                torch.testing.assert_close(
                    found, first, rtol=0, atol=0, equal_nan=True, msg=message
                )
                if dtype == torch.float64:
                    patch.setattr("stlx.evaluation.run.choose.MOST_VALUES_REPLAYED", 0)
                    native = value_and_gradients(twin(phi), method, inputs, **options)
                    parts = slice(1 if flaws["ties"] else None)  # A tie may be split in any way.
                    torch.testing.assert_close(found[parts], native[parts], equal_nan=True)
        recorded += len(recordings(phi))
    assert 60 <= recorded <= 100


def on_numpy(phi, method, inputs, **options):
    def loss(learnt):
        values = getattr(phi, method)(inputs | learnt, params=inputs | learnt, **options)
        weights = np.linspace(-1, 2, values.size).reshape(values.shape)
        return np.sum(np.where(np.isfinite(values), values, 0.0) * weights)

    value, gradients = stlx.value_and_grad(loss)({k: inputs[k] for k in ("x", "y", "c0")})
    exact = {"params": inputs, "dt": options["dt"], "padding": options["padding"]}
    plain = getattr(phi, method)(inputs, **exact), phi.satisfied(inputs, **exact)
    return *plain, value, *gradients.values()


@pytest.mark.parametrize("seed", [0, pytest.param(1, marks=pytest.mark.sweep)])
def test_on_numpy_it_gives_the_bits_of_a_first_call_and_the_values_of_none(seed, monkeypatch):
    recorded = 0
    for rng, plain, shape in problems(seed, 60):
        phi = with_new_words(rng, plain) if rng.random() < 0.25 else plain
        dtype, method = rng.choice([np.float32, np.float64]), rng.choice(METHODS)
        for data, options, _ in calls(rng, shape):
            inputs = {name: x.astype(dtype) for name, x in data.items()}
            inputs |= {name: dtype(rng.gauss(0, 1)) for name in ("c0", "c1", "c2")}
            inputs |= {"b": 2.0, "mode": np.resize(random_modes(rng, 18), shape)}
            found, message = on_numpy(phi, method, inputs, **options), f"{phi} {inputs}"
            with monkeypatch.context() as patch:
                patch.setattr(replay, "_RECORD_AT", ())
                first = on_numpy(twin(phi), method, inputs, **options)
                patch.setattr("stlx.evaluation.run.choose.MOST_VALUES_REPLAYED", 0)
                native = on_numpy(twin(phi), method, inputs, **options)
            for x, y, z in zip(found, first, native, strict=True):
                assert type(x) is type(z), message
                np.testing.assert_array_equal(x, y, message, strict=True)
                np.testing.assert_allclose(x, z, *[1e4 * np.finfo(dtype).eps] * 2, err_msg=message)
        recorded += len(recordings(phi))
    assert 90 <= recorded <= 120


@pytest.mark.parametrize("text", [STAY, "x > 0", "true"])
def test_on_numpy_a_result_is_the_caller_s_own(text):
    phi, data = stlx.parse(text), {"x": np.arange(9.0), "y": np.zeros(9)}
    expected = phi.trace(data).tolist()
    for _ in range(3):
        trace = phi.trace(data)
        assert trace.tolist() == expected
        trace[:] = 7
    assert recordings(phi)


def test_on_numpy_a_signal_may_be_written_to_before_the_backward_pass():
    phi, y = stlx.parse("always x * y > 0"), np.empty(3)

    def loss(x):
        y[:] = 1, 2, 3
        value = phi.robustness({"x": x, "y": y})
        y[:] = 0
        return value

    assert [stlx.grad(loss)(np.array([5.0, 1, 4])).tolist() for _ in range(3)] == [[0, 2, 0]] * 3
    assert recordings(phi)


def test_a_recording_that_fails_loses_no_result(monkeypatch):
    monkeypatch.delattr(StandIn, "__getitem__")
    phi, x = stlx.parse("always x > 0"), np.array([3.0, 1, 2])
    for _ in range(3):
        assert (phi.robustness(x), stlx.grad(phi.robustness)(x).tolist()) == (1, [0, 1, 0])
    assert not recordings(phi)


@pytest.fixture
def inputs():
    return leaves(dict(zip("xy", np.random.default_rng(0).normal(size=(2, 12)), strict=True)))


@BOTH
def test_results_and_gradients_are_the_caller_s_own(inputs, semantics):
    phi = stlx.parse(STAY)
    expected = value_and_gradients(phi, "trace", inputs, semantics=semantics)[0]
    slopes = torch.autograd.grad(phi.trace(inputs, semantics=semantics).sum(), inputs["x"])[0]
    assert recordings(phi)
    x = inputs["x"].clone()
    trace = phi.trace({**inputs, "x": x}, semantics=semantics)
    loss = trace.sum()
    x.detach().zero_()
    trace.detach().zero_()
    for _ in range(2):
        (found,) = torch.autograd.grad(loss, inputs["x"], retain_graph=True)
        assert torch.equal(found, slopes)
        found.zero_()
    assert torch.equal(phi.trace(inputs, semantics=semantics), expected)


@BOTH
def test_other_derivatives(inputs, semantics):
    phi = stlx.parse("F G[0,5] (x * x > 0.1 and y * x < 1)")

    def f(x, y):
        return phi.robustness({"x": x, "y": y}, semantics=semantics)

    arguments = tuple(inputs.values())
    assert torch.autograd.gradcheck(f, arguments, check_forward_ad=True, check_batched_grad=True)
    assert torch.autograd.gradgradcheck(f, arguments)
    assert recordings(phi)


def test_each_option_has_its_own_recording(inputs):
    phi = stlx.parse(STAY)
    options = [{}, {"dt": 2}, {"padding": -9}, {"times": np.arange(12) * 3}]
    options += [{"semantics": each} for each in (stlx.GMSR(p=1), stlx.GMSR(p=2), stlx.AGM())]
    options += [{"semantics": kind(2)} for kind in (stlx.LogSumExp, stlx.Softmax)]
    options += [{"semantics": stlx.LogSumExp(torch.tensor(4.0))}]
    on_host = {name: x.detach().numpy() for name, x in inputs.items()}
    for each in options * 2:
        beta = getattr(each.get("semantics"), "beta", None)
        plain = {"semantics": stlx.LogSumExp(4)} if torch.is_tensor(beta) else each
        found = phi.trace(inputs, **each).detach()
        np.testing.assert_allclose(found, twin(phi).trace(on_host, **plain), 1e-12)
    assert len(recordings(phi)) == len(options)
    with torch.no_grad():
        assert not phi.trace(inputs).requires_grad


def test_a_formula_that_reads_no_signal_keeps_the_data_s_shape_and_device():
    phi = stlx.parse("eventually[0,1] $c > 0")
    for shape in (3,), (3,), (4,), (2, 4):
        assert phi.trace(torch.zeros(shape), params={"c": 1}).shape == shape
    assert stlx.TRUE.trace(torch.zeros(3, device="meta")).is_meta


@pytest.mark.parametrize("look", [bool, float, int, np.asarray, range])
def test_a_stand_in_hides_its_values(look):
    with pytest.raises(Unrecordable):
        look(NAMESPACE.sum(StandIn(Recording(1), "x0", np.ones(1, int))))
