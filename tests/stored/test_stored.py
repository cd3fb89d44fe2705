"""What each format stored opens whole. A folder's files were written by the release that had it."""

import copy
import io
import json
import pickle
from pathlib import Path
from typing import Generic, TypeVar

import numpy as np
import pytest

import stlx
from stlx import storage

HERE = Path(__file__).parent
FOLDERS = sorted(path.name for path in HERE.glob("format*"))
EXPECTED = {folder: json.loads((HERE / folder / "expected.json").read_text()) for folder in FOLDERS}


def stored(kind):
    return [(folder, name) for folder in FOLDERS for name in EXPECTED[folder][kind]]


def opened(folder, name, again):
    found = pickle.loads((HERE / folder / name).read_bytes())
    return pickle.loads(pickle.dumps(found)) if again else found


saved_again = pytest.mark.parametrize("again", [False, True])


def test_every_format_has_its_samples():
    formats = sorted({folder.partition("-")[0] for folder in FOLDERS})
    assert formats == [f"format{number}" for number in range(1, storage.FORMAT + 1)]


@saved_again
@pytest.mark.parametrize(("folder", "name"), stored("formulas"))
def test_formulas_and_semantics(folder, name, again):
    (phi, semantics), given = opened(folder, name, again), EXPECTED[folder]
    trace = phi.trace({n: given[n] for n in "xy"}, params=given["params"], semantics=semantics)
    assert str(phi) == given["formulas"][name]["text"]
    np.testing.assert_allclose(trace, given["formulas"][name]["trace"], 1e-12, 1e-12)


@saved_again
@pytest.mark.parametrize("in_one_block", [False, True])
@pytest.mark.parametrize(("folder", "name"), stored("monitors"))
def test_a_monitor_carries_on(folder, name, again, in_one_block):
    monitor, given = opened(folder, name, again), EXPECTED[folder]
    expected = given["monitors"][name]
    x, y, times = (given[key][expected["taken"] :] for key in ("x", "y", "times"))
    assert type(monitor) is stlx.Monitor
    assert list(monitor.bounds()) == pytest.approx(expected["bounds"])
    rest = []
    if in_one_block:
        block = monitor.extend({"x": x, "y": y}, times if expected["timed"] else None)
        rest += zip(*block, strict=True)
    for a, b, time in [] if in_one_block else zip(x, y, times, strict=True):
        rest += monitor.update({"x": a, "y": b}, time if expected["timed"] else None)
    rest += zip(*monitor.finish(), strict=True)
    np.testing.assert_allclose(rest, expected["rest"], 1e-12, 1e-12)

    monitor.reset()
    data, phi = {name: given[name] for name in "xy"}, stlx.parse(expected["text"])
    values = np.concatenate([monitor.extend(data)[1], monitor.finish()[1]])
    np.testing.assert_allclose(values, phi.trace(data, params=given["params"])[: len(values)])


@saved_again
@pytest.mark.parametrize("folder", FOLDERS)
def test_a_mining_result(folder, again):
    mined = opened(folder, "mined.pickle", again)
    assert (mined.params["c"], mined.converged) == (EXPECTED[folder]["mined"], True)


@saved_again
@pytest.mark.parametrize("folder", ["format2", "format3"])
def test_a_holding_monitor_a_recurrent_cell_and_a_search_result(folder, again):
    monitor, cell, bug = opened(folder, "streams.pickle", again)
    assert monitor.update({"y": 2.5}) == []
    assert monitor.finish()[1].tolist() == [0.5]
    assert (cell.delay, cell.step(cell.init(0.0), -5.0, {"c": 1})[1]) == (2, -1)
    assert (bug.robustness, bug.satisfied, bug.simulations) == (-0.5, False, 1)
    assert bug.probability is None
    assert bug.inputs.tolist() == bug.data["x"].tolist() == [0.5, 1.5]


@saved_again
def test_a_chance_a_plan_under_noise_and_a_fit(again):
    chance, plan, fitted = opened("format3", "chance.pickle", again)
    assert (str(fitted.formula), fitted.params) == ("x < 0.5", {"c": 0.5})
    assert (plan.inputs.tolist(), plan.satisfied, plan.probability.value) == ([9, 9], True, 1)
    assert (chance.value, chance.verdict, chance.worst.tolist()) == (0.99, "holds", [0, 0])
    assert "held in 99 of 100 runs" in str(chance)
    assert chance.margin(0.95) == 1


@saved_again
@pytest.mark.parametrize("folder", ["format2", "format3"])
def test_monitors_with_vectors_text_and_held_values_beneath_shifts(folder, again):
    for monitor, samples, rest in opened(folder, "shifts.pickle", again):
        found = [pair for sample, time in samples for pair in monitor.update(sample, time)]
        np.testing.assert_allclose([*found, *zip(*monitor.finish(), strict=True)], rest, 1e-12)


@saved_again
def test_a_rate_of_a_value_that_was_held_before_the_formula_began(again):
    """It is `rate(x) > y`, and has had only x = 1."""
    monitor = opened("format2-41b6061", "waiting.pickle", again)
    assert monitor.update({"y": 0.5}, 1.0) == [(1.0, -0.5)]
    assert monitor.update({"x": 4.0}, 2.0) == [(2.0, 2.5)]


@saved_again
@pytest.mark.extras
def test_the_other_results_of_a_release(again):
    folder = "format2-41b6061"
    given, expected = EXPECTED[folder], EXPECTED[folder]["others"]
    why, found, timed, cell, log = [opened(folder, name, again) for name in expected]
    assert [str(why.predicate), why.index, why.time, why.robustness] == expected[
        "explanation.pickle"
    ]
    arrays = [found.inputs.tolist(), found.data["x"].tolist()]
    assert [*arrays, found.robustness, found.satisfied, found.simulations] == expected[
        "search.pickle"
    ]
    assert [list(timed.times), list(timed.values)] == expected["timed.pickle"]
    state, values = cell.init({"x": 0.0}), []
    for x in given["x"]:
        state, value = cell.step(state, {"x": x})
        values.append(value)
    np.testing.assert_allclose(values, expected["recurrent.pickle"], 0, 1e-8)
    robustness = stlx.parse('always (mode == "AUTO" implies x < 1)').robustness(log)
    assert [list(log), log.label(3), robustness] == expected["log.pickle"]


@pytest.mark.parametrize("name", ["formula0", "monitor0", "mined"])
@pytest.mark.parametrize("folder", FOLDERS)
def test_a_file_opens_in_a_program_that_has_not_imported_stlx(python, folder, name):
    path = HERE / folder / f"{name}.pickle"
    assert python(f"import pickle; pickle.load(open({str(path)!r}, 'rb')); print('ok')") == "ok\n"


def everything():
    phi = stlx.parse("always (sqrt(x) < $c implies x > 0 until[0,$c] integral[0,2] norm(v) > 1)")
    data = {"x": [1.0, 2, 3], "v": np.ones((3, 2))}
    monitor = stlx.Monitor(phi, params={"c": 2})
    monitor.extend(data, [0, 1, 3])
    mined = stlx.mine(stlx.parse("always x < $c"), data, {"c": (0, 9)})
    semantics = [stlx.Exact(), stlx.LogSumExp(2), stlx.Softmax(1), stlx.AGM(), stlx.GMSR()]
    why = stlx.explain(phi, data, params={"c": 2})
    bug = stlx.falsify(stlx.parse("x < 1"), lambda u: u, ([0], 2))
    return [
        phi,
        stlx.signal("x") + 1,
        monitor,
        mined,
        why,
        stlx.Recurrent(phi.operands[0].operands[0]),
        bug,
        stlx.fit(stlx.parse("x < $c"), np.eye(3), [0, 1, 1], {"c": (0, 1)}),
        *semantics,
    ]


@pytest.mark.parametrize("thing", everything(), ids=lambda thing: type(thing).__name__)
def test_a_file_names_nothing_of_stlx_but_one_function(thing):
    named = set()

    class Watching(pickle.Unpickler):
        def find_class(self, module, name):
            named.add(f"{module}.{name}")
            return super().find_class(module, name)

    assert type(Watching(io.BytesIO(pickle.dumps(thing))).load()) is type(thing)
    assert {name for name in named if not name.startswith("numpy")} == {"stlx.storage.restore"}


@pytest.mark.parametrize("thing", everything(), ids=lambda thing: type(thing).__name__)
def test_a_newer_format_is_refused(thing, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(storage, "FORMAT", storage.FORMAT + 1)
        newer = pickle.dumps(thing)
    with pytest.raises(
        stlx.StlxError, match=rf"newer stlx, in format {storage.FORMAT + 1}.*Upgrade"
    ):
        pickle.loads(newer)


Name = TypeVar("Name")


class Named(stlx.Monitor, Generic[Name]):
    def __init__(self, phi, name):
        super().__init__(phi)
        self.name = name


@pytest.mark.parametrize("fork", [copy.copy, lambda x: pickle.loads(pickle.dumps(x))])
def test_a_subclass_of_monitor_keeps_its_class_and_its_attributes(fork):
    monitor = Named[str](stlx.parse("once x > 0"), "left wheel")
    monitor.update(3)
    twin = fork(monitor)
    assert (type(twin), twin.name, twin.update(1)) == (Named, "left wheel", [(1, 3)])


def test_a_saved_monitor_keeps_the_value_that_it_read_of_an_array():
    import torch

    limit = torch.tensor(1.0)
    monitor = stlx.Monitor(stlx.signal("x") > limit)
    limit += 5
    assert pickle.loads(pickle.dumps(monitor)).update(3) == [(0, 2)]
