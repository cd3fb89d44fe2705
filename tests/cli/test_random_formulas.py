"""Random formulas of every word through `stlx check` and `stlx watch`, against brute force."""

import io
import json
import random
import re
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import stlx
from stlx.semantics.functions import FUNCTIONS
from stlx.semantics.operators import OPERATORS
from stlx.syntax.node import walk
from tests import held_reference, reference
from tests.random_formulas import (
    random_data,
    random_formula,
    random_modes,
    with_measures,
    with_new_words,
)

ARITHMETIC = [
    "sqrt(abs(x)) + exp(y) < log(2 + z ^ 2) + 2",
    "sin(x) * cos(y) <= tan(z / 9) + tanh(x)",
    "atan2(y, x) > sign(z) - max(x, y)",
    "norm(x, y) >= -min(y, z)",
    "at_least(2, asin(sin(x)) > acos(cos(y)) - 1, atan(z) > 0, floor(x) < ceil(y) % 2)",
    "bit(floor(3 * x), 1) and not missing(y) and changed(z) and floor(y) in (0, 1)",
]
ROWS = 12


def formulas(count, **kinds):
    for seed in range(count):
        rng = random.Random(seed)
        phi = random_formula(rng, rng.randint(1, 3), integral=seed % 4 == 0, **kinds)
        phi = phi if seed % 4 == 0 else with_new_words(rng, phi)
        phi = phi | stlx.parse(ARITHMETIC[seed // 5 % 6]) if seed % 5 == 0 else phi
        yield rng, stlx.holds(phi) if seed % 7 == 0 else phi


def table_of(rng):
    data = random_data(rng, ROWS, ties=rng.random() < 0.3) | {"mode": random_modes(rng, ROWS)}
    return pd.DataFrame(data), np.cumsum(rng.choices([0.5, 1, 1, 2.5], k=ROWS))


def as_csv(kind, table, times):
    """The text, and the flags with which it is read."""
    if kind == "pivot":
        readings = table.assign(time=times).melt("time", var_name="name").dropna()
        text = readings.sort_values("time", kind="stable").to_csv(index=False)
        return text, ["--pivot", "name", "value"]
    if kind == "own clocks":
        own = [pd.DataFrame({"Time": times, name: x}).dropna() for name, x in table.items()]
        return pd.concat([x.reset_index(drop=True) for x in own], axis=1).to_csv(index=False), []
    return table.assign(time=times).to_csv(index=False), ["--hold"] * (kind == "held")


def logged(kind, rng, phi):
    """A log, and the times and the verdicts of `phi` by brute force."""
    table, times = table_of(rng)
    if kind == "rows":
        verdicts = reference.trace(stlx.holds(phi), table.to_dict("list"), times=times)
        return *as_csv(kind, table, times), times, np.array(verdicts) > 0
    whole, table = table, held_reference.with_gaps(rng, table.to_dict("list"), 0.4)
    table.iloc[-3:] = whole.iloc[-3:]  # Or a clock would be too short to be known as one.
    content = as_csv(kind, table, times)
    if kind != "held":  # Then only the times of the formula's own signals count.
        has_any = table[sorted(phi.signals)].notna().any(axis=1).to_numpy()
        table, times = table[has_any], times[has_any]
    start, verdicts = held_reference.trace(stlx.holds(phi), table, times)
    return *content, times[start:], np.array(verdicts) > 0


@pytest.fixture
def watch(command, monkeypatch):
    def run(formula, content, *flags):
        monkeypatch.setattr(sys, "stdin", SimpleNamespace(buffer=io.BytesIO(content.encode())))
        return command("watch", formula, *flags)

    return run


def test_the_formulas_have_every_word():
    nodes = [node for _, phi in formulas(120, unbounded=False) for node in walk(phi)]
    assert {node.operator.word for node in nodes if node._kind == "formula"} == set(OPERATORS)
    on_vectors = {"norm", "dot", "stack"}
    assert {node.function.word for node in nodes if node._kind == "call"} == set(
        FUNCTIONS
    ) - on_vectors
    assert {"shift", "rate", "text"} <= {node._kind for node in nodes}
    assert {"release", "weak_until"} <= {
        getattr(node, "written", "").removesuffix("_exclusive") for node in nodes
    }


@pytest.mark.parametrize("kind", ["rows", "held", "pivot", "own clocks"])
def test_check(kind, command):
    for rng, phi in formulas(120 if kind == "rows" else 30):
        # Under --hold the start moves only if the verdict reads a gap before it.
        phi = phi & stlx.parse("always (x + y + z < 99 and mode != '?')") if kind == "held" else phi
        content, flags, _, verdicts = logged(kind, rng, phi)
        Path("log.csv").write_text(content)
        flags += rng.choice([["--no-dense"], []]) if kind in ("rows", "held") else ["--no-dense"]
        if kind == "held":  # What is sure from the first row on needs no later start.
            low, high = stlx.holds(phi).bounds(stlx.read_log("log.csv", hold=True))
            verdicts = [low > 0] if low == high else verdicts
        outcome = command("check", str(phi), "log.csv", "--json", *flags)
        assert outcome.status == (0 if verdicts[0] else 1), (phi, outcome)
        assert json.loads(outcome.out)[0]["satisfied"] == verdicts[0]


def test_measures(command, watch):
    for seed in range(40):
        rng = random.Random(seed)
        phi = random_formula(rng, 1, unbounded=False, integral=False)
        phi = stlx.always(inner := with_measures(rng, phi, unbounded=False))
        content, _, _, verdicts = logged("rows", rng, inner)
        Path("log.csv").write_text(content)
        checked = command("check", str(phi), "log.csv")
        assert checked.status == watch(str(phi), content).status == (not verdicts.all()), phi
        dense = command("check", str(phi), "log.csv", "--dense")
        assert dense.status == (not phi.satisfied(stlx.read_log("log.csv"), dense=True)), dense


def test_check_in_dense_time_and_as_text(command):
    for rng, phi in formulas(60):
        content, *_ = logged("own clocks", rng, phi)
        Path("log.csv").write_text(content)
        outcome = command("check", str(phi), "log.csv", "--trace", "trace.csv")
        if "integral" in str(phi):
            assert "`integral` is not defined in dense time" in outcome.err
        else:
            assert outcome.status == (not phi.satisfied(stlx.read_log("log.csv"))), (phi, outcome)


@pytest.mark.parametrize("kind", ["rows", "held", "pivot", "own clocks"])
def test_watch(kind, watch):
    for rng, phi in formulas(120 if kind == "rows" else 30, unbounded=False):
        content, flags, times, verdicts = logged(kind, rng, phi)
        outcome = watch(str(phi), content, *flags)
        starts = np.array(re.findall(r"violation starts at (\S+)", outcome.out), float)
        turns_false = ~verdicts & np.append(True, verdicts[:-1])
        assert outcome.status == (not verdicts.all()), (phi, outcome)
        assert len(starts) == turns_false.sum(), (phi, outcome)
        # Signals on their own clocks count from the earliest time of the log.
        assert np.diff(starts).tolist() == np.diff(times[turns_false]).tolist(), (phi, outcome)


@pytest.mark.parametrize(
    ("content", "flags"),
    [
        ("Time,speed,Time,gear\n0,10,0,1\n1,11,0.99,1\n2,12,1.99,1", []),
        ("t,k,v\n0,speed,10\n0,gear,1\n0.99,gear,1\n1,speed,11\n2,speed,12", ["--pivot", "k", "v"]),
        ("time,speed,gear\n0,10,1\n0.99,,1\n1,11,\n1.99,,1\n2,12,", ["--hold"]),
        ("time,speed,gear\n0,10,\n0.99,,1\n1,11,\n1.99,,1\n2,12,", ["--hold"]),
    ],
)
def test_a_held_value_is_no_sample(content, flags, command, watch):
    Path("log.csv").write_text(content)
    for limit, status in (3, 0), (0.5, 1):
        formula = f"always (gear > 0 implies rate(speed) < {limit})"
        outcome = command("check", formula, "log.csv", "--json", *flags)
        assert json.loads(outcome.out)[0]["robustness"] == limit - 1
        assert watch(formula, content, *flags).status == status


def test_a_window_within_holds(command):
    assert command("check", "holds(always speed > -1)", "examples/drive.csv").status == 0
