import io
import random
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import stlx
from tests.random_formulas import random_data, random_formula, random_times


def titles(figure):
    return [axes.get_title("left") for axes in figure.axes]


def rendered(figure):
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=30)
    return picture.getvalue().startswith(b"\x89PNG")


def shaded(axes):
    return [
        (p.vertices[:, 0].min(), p.vertices[:, 0].max()) for p in axes.collections[0].get_paths()
    ]


def test_panels_shading_and_the_deciding_sample():
    phi, log = (
        stlx.load("examples/drive.stl")["slows_when_close"],
        stlx.read_log("examples/drive.csv"),
    )
    figure = stlx.plot(phi, log)
    assert titles(figure)[:4] == ["gap", "speed", "_too_close", "speed < 5"]
    assert titles(figure)[-1] == str(phi).replace("gap < 10", "_too_close")
    np.testing.assert_array_equal(figure.axes[-1].lines[1].get_ydata(), phi.trace(log))
    assert shaded(figure.axes[0]) == [pytest.approx((20.9, 23.8))]
    dots = [line.get_xydata().tolist() for line in figure.axes[0].lines if line.get_marker() == "o"]
    assert dots == [[[22.5, 7.18]]]
    assert figure.get_suptitle() == "Violated: robustness -2.82, decided by gap < 10 at 22.5"
    assert pyplot.get_fignums() == [figure.number]


def test_a_spike_of_one_sample_survives_a_long_signal():
    x = np.random.default_rng(0).uniform(1, 2, 10**6)
    x[654_321], x[17] = -5, 9
    phi = stlx.parse("always (x > 0 and y > $c)")
    figure = stlx.plot(phi, {"x": x, "y": x}, params={"c": 0})
    drawn = figure.axes[0].lines[0].get_ydata()
    assert (drawn.min(), drawn.max()) == (-5, 9)
    assert len(drawn) <= 4000
    assert shaded(figure.axes[0]) == [(654_321, 654_321)]


@pytest.mark.parametrize("seed", range(5))
def test_odd_values_and_times_are_drawn(seed):
    rng = random.Random(seed)
    length = rng.choice((1, 2, 30))
    data = random_data(rng, length, nan=True, infinite=True)
    phi = random_formula(rng, 2)
    assert rendered(stlx.plot(phi, data, times=random_times(rng, length), padding="truncate"))


def test_frameworks_and_vectors(fw):
    phi = stlx.eventually(stlx.inside_ball(stlx.signal("pos", dim=2), [3, 4], 1))
    figure = stlx.plot(phi, fw.arrays({"pos": [[0, 0], [3, 4]]}))
    assert [line.get_ydata().tolist() for line in figure.axes[0].lines[:2]] == [[0, 3], [0, 4]]


def test_a_smooth_semantics_has_no_deciding_sample():
    figure = stlx.plot(stlx.parse("always x > 0"), [0.1, 0.1], semantics=stlx.LogSumExp(1))
    assert figure.get_suptitle().startswith("Holds: smooth robustness -0.59")
    assert not figure.legends


def test_dates_are_counted_from_the_first():
    frame = pd.DataFrame({"x": range(9)}, index=pd.date_range("2024-05-01", periods=9, freq="D"))
    figure = stlx.plot(stlx.parse("always x > 0"), frame)
    assert figure.axes[-1].get_xlabel() == "days since 2024-05-01 00:00:00"


def test_names_are_not_read_as_mathtext():
    name = "$\\nosuchcommand{$\x1b"
    figure = stlx.plot(stlx.signal(name) > 0, {name: [1, 2]})
    assert titles(figure)[0] == "$\\nosuchcommand{$\\x1b"
    assert rendered(figure)


def test_huge_formulas_get_a_few_panels_with_the_deciding_one():
    names = [f"s{k}" for k in range(20)]
    wide = stlx.all_of(stlx.signal(names[k % 20]) > k for k in range(10_000))
    figure = stlx.plot(wide, dict.fromkeys(names, np.arange(3.0)))
    assert len(figure.axes) == 8
    assert {"s19", "s19 > 9999"} < set(titles(figure))
    assert "not shown: 14 signals and some subformulas" in figure.get_suptitle()
    shared = stlx.signal("x") > 0
    for _ in range(40):
        shared = stlx.eventually(shared, (0, 1)) & stlx.always(shared, (0, 1))
    assert titles(stlx.plot(shared, [1, 2]))[:2] == ["x", "x > 0"]


def test_a_refusal_leaves_no_figure():
    with pytest.raises(stlx.SignalError, match="batch"):
        stlx.plot(stlx.parse("x > 0"), np.ones((2, 3)))
    assert pyplot.get_fignums() == []


def test_without_matplotlib(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(stlx.BackendError, match="'plot' extra"):
        stlx.plot(stlx.parse("x > 0"), [1])


def test_importing_stlx_imports_neither_matplotlib_nor_pandas():
    code = "import sys, stlx; sys.exit('matplotlib' in sys.modules or 'pandas' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_a_notebook_shows_a_figure_once(monkeypatch):
    pyplot.close(stlx.plot(stlx.parse("x > 0"), [1]))
    monkeypatch.setattr(pyplot, "get_backend", lambda: "inline")
    figure = stlx.plot(stlx.parse("x > 0"), [1])
    assert pyplot.get_fignums() == [figure.number]
    assert figure._repr_mimebundle_(include=None, exclude=None) is None
    assert pyplot.get_fignums() == []


def test_a_wide_vector_is_drawn_by_the_parts_that_are_read():
    figure = stlx.plot(stlx.parse("always scan[540] > scan[-1]"), {"scan": np.ones((3, 1000))})
    assert [line.get_label() for line in figure.axes[0].lines[:2]] == ["[-1]", "[540]"]


def test_a_large_requirement_has_few_panels_and_the_users_names(tmp_path):
    (tmp_path / "r.stl").write_text(
        "_error := abs(setpoint - actual)\n"
        "_active := armed and not fault and speed > 3\n"
        "r := always (_active implies _error < 0.5 and actual < limit and speed < 9 and 0 < limit)"
    )
    data = dict.fromkeys(["setpoint", "actual", "limit", "speed"], np.arange(4.0) + 2)
    data |= {"armed": [0, 1, 1, 1], "fault": [0, 0, 0, 1]}
    figure = stlx.plot(stlx.load(tmp_path / "r.stl")["r"], data)
    assert titles(figure)[:4] == ["actual, limit, setpoint", "speed", "_error", "flags"]
    assert len(figure.axes) <= 7
    assert titles(figure)[-1].startswith("always (_active implies _error < 0.5 and")
    flags = figure.axes[3]
    assert [each.get_text() for each in flags.get_yticklabels()] == ["armed", "fault"]
    assert shaded(flags) == [(1, 3)]
    assert not [x for axes in figure.axes for x in axes.lines if x.get_marker() in ("^", "v")]


def test_a_violation_is_shown_beside_a_nan():
    figure = stlx.plot(stlx.parse("always x < 5"), [np.nan, 7])
    assert figure.get_suptitle() == "Violated: robustness at most -2, decided by x < 5 at 1"
