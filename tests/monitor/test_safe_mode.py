import runpy
from pathlib import Path

import pytest

import stlx

EXAMPLE = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "safe_mode.py"))


@pytest.mark.parametrize("seed", range(3))
def test_the_safe_mode_keeps_the_requirement_and_ends(seed):
    phi = stlx.always(EXAMPLE["keeps_distance"])
    unguarded, guarded = (EXAMPLE["drive"](guarded, seed) for guarded in (False, True))
    assert phi.robustness(unguarded) < -1
    assert phi.robustness(guarded) > 1
    assert guarded["safe_mode"].any()
    assert not guarded["safe_mode"][-1]


def test_it_prints_both_outcomes(capsys):
    EXAMPLE["main"]()
    without, guarded = capsys.readouterr().out.splitlines()
    assert "fails" in without
    assert "holds" in guarded
