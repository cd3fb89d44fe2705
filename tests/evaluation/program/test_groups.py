"""Steps that run as a group give what they give one by one."""

import math
import pickle
import random
from contextlib import contextmanager

import numpy as np
import pytest

import stlx
from stlx.evaluation.program.flatten import program_of
from stlx.evaluation.run import choose
from stlx.syntax.node import rewrite
from tests import reference
from tests.frameworks import semantics_of
from tests.memory import traced_peak
from tests.random_formulas import random_data, random_times, random_wide_formula
from tests.semantics.test_properties import SMOOTH, random_options

pytestmark = pytest.mark.sweep_on_jax

ROUNDS = {"numpy": 120, "torch": 40, "strict": 8, "jax": 2, "cupy": 20, "cuda": 20}
SEEDS = [0, pytest.param(1, marks=pytest.mark.sweep)]


@contextmanager
def ungrouped(phi):
    """A twin of `phi` that has no plans yet, and will get no groups."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(choose, "MOST_STEPS_UNGROUPED", math.inf)
        yield pickle.loads(pickle.dumps(phi))


def has_groups(phi):
    return any(vars(program_of(phi).grouped).values())


def problems(fw, seed, **kinds):
    """Each with data, parameters and options. Most must have groups, or nothing is tested."""
    found = 0
    for round_ in range(ROUNDS[fw.name]):
        rng = random.Random(f"{seed} {fw.name} {round_}")
        phi = random_wide_formula(rng, 6 if fw.is_jax else 12)
        length, rows = rng.randint(1, 12), rng.choice([(), (3,)])
        flaws = {kind: rng.random() < 0.25 for kind in kinds}
        data = random_data(rng, length * 3, **flaws)
        data = {name: np.resize(x, (*rows, length)) for name, x in data.items()}
        options = random_options(rng, length)
        if rows and rng.random() < 0.4:
            options["lengths"] = [rng.randint(1, length) for _ in range(3)]
        options["semantics"] = semantics_of(rng.choice([None, None, SMOOTH[0], *SMOOTH]))
        params = {"c0": rng.gauss(0, 1), "c1": np.resize([0.3, -1.2, 0.1], rows), "c2": -0.7}
        yield phi, data, params | {"b": rng.choice([1.0, 2.6])}, options
        found += has_groups(phi)
    assert found >= 0.7 * ROUNDS[fw.name]


@pytest.mark.parametrize("seed", SEEDS)
def test_values_nans_and_verdicts(fw, seed):
    for phi, data, params, options in problems(fw, seed, ties=True, nan=True, infinite=True):

        def results(phi, data, params, options=options):
            exact = {name: value for name, value in options.items() if name != "semantics"}
            values = [f(data, params=params, **options) for f in (phi.trace, phi.robustness)]
            return *values, phi.satisfied(data, params=params, **exact)

        found = fw.call(lambda *x, phi=phi: results(phi, *x), fw.arrays(data), fw.arrays(params))
        with ungrouped(phi) as plain:
            for own, expected in zip(found, results(plain, data, params), strict=True):
                fw.assert_close(own, expected, 1e-7, (phi, data, params, options))


@pytest.mark.parametrize("seed", SEEDS)
def test_gradients(fw, seed):
    """Where values tie, any split of the gradient is right, so the data has no ties."""
    for phi, data, params, options in problems(fw, f"gradients {seed}", nan=True, infinite=True):

        def gradients(phi, data, params, options=options):
            def loss(inputs):
                trace = phi.trace(inputs, params=inputs, **options)
                xp = stlx.namespace(trace)
                return xp.sum(xp.where(xp.isfinite(trace), trace, 0.0))

            return stlx.grad(loss)(data | params)

        found = fw.call(lambda *x, phi=phi: gradients(phi, *x), fw.arrays(data), fw.arrays(params))
        with ungrouped(phi) as plain:
            for name, expected in gradients(plain, data, params).items():
                fw.assert_close(found[name], expected, 1e-6, (name, phi, data, params, options))


@pytest.mark.parametrize("backend", ["numpy", "torch"])
def test_an_exact_gradient_where_scale_or_holds_reads_some_members_of_a_group(backend):
    for seed in range(40):
        rng = random.Random(seed)

        def guarded(node, rng=rng):
            if not isinstance(node, stlx.Formula) or rng.random() > 0.2:
                return node
            return rng.choice([stlx.scale(node, 2.5), stlx.holds(node) & node])

        def gradient(phi, data):
            params = {"c0": 0.1, "c1": -1, "c2": 0.6, "b": 2}
            with stlx.use(backend):
                return stlx.grad(phi.robustness)(data, params=params)

        phi, data = rewrite(random_wide_formula(rng, 6), guarded), random_data(rng, 7)
        found = gradient(phi, data)
        with ungrouped(phi) as plain:
            for name, expected in gradient(plain, data).items():
                np.testing.assert_allclose(found[name], expected, 1e-6, 1e-6, err_msg=str(phi))


def test_they_equal_the_reference():
    for seed in range(40):
        rng = random.Random(seed)
        phi, data = random_wide_formula(rng, 6), random_data(rng, 7, nan=seed % 4 == 0)
        options = random_options(rng, 7) | {"params": {"c0": 0.1, "c1": -1, "c2": 0.6, "b": 2}}
        expected = reference.trace(phi, data, **options)
        np.testing.assert_allclose(phi.trace(data, **options), expected, 1e-9, 1e-9, err_msg=phi)


@pytest.mark.parametrize("sizes", [(2**17, 64), (2**17, 700), (8, 16), (64, 256)], ids=str)
def test_slabs_and_blocks_change_nothing(sizes, monkeypatch):
    monkeypatch.setattr("stlx.evaluation.run.choose.BLOCK_VALUES", sizes[0])
    monkeypatch.setattr("stlx.evaluation.run.choose.GROUP_VALUES_ON_THE_HOST", sizes[1])
    for seed in range(25):
        rng = random.Random(f"{sizes} {seed}")
        phi, (*rows, length) = random_wide_formula(rng), rng.choice([(9,), (5, 4), (40,)])
        data = {name: np.resize(x, (*rows, length)) for name, x in random_data(rng, 40).items()}
        options = {
            "params": {"c0": 0.1, "c1": -1, "c2": 0.6, "b": 2},
            "semantics": semantics_of(rng.choice([None, *SMOOTH])),
            "times": rng.choice([None, random_times(rng, length)]),
        }
        found = phi.trace(data, **options)
        with ungrouped(phi) as plain, pytest.MonkeyPatch.context() as patch:
            patch.setattr("stlx.evaluation.run.choose.BLOCK_VALUES", 2**40)
            np.testing.assert_allclose(found, plain.trace(data, **options), 1e-8, 1e-8)


def vector_formulas():
    rng, p, q = np.random.default_rng(0), *stlx.signals("p q", dim=3)
    corners = rng.normal(size=(12, 3))
    yield stlx.always(stlx.all_of(~stlx.inside_box(p, low, low + 1) for low in corners))
    yield stlx.any_of(stlx.norm(x - centre) < 1 for centre in corners for x in (p, q))
    yield stlx.all_of((p - centre)[k % 3] > q[-1] for k, centre in enumerate(corners))
    yield stlx.parse(" or ".join(f"F[0,{k}] norm(p - q * {k}) < p[{k % 3}]" for k in range(12)))
    yield sum(stlx.exp(-stlx.norm(p - centre)) for centre in corners) < 1


@pytest.mark.parametrize("phi", list(vector_formulas()), ids=range(5))
def test_vectors(fw, phi):
    rng = np.random.default_rng(1)
    data = {"p": rng.normal(size=(2, 6, 3)), "q": rng.normal(size=(6, 3))}

    def both(phi, data):
        def loss(data):
            trace = phi.trace(data, semantics=stlx.LogSumExp(2))
            return stlx.namespace(trace).sum(trace)

        value, gradients = stlx.value_and_grad(loss)(data)
        return phi.trace(data), value, gradients["p"], gradients["q"]

    found = fw.call(lambda data: both(phi, data), fw.arrays(data))
    assert has_groups(phi)
    with ungrouped(phi) as plain:
        for own, expected in zip(found, both(plain, data), strict=True):
            fw.assert_close(own, expected)


def test_a_missing_component_is_still_named():
    phi = stlx.parse(" and ".join(f"p[{k}] > {k}" for k in range(12)))
    with pytest.raises(stlx.SignalError, match="`p` has 11 components"):
        phi.robustness(np.zeros((4, 11)))


def test_explain_names_the_one_region_that_decides():
    p = stlx.signal("p", dim=2)
    boxes = [stlx.inside_box(p, [k, 0], [k + 0.5, 1]) for k in range(100)]
    phi = stlx.always(stlx.all_of(~box for box in boxes))
    path = np.array([[0.7, 0.5], [20.8, 2.0], [41.4, 0.5], [99.9, 0.5]])
    why = stlx.explain(phi, path)
    assert (why.index, str(why.predicate)) == (2, "p[0] <= 41.5")
    assert why.robustness == phi.robustness(path) == pytest.approx(-0.1)
    assert has_groups(phi)


@pytest.mark.parametrize(
    ("part", "semantics", "most"),
    [
        ("F[0,20] x > {}", None, 3),
        ("x > {} or x < -1", None, 3),
        ("F x > {}", None, 6),
        ("x < 3 U x > {}", None, 6),
        pytest.param("F x > {}", stlx.Softmax(2), 11, marks=pytest.mark.sweep),
    ],
)
def test_a_wide_formula_on_a_long_signal_takes_the_memory_of_a_few(part, semantics, most):
    x = np.random.default_rng(0).normal(size=10**6)
    phi = stlx.all_of(stlx.parse(part.format(k / 50)) for k in range(50))
    peak = traced_peak(lambda: phi.trace(x, semantics=semantics))
    assert peak < most * x.nbytes
