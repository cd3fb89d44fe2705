"""Unbounded operators within one another, in a cell and in a monitor."""

import pickle
import random

import numpy as np
import pytest

import stlx
from stlx import FormulaError, Monitor, Recurrent, parse
from tests import reference
from tests.random_formulas import random_data, random_formula, random_times
from tests.recurrent.streams import expected, random_streams, stepped
from tests.recurrent.test_against_trace import ROUNDS, on
from tests.recurrent.test_extend import extended, random_cuts

NAMED = [
    "eventually (x > 0 and eventually y > 0)",
    "always (x > 0 implies eventually y > 0)",
    "eventually always x > 0",
    "x > 0 until y > 0",
    "x > 0 release y > 0 or x > 0 weak_until z > 0",
    "always (x > 0 implies (y > -1 until z > 0))",
    "eventually (x > 0 and eventually (y > 0 and eventually (z > 0 and eventually x < 0)))",
    "eventually[0,3] always x > -1",
    "always ((" + " and ".join(f"x < {k}" for k in range(2, 22)) + ") and eventually y > 0)",
]


def random_nest(rng):
    def build(depth):
        if not depth:
            return random_formula(rng, rng.choice([0, 0, 1]), unbounded=False, integral=False)
        f, g = build(depth - 1), build(rng.randrange(depth))
        f = rng.choice([f, ~f, f & g, g | f, g.implies(f), stlx.at_least(2, [f, g, build(0)])])
        until = stlx.until(*rng.sample([f, g], 2), None, rng.random() < 0.5)
        return rng.choice([stlx.always(f), stlx.eventually(f), until])

    while True:
        phi = build(rng.choice([2, 2, 3]))
        phi = rng.choice([phi, phi, ~phi & build(1), stlx.always(phi, (0, 2.5))])
        try:
            Recurrent(phi)
        except FormulaError as error:
            if "combine in more than" not in str(error):
                raise
        else:
            return phi


def formulas(count):
    for seed in range(count):
        rng = random.Random(seed)
        yield (
            rng,
            parse(NAMED[seed // 2]) if seed < 2 * len(NAMED) and seed % 2 else random_nest(rng),
        )


@pytest.mark.sweep_on_jax
def test_a_cell_gives_the_robustness_so_far(fw):
    for rng, phi in formulas(ROUNDS[fw.name]):
        padding = rng.choice(["last", "truncate"])
        cell = Recurrent(phi, padding=padding)
        data, resets = random_streams(rng, 3, 9, ties=rng.random() < 0.3, infinite=False)
        values = stepped(cell, on(fw, data), fw.array(resets, bool))
        fw.assert_close(values, expected(phi, data, resets, padding=padding), message=phi)
        values = extended(cell, on(fw, data), random_cuts(rng, 9))
        fw.assert_close(values, expected(phi, data, 0 * resets, padding=padding), message=phi)


@pytest.mark.parametrize("text", NAMED)
def test_a_nan_is_not_lost(text):
    data, resets = random_streams(random.Random(0), 3, 30, nan=True)
    phi = parse(text)
    np.testing.assert_array_equal(
        stepped(Recurrent(phi), data, resets), expected(phi, data, resets)
    )


def test_a_monitor_gives_it_at_the_end_and_bounds_it_before(monkeypatch):
    monkeypatch.setattr("stlx.monitor.monitor._TRIM_EVERY", 4)
    for rng, phi in formulas(40):
        data, times = random_data(rng, 30), rng.choice([None, random_times(rng, 30)])
        monitor, seen, start = Monitor(phi), [], 0
        for stop in random_cuts(rng, 30):
            if rng.random() < 0.5:
                block = {name: x[start:stop] for name, x in data.items()}
                assert not len(
                    monitor.extend(block, None if times is None else times[start:stop])[1]
                )
            else:
                for k in range(start, stop):
                    sample = {name: x[k] for name, x in data.items()}
                    assert not monitor.update(sample, None if times is None else times[k])
            seen.append(monitor.bounds())
            monitor, start = pickle.loads(pickle.dumps(monitor)), stop
        right = reference.trace(phi, data, times=times)[0]
        assert monitor.finish()[1].tolist() == [right], phi
        assert all(low <= right <= high for low, high in seen), phi


def test_a_monitor_knows_when_it_is_decided_and_keeps_little():
    monitor = Monitor(parse(NAMED[0]))
    monitor.extend({"x": [2, -1, -1], "y": [-1, -1, 3]})
    assert monitor.bounds() == (2, np.inf)
    monitor.extend(dict.fromkeys("xy", np.zeros(10**5)))
    assert len(pickle.dumps(monitor)) < 3000


@pytest.mark.parametrize("kind", [Recurrent, Monitor])
@pytest.mark.parametrize(
    ("text", "options", "reason"),
    [
        ("always next eventually x > 0", {}, "`next` would need"),
        ("once always x > 0", {}, "`once` would need"),
        ("always eventually[0,2] always x > 0", {}, "the bounded `eventually` around it would"),
        ("eventually[0,2] always x > 0", {"padding": 0}, "a number as padding"),
        ("always eventually[1,inf] x > 0", {}, "does not start at 0"),
        ("always scale(eventually x > 0, 2)", {}, "`scale`"),
        ("always integral x > 0", {}, "`integral` is no max or min"),
        ("always (" + " and ".join(f"eventually x > {k}" for k in range(9)) + ")", {}, "16 ways"),
    ],
)
def test_what_is_refused_has_its_reason(kind, text, options, reason):
    with pytest.raises(FormulaError, match=f"is unbounded.*{reason}"):
        kind(parse(text), **options)


def test_a_smooth_semantics_is_refused_unless_the_nest_is_a_verdict():
    with pytest.raises(FormulaError, match="needs the exact semantics"):
        Recurrent(parse(NAMED[0]), semantics=stlx.LogSumExp(1))
    cell = Recurrent(stlx.holds(parse(NAMED[0])), semantics=stlx.LogSumExp(1))
    block = {"x": [1.0, -1], "y": [-1.0, 1]}
    assert cell.extend(cell.init({"x": 0.0, "y": 0.0}), block)[1].tolist() == [-np.inf, np.inf]
