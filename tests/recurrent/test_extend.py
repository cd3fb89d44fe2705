"""Blocks of samples, against the reference on the samples so far."""

import random
import tracemalloc
from itertools import pairwise

import numpy as np
import pytest

import stlx
from stlx import Recurrent, SignalError, parse
from tests.frameworks import framework
from tests.random_formulas import random_formula, with_measures
from tests.recurrent.streams import expected, random_streams, stepped
from tests.recurrent.test_against_trace import ROUNDS, on, problems


def extended(cell, data, cuts):
    """In blocks that end at `cuts`, with single steps among them."""
    state, parts = cell.init({name: x[:, 0] for name, x in data.items()}), []
    form = [(x.shape, x.dtype) for x in state]
    for start, stop in pairwise([0, *cuts]):
        if stop - start == 1 and start % 2:
            state, value = cell.step(state, {name: x[:, start] for name, x in data.items()})
            parts.append(value[:, None])
        else:
            state, values = cell.extend(state, {n: x[:, start:stop] for n, x in data.items()})
            parts.append(values)
        assert [(x.shape, x.dtype) for x in state] == form
    return stlx.namespace(dict(enumerate(parts))).concat(parts, axis=-1)


def random_cuts(rng, length):
    return [*sorted(rng.sample(range(1, length), rng.choice([0, 1, 3]))), length]


def check_blocks(fw, smooth, rounds):
    flaws = {"nan": True, "infinite": True} | ({} if smooth else {"ties": True})
    rng = random.Random(0)
    for phi, cell, data, resets, options in problems(fw, "blocks", smooth, rounds, **flaws):
        values = extended(cell, on(fw, data), random_cuts(rng, resets.shape[1]))
        fw.assert_close(values, expected(phi, data, 0 * resets, **options), 1e-7, (phi, options))


@pytest.mark.sweep_on_jax
@pytest.mark.parametrize("smooth", [False, True], ids=["exact", "smooth"])
def test_each_value_of_a_block_equals_the_reference(fw, smooth):
    check_blocks(fw, smooth, ROUNDS[fw.name])


@pytest.mark.sweep
@pytest.mark.parametrize("smooth", [False, True], ids=["exact", "smooth"])
def test_many_more_in_small_parts(monkeypatch, smooth):
    monkeypatch.setattr("stlx.recurrent.blocks._MOST_VALUES", 60)
    check_blocks(framework("numpy"), smooth, 60)


def test_measures_in_blocks():
    for seed in range(40):
        rng = random.Random(seed)
        phi = with_measures(rng, random_formula(rng, 1, unbounded=False), unbounded=False)
        cell = Recurrent(stlx.always(phi) if seed % 2 else phi)
        data, resets = random_streams(rng, 2, 20)
        values = extended(cell, data, random_cuts(rng, 20))
        np.testing.assert_allclose(
            values, stepped(cell, data, resets & False), 1e-9, 1e-9, True, phi
        )


PHI = parse("always (norm(p) > $c implies eventually[0,2] rate(x) > 0)")


def with_a_past(fw):
    rng = np.random.default_rng(0)
    past = {"p": rng.normal(size=(3, 2)), "x": rng.normal(size=3)}
    block = {"p": rng.normal(size=(5, 4, 2)), "x": rng.normal(size=4)}
    cell = Recurrent(PHI, semantics=stlx.LogSumExp(3))
    state = cell.init(fw.arrays({name: x[0] for name, x in past.items()}))
    return cell, cell.extend(state, fw.arrays(past), {"c": 1.0})[0], past, block


def test_one_past_goes_on_in_many_ways_with_gradients(fw):
    cell, state, past, block = with_a_past(fw)

    def online(block):
        return stlx.namespace(block).sum(cell.extend(state, block, {"c": 1.0})[1][:, -1])

    def offline(block):
        p = np.concatenate([np.broadcast_to(past["p"], (5, 3, 2)), block["p"]], axis=1)
        data = {"p": p, "x": np.concatenate([past["x"], block["x"]])}
        return PHI.robustness(data, params={"c": 1.0}, semantics=stlx.LogSumExp(3)).sum()

    fw.assert_close(fw.call(online, fw.arrays(block)), offline(block))
    found = fw.call(stlx.grad(online), fw.arrays(block))
    for name, right in stlx.grad(offline)(block).items():
        fw.assert_close(found[name], right)


def test_a_block_of_no_samples_changes_nothing():
    cell, state, _, _ = with_a_past(framework("numpy"))
    after, values = cell.extend(state, {"p": np.zeros((0, 2)), "x": np.zeros(0)}, {"c": 1.0})
    np.testing.assert_equal((after, values.shape), (state, (0,)))


@pytest.mark.parametrize(
    ("p", "x", "message"),
    [
        ((4, 2), (5,), "with one T"),
        ((2,), (), "call step"),
        ((4, 3), (4,), "has 3 components"),
        ((2, 4, 2), (3, 4), "batch"),
    ],
)
def test_a_misshapen_block(p, x, message):
    cell, state, _, _ = with_a_past(framework("numpy"))
    with pytest.raises(SignalError, match=message):
        cell.extend(state, {"p": np.ones(p), "x": np.ones(x)}, {"c": 1.0})


@pytest.mark.parametrize("text", ["always once[0,2000] x > 0", "eventually[0,200] x > 0"])
def test_a_long_block_takes_no_memory_for_each_window(text):
    cell, x = Recurrent(parse(text)), np.random.default_rng(0).normal(size=50_000)
    tracemalloc.start()
    state, _ = cell.extend(cell.init({"x": 0.0}), {"x": x})
    kept, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert (peak < 20 * x.nbytes, kept < 2 * x.nbytes, len(state) > 2) == (True, True, True)


@pytest.mark.sweep
@pytest.mark.parametrize(
    ("text", "semantics"),
    [
        ("always (x > 1 implies eventually x < 0)", None),
        ("always (x > 0 implies eventually[0,2] x < 0)", stlx.LogSumExp(2, bound="lower")),
    ],
)
def test_torch_compiles_a_block_as_one_graph(text, semantics):
    import torch

    cell, x = Recurrent(parse(text), semantics=semantics), torch.linspace(2, -1, 12).reshape(2, 6)
    state = cell.init({"x": x[0, 0]})
    compiled = torch.compile(cell.extend, fullgraph=True, backend="aot_eager")
    right = parse(text).robustness(x, semantics=semantics)
    torch.testing.assert_close(compiled(state, {"x": x})[1][:, -1], right)
