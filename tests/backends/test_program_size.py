"""What a device or a compiler is given. The counts are exact, and the same on any machine."""

import jax
import numpy as np
import pytest
import torch
from jax.extend.core import jaxprs_in_params
from torch.utils._python_dispatch import TorchDispatchMode

import stlx

SMOOTH = stlx.LogSumExp(10)
SEMANTICS = [stlx.Exact(), SMOOTH, stlx.Softmax(2), stlx.AGM(), stlx.GMSR()]


class Counting(TorchDispatchMode):
    count = 0

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        self.count += 1
        return function(*args, **kwargs or {})


def operations(f, *shapes):
    """For the value and the gradient, views included, once constants are on the device."""
    leaves = [torch.empty(shape, device="meta", requires_grad=True) for shape in shapes]
    f(*leaves)
    with Counting() as counting:
        torch.autograd.grad(f(*leaves).sum(), leaves)
    return counting.count


def equations(f, shape):
    def within(jaxpr):
        inner = [x for each in jaxpr.eqns for x in jaxprs_in_params(each.params)]
        return len(jaxpr.eqns) + sum(map(within, inner))

    step = jax.value_and_grad(lambda x: f(x).sum())
    return within(jax.make_jaxpr(step)(np.zeros(shape, np.float32)).jaxpr)


def boxes(count):
    p, corners = stlx.signal("p", dim=2), np.random.default_rng(0).uniform(0, 9, (count + 1, 2))
    goal, *obstacles = [stlx.inside_box(p, low, low + 1) for low in corners]
    phi = stlx.always(stlx.all_of(~box for box in obstacles)) & stlx.eventually(goal)
    return lambda p: phi.robustness(p, semantics=SMOOTH)


def pairs(count):
    names = [f"p{k}" for k in range(count)]
    apart = [f"norm({a} - {b}) >= 0.5" for k, a in enumerate(names) for b in names[:k]]
    phi = stlx.parse(f"always ({' and '.join(apart)})")

    def robustness(p):
        agents = stlx.namespace(p).unstack(p, axis=-2)
        return phi.robustness(dict(zip(names, agents, strict=True)), semantics=SMOOTH)

    return robustness


def test_boxes():
    assert operations(boxes(1000), (16, 50, 2)) == operations(boxes(100), (16, 50, 2)) <= 200
    assert equations(boxes(1000), (16, 50, 2)) == equations(boxes(100), (16, 50, 2)) < 1000


def test_pairs():
    assert operations(pairs(20), (16, 50, 20, 2)) <= 120
    assert equations(pairs(20), (16, 50, 20, 2)) < 1000


def test_signals_cut_from_one_array_get_no_kernel_each():
    """It counts what XLA makes by default, so it cannot be in the sweep."""

    def kernels(count):
        step = jax.jit(jax.grad(lambda p: pairs(count)(p).sum()))
        program = step.lower(np.zeros((4, 50, count, 2), np.float32)).compile()
        return program.as_text().count(" fusion(")

    assert kernels(40) - kernels(20) < 20


@pytest.mark.parametrize(("semantics", "most"), [(stlx.Exact(), 86), (SMOOTH, 150)], ids=str)
@pytest.mark.parametrize("width", [50, 333])
def test_a_window_of_any_width(semantics, most, width):
    phi = stlx.parse(f"F G[0,{width}] (x > 0 and y < 1)")

    def robustness(x, y):
        return phi.robustness({"x": x, "y": y}, semantics=semantics)

    assert operations(robustness, (32, 512), (32, 512)) <= most


PARTS = [
    "x > {k} * $c -> F[1,6] x < {k}",
    "x > -{k} U[0,3] O[0,2] x > {k}",
    "F[0,$c] x > {k}",
    "G[0,{window}] x > {k}",
]
OPTIONS = [{}, {"lengths": [20, 7]}, {"times": np.arange(20) ** 1.1}, {"padding": "truncate"}]
# Half of the combinations, among which each pair of a part, options and a semantics occurs.
COMBINATIONS = [
    pytest.param(part, options, semantics, id=f"{part}-{next(iter(options), 'plain')}-{semantics}")
    for i, part in enumerate(PARTS)
    for j, options in enumerate(OPTIONS)
    for semantics in SEMANTICS[(i + j) % 2 :: 2]
]


@pytest.mark.parametrize(("part", "options", "semantics"), COMBINATIONS)
@pytest.mark.sweep
def test_more_parts_of_one_shape_take_no_more_operations(part, options, semantics):
    def count(parts):
        texts = [part.format(k=k + 0.5, window=1 + k % 20) for k in range(parts)]
        phi, params = stlx.all_of(map(stlx.parse, texts)), {"c": 2.0}
        return operations(
            lambda x: phi.trace(x, params=params, semantics=semantics, **options), (2, 20)
        )

    assert count(200) <= count(100)
