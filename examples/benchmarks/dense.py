"""Dense time on two uneven clocks, beside RTAMT and sentil. Their inputs are built beforehand."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from timing import Contest, Job, Rows, seconds, traced_peak

import stlx

TEXT = "always[0,100] ((x > 0) implies (eventually[0,20] (y > 1)))"
PHI = stlx.parse(TEXT)
LENGTH = 10_000


def signals(length: int) -> dict[str, Any]:
    rng = np.random.default_rng(0)
    times = np.cumsum(rng.uniform(0.5, 1.5, (2, length)), axis=1)
    values = rng.normal(size=(2, length))
    return {name: stlx.timed(times[at] - times[at, 0], values[at]) for at, name in enumerate("xy")}


def contests() -> Iterator[Contest]:
    data = signals(LENGTH)
    peers = {"RTAMT": _rtamt(data), "sentil": _sentil(data)}
    yield f"{PHI}, dense, two clocks of 10⁴", partial(PHI.trace, data), peers


def _rtamt(data: dict[str, Any]) -> Job:
    import rtamt

    spec = rtamt.StlDenseTimeSpecification()
    for name in data:
        spec.declare_var(name, "float")
    spec.spec = TEXT
    spec.parse()
    times = stlx.align(data)[1]
    pairs = []
    for name, signal in data.items():  # Each must last to the end, as it does in stlx.
        last = [[times[-1], signal.values[-1]]] * int(signal.times[-1] < times[-1])
        pairs.append([name, np.column_stack([signal.times, signal.values]).tolist() + last])

    def trace() -> np.ndarray:
        changes, values = np.array(spec.evaluate(*pairs)).T
        return values[changes.searchsorted(times, "right") - 1]

    return trace


def _sentil(data: dict[str, Any]) -> Job:
    """It has one clock and interpolates, so each value is repeated just before the next."""
    import sentil

    values, times = stlx.align(data)
    steps = np.column_stack([times, np.roll(times, -1) - 1e-9]).ravel()[:-1]
    trace = sentil.Trace(steps, {name: x.repeat(2)[:-1] for name, x in values.items()})
    formula = sentil.Formula.parse(TEXT)
    return lambda: formula.robustness_dense_signal(trace)[::2]


def dense_scaling() -> Rows:
    jobs = [partial(PHI.trace, signals(length)) for length in (LENGTH, 10 * LENGTH, 100 * LENGTH)]
    times, peaks = np.array(seconds(jobs)), np.array([traced_peak(job) for job in jobs])
    for at, sizes in enumerate(["10⁴ to 10⁵", "10⁵ to 10⁶"]):
        growth = f"{times[at + 1] / times[at]:.1f}×; {peaks[at + 1] / peaks[at]:.1f}×"
        yield f"dense trace of the response on two clocks, from {sizes}: time; memory", growth


def many_clocks() -> Rows:
    jobs = [_on_clocks(count) for count in (30, 300)]
    (few, many), (less, more) = seconds(jobs), map(traced_peak, jobs)
    what = "dense robustness of a rule for each clock of 1,000 samples, from 30 clocks to 300"
    growth = f"{many / few:.1f}×; {more / less:.1f}× ({more / 1e6:.0f} MB)"
    yield f"{what}: time; memory", growth


def _on_clocks(count: int) -> Job:
    rng = np.random.default_rng(0)
    times = np.cumsum(rng.uniform(0.5, 1.5, (count, 1000)), axis=1)
    data = {f"x{k}": stlx.timed(own, rng.normal(size=1000)) for k, own in enumerate(times)}
    rules = [f"always eventually[0,20] {name} > 0" for name in data]
    phi = stlx.parse(" and ".join([f"({rule})" for rule in rules]))
    return partial(phi.robustness, data)
