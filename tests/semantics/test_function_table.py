"""Every arithmetic function in the table, in every tool."""

import math
import pickle
import random

import numpy as np
import pytest

import stlx
from stlx.semantics.functions import FUNCTIONS
from stlx.semantics.spans import Span
from stlx.syntax.expressions import call
from tests import reference
from tests.frameworks import semantics_of
from tests.random_formulas import random_data

INF, NAN = math.inf, math.nan
x, y = stlx.signals("x y")
SCALAR = [each for each in FUNCTIONS.values() if each.word not in ("norm", "dot", "stack")]
every_function = pytest.mark.parametrize("function", SCALAR, ids=repr)


def built(function):
    if function.word == "bit":  # Its index is a number, and it reads whole numbers.
        return stlx.where(stlx.bit(stlx.floor(9 * x), 1), y, 0)
    if function.is_flag:
        return stlx.where(stlx.holds(call(function.word, x)), y, 0)
    return call(function.word, *(x, y)[: function.arity or 2])


@every_function
def test_values_on_every_backend(fw, function):
    phi = built(function) > 0.25
    for kinds in {"ties": True}, {"nan": True, "infinite": True}:
        data = random_data(random.Random(0), 200, **kinds)
        fw.assert_close(phi.trace(fw.arrays(data)), reference.trace(phi, data))


@every_function
def test_one_sample_at_a_time_text_and_storage(function):
    phi = built(function) > 0.25
    for kinds in {"ties": True}, {"nan": True, "infinite": True}:
        data, monitor = random_data(random.Random(1), 200, **kinds), stlx.Monitor(phi)
        values = [monitor.update({n: v[t] for n, v in data.items()})[0][1] for t in range(200)]
        np.testing.assert_allclose(values, reference.trace(phi, data), 1e-14)
    assert stlx.parse(str(phi)) == phi == pickle.loads(pickle.dumps(phi))


@every_function
def test_the_gradient_equals_finite_differences(fw, function):
    phi, rng = built(function) > 0, np.random.default_rng(2)
    high = 0.9 if function.word in ("asin", "acos") else 1.4
    data = {name: rng.uniform(0.1 if function.floor else -high, high, 9) for name in "xy"}
    gradient = stlx.grad(lambda d: stlx.namespace(d).sum(phi.trace(d)))(fw.arrays(data))
    for name, values in data.items():
        up, down = (reference.trace(phi, data | {name: values + h}) for h in (1e-6, -1e-6))
        fw.assert_close(gradient[name], np.subtract(up, down) / 2e-6, 1e-5)


@every_function
def test_its_rule_holds_on_random_boxes(function):
    rng, arity = np.random.default_rng(3), function.arity or 2
    for _ in range(300):
        ends = rng.choice([0, 2, 3, *rng.normal(0, 2, 5)], (arity, 2))
        spans = [Span(*sorted(pair)) for pair in ends.tolist()]
        rule, point = function.rule(*spans), [rng.uniform(*span) for span in spans]
        for at, slope in enumerate(rule.slopes):
            line = [np.linspace(*spans[k], 50) if k == at else point[k] for k in range(arity)]
            with np.errstate(all="ignore"):
                values = function.compute(np, *np.broadcast_arrays(*line))
            values = values[np.isfinite(values)]
            slack = 1e-9 * (1 + np.abs(values))
            assert np.all((rule.span.low - slack <= values) & (values <= rule.span.high + slack))
            if slope is not None and at not in rule.jumps:
                assert np.all(slope * np.diff(values) >= -slack[1:]), (spans, at)


@pytest.mark.parametrize(
    ("text", "ranges", "expected"),
    [
        ("tanh($p) > x", (-3, 3), math.atanh(0.5)),
        ("tan($p) > x", (-1, 1), math.atan(0.5)),
        ("atan2($p, 2) > x", (-5, 5), 2 * math.tan(0.5)),
        ("atan2(2, $p) > x", (-5, 5), 2 / math.tan(0.5)),
        ("sign(x) * x < $p + sign(2)", (-5, 5), -0.5),
        ("$p + sign($p) > x + 2", (1, 5), 1.5),
    ],
)
def test_the_new_functions_are_mined(text, ranges, expected):
    found = stlx.mine(stlx.parse(text), [0.5], {"p": ranges}, "bisect")
    assert found.params["p"] == pytest.approx(expected)


def test_a_pole_of_tan_is_not_taken_for_monotone():
    with pytest.raises(stlx.FormulaError, match=r"`tan\(\$p\)` may rise or fall"):
        stlx.mine(stlx.parse("tan($p) > x"), [0.5], {"p": (1, 2)}, "bisect")


def test_a_bound_may_be_worked_out_by_any_function():
    assert str(stlx.parse("G[sign(3), 4 * tanh(99)] x > atan2(0, 1)")).startswith("always[1,4] ")


@pytest.mark.parametrize("semantics", [None, ("logsumexp", 3), ("softmax", 3)], ids=str)
@pytest.mark.parametrize(
    ("text", "at_first"),
    [
        ("gap / v", {"gap": 10, "v": 0}),
        ("gap / v", {"gap": 10, "v": 1e-200}),
        ("gap / v * $c", {"gap": 10, "v": 0}),
        ("gap * v", {"gap": INF, "v": 0.5}),
        ("-log(v) + gap", {"gap": 10, "v": 0}),
        ("gap * v^-1", {"gap": 10, "v": 0}),
        ("exp(gap) / v", {"gap": 1e4, "v": 0.5}),
        ("norm(gap, v)", {"gap": INF, "v": 0.5}),
        ("gap + v^0.5", {"gap": 1e200, "v": 0}),
        ("gap + atan2(v, v)", {"gap": 1e200, "v": 0}),
    ],
)
@pytest.mark.sweep_on_jax
def test_a_sample_of_no_weight_has_no_gradient(fw, text, at_first, semantics):
    """Whatever the derivative of its own arithmetic. The others' is as if it were not there."""
    phi, options = stlx.parse(f"always {text} > 2"), {"semantics": semantics_of(semantics)}

    def gradient(data):
        def margin(d):
            return phi.robustness(d, params={"c": d["c"]}, **options)

        found = stlx.grad(margin)(fw.arrays({**data, "c": 1.5}))
        return {name: fw.host(values) for name, values in found.items()}

    rest = {"gap": [3.0, 2.0], "v": [2.0, 4.0]}
    found, expected = gradient({n: [at_first[n], *v] for n, v in rest.items()}), gradient(rest)
    np.testing.assert_allclose(found["c"], expected["c"])
    for name in rest:
        np.testing.assert_allclose(found[name], [0, *expected[name]])


GUARDED = stlx.parse("always (v > 1 implies gap / v > 2)")


def test_a_division_by_zero_behind_a_guard(fw):
    gap = fw.array([10, 10, 10])
    gradient = stlx.grad(lambda v: GUARDED.robustness({"v": v, "gap": gap}))(fw.array([0, 2, 4]))
    fw.assert_close(gradient, [0, 0, -0.625])


def test_the_same_in_forward_mode_and_by_torch_itself():
    import jax
    import torch

    def margin(v):
        return GUARDED.robustness({"v": v, "gap": 10 + 0 * v})

    assert jax.jacfwd(margin)(jax.numpy.array([0.0, 2, 4])).tolist() == [0, 0, -0.625]
    assert torch.func.jacfwd(margin)(torch.tensor([0.0, 2, 4])).tolist() == [0, 0, -0.625]
    v = torch.tensor([0.0, 2, 4], requires_grad=True)
    margin(v).backward()
    assert v.grad.tolist() == [0, 0, -0.625]


@pytest.mark.parametrize(
    ("text", "data", "words"),
    [
        (
            str(GUARDED),
            {"v": [0, 2, 4], "gap": [0, 10, 10]},
            "gap / v is NaN for 0 and 0; a safe spelling is gap / max(v, 1)",
        ),
        (
            "always (x >= 0 implies sqrt(x) < 3)",
            {"x": [-1, 1, 4]},
            "sqrt(x) is NaN for -1; a safe spelling is sqrt(max(x, 0))",
        ),
        ("F 1 + log(x - 2) < 3", {"x": [5, 1]}, "a safe spelling is log(max(x - 2, 1e-09))"),
        ("(x + x) / (x * x) < 3", {"x": [0]}, "a safe spelling is (x + x) / max(x * x, 1)"),
        ("x^0.5 < 3", {"x": [-4]}, "a safe spelling is max(x, 0)^0.5"),
        ("1 / x > 2 / x", {"x": [0]}, "1 / x > 2 / x is NaN for inf and inf; keep its operands"),
        ("x * (1 / x) > 0", {"x": [0]}, "x * (1 / x) is NaN for 0 and inf"),
        ("x > $c", {"x": [0]}, "$c is NaN"),
        ("integral[0,1; x / x] x > 0", {"x": [1, 0]}, "x / x is NaN for 0 and 0"),
        ("integral[0,1; x] 1 / x > 0", {"x": [1, 0]}, "its term is 0 times inf"),
        ("integral[0,1] x > 0", {"x": [INF, -INF]}, "it adds inf and -inf"),
    ],
)
def test_an_explanation_names_the_arithmetic_that_made_a_nan(text, data, words):
    why = stlx.explain(stlx.parse(text), data, params={"c": NAN})
    assert math.isnan(why.robustness)
    assert words in str(why)
    assert "missing" not in str(why)


def test_a_missing_sample_is_not_blamed_on_arithmetic():
    why = str(stlx.explain(GUARDED, {"v": [0, 2], "gap": [NAN, 10]}))
    assert "gap is missing" in why
    assert "safe spelling" not in why


def test_a_remainder_is_exact_whatever_its_size(fw):
    values = np.array([1e17, -1e17, 1.0, 0.3, -0.0])
    for phi, right in [
        (x % 3 > 0, values % 3),
        (x % -0.1 > 0, values % -0.1),
        (7 % (x + 2) > 0, 7 % (values + 2)),
    ]:
        fw.assert_close(phi.trace(fw.array(values)), right)
