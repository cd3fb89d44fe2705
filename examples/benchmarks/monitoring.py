"""What times and shifts cost a monitor, and what its age costs a recurrent cell."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from online import BLOCK, TEXT
from timing import Rows, readable, seconds

import stlx

PHI = stlx.parse(TEXT)
SHIFTED = stlx.parse("H[0,100] (rate(x) > 0 implies O[0,20] y[t-5] > 1)")


def monitor_with_times() -> Rows:
    for name, count, make in ("update", 20_000, _updating), ("extend", 200_000, _extending):
        data = dict(zip("xy", np.random.default_rng(0).normal(size=(2, count)), strict=True))
        uneven = np.cumsum(np.random.default_rng(1).uniform(0.5, 1.5, count))
        jobs = [make(data, each) for each in (None, np.arange(count) * 1.0, uneven)]
        np.testing.assert_array_equal(jobs[0](), jobs[1]())
        expected = PHI.trace(data, times=uneven)
        np.testing.assert_array_equal(jobs[2](), expected)
        plain, *timed = seconds(jobs)
        ratios = "; ".join(f"{each / plain:.1f}×" for each in timed)
        yield f"`Monitor.{name}` against its time without times: even times; uneven ones", ratios


def monitor_with_shifts() -> Rows:
    data = dict(zip("xy", np.random.default_rng(0).normal(size=(2, 20_000)), strict=True))
    jobs = [_updating(data, None, phi) for phi in (PHI, SHIFTED)]
    np.testing.assert_array_equal(jobs[1](), SHIFTED.trace(data))
    plain, shifted = seconds(jobs)
    yield f"`Monitor.update` on `{SHIFTED}`, against plain `x` and `y`", f"{shifted / plain:.1f}×"


def measures_on_a_stream() -> Rows:
    data = dict(zip("xy", np.random.default_rng(0).normal(size=(2, 40_000)), strict=True))
    for text in "mean[-{},0](x)", "total_time[-{},0](x > 0)":
        formulas = [stlx.parse(f"{text.format(width)} > y") for width in (100, 10_000)]
        jobs = [_updating(data, None, phi) for phi in formulas]
        np.testing.assert_allclose(jobs[1](), formulas[1].trace(data), atol=1e-9)
        each = "; ".join(readable(taken / len(data["x"])) for taken in seconds(jobs))
        yield f"one `Monitor.update` on `{text.format('W')} > y`, with W of 100; of 10,000", each


def cell_with_age() -> Rows:
    cell, rng = stlx.Recurrent(PHI), np.random.default_rng(0)
    sample = dict(zip("xy", rng.normal(size=(2, 4096)), strict=True))
    states, state = [], cell.init(sample)
    for count in range(1, 10_001):
        state, _ = cell.step(state, sample)
        states += [state] if count in (10, 10_000) else []
    young, old = seconds([partial(cell.step, each, sample) for each in states])
    small, large = [sum(x.nbytes for x in each) for each in states]
    what = "`Recurrent.step` on 4,096 streams, after 10,000 samples against 10: time; state"
    yield what, f"{old / young:.1f}×; {large / small:.1f}× ({large / 1e6:.1f} MB)"


def _updating(data: dict[str, Any], times: Any, phi: stlx.Formula = PHI) -> Callable[[], Any]:
    samples = [
        {"x": x, "y": y} for x, y in zip(data["x"].tolist(), data["y"].tolist(), strict=True)
    ]
    pairs = list(
        zip(samples, [None] * len(samples) if times is None else times.tolist(), strict=True)
    )

    def job() -> Any:
        update = stlx.Monitor(phi).update
        return [update(sample, time)[0][1] for sample, time in pairs]

    return job


def _extending(data: dict[str, Any], times: Any) -> Callable[[], Any]:
    parts = [slice(at, at + BLOCK) for at in range(0, len(data["x"]), BLOCK)]
    blocks = [
        ({name: x[at] for name, x in data.items()}, None if times is None else times[at])
        for at in parts
    ]

    def job() -> Any:
        extend = stlx.Monitor(PHI).extend
        return np.concatenate([extend(*block)[1] for block in blocks])

    return job
