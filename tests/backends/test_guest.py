"""What must hold on every backend, whatever the caller does with its arrays."""

import itertools
import math
import tracemalloc

import numpy as np
import pytest

import stlx
from tests.backends.guests import signal, total
from tests.frameworks import semantics_of
from tests.semantics.test_properties import SMOOTH

pytestmark = pytest.mark.sweep_on_jax

x, p = stlx.signal("x"), stlx.signal("p", dim=2)

USES = {
    "product": (lambda z, b: z * b, float),
    "quotient": (lambda z, b: b / z + z / b, float),
    "power": (lambda z, b: z**b + b**z, float),
    "matrix": (lambda z, b: z @ b + np.dot(b, z), float),
    "angle": (lambda z, b: np.arctan2(z, b) + np.hypot(b, z) + np.logaddexp(z, b), float),
    "extreme": (lambda z, b: np.clip(z, 0, b) + np.minimum(z, b), float),
    "choice": (lambda z, b: np.where(b, z, 0.0) * 2 + np.sum(z[b]), bool),
    "index": (lambda z, b: z[b] + np.take(z, b) + np.take_along_axis(z, b, axis=0), int),
    "formula": (lambda z, b: stlx.parse("x * y > 0").trace({"x": z, "y": b}), float),
    "parameter": (lambda z, b: stlx.parse("x * $w > 0").trace(z, params={"w": b[1:2]}), float),
}


@pytest.mark.parametrize("size", [3, 5000])
@pytest.mark.parametrize("name", USES)
def test_the_tape_keeps_what_a_buffer_held_when_it_was_read(name, size):
    use, dtype = USES[name]
    fills = np.resize([[1, 2, 0], [2, 0, 1]], (2, size)) + 0.5 * (dtype is float)

    def loss(z, fresh):
        buffer, result = np.zeros(size, dtype), 0
        for fill in fills:
            buffer[:] = fill
            result = result + np.sum(use(z, buffer.copy() if fresh else buffer))
        buffer[:] = 0
        return result

    z = np.linspace(1, 2, size)
    np.testing.assert_array_equal(stlx.grad(loss)(z, False), stlx.grad(loss)(z, True))


def test_the_tape_keeps_a_list_and_its_own_argument_too():
    given, weights = np.array([3.0]), [1.0]

    def loss(z):
        result = np.sum(z * z * weights)
        given[0] = weights[0] = 9
        return result

    assert stlx.grad(loss)(given) == 6


def test_a_loop_keeps_one_copy_of_a_large_matrix():
    matrix = np.eye(300)

    def loss(z):
        for _ in range(50):
            z = matrix @ z
        return np.sum(z)

    tracemalloc.start()
    assert (stlx.grad(loss)(np.ones(300)) == 1).all()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4 * matrix.nbytes


def test_aligned_values_share_no_memory_with_the_input():
    values, times = np.ones(3), np.arange(3.0)
    aligned, clock = stlx.align({"x": stlx.timed(times, values)})
    assert not np.shares_memory(aligned["x"], values)
    assert not np.shares_memory(clock, times)


@pytest.mark.parametrize("shape", [(4, 1), (1, 3), (1, 1), (1,), (2, 1, 3)])
def test_a_parameter_broadcasts_with_the_batch(fw, shape):
    phi, z = stlx.parse("always[0,$b] x > $b"), signal(12).reshape(4, 3, -1)
    b = np.arange(math.prod(shape), dtype=float).reshape(shape)
    whole = np.broadcast_to(b, np.broadcast_shapes(shape, (4, 3)))
    found = fw.call(lambda z, b: phi.trace(z, params={"b": b}), fw.array(z), fw.array(b))
    fw.assert_close(found, phi.trace(z, params={"b": whole}))


@pytest.mark.parametrize(("batch", "shape"), [((4,), (4, 1)), ((4, 3), (4, 3, 1)), ((1,), (6,))])
def test_what_looks_like_an_axis_for_time_does_not(batch, shape):
    with pytest.raises(stlx.SignalError, match="no axis for time"):
        stlx.parse("x > $c").trace(np.ones((*batch, 6)), params={"c": np.ones(shape)})


def test_an_array_of_one_number_is_a_scalar_in_a_formula(fw):
    def margin(w):
        phi = stlx.always((x > w) & stlx.inside_ball(p * w, (0, 0), 9 + w), (0, w))
        return (phi & stlx.inside_box(p, w, 9)).robustness({"x": [3.0, 1.5], "p": [[4, 4]] * 2})

    value, gradient = stlx.value_and_grad(margin)(fw.array([1.0]))
    fw.assert_close(value, 0.5)
    fw.assert_close(gradient, [-1])


@pytest.mark.parametrize("semantics", SMOOTH, ids=str)
def test_an_obstacle_at_infinity_has_no_gradient(fw, semantics):
    far, goal = (math.inf, math.inf), stlx.inside_ball(p, (1, 1), 1)
    padded = [stlx.inside_ball(p, far, 1), stlx.inside_box(p, far, far)]
    padded += [stlx.inside_ball(p, stlx.param("at", dim=2), 1)]
    given = {"p": signal(2).T, "at": np.array(far)}

    def margin(given, obstacles):
        phi = stlx.always(stlx.all_of([goal, *[~each for each in obstacles]]))
        params = {"at": given["at"]} if obstacles else None
        return phi.robustness(given["p"], params=params, semantics=semantics_of(semantics))

    found, right = stlx.grad(margin)(fw.arrays(given), padded), stlx.grad(margin)(given, [])
    for name in given:
        fw.assert_close(found[name], right[name])


@pytest.mark.parametrize("semantics", [stlx.LogSumExp, stlx.Softmax])
def test_a_smooth_until_in_parts_has_the_same_first_and_second_gradients(
    fw, semantics, monkeypatch
):
    phi, given = "x > -1 until x > 0.5", {"x": signal(2), "beta": np.array(2.0)}

    def loss(given):
        return total(stlx.parse(phi).trace(given["x"], semantics=semantics(given["beta"])))

    def steepness(given):
        return total(stlx.grad(loss)(given)["x"] ** 2)

    right = [stlx.grad(f)(given) for f in (loss, steepness)]
    monkeypatch.setattr("stlx.semantics.smooth_until._PAIRS_AT_ONCE", 60)
    monkeypatch.setattr("stlx.semantics.smooth_until.MOST_PAIRS_KEPT", 20)
    for (f, expected), name in itertools.product(zip((loss, steepness), right, strict=True), given):
        fw.assert_close(fw.call(stlx.grad(f), fw.arrays(given))[name], expected[name])


@pytest.mark.sweep
@pytest.mark.parametrize("backend", ["numpy", "torch", "jax"])
def test_the_gradient_of_a_long_smooth_until_takes_little_memory(backend, python):
    """Keeping its 34 million pairs would take several gigabytes."""
    code = f"""
        import resource, numpy as np, stlx
        stlx.use("{backend}")
        phi, z = stlx.parse("x > -2 until x > 2"), np.random.default_rng(0).normal(size=(212, 400))

        def loss(z):
            return stlx.namespace(z).sum(phi.trace(z, semantics=stlx.LogSumExp(3)))

        few = np.asarray(stlx.grad(loss)(z[:2]))
        before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        np.testing.assert_allclose(np.asarray(stlx.grad(loss)(z))[:2], few, 1e-7, 1e-9)
        print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before)
    """
    growth = python(code, XLA_FLAGS="")  # This program runs long enough to be worth optimising.
    assert int(growth) < 700_000


@pytest.mark.parametrize(
    "phi",
    [
        stlx.inside_ball(p, (1, 1), 2),
        stlx.inside_ball(2 * p, (-0.5, math.inf), stlx.param("r")),
        stlx.inside_ball(stlx.rate(p), (1, 1), 2),
        stlx.inside_ball(stlx.signal("q", dim=1), [3], 2),
        p @ (1, -2) > np.array([0.5, 1]) @ stlx.shift(p, 1),
        stlx.norm(stlx.maximum(p, (0, 1))) < 3,
    ],
    ids=str,
)
def test_a_vector_constant_parses_back(phi):
    assert stlx.parse(str(phi)) == phi


@pytest.mark.parametrize(
    "phi",
    [
        stlx.inside_ball(p[[1, 0]], (1, 2), 2),
        stlx.inside_ball(p[:1], (1,), 2) & stlx.inside_box(p - (1, 1), 0, 1),
        stlx.norm(np.array([[1.0, 2], [0, 1], [3, 0]]) @ p) < p @ p,
        stlx.norm(p - stlx.param("at", dim=2) - (1, 0)) < p[0],
    ],
    ids=str,
)
def test_a_part_of_a_vector_parses_back_with_the_same_meaning(phi):
    again, options = stlx.parse(str(phi)), {"params": {"at": [0.5, 2]}}
    assert str(again) == str(phi)
    np.testing.assert_array_equal(*[f.trace(signal(2).T, **options) for f in (again, phi)])
