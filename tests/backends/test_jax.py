import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.test_util import check_grads

import stlx

PHI = stlx.parse("G (x > 0 -> F[1,3] x < 1) and (x > -2 until[0,4] O[0,2] x > 0)")
X = np.random.default_rng(0).normal(size=(3, 12))


@pytest.mark.parametrize("semantics", [stlx.Exact(), stlx.LogSumExp(3), stlx.Softmax(2)], ids=str)
@pytest.mark.sweep
@pytest.mark.on_jax
def test_both_modes_to_second_order(semantics):
    phi = stlx.parse("G[0,5] (x > 0 until[0,2] x < 1)")
    margin = jax.jit(lambda x: phi.robustness(x, semantics=semantics))
    check_grads(margin, (jnp.asarray(X[0]),), order=2, eps=1e-6)


@pytest.mark.on_jax
def test_vmap_equals_a_batch_with_traced_bounds_and_lengths():
    phi, b, lengths = stlx.parse("F[1,$b] x > 0"), np.array([1, 2.5, 30]), np.array([12, 2, 7])

    def one(x, b, n):
        return phi.trace(x, params={"b": b}, lengths=n, semantics=stlx.LogSumExp(2))

    np.testing.assert_allclose(jax.jit(jax.vmap(one))(X, b, lengths), one(X, b, lengths))


@pytest.mark.on_jax
def test_annealing_beta_compiles_once():
    traced = []

    @jax.jit
    def margin(x, beta):
        traced.append(beta)
        return PHI.robustness(x, semantics=stlx.LogSumExp(beta))

    for beta in 1.0, 10.0, 1e4:
        expected = PHI.robustness(X, semantics=stlx.LogSumExp(beta))
        np.testing.assert_allclose(margin(X, beta), expected)
    assert len(traced) == 1


def test_a_tracer_may_stand_in_a_formula():
    def margin(limit):
        return stlx.always(stlx.signal("x") < limit).robustness(X[0])

    assert jax.jit(jax.grad(margin))(2.0) == 1


def test_a_function_given_to_apply_is_called_afresh():
    scale = [1.0]
    phi = stlx.eventually(stlx.apply(lambda x: scale[0] * x, stlx.signal("x")) > 0)
    assert phi.robustness(jnp.array([1.0, 2.0])) == 2
    scale[0] = 3.0
    assert phi.robustness(jnp.array([1.0, 2.0])) == 6


@pytest.mark.parametrize(
    ("name", "value"), [("dt", 0.5), ("times", np.arange(12.0)), ("padding", 1.0)]
)
def test_static_options_say_to_close_over_them(name, value):
    with pytest.raises(stlx.SignalError, match=f"`{name}` is static.*Close over"):
        jax.jit(lambda x, value: PHI.trace(x, **{name: value}))(X, value)
    constant = jnp.asarray(value)
    closed = jax.jit(lambda x: PHI.trace(x, **{name: constant}))(X)
    np.testing.assert_allclose(closed, PHI.trace(X, **{name: value}))


def test_a_constant_bound_under_jit_is_still_checked():
    phi = stlx.parse("F[$a,3] x > 0")
    with pytest.raises(stlx.SignalError, match="at least 0"):
        jax.jit(lambda x: phi.trace(x, params={"a": -1}))(X)


def test_a_traced_bound_too_far_for_a_smooth_until_is_nan_and_not_wrong():
    phi, options = stlx.parse("x > 0 until[0,$b] x > 1"), {"semantics": stlx.LogSumExp(1)}
    margin = jax.jit(lambda b: phi.robustness(X[0], params={"b": b}, **options))
    np.testing.assert_allclose(margin(40.0), phi.robustness(X[0], params={"b": 40}, **options))
    assert np.isnan(margin(400.0))


def test_without_x64_everything_stays_float32_and_no_setting_changes(python):
    python(
        """
        import warnings, jax, numpy as np, stlx
        warnings.simplefilter("error")
        stlx.use("jax", "cpu")
        phi = stlx.parse("G[0,0.3] x > 0 and F[0,$b] x > 0")
        times = 1.7e9 + np.array([0.1, 0.2, 0.4, 0.5, 0.9])
        x = np.array([[5.0, 4, 3, 1, -9]])
        trace = phi.trace(x, times=times, params={"b": 1}, lengths=np.array([5]))
        assert trace.dtype == np.float32 and trace.tolist() == [[3, 1, 1, 1, -9]]
        assert not jax.config.jax_enable_x64
        """,
        JAX_ENABLE_X64="0",
    )


@pytest.mark.on_jax
def test_a_traced_bound_keeps_the_short_gaps_of_a_long_log_in_float32():
    phi, x = stlx.parse("always[0,$b] x > 0"), np.arange(9, 0, -1, dtype=np.float32)
    times = np.append(0, 1e6 + np.arange(8) * 0.01)
    trace = jax.jit(lambda b: phi.trace(jnp.asarray(x), params={"b": b}, times=times))
    assert trace(jnp.float32(0.02)).tolist() == [9, 6, 5, 4, 3, 2, 1, 1, 1]


@pytest.mark.parametrize("bounds", [(0, np.nan), (np.nan, 2), (np.inf, np.inf)])
@pytest.mark.on_jax
def test_a_traced_bound_that_has_diverged_is_no_success(bounds):
    phi = stlx.parse("always[$a,$b] x > -9")

    @jax.jit
    def results(params):
        smooth = phi.robustness(X[0], params=params, semantics=stlx.LogSumExp(2))
        return smooth, phi.satisfied(X[0], params=params)

    smooth, verdict = results(dict(zip("ab", np.array(bounds, float), strict=True)))
    assert np.isnan(smooth)
    assert not verdict
