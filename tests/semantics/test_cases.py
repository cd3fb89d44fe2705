import math

import pytest

import stlx
from tests.cases import CASES
from tests.frameworks import semantics_of


@pytest.mark.parametrize("case", CASES, ids=range(len(CASES)))
@pytest.mark.sweep_on_jax
def test_case(fw, case):
    phi = stlx.parse(case["formula"], case.get("inclusive", True))
    options = {key: case[key] for key in ("dt", "times", "padding") if key in case}
    semantics = semantics_of(case.get("semantics"))

    def results(data):
        trace = phi.trace(data, semantics=semantics, **options)
        return trace, phi.robustness(data, semantics=semantics, **options)

    data = fw.arrays(case["data"])
    trace, robustness = fw.call(results, data)
    fw.assert_close(trace, case["trace"], message=phi)
    fw.assert_close(robustness, case["trace"][0], message=phi)
    if "satisfied" in case:
        assert fw.host(phi.satisfied(data, **options)).item() is case["satisfied"]


def test_an_implication_does_not_guard_against_nan():
    data = {"v": [0, 2], "gap": [0, 9]}
    assert math.isnan(stlx.parse("always (v > 1 implies gap / v > 2)").robustness(data))
    assert stlx.parse("always (v > 1 implies gap / max(v, 1) > 2)").robustness(data) == 1
