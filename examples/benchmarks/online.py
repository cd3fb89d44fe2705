"""The online monitor beside sentil's and RTAMT's, one sample at a time and in blocks."""

from collections.abc import Callable

import numpy as np
import rtamt
import sentil

import stlx

TEXT = "historically[0,100]((x > 0) implies once[0,20](y > 1))"
BLOCK = 5_000

Job = Callable[[], np.ndarray]


def contests() -> list[tuple[str, Job, dict[str, Job]]]:
    """Each job starts from a fresh monitor. Every tool's input is built beforehand."""
    return [one_at_a_time(20_000), in_blocks(200_000, BLOCK), in_blocks(10**6, 250_000)]


def one_at_a_time(count: int) -> tuple[str, Job, dict[str, Job]]:
    x, y = np.random.default_rng(0).normal(size=(2, count)).tolist()
    phi, their_phi = stlx.parse(TEXT), sentil.Formula.parse(TEXT)
    samples = [{"x": a, "y": b} for a, b in zip(x, y, strict=True)]
    pairs = [(t, list(sample.items())) for t, sample in enumerate(samples)]
    # `update_packed` is sentil's fastest call for one sample: values in its own order, no names.
    order = sorted("xy", key=sentil.OnlineMonitor(their_phi).symbol_index)
    packed = [(float(t), [sample[name] for name in order]) for t, sample in enumerate(samples)]

    def ours() -> np.ndarray:
        update = stlx.Monitor(phi).update
        return np.array([update(sample)[0][1] for sample in samples])

    def with_sentil() -> np.ndarray:
        update = sentil.OnlineMonitor(their_phi).update_packed
        return np.array([update(time, values).value for time, values in packed])

    def with_rtamt() -> np.ndarray:
        spec = rtamt.StlDiscreteTimeOnlineSpecification()
        for name in "xy":
            spec.declare_var(name, "float")
        spec.spec = TEXT
        spec.parse()
        return np.array([spec.update(time, values) for time, values in pairs])

    return f"update, {count:,} samples", ours, {"sentil": with_sentil, "RTAMT": with_rtamt}


def in_blocks(count: int, size: int) -> tuple[str, Job, dict[str, Job]]:
    x, y = np.random.default_rng(0).normal(size=(2, count))
    phi, their_phi = stlx.parse(TEXT), sentil.Formula.parse(TEXT)
    blocks = [{"x": x[at : at + size], "y": y[at : at + size]} for at in range(0, count, size)]
    traces = [
        sentil.Trace(np.arange(size, dtype=float) + k * size, block)
        for k, block in enumerate(blocks)
    ]

    def ours() -> np.ndarray:
        monitor = stlx.Monitor(phi)
        return np.concatenate([monitor.extend(block)[1] for block in blocks])

    def with_sentil() -> np.ndarray:
        monitor = sentil.OnlineMonitor(their_phi)
        return np.array([verdict.value for trace in traces for verdict in monitor.run(trace)])

    return f"extend, {count:,} samples in blocks of {size:,}", ours, {"sentil": with_sentil}
