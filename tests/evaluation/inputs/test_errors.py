"""Bad input gets a StlxError that names the cause and the fix."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import polars as pl
import pytest
import torch

import stlx

X = np.arange(4.0)
BATCH = np.zeros((3, 4))


@pytest.mark.parametrize(
    ("text", "data", "options", "message"),
    [
        ("speed > 0", {"Sped": X, "gap": X}, {}, "no signal 'speed'.*'gap'.*Did you mean 'Sped'"),
        ("x > y", X, {}, "reads 2 signals, so `data` must name them"),
        ("x > y", {"x": X, "y": X[:3]}, {}, "'x' has 4 samples and 'y' has 3"),
        ("x > y", {"x": BATCH, "y": BATCH[:2]}, {}, r"'y' has the batch shape \(2,\)"),
        ("x > 0", pd.DataFrame([[1, 2]], columns=["x", "x"]), {}, "several columns named 'x'"),
        ("x > 0", [], {}, "no samples"),
        ("x > 0", 3.0, {}, "no samples"),
        ("x > 0", None, {}, "real numbers"),
        ("x > 0", ["1", "2"], {}, "real numbers"),
        ("x > 0", pd.Series([1, "n/a"]), {}, "holds 'n/a'"),
        ("x > 0", X * 1j, {}, "real numbers"),
        ("x > 0", torch.ones(2) * 1j, {}, "complex"),
        ("x > 0", [[1, 2], [3]], {}, "pass `lengths=`"),
        ("x > 0", [torch.ones(2, requires_grad=True)] * 2, {}, "Stack a list"),
        ("p[0] > 0", X, {}, r"\(..., T, size\)"),
        ("p[4] > 0", BATCH, {}, "4 components in the data"),
        ("norm(p - q) > 0", {"p": BATCH, "q": BATCH[:, :2]}, {}, "vectors of sizes"),
        ("p[0] > 0 and p > 0", BATCH, {}, "as a scalar and as a vector"),
        ("x > $eps", X, {"params": {"esp": 1}}, "'eps' has no value.*Did you mean 'esp'"),
        ("x > $eps", X, {"params": 1}, "maps names to values"),
        ("x > $eps", X, {"params": {"eps": "1"}}, "real numbers"),
        ("x > $eps", BATCH, {"params": {"eps": np.zeros((3, 1))}}, r"\(3, 1\).*batch shape \(3,\)"),
        ("x > $eps", BATCH, {"params": {"eps": X}}, "no axis for time"),
        ("F[$a,2] x > 0", X, {"params": {"a": -1}}, r"is \[-1, 2\]"),
        ("F[0,$b] x > 0", X, {"params": {"b": np.nan}}, "must not be NaN"),
        ("x > 0", X, {"dt": 0}, "above 0"),
        ("x > 0", X, {"dt": "1"}, "above 0"),
        ("x > 0", X, {"dt": X}, "pass `times=`"),
        ("x > 0", X, {"dt": 1, "times": X}, "not both"),
        ("x > 0", X, {"times": X[:3]}, r"shape \(3,\).*4 samples"),
        ("x > 0", BATCH, {"times": BATCH[:, :1]}, "one time for each"),
        ("x > 0", X, {"times": [0, 2, 1, 3]}, "goes back by 1 at index 2"),
        ("x > 0", X, {"times": np.uint8([3, 2, 1, 0])}, "goes back by 1 at index 1"),
        ("x > 0", X, {"times": [0, np.nan, 2, 3]}, "missing or infinite at index 1"),
        ("x > 0", X, {"times": pd.to_datetime([0, 1, None, 3])}, "missing or infinite at index 2"),
        ("x > 0", X, {"times": list("abcd")}, "real numbers"),
        ("x > 0", X, {"times": np.float32(1.7e9 + X)}, "too coarse.*rounds them to 128"),
        ("x > 0", X, {"dt": np.timedelta64(1, "M")}, "no fixed length"),
        ("x > 0", X, {"dt": 10**400}, "above 0"),
        ("true", {}, {"times": []}, r"shape \(0,\)"),
        ("x > 0", pl.LazyFrame({"x": X}), {}, r"\.collect"),
        ("x > 0", torch.ones(2).to_sparse(), {}, "made dense"),
        ("x > 0", X, {"padding": "zero"}, "'last', 'truncate' or one number"),
        ("x > 0", X, {"padding": np.nan}, "'last', 'truncate' or one number"),
        ("x > 0", X, {"semantics": stlx.AGM}, r"stlx.AGM\(\)"),
        ("x > 0", X, {"semantics": stlx.LogSumExp(np.array(-1.0))}, "above 0"),
        ("x > 0", BATCH, {"lengths": [1, 2, 5]}, "between 1 and the 4 samples"),
        ("x > 0", BATCH, {"lengths": [0, 2, 3]}, "between 1 and the 4 samples"),
        ("x > 0", BATCH, {"lengths": [1.0, 2, 3]}, "must be integers"),
        ("x > 0", BATCH, {"lengths": [1, 2]}, "batch shape"),
        ("x > y", {"x": torch.ones(2), "y": torch.ones(2, device="meta")}, {}, "different devices"),
        ("x > y", {"x": torch.ones(2), "y": jnp.ones(2)}, {}, "'y' is a jax.*'x' is a torch"),
        ("x > 0 U x > 1", np.zeros(10**5), {"semantics": stlx.AGM()}, "limit is 268,435,456"),
        ("x > 0 U[0,1e12] x > 1", X, {"semantics": stlx.AGM()}, "limit is 33,554,432"),
    ],
)
def test_evaluation(text, data, options, message):
    with pytest.raises(stlx.StlxError, match=message):
        stlx.parse(text).trace(data, **options)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: stlx.LogSumExp(0), "above 0"),
        (lambda: stlx.LogSumExp(1, edge=-1), "edge must be"),
        (lambda: stlx.Softmax(np.inf), "finite"),
        (lambda: stlx.GMSR(p="2"), "GMSR's p"),
        (lambda: stlx.use("pytorch"), "Did you mean 'torch'"),
        (lambda: stlx.use("auto", "cpu"), "needs a named backend"),
        (lambda: stlx.use("numpy", "cuda"), "runs on 'cpu'"),
        pytest.param(lambda: stlx.use("jax", "tpu"), "no device 'tpu'", marks=pytest.mark.extras),
        (lambda: stlx.grad(stlx.parse("x > 0")), "of a function"),
        (lambda: stlx.grad(stlx.parse("x > 0").trace)(X), r"returned shape \(4,\)"),
        (lambda: stlx.grad(lambda x: torch.ones(()))(X), "no gradient joins them"),
        (lambda: (stlx.apply(np.sum, stlx.signal("x")) > 0).trace(X), "one value for each sample"),
        (lambda: (stlx.apply(jnp.sin, stlx.signal("x")) > 0).trace(X), "returned a jax array"),
    ],
)
def test_other_calls(call, message):
    with pytest.raises(stlx.StlxError, match=message):
        call()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: 3 & (x > 0), "Expected a formula, but got 3"),
        (lambda x: True | (x > 0), "Expected a formula, but got True"),
        (lambda x: stlx.Expression(), "starts from stlx.signal"),
        (lambda x: stlx.always(x > 0, b"ab"), "An interval is a pair"),
        (lambda x: stlx.until(x > 0, x > 1, inclusive=np.ones(2)), "True or False"),
        (lambda x: (x > 0).robustness(10**400), "no samples"),
        (lambda x: (stlx.apply(lambda v: v * 1j, x) > 0).robustness([1.0]), "is complex"),
        (lambda x: stlx.grad(lambda v: np.array(["a"]))([1.0]), "must hold real numbers"),
        (lambda x: stlx.use("numpy", np.ones(2)), "NumPy runs on 'cpu'"),
        (lambda x: stlx.mine(x > stlx.param("c"), [1], {"c": (0, 1)}, tolerance=10**400), "finite"),
    ],
)
def test_odd_arguments_get_an_error_of_stlxs_own(call, message):
    with pytest.raises(stlx.StlxError, match=message):
        call(stlx.signal("x"))
