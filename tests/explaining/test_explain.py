import math
import random
from itertools import product

import numpy as np
import pandas as pd
import pytest

import stlx
from stlx.explaining import run as run_module
from stlx.explaining.padding import leans_on_padding
from stlx.explaining.run import Run
from stlx.explaining.verdicts import failures, stretches, verdict
from stlx.semantics.records import Comparison
from tests import reference
from tests.random_formulas import random_data, random_formula, random_times

NAN, INF = math.nan, math.inf


def explain(text, data, **options):
    return stlx.explain(stlx.parse(text), data, **options)


def random_case(seed, **kinds):
    rng = random.Random(seed)
    length = rng.randint(1, 14)
    options = rng.choice([{}, {"dt": 0.5}, {"times": random_times(rng, length)}])
    options["padding"] = rng.choice(["last", "last", "truncate", 0.3, 0.0, -INF])
    data = random_data(rng, length, ties=rng.random() < 0.4, **kinds)
    return random_formula(rng), data, options


@pytest.mark.parametrize("kinds", [{}, {"nan": True}, {"infinite": True}])
def test_the_deciding_sample_gives_the_robustness(kinds):
    decided = 0
    for seed in range(250):
        phi, data, options = random_case(seed, **kinds)
        why = stlx.explain(phi, data, **options)
        expected = reference.trace(phi, data, **options)[0]
        assert why.robustness == pytest.approx(expected, nan_ok=True), (seed, why)
        if why.predicate is None:
            assert abs(expected) in (INF, options["padding"]), (seed, why)
            assert (why.index, why.time) == (None, None)
        elif not (math.isnan(expected) and why.predicate.operator.word == "integral"):
            value = reference.trace(why.predicate, data, **options)[why.index]
            assert abs(value) == pytest.approx(abs(expected), nan_ok=True), (seed, why)
            decided += 1
    assert decided > 125


def test_moving_the_deciding_sample_moves_the_robustness():
    moved = 0
    for seed in range(300):
        rng = random.Random(seed)
        phi, data = random_formula(rng, integral=False), random_data(rng, 12)
        why = stlx.explain(phi, data)
        if (
            why.predicate is not None
            and isinstance(why.predicate.operator, Comparison)
            and why.robustness != 0
        ):
            nudge = 1e-6 * (np.arange(12) == why.index)
            nudged = [{**data, name: data[name] + nudge} for name in why.predicate.signals]
            assert any(phi.robustness(each) != why.robustness for each in nudged), (seed, why)
            moved += 1
    assert moved > 150


def test_values_that_were_not_kept_are_computed_again(monkeypatch):
    cases = [random_case(seed) for seed in range(60)]
    kept = [str(stlx.explain(phi, data, **options)) for phi, data, options in cases]
    monkeypatch.setattr(run_module, "_MOST_KEPT", 3)
    assert [str(stlx.explain(phi, data, **options)) for phi, data, options in cases] == kept


@pytest.mark.parametrize(
    ("text", "x", "y", "predicate", "index"),
    [
        ("x > 0 until y > 0", [5, 4, -9], [-3, 2, 7], "y > 0", 1),
        ("x > 0 until y > 0", [5, 1, 4], [-3, -2, 7], "x > 0", 1),
        ("x > 0 until_exclusive y > 0", [5, 4, -9], [-3, 2, 7], "x > 0", 1),
        ("x > 0 until[2,2] y > 0", [-5, 4, 4], [9, 9, 7], "x > 0", 0),
        ("eventually[2,2] (x > 0 since y > 0)", [4, 1, 5], [7, -2, -3], "x > 0", 1),
        ("next next previous x > 0", [1, 2, 3], [0, 0, 0], "x > 0", 1),
        ("always (x >= 0 and y > 0)", [0, 0, 0], [1, 1, 0], "y > 0", 2),
        ("eventually (x > 0 or y >= 0)", [0, 0, 0], [-1, 0, -1], "y >= 0", 1),
        ("always (x > 0 or y > 0)", [1, 1, -9], [1, NAN, 1], "y > 0", 1),
        ("x > 0 until y > 0", [1, NAN, 1], [1, 1, 1], "x > 0", 1),
        ("integral x > 0", [1, 9, NAN], [0, 0, 0], "x > 0", 2),
        ("integral[0,2; y] x > 0", [1, 9, 1], [1, NAN, 1], "integral[0,2; y] x > 0", 1),
        ("always integral[0,1] x > 0", [1, -9, 1], [0, 0, 0], "integral[0,1] x > 0", 0),
        ("eventually[7,9] x > 0", [1, 9, 2], [0, 0, 0], "x > 0", 2),
        ("x > 0 until[1e11,1e12] y > 0", [5, 5, 5], [1, 2, 3], "y > 0", 2),
    ],
)
def test_what_decides(text, x, y, predicate, index):
    why = explain(text, {"x": x, "y": y})
    assert (why.predicate, why.index) == (stlx.parse(predicate), index)


@pytest.mark.parametrize(
    ("text", "padding", "robustness", "words"),
    [
        ("x > 0 or true", "last", INF, "*   true"),
        ("eventually[5,6] x > 0", "truncate", -INF, "its window is empty"),
        ("previous x > 0", "last", -INF, "its window is empty"),
        ("always[0,5] x > 0", -4, -4, "decided by padding with -4"),
        ("x > 0 until[0,5] x > 9", 0.5, 0.5, "decided by padding with 0.5"),
    ],
)
def test_when_no_sample_decides(text, padding, robustness, words):
    why = explain(text, [1, 2], padding=padding)
    assert (why.robustness, why.predicate) == (robustness, None)
    assert words in str(why)


def test_time_is_in_the_terms_it_was_given_in():
    x, stamps = [3, -1, 2], pd.date_range("2024-05-01", periods=3, freq="h", tz="Europe/Oslo")
    assert explain("always x > 0", x, dt=0.25).time == 0.25
    assert explain("always x > 0", x, times=[100, 107, 108]).time == 107
    assert explain("always x > 0", pd.DataFrame({"x": x}, index=stamps)).time == stamps[1]
    assert explain("always x > 0", x, times=pd.Series(stamps, index=[1, 0, 2])).time == stamps[1]
    why = explain("always gap > 10", stlx.read_log("examples/drive.csv"))
    assert (why.index, why.time) == (225, 22.5)


def test_frameworks_vectors_and_parameters(fw):
    pos = stlx.signal("pos", dim=2)
    phi = stlx.always(stlx.norm(pos) < stlx.param("r"), (0, stlx.param("b")))
    data = fw.arrays({"pos": [[0, 1], [3, 4], [6, 8]]})
    why = stlx.explain(phi, data, params={"r": 2, "b": 1}, times=fw.array([4, 5, 7]))
    assert (why.robustness, why.index, why.time) == (-3, 1, 5)
    assert "pos = (3, 4)" in str(why)


def test_a_network_that_wants_gradients():
    import torch

    weight = torch.nn.Parameter(torch.tensor(2.0))
    phi = stlx.always(stlx.apply(lambda x: weight * x, stlx.signal("x")) > weight)
    assert stlx.explain(phi, torch.tensor([3.0, 0.5], requires_grad=True)).robustness == -1


@pytest.mark.parametrize(
    ("data", "options", "words"),
    [
        (np.ones((2, 3)), {}, r"batch of shape \(2,\)"),
        ([1, 2], {"semantics": stlx.LogSumExp(1)}, "smooth semantics"),
        ([1, 2], {"lengths": 1}, "no option 'lengths'"),
        ([1, 2], {"paddin": 1}, "Did you mean 'padding'"),
    ],
)
def test_refusals(data, options, words):
    with pytest.raises(stlx.SignalError, match=words):
        explain("always x > 0", data, **options)


def test_tracers_and_text_are_refused():
    import jax

    with pytest.raises(stlx.SignalError, match="outside jit"):
        jax.jit(lambda x: explain("always x > 0", x).robustness)(np.ones(3))
    with pytest.raises(stlx.FormulaError, match=r"stlx\.parse"):
        stlx.explain("x > 0", [1])


def test_control_characters_are_spelt_out():
    name = "a\x1b[2J"
    assert "\x1b" not in str(stlx.explain(stlx.signal(name) > 0, {name: [1]}))


def test_huge_formulas_give_a_short_tree():
    x = stlx.signal("x")
    why = stlx.explain(stlx.always(stlx.all_of(x > -k for k in range(9999, -1, -1))), [3, 1, 2])
    assert (why.predicate, why.index) == (x > 0, 1)
    assert "9,992 operands not shown" in str(why)
    shared = deep = x > 0
    for _ in range(40):
        shared = stlx.eventually(shared, (0, 1)) & stlx.always(shared, (0, 1))
    for _ in range(190):
        deep = stlx.always(deep, (0, 1))
    for phi in shared, deep:
        why = stlx.explain(phi, [3, 1, 2])
        assert why.robustness == 1
        assert len(str(why).splitlines()) < 200


def test_verdicts_and_stretches_follow_the_boolean_semantics():
    for seed in range(200):
        phi, data, options = random_case(seed, nan=seed % 4 == 0)
        run = Run(phi, data, options)
        holds = verdict(run, float(phi.robustness(data, **options)))
        found = failures(run)
        assert bool(holds) == reference.satisfied(phi, data, **options), seed
        assert not (holds and (found.violated.any() or found.unknown.any())), seed
    run = Run(stlx.parse("always[1,4] x > 0 and always x < 9"), [0, 0, 1, 0, 0, 0, 9], {})
    assert stretches(failures(run).violated).tolist() == [[1, 1], [3, 4], [6, 6]]


def test_ties_in_a_long_signal_get_their_verdicts():
    x, y = np.ones((2, 20_000))
    x[[5, 9000]], y[[70, 71]], y[500] = 0, 0, NAN
    found = failures(Run(stlx.parse("always[1,inf] (x >= 0 and y > 0)"), {"x": x, "y": y}, {}))
    assert [np.flatnonzero(flags).tolist() for flags in found] == [[70, 71], [500]]


def leans(phi, data):
    run = Run(phi, data, {})
    return leans_on_padding(run, bool(phi.satisfied(data)), failures(run).violated)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("always x > 0", False),
        ("always[0,2] x > 0", False),
        ("always[0,3] x > 0", True),
        ("always[0,3] x > 1", False),
        ("eventually[0,3] x > 1", False),
        ("always[0,3] x > 0 or not eventually[0,3] x > 5", True),
        ("always (x > 2 implies eventually[0,1] x < 0)", True),
        ("always (x > 0 implies eventually[0,1] x < 0)", False),
        ("integral[0,0; -1] eventually[0,3] x > 5", True),
    ],
)
def test_leaning_on_padding(text, expected):
    assert leans(stlx.parse(text), [1, 2, 3]) == expected


def test_a_verdict_that_does_not_lean_survives_any_sequel():
    firm = 0
    for seed in range(150):
        rng = random.Random(seed)
        phi, data = random_formula(rng, 2, unbounded=False), random_data(rng, 6)
        # Unbounded, the same window takes a short cut.
        assert leans(stlx.always(phi), data) == leans(stlx.always(phi, (0, 5)), data), seed
        if not leans(phi, data):
            firm += 1
            levels = np.array(list(product((-9.0, 9.0), repeat=3)))
            longer = {
                name: np.hstack([np.tile(values, (8, 1)), np.tile(levels[:, [k]], 40)])
                for k, (name, values) in enumerate(data.items())
            }
            assert (phi.satisfied(longer) == phi.satisfied(data)).all(), seed
    assert firm > 80
