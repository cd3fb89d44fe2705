"""Seeded random formulas, stepped with resets at random, against the offline trace."""

import math
import random

import numpy as np
import pytest

import stlx
from tests.frameworks import framework, semantics_of
from tests.random_formulas import random_formula, with_new_words
from tests.recurrent.streams import delay_of, expected, is_endless, random_streams, stepped
from tests.semantics.test_properties import PADDINGS, SMOOTH

ROUNDS = {"numpy": 60, "torch": 16, "strict": 4, "jax": 4, "cupy": 16, "cuda": 16}


def random_requirement(rng, dt, is_exact):
    """One that a cell takes. A third are Boolean combinations with unbounded future operators."""

    def bounded(depth):
        phi = random_formula(rng, depth, unbounded=False, step=dt)
        return with_new_words(rng, phi, dt) if rng.random() < 0.3 else phi

    def endless():
        interval = rng.choice([None, None, (rng.choice([1, 2.5, 4]) * dt, math.inf)])
        if is_exact and rng.random() < 0.3:
            return stlx.until(bounded(1), bounded(1), interval, rng.random() < 0.5)
        if rng.random() < 0.15:
            return stlx.integral(random_formula(rng, 1, unbounded=False, step=dt), interval)
        return rng.choice([stlx.always, stlx.eventually])(bounded(2), interval)

    if rng.random() < 0.65:
        return bounded(rng.choice([2, 3]))
    parts = [endless(), rng.choice([endless(), bounded(2)])]
    rng.shuffle(parts)
    f, g = parts
    return rng.choice([f, f & g, ~f | g, f.implies(g), stlx.scale(f, 2) & stlx.holds(g)])


def problems(fw, seed, smooth, rounds=None, **kinds):
    for round_ in range(rounds or ROUNDS[fw.name]):
        rng = random.Random(f"{seed} {fw.name} {round_}")
        options = {"dt": rng.choice([1.0, 0.5]), "padding": rng.choice(PADDINGS)}
        name, cell = rng.choice(SMOOTH) if smooth else None, None
        while cell is None:
            phi = random_requirement(rng, options["dt"], not smooth)
            try:
                cell = stlx.Recurrent(phi, semantics=semantics_of(name), **options)
            except stlx.FormulaError as error:
                if not (smooth and "since" in str(error) and "smooth semantics" in str(error)):
                    raise
        flaws = {kind: rng.random() < 0.3 for kind in kinds}
        data, resets = random_streams(rng, 3, rng.choice([6, 14]), **flaws)
        yield phi, cell, data, resets, {**options, "semantics": name}


def on(fw, data):
    return {name: x if name == "mode" else fw.array(x) for name, x in data.items()}


def check_values(fw, smooth, rounds=None):
    flaws = {"nan": True, "infinite": True} | ({} if smooth else {"ties": True})
    for phi, cell, data, resets, options in problems(fw, smooth, smooth, rounds, **flaws):
        assert cell.delay == (0 if is_endless(phi) else delay_of(phi, options["dt"])), phi
        values = stepped(cell, on(fw, data), fw.array(resets, bool))
        fw.assert_close(values, expected(phi, data, resets, **options), 1e-7, (phi, options))


def check_gradients(fw, smooth, rounds):
    for phi, cell, data, resets, options in problems(fw, "gradient", smooth, rounds):
        text, weights = (
            {"mode": data.pop("mode")},
            np.random.default_rng(0).normal(size=resets.shape),
        )
        options["semantics"] = semantics_of(options["semantics"])

        def total(values, weights):
            xp = stlx.namespace(values)
            return xp.sum(xp.multiply(xp.where(xp.isfinite(values), values, 0.0), weights))

        def online(data, cell=cell, text=text, resets=resets, weights=weights):
            return total(stepped(cell, data | text, fw.array(resets, bool)), fw.array(weights))

        def offline(data, phi=phi, text=text, resets=resets, weights=weights, options=options):
            rows = expected(phi, data | text, resets, stlx.Formula.trace, **options)
            xp = stlx.namespace(data)
            return total(xp.stack([xp.stack(row) for row in rows]), weights)

        found, right = stlx.grad(online)(fw.arrays(data)), stlx.grad(offline)(data)
        for name in data:
            fw.assert_close(found[name], right[name], 1e-6, (phi, options))


@pytest.mark.parametrize("smooth", [False, True], ids=["exact", "smooth"])
def test_each_step_equals_the_reference(fw, smooth):
    check_values(fw, smooth)


@pytest.mark.sweep_on_jax
@pytest.mark.parametrize("smooth", [False, True], ids=["exact", "smooth"])
def test_the_gradient_through_the_steps_equals_the_offline_one(fw, smooth):
    check_gradients(fw, smooth, ROUNDS[fw.name] // 4 + 1)


@pytest.mark.sweep
@pytest.mark.parametrize("smooth", [False, True], ids=["exact", "smooth"])
def test_many_more(smooth):
    check_values(framework("numpy"), smooth, 200)
    check_gradients(framework("torch"), smooth, 20)
