"""Verdicts that survive missing data, margins, late starts and gaps."""

import io
import json
import math
import random
import sys
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import stlx
from stlx.explaining import run as running
from stlx.semantics.operators import IMPLIES
from stlx.syntax.node import rewrite
from tests import bounds_reference, reference
from tests.memory import traced_peak
from tests.random_formulas import random_data, random_formula
from tests.semantics.test_sides import case

INF, NAN = math.inf, math.nan
WORDS = {True: "holds", False: "violated", None: "unknown"}


def write(name, text):
    Path(name).write_text(text)
    return name


@pytest.fixture
def watch(command, monkeypatch):
    def run(formula, text, *flags):
        monkeypatch.setattr(sys, "stdin", io.StringIO(text))
        return command("watch", formula, *flags)

    return run


@pytest.mark.parametrize("measures", [False, pytest.param(True, marks=pytest.mark.sweep)])
def test_each_verdict_is_that_of_brute_force_and_has_its_cause(measures):
    found = []
    for seed in range(0, 400, 2):
        _, phi, data, options = case(seed, measures)
        expected = bounds_reference.bounds(phi, data, **options)
        if expected is None or "rises" in str(phi):
            continue
        (result,) = stlx.check(phi, data, **options).results
        assert result.verdict == WORDS[expected[2]], (phi, result)
        assert [result.low, result.high] == pytest.approx(expected[:2]), phi
        assert result.robustness == (result.low if result.low == result.high else None)
        found += [result.verdict] * math.isnan(phi.robustness(data, **options))
        if result.predicate is not None:
            value = stlx.parse(result.predicate).trace(data, **options)[result.index]
            sure = {"holds": result.low, "violated": result.high, "unknown": NAN}[result.verdict]
            if not result.predicate.startswith("holds"):
                assert abs(value) == pytest.approx(abs(sure), nan_ok=True), (phi, result)
    assert min(map(found.count, WORDS.values())) > 5


def test_watch_and_check_agree_with_brute_force(command, watch):
    found = []
    for seed in range(60):
        rng = random.Random(seed)
        phi = stlx.always(random_formula(rng, 2, unbounded=False, integral=False))
        data = random_data(rng, 4, ties=seed % 2)
        data[min(phi.signals)][rng.randrange(4)] = NAN
        if expected := bounds_reference.bounds(phi, data):
            text = pd.DataFrame(data).to_csv(index_label="time")
            status = {True: 0, False: 1, None: 2}[expected[2]]
            assert command("check", str(phi), write("a.csv", text)).status == status, phi
            assert watch(str(phi), text).status == status, phi
            found.append(status)
    assert set(found) == {0, 1, 2}


def test_data_with_no_nan_is_never_evaluated_for_a_side(monkeypatch):
    sides, on_side = set(), running.on_side
    monkeypatch.setattr(running, "on_side", lambda f, side: sides.add(side) or on_side(f, side))
    assert not stlx.check("always (x > 0 implies y > 0)", {"x": [1, 1], "y": [1, -1]})
    assert sides <= {None}
    stlx.check("always (x > 0 implies y > 0)", {"x": [1, 1], "y": [NAN, -1]})
    assert sides >= {-1, 1}


def test_a_false_guard_shields_a_nan():
    data = {"armed": [0, 0, 1], "err": [NAN, NAN, 0.25]}
    (result,) = stlx.check("always (armed implies err < 0.5)", data).results
    assert (result.verdict, result.robustness, result.notes) == ("holds", 0.25, [])


def test_a_nan_hides_no_violation(command):
    log = write("a.csv", "time,a\n0,\n1,7\n")
    outcome = command("check", "always a < 5", log, "--junit", "r.xml")
    assert outcome.status == 1
    assert "robustness at most -2, decided by a < 5 at 1 (a = 7)" in outcome.out
    totals = ElementTree.parse("r.xml").getroot().attrib
    assert (totals["failures"], totals["errors"]) == ("1", "0")
    (found,) = json.loads(command("check", "always a < 5", log, "--json").out)
    assert [found[key] for key in ("robustness", "low", "high")] == [None, "-Infinity", -2]


def test_an_unknown_verdict_points_at_the_nan_that_matters():
    data = {"mode": [1, 2, 2], "err": [NAN, 0.1, NAN]}
    (result,) = stlx.check("always (mode == 2 implies err < 0.5)", data).results
    assert (result.verdict, result.predicate, result.index) == ("unknown", "err < 0.5", 2)


def test_a_missing_condition_may_have_arisen():
    def is_vacuous(on):
        return stlx.check("always (on implies x > 0)", {"on": on, "x": [1, 1]}).results[0].vacuous

    assert (is_vacuous([0, 0]), is_vacuous([0, NAN])) == (True, False)


def test_a_nan_alone_does_not_make_a_verdict_lean_on_padding():
    def leans(text):
        return stlx.check(text, {"x": [NAN, 1, 3]}).results[0].leans_on_padding

    assert (leans("eventually[0,9] x > 2"), leans("always[1,9] x > 0")) == (False, True)


def test_the_margin_is_that_of_the_response(command):
    log = write("a.csv", "time,mode,err\n0,1,9\n1,2,0.1\n2,2,1.3\n")
    arguments = "check", "always (mode == 2 implies err < 0.5)", log
    out = command(*arguments, "--junit", "r.xml").out
    assert "robustness 0, decided by mode == 2" in out
    assert "margin -0.8, decided by err < 0.5 at 2 (err = 1.3)" in out
    assert "margin -0.8" in ElementTree.parse("r.xml").find(".//failure").get("message")
    assert json.loads(command(*arguments, "--json").out)[0]["margin"] == pytest.approx(-0.8)


def test_a_response_that_is_a_flag_takes_the_blame():
    report = stlx.check("always (x > 0 implies on)", {"x": [0, 3], "on": [0, 0]})
    assert "margin -inf, decided by holds(on) at index 1 (on = 0)" in str(report)


def test_the_margin_of_random_formulas():
    def guarded(node):
        is_one = getattr(node, "operator", None) is IMPLIES
        return stlx.holds(node.operands[0]).implies(node.operands[1]) if is_one else node

    differ = 0
    for seed in range(150):
        rng = random.Random(seed)
        parts = [random_formula(rng, 1, integral=False) for _ in range(3)]
        phi = stlx.always(parts[0].implies(parts[1]), (0, 3)) & ~parts[2]
        if "iff" not in str(phi):
            data = random_data(rng, 6)
            (result,) = stlx.check(phi, data).results
            assert result.margin == reference.trace(rewrite(phi, guarded), data)[0], phi
            differ += result.margin != result.robustness
    assert differ > 10


def test_an_implication_within_a_sum_is_no_condition():
    (result,) = stlx.check("integral (x > 0 implies y > 0)", {"x": [-1], "y": [3]}).results
    assert (result.verdict, result.margin, result.vacuous) == ("holds", 3, False)


def test_an_iff_has_no_guard():
    assert stlx.check("x > 0 iff y > 0", {"x": [1], "y": [3]}).results[0].margin == 1


EARLY, LATE = "time,a\n0,99\n1,0\n100,0\n", "time,b\n5,0\n100,0\n"


@pytest.mark.parametrize(
    ("formula", "verdict", "robustness", "has_a_note"),
    [
        ("(always a < 5) and (always b < 5)", "violated", -94, False),
        ("always (a < 5 and b < 5)", "violated", -94, False),
        ("always (a < 5 and eventually[0,1] b < 5)", "violated", -94, False),
        ("(always a < 5) and (eventually b < 5)", "violated", -94, False),
        ("always (a > 5 implies eventually[0,9] b > 1)", "holds", 5, False),
        ("always a + b < 5", "holds", 5, False),
        ("always (a < 100 and b < 5)", "holds", 5, False),
        ("always (a < 100 and not missing(b))", "holds", 100, True),
        ("eventually[0,1] (a < 5 and b < 5)", "holds", 5, True),
        ("(always a < 5) or (always b > 5)", "holds", 5, True),
    ],
)
@pytest.mark.parametrize("dense", [True, False])
def test_a_late_start(command, formula, verdict, robustness, has_a_note, dense):
    logs = [write("one.csv", EARLY), write("two.csv", LATE)]
    (result,) = stlx.check(formula, logs, join=True, dense=dense).results
    assert (result.verdict, result.robustness) == (verdict, robustness)
    assert ("checked from 5, since b has no value before then" in result.notes) == has_a_note
    if verdict == "violated":
        assert (result.time, result.violations[0]["start"]) == ("0", "0")


def test_a_late_start_under_hold(command, watch):
    text = "time,a,b\n0,1,\n1,1,1\n"
    log = write("a.csv", text)
    for given, options in (log, {"hold": True}), (stlx.read_log(log, hold=True), {}):
        assert stlx.check("always a + b < 5", given, **options).results[0].robustness == 3
    assert command("check", "always a + b < 5", log, "--hold").status == 0
    assert watch("always a + b < 5", text, "--hold").status == 0
    text, formula = "time,a,b\n0,9,\n1,1,1\n2,1,1\n", "always (a < 5 and eventually[0,1] b < 5)"
    (result,) = stlx.check(formula, write("a.csv", text), hold=True).results
    assert (result.verdict, result.robustness, result.time) == ("violated", -4, "0")
    assert watch(formula, text, "--hold").out.splitlines() == [
        "violation starts at 0 (robustness -4)",
        "violation ends at 1 (1 sample, worst robustness -4)",
        "fails, with 1 violation",
    ]


@pytest.mark.parametrize(
    ("times", "words"),
    [
        ([0, 1, 2, 3], "b stops at 3, 96 s before the log does"),
        ([0, 1, 2, 50, *range(51, 100)], "b has no sample for 48 s after 2"),
        (range(0, 100, 20), None),
    ],
)
@pytest.mark.parametrize("kind", ["own clocks", "held"])
def test_a_gap_gets_a_note_that_names_age(times, words, kind):
    data = {"a": stlx.timed(range(100), np.ones(100)), "b": stlx.timed(times, np.ones(len(times)))}
    if kind == "held":
        column = np.where(np.isin(range(100), times), 1, NAN)
        data = {"time": range(100), "a": np.ones(100), "b": column}
    requirements = {"sum": "always a + b > 0", "b": "always b > 0", "aged": "always age(b) < 99"}
    both, alone, aged = stlx.check(requirements, data, hold=kind == "held").results
    assert both.notes == alone.notes
    assert [words in note and "age(b) < 3" in note for note in both.notes] == [True] * bool(words)
    assert aged.notes == []


def test_no_note_on_a_window_that_does_hold_two_rows():
    times = np.array([0, 500, 563, 1500, 2500, 3500]) * 1e-9
    data, formula = {"time": times, "CLK": [1, 0, 0, 1, 0, 1]}, "always (fall(CLK) implies {})"

    def notes(window):
        return " ".join(
            stlx.check(formula.format(f"always{window} not CLK"), data).results[0].notes
        )

    assert "one sample at most" not in notes("[0,65ns]")
    assert "one sample at most" in notes("[0,50ns]")


def test_an_error_names_the_flag(command):
    write("a.csv", "time,a,time,b\n0,1,0,1\n1,1,2,1\n")
    error = command("check", "integral a > 0", "a.csv").err
    assert "--no-dense" in error
    assert "dense=False" not in error


def test_the_margin_takes_the_place_of_the_robustness_in_memory():
    x, y = np.random.default_rng(0).normal(size=(2, 10**5))

    def peak(text):
        return traced_peak(lambda: stlx.check(text, {"x": x, "y": y}))

    plain, guarded = "G (x <= 3 or F[0,2] y > 1)", "G (x > 3 implies F[0,2] y > 1)"
    peak(guarded)  # It imports what the others need.
    assert peak(guarded) < 1.1 * peak(plain)
