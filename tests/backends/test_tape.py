"""The tape at kinks and infinities, when nested, and where it has to refuse."""

import copy
import math
import pickle
from concurrent.futures import ThreadPoolExecutor

import array_api_strict
import numpy as np
import pytest
from array_api_compat import array_namespace

import stlx
from stlx_backends.tape.backward import value_and_grad
from stlx_backends.tape.tracked import Tracked, primal, primitive

INF = math.inf


def grad(f):
    return lambda x: value_and_grad(lambda arrays: f(arrays[0]), [x])[1][0]


@pytest.mark.parametrize("native", [np, array_api_strict])
@pytest.mark.parametrize(
    ("function", "point", "expected"),
    [
        (lambda xp, x: xp.max(x), [2, 1, 2, 2], [1 / 3, 0, 1 / 3, 1 / 3]),
        (lambda xp, x: xp.min(x, axis=1), [[1, 1], [3, 2]], [[0.5, 0.5], [0, 1]]),
        (lambda xp, x: xp.maximum(x[0], x[1]), [1, 1], [0.5, 0.5]),
        (lambda xp, x: xp.minimum(x, x), [1], [1]),
        (lambda xp, x: abs(x), [0, -2], [0, -1]),
        (lambda xp, x: xp.linalg.vector_norm(x), [0, 0], [0, 0]),
        (lambda xp, x: xp.linalg.vector_norm(x, ord=3), [0, 0], [0, 0]),
        (lambda xp, x: xp.linalg.vector_norm(x, ord=1), [0, -1], [0, -1]),
        (lambda xp, x: xp.hypot(x[0], x[1]) + xp.atan2(x[0], x[1]), [0, 0], [0, 0]),
        (lambda xp, x: xp.std(x), [1, 1], [0, 0]),
        (lambda xp, x: xp.prod(x), [2, 0, 3], [0, 6, 0]),
        (lambda xp, x: xp.cumulative_prod(x), [2, 0, 3], [1, 8, 0]),
        (lambda xp, x: x[0] ** x[1], [0, 2], [0, 0]),
        (lambda xp, x: x[0] ** x[1] + x**0, [0, 0], [0, 0]),
        (lambda xp, x: xp.maximum(x, -INF) + xp.minimum(x, INF), [1], [2]),
        (lambda xp, x: xp.maximum(x, INF), [1], [0]),
        (lambda xp, x: xp.maximum(x[0], x[1]), [-INF, -INF], [0.5, 0.5]),
        (lambda xp, x: xp.max(x), [INF, 1, -INF], [1, 0, 0]),
        (lambda xp, x: xp.max(x), [-INF, -INF], [0.5, 0.5]),
        (lambda xp, x: xp.max(x) * INF, [1, 2], [0, INF]),
        (lambda xp, x: xp.where(x > 0, x, -INF), [1, -1], [1, 0]),
        (lambda xp, x: xp.where(x > 0, x, 1.0) * INF, [1, -1], [INF, 0]),
        (lambda xp, x: xp.logaddexp(x[0], x[1]), [-INF, -INF], [0.5, 0.5]),
        (lambda xp, x: xp.logaddexp(x[0], x[1]), [-INF, 3], [0, 1]),
        (lambda xp, x: xp.logaddexp(x[0], x[1]), [1e300, 1e300], [0.5, 0.5]),
        (lambda xp, x: xp.floor(x) + xp.sign(x) + xp.zeros_like(x), [1.5], [0]),
        (lambda xp, x: xp.astype(xp.astype(x, xp.int64), x.dtype), [1.5], [0]),
        (lambda xp, x: xp.take(x, xp.arange(0)), [1, 2], [0, 0]),
        (lambda xp, x: xp.prod(x[:0]) + xp.sum(x[:0]), [1, 2], [0, 0]),
    ],
)
def test_kinks_ties_and_infinities(native, function, point, expected):
    def total(x):
        return array_namespace(x).sum(function(array_namespace(x), x))

    found = grad(total)(native.asarray(point, dtype=native.float64))
    np.testing.assert_allclose(np.asarray(found), expected)


@pytest.mark.parametrize("dtype", [np.float16, np.float32])
def test_the_gradient_has_the_dtype_of_its_array(dtype):
    found = grad(lambda x: (x[1:] * np.ones(2)).sum() + x.astype(float).max())(
        np.arange(3, dtype=dtype)
    )
    np.testing.assert_array_equal(found, np.array([0, 1, 2], dtype), strict=True)


def test_the_gradient_comes_back_from_another_device():
    xp, other = array_api_strict, array_api_strict.Device("device1")
    x = xp.asarray(3.0)
    found = grad(lambda x: x.to_device(other) ** 2)(x)
    assert (float(found), found.device) == (6, x.device)


def test_gradients_are_separate_writable_arrays():
    arrays = [np.ones(2), np.ones(2), np.ones(3)]
    _, gradients = value_and_grad(lambda xs: (xs[0] + xs[1]).sum(), arrays)
    gradients[0] += 1
    assert [each.tolist() for each in gradients] == [[2, 2], [1, 1], [0, 0, 0]]


def test_a_constant_function_and_the_identity():
    assert grad(lambda x: 2.0)(np.array(1.0)) == 0
    assert grad(lambda x: x)(np.array(1.0)) == 1
    assert value_and_grad(lambda xs: 2.0, []) == (2.0, [])


def test_a_third_derivative():
    assert grad(grad(grad(lambda x: x**4)))(np.array(2.0)) == 48


def test_nested_calls_keep_their_perturbations_apart():
    one = np.array(1.0)
    assert grad(lambda x: x * grad(lambda y: x + y)(one))(one) == 1
    assert grad(lambda x: x * grad(lambda y: x * y)(x))(3 * one) == 6
    assert grad(lambda x: value_and_grad(lambda _: x * x, [one])[0])(3 * one) == 6


def test_a_new_primitive_is_differentiated_twice():
    def cube(x):
        return primitive(lambda x: x**3, lambda _, x: [lambda g: g * 3 * x**2], x)

    assert grad(grad(cube))(np.array(2.0)) == 12


def test_a_long_chain_needs_no_recursion():
    def chain(x):
        for _ in range(10_000):
            x = 0.5 * x + x / 2
        return x

    assert grad(chain)(np.array(2.0)) == 1


def test_a_long_chain_that_is_never_used_is_freed():
    def chain(x):
        y = x
        for _ in range(10_000):
            y = y + 1
        return x

    assert grad(chain)(np.array(2.0)) == 1


def test_threads_have_their_own_tapes():
    slope = grad(lambda x: sum(x * x for _ in range(200)))
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(slope, map(np.asarray, np.arange(8.0)))) == list(range(0, 3200, 400))


def test_a_wrapper_that_outlives_its_call_is_its_value():
    kept = []
    grad(lambda x: kept.append(2 * x) or x)(np.array(1.5))
    assert (float(kept[0]), f"{kept[0]:.1f}", primal(kept[0])) == (3, "3.0", 3)
    assert type(kept[0] + 1) is not Tracked
    assert grad(lambda x: x * kept[0])(np.array(1.0)) == 3
    assert np.median(kept[0]) == 3
    assert pickle.loads(pickle.dumps(kept[0])) == 3


def test_copies_and_augmented_assignment_keep_the_gradient():
    def f(x):
        y = copy.deepcopy(x)
        y += x.copy()
        return y * x if x > 0 else x

    assert grad(f)(np.array(3.0)) == 12


def test_a_wrapper_may_stand_on_either_side_of_a_signal():
    def f(threshold):
        x = stlx.signal("x")
        assert (threshold < x) == (x > threshold)
        assert str(threshold * x) == "<Tracked> * x"
        return threshold

    assert grad(f)(np.array(1.0)) == 1


def _add_into_plain(x):
    total = np.zeros(2)
    total += x


@pytest.mark.parametrize(
    ("function", "named"),
    [
        (np.asarray, "np.asarray"),
        (lambda x: np.array([x[0], x[1]]), "np.array"),
        (lambda x: math.sin(x[0]), "float"),
        (lambda x: int(x[0]), "int"),
        (lambda x: x[0].item(), "item"),
        (lambda x: x.tolist(), "tolist"),
        (np.from_dlpack, "from_dlpack"),
        (pickle.dumps, "Pickling"),
        (lambda x: x.__setitem__(0, 1), "Item assignment"),
        (lambda x: x.sort(), "sort"),
        (lambda x: x.fill(0), "fill"),
        (_add_into_plain, "out="),
        (lambda x: np.add(x, x, where=x > 0), "where="),
        (lambda x: np.floor(x, out=x), "out="),
        (lambda x: np.max(x, initial=0), "initial="),
        (lambda x: np.sum(x, 0, None, np.zeros(())), "so many arguments"),
        (np.median, "median"),
        (np.fft.fft, "fft.fft"),
        (np.maximum.accumulate, "maximum.accumulate"),
        (lambda x: array_namespace(x).linalg.inv(x), "linalg.inv"),
        (lambda x: array_namespace(x).sum(x=x), "keyword"),
        (lambda x: np.linalg.norm(np.outer(x, x), 2), "matrix norm"),
        (lambda x: np.dot(x[None], np.ones((2, 2, 2))), "dot"),
        (lambda x: abs(x * 1j).sum(), "complex"),
        (lambda x: np.real(x * 1j).sum(), "complex"),
        (lambda x: x.sum(dtype=int), "integer"),
    ],
)
def test_what_would_lose_the_gradient_is_refused_by_name(function, named):
    with pytest.raises(stlx.BackendError, match=named):
        grad(function)(np.array([1.0, 2.0]))
