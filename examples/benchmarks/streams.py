"""A recurrent cell on many streams, beside one sentil monitor for each."""

import jax
import numpy as np
import sentil
import torch
from online import TEXT
from timing import Contest, Job

import stlx

STREAMS, STEPS, EPISODE = 4096, 300, 200


def contests() -> list[Contest]:
    """A job runs all the steps from a fresh state. Streams reset at random, as episodes do."""
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=(2, STEPS, STREAMS))
    resets = rng.random((STEPS, STREAMS)) < 1 / EPISODE
    cell, theirs = stlx.Recurrent(stlx.parse(TEXT)), with_sentil(x, y, resets)
    with jax.enable_x64(True):
        on_jax = jax.tree.map(jax.numpy.asarray, ({"x": x, "y": y}, resets))

    def in_a_loop(step, convert) -> Job:
        inputs = [
            ({"x": convert(a), "y": convert(b)}, convert(reset))
            for a, b, reset in zip(x, y, resets, strict=True)
        ]

        def job() -> np.ndarray:
            state, values = cell.init(inputs[0][0]), []
            for sample, reset in inputs:
                state, value = step(state, sample, None, reset)
                values.append(value)
            return np.stack(values)

        return job

    @jax.jit
    def scanned(samples, resets):
        start = cell.init({name: values[0] for name, values in samples.items()})
        return jax.lax.scan(lambda s, i: cell.step(s, i[0], reset=i[1]), start, (samples, resets))[
            1
        ]

    in_float64 = jax.enable_x64(True)
    jobs = {
        "NumPy": in_a_loop(cell.step, np.asarray),
        "torch": in_a_loop(cell.step, torch.from_numpy),
        "JAX, jit": in_float64(in_a_loop(jax.jit(cell.step), in_float64(jax.numpy.asarray))),
        "JAX, scan": in_float64(lambda: np.asarray(scanned(*on_jax))),
    }
    title = f"step, {STREAMS:,} streams of {STEPS}"
    return [(f"{title}, {name}", job, {"sentil": theirs}) for name, job in jobs.items()]


def with_sentil(x: np.ndarray, y: np.ndarray, resets: np.ndarray) -> Job:
    phi = sentil.Formula.parse(TEXT)
    monitors = [sentil.OnlineMonitor(phi) for _ in range(STREAMS)]
    updates = [monitor.update_packed for monitor in monitors]
    order = sorted("xy", key=monitors[0].symbol_index)
    packed = np.stack([{"x": x, "y": y}[name] for name in order], axis=-1).tolist()
    ended = [range(STREAMS), *[np.flatnonzero(row).tolist() for row in resets[1:]]]

    def job() -> np.ndarray:
        values = []
        for step, (samples, streams) in enumerate(zip(packed, ended, strict=True)):
            for stream in streams:
                monitors[stream].reset()
            time, pairs = float(step), zip(updates, samples, strict=True)
            values.append([update(time, sample).value for update, sample in pairs])
        return np.array(values)

    return job
