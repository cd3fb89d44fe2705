"""`probability` by sampling, against SciPy and against chances that are known exactly."""

import math
import pickle
import sys
import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import stlx
from stlx import parse, probability
from tests import reference

POSITIVE, BELOW = parse("always x > 0"), parse("always x < $limit")


def runs(held, count):
    return np.where(np.arange(count) < held, 1.0, -1.0)[:, None] * np.ones(2)


def walk(z):
    return {"x": stlx.namespace(z).cumulative_sum(z, axis=-1), "z": z}


def with_chance(chance, **options):
    """The robustness is normal, with a standard deviation of 1."""
    params = {"limit": stats.norm.ppf(chance)}
    return probability(BELOW, lambda z: z * np.ones(2), noise=1, params=params, **options)


@pytest.mark.parametrize("confidence", [0.5, 0.95, 0.999])
@pytest.mark.parametrize(
    ("held", "count"), [(0, 1), (1, 1), (0, 10), (10, 10), (7, 10), (1, 500), (99_999, 100_000)]
)
def test_the_interval_is_scipys(held, count, confidence):
    found = probability(POSITIVE, runs(held, count), confidence)
    expected = stats.binomtest(held, count).proportion_ci(confidence, "exact")
    assert (found.low, found.high) == pytest.approx(tuple(expected), abs=1e-10)
    assert (found.value, found.failure) == (held / count, (count - held) / count)
    assert (found.simulations, found.verdict) == (count, None)


@pytest.mark.parametrize(
    ("held", "count", "verdict"),
    [(10, 10, "unknown"), (35, 35, "unknown"), (36, 36, "holds"), (5, 10, "violated")],
)
def test_a_verdict_comes_from_the_bound(held, count, verdict):
    assert probability(POSITIVE, runs(held, count), at_least=0.9).verdict == verdict


def test_a_walk_stays_positive_with_sparre_andersens_chance():
    found = probability(POSITIVE, walk, 0.9999, noise=10)
    assert found.low < math.comb(20, 10) / 4**10 < found.high < found.low + 0.01
    assert found.simulations == 100_000


def test_a_run_at_zero_counts_by_its_verdict_and_the_one_that_fails_is_the_worse():
    data = {"x": np.array([[0.0, 0], [1, 1], [1, 1]]), "y": np.array([[1.0, 1], [0, 0], [1, 1]])}
    found = probability(parse("x >= 0 and y > 0"), data, 0.5)
    assert (found.value, found.worst["y"].tolist(), found.margin(0.6)) == (2 / 3, [0, 0], 0)


def test_a_run_that_gives_nan_fails_with_a_warning():
    data = np.array([[1.0, 1], [1, math.nan], [-1, 1], [2, 2]])
    with pytest.warns(stlx.StlxWarning, match="1 of 4 runs gave NaN") as caught:
        found = probability(POSITIVE, data)
    assert (found.value, caught[0].filename) == (0.5, __file__)
    assert np.isnan(found.worst[1])
    with pytest.warns(stlx.StlxWarning, match="50 of 50 runs gave NaN"):
        assert probability(POSITIVE, lambda z: z * math.nan, noise=2, budget=50).value == 0


@pytest.mark.sweep
@pytest.mark.parametrize(("claim", "budget"), [(0.5, 300), (0.9, 3000), (0.99, 20_000)])
def test_the_verdict_is_seldom_wrong_where_the_claim_is_the_true_chance(claim, budget):
    """A hair to one side makes "holds" wrong, and to the other "violated"."""
    options = {"at_least": claim, "budget": budget, "confidence": 0.8}
    verdicts = [with_chance(claim, seed=seed, **options).verdict for seed in range(300)]
    assert 0 < verdicts.count("holds") <= 60
    assert 0 < verdicts.count("violated") <= 60


@pytest.mark.parametrize("claim", [0.02, 0.5, 0.9, 0.99])
def test_the_exact_error_of_a_test_that_looks_after_every_run(claim):
    """It follows the chance of each count of failures among the runs that have not stopped."""
    from stlx.chance.binomial import proves_above

    going, wrong, allowed = np.ones(1), 0.0, -1
    for count in range(1, 4000):
        going = np.convolve(going, [claim, 1 - claim])
        while proves_above(claim, count - allowed - 1, count, 0.025):
            allowed += 1
        wrong += going[: allowed + 1].sum()
        going[: allowed + 1] = 0
    assert 0.002 < wrong <= 0.025


@pytest.mark.parametrize(
    ("chance", "batched", "verdict", "most"),
    [
        (1 - 1e-12, True, "holds", 700),
        (1 - 1e-12, False, "holds", 550),
        (0.5, True, "violated", 16),
        (0.97, True, "violated", 2000),
    ],
)
def test_it_stops_soon_once_the_claim_is_decided(chance, batched, verdict, most):
    found = with_chance(chance, at_least=0.99, batched=batched)
    assert found.verdict == verdict
    assert found.simulations <= most
    assert found.low >= 0.99 or found.high < 0.99


def test_a_margin_is_the_order_statistic_of_wilks():
    values = np.random.default_rng(0).permutation(1000)[:, None] * np.ones(2)
    found = probability(POSITIVE, values)
    for share in 0.1, 0.5, 0.95, 0.99:
        rank = max(k for k in range(1, 1001) if stats.binom.sf(k - 1, 1000, 1 - share) >= 0.95)
        assert found.margin(share) == rank - 1
    assert probability(POSITIVE, values[:58]).margin(0.95) == -math.inf
    assert probability(POSITIVE, values[:59]).margin(0.95) == values[:59].min()


@pytest.mark.sweep
@pytest.mark.parametrize(
    ("share", "options"),
    [(0.95, {"budget": 59}), (0.9, {"budget": 1000}), (0.9, {"budget": 1000, "at_least": 0.9})],
)
def test_a_margin_covers(share, options):
    truth = stats.norm.ppf(0.9) - stats.norm.ppf(share)
    margins = np.array([with_chance(0.9, seed=k, **options).margin(share) for k in range(400)])
    assert np.isfinite(margins).mean() > 0.95
    assert stats.binom.sf(np.sum(margins > truth) - 1, 400, 0.05) > 0.01
    assert np.median(margins) > truth - 0.8


@pytest.mark.parametrize("share", [0.01, 0.5, 0.9, 0.999])
def test_a_margin_of_more_runs_than_are_kept(share):
    found = with_chance(0.5, budget=60_000, confidence=0.999)
    assert 0 < -stats.norm.ppf(share) - found.margin(share) < 0.3


@pytest.mark.parametrize("method", ["sample", "rare"])
def test_memory_does_not_grow_with_the_budget(method):
    def peak(budget):
        tracemalloc.start()
        options = {"params": {"limit": 10}, "budget": budget, "method": method}
        found = probability(BELOW, walk, noise=10, **options)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert found.simulations > budget / 4
        return most

    peak(1000)
    assert peak(1_000_000) < 1.3 * peak(100_000)


def test_long_runs_come_in_small_batches():
    sizes = []

    def long(z):
        sizes.append(len(z))
        return z * np.ones(50_000)

    probability(POSITIVE, long, noise=1, budget=400)
    assert (sum(sizes), max(sizes)) == (400, 20)


def test_a_seed_gives_the_same_runs_in_batches_or_not():
    options = {"noise": 5, "budget": 300}
    first, other = (probability(POSITIVE, walk, seed=seed, **options) for seed in (1, 2))
    again = probability(POSITIVE, walk, seed=1, batched=False, **options)
    assert (first.value, first.margin()) == (again.value, again.margin())
    assert first.worst["x"].tolist() == again.worst["x"].tolist() != other.worst["x"].tolist()


def test_the_count_of_threads_changes_nothing(monkeypatch):
    worst = []
    for threads in "1", "2":
        monkeypatch.setenv("OMP_NUM_THREADS", threads)
        worst.append(probability(POSITIVE, walk, noise=5000, budget=64).worst["z"])
    assert worst[0].tolist() == worst[1].tolist()
    assert stats.kstest(worst[0], "norm").pvalue > 1e-4


@pytest.mark.parametrize("method", ["sample", "rare"])
def test_the_noise_is_of_the_framework_in_use(fw, method):
    if fw.name == "strict":
        pytest.skip("stlx.use does not name it")
    like, options = fw.array([0.0]), {"noise": 4, "budget": 1000, "method": method}

    def simulate(z):
        assert (type(z), z.shape[1:]) == (type(like), (4,))
        return walk(z)

    phi = parse("always (x < 4 and z > -3)")
    with stlx.use(*(("torch", like.device) if fw.name == "cuda" else (fw.name,))):
        found = probability(phi, simulate, **options)
    expected = probability(phi, walk, **options)
    assert found.failure == pytest.approx(expected.failure, rel=0.02)
    fw.assert_close(found.worst["x"], expected.worst["x"], 1e-5)


def test_a_batch_on_any_backend(fw):
    x = np.random.default_rng(0).normal(1.5, 1, (40, 3))
    found = probability(POSITIVE, {"x": fw.array(x)})
    assert found.value == np.mean([reference.satisfied(POSITIVE, {"x": row}) for row in x])
    fw.assert_close(found.worst["x"], x[x.min(axis=1).argmin()])


def test_the_worst_run_survives_a_simulator_that_reuses_its_buffer():
    buffer, least = np.zeros((4096, 16)), []

    def simulate(z):
        buffer[: len(z)] = z
        least.append(z.min())
        return {"x": buffer[: len(z)], "t": np.arange(16) / 2}

    found = probability(POSITIVE, simulate, noise=16, budget=3000, times="t")
    assert found.worst["x"].min() == min(least)
    assert found.worst["t"].shape == (16,)


def test_the_options_of_satisfied():
    x = np.array([[1.0, 1, -9, -9], [1, -2, 1, -9], [1, 1, 1, 1]])
    found = probability(POSITIVE, {"x": x}, lengths=[2, 3, 4])
    assert (found.value, found.worst["x"].tolist()) == (2 / 3, [1, -2, 1])
    assert probability(parse("always[0,2] x > 0"), x, dt=2).value == 2 / 3
    assert probability(parse("always[0,5] x > 0"), x, padding=-1).value == 0
    assert probability(BELOW, x, params={"limit": [0, 2, 2]}).value == 2 / 3


def test_a_list_of_frames_of_any_lengths():
    frames = [pd.DataFrame({"x": x}) for x in ([1.0, 2], [3.0, -1, 2], [5.0])]
    found = probability(POSITIVE, frames)
    assert (found.value, found.worst["x"].tolist()) == (2 / 3, [3, -1, 2])
    assert probability(POSITIVE, dict(enumerate(frames))).value == 2 / 3
    assert probability(POSITIVE, [[1, 2], [3, -1, 2], [5]]).value == 2 / 3
    with pytest.raises(stlx.SignalError, match="Run 3 of the list: The data has no signal 'x'"):
        probability(POSITIVE, [*frames, {"y": [1.0]}])


@pytest.mark.parametrize("method", ["sample", "rare"])
@pytest.mark.parametrize("error", [KeyboardInterrupt, ZeroDivisionError])
def test_an_interruption_keeps_the_estimate_so_far(error, method):
    seen = []

    def simulate(z):
        if len(seen) >= 500:
            raise error
        seen.extend(z.min(axis=1) > 0)
        return z

    with pytest.raises(error) as caught:
        probability(POSITIVE, simulate, noise=2, at_least=0.25, method=method)
    best = caught.value.best
    assert (best.value, best.simulations, best.verdict) == (np.mean(seen), len(seen), "unknown")


def test_the_bar(capsys):
    probability(POSITIVE, walk, noise=2, budget=100)
    assert capsys.readouterr().err == ""
    found = probability(POSITIVE, walk, noise=2, budget=100, progress=True)
    last = f"100 of at most 100 runs, {round(100 * found.failure)} failed\n"
    assert capsys.readouterr().err.endswith(last)


def test_a_warning_of_the_formula_comes_once():
    with warnings.catch_warnings(record=True, action="always") as caught:
        probability(POSITIVE, lambda z: z, noise=1, budget=2000)
    assert len(caught) == 1


def test_the_result_prints_pickles_and_is_no_verdict():
    found = probability(POSITIVE, runs(10, 10), at_least=0.9)
    assert str(pickle.loads(pickle.dumps(found))) == (
        "The formula held in 10 of 10 runs, so its chance is from 69.2% to 100%, at 95% "
        "confidence. The claim of at least 90% is undecided."
    )
    assert "from 99.99631% to 100%" in str(probability(POSITIVE, runs(10**5, 10**5)))
    with pytest.warns(stlx.StlxWarning, match="always true.*verdict"):
        assert found


def never(z):
    raise AssertionError("It was called.")


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (never, {}, "`noise` is the shape.*but is None"),
        (never, {"noise": 0.1}, "`noise` is the shape"),
        (never, {"noise": (3, 0)}, "`noise` is the shape"),
        (never, {"noise": (10**5, 10**3)}, "at most 10,000,000 numbers"),
        (never, {"noise": 2, "confidence": 95}, "`confidence`.*0.95 for 95%"),
        (never, {"noise": 2, "at_least": 1}, "`at_least`.*between 0 and 1"),
        (never, {"noise": 2, "at_least": math.nan}, "`at_least`"),
        (never, {"noise": 2, "method": "rar"}, "Did you mean 'rare'"),
        (never, {"noise": 2, "budget": 1e5}, "`budget` is an integer"),
        (never, {"noise": 2, "budget": 999, "method": "rare"}, "`budget`.*from 1000 up"),
        (never, {"noise": 2, "seed": -1}, "`seed`"),
        (never, {"noise": 2, "lengths": [1, 2]}, "share `lengths`"),
        (never, {"noise": 2, "dt": -1}, "dt"),
        (lambda z: z[0], {"noise": 3}, "batched=False"),
        (lambda z: {"y": z}, {"noise": 3}, "must return each signal"),
        (runs(1, 3), {"noise": 2}, "`noise` is for a simulator"),
        (runs(1, 3), {"method": "rare"}, "rare.*is for a simulator"),
        (runs(1, 3), {"budget": 2}, "`budget` is for a simulator"),
        (np.ones(5), {}, r"many runs.*batch shape \(\)"),
        (np.ones((0, 5)), {}, r"batch shape \(0,\)"),
        (np.ones((2, 3, 5)), {}, "one batch axis"),
        ([{"x": np.ones((2, 3))}], {}, "Run 0 of the list: It has a batch axis"),
    ],
)
def test_bad_input(data, options, message):
    with pytest.raises(stlx.SignalError, match=message):
        probability(POSITIVE, data, **options)


def test_without_scipy_the_error_has_the_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "scipy.special", None)
    with pytest.raises(stlx.BackendError, match=r'pip install "\.\[chance\]"'):
        probability(POSITIVE, never, noise=2)
    with pytest.raises(stlx.BackendError, match=r"stlx\[chance\]"):
        stlx.optimize(POSITIVE, never, (0, 1), noise=2)
