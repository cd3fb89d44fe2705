"""What the case studies share and stlx has no part in: options, progress and figures."""

import argparse
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

import stlx

Array = Any
Arrays = dict[str, Array]


def options(
    script: str, doc: str | None, *, backend: bool = False, seed: bool = False, suffix: str = ".png"
) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=doc, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    out = Path("out", Path(script).stem + suffix)
    parser.add_argument("--out", type=Path, default=out, help=f"the figure (default: {out})")
    if backend:
        parser.add_argument("--backend", default="numpy", choices=["numpy", "torch", "jax", "cupy"])
    if seed:
        parser.add_argument("--seed", type=int, default=0)
    chosen = parser.parse_args()
    if backend:
        try:
            stlx.use(chosen.backend)
        except stlx.BackendError as error:
            parser.error(str(error))
    return chosen


def progress(count: int, label: str) -> Iterator[int]:
    """`range(count)`, with a percentage on a terminal and a row of dots elsewhere."""
    live = sys.stderr.isatty()
    print(f"{label} ", end="", file=sys.stderr, flush=True)
    for step in range(count):
        yield step
        if live:
            print(f"\r{label} {(step + 1) / count:.0%}", end="", file=sys.stderr, flush=True)
        elif 10 * (step + 1) // count > 10 * step // count:
            print(".", end="", file=sys.stderr, flush=True)
    print(file=sys.stderr)


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function`, under `jax.jit` if the backend is JAX."""
    if stlx.current_backend() != "jax":
        return function
    import jax

    return jax.jit(function)


def relu(x: Array) -> Array:
    return stlx.namespace(x).where(x > 0, x, 0.0)


def on_host(x: Array) -> Array:
    return np.array(x.tolist())


def save(figure: Figure, out: Path) -> None:
    out.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(out, dpi=100)
    print(f"Saved {out}")


# The data and the report of the twins fit_bump.py and fit_bump_jax.py.


def bump(times: Array) -> Array:
    return 0.25 * (np.tanh(10 * (times - 0.7)) - np.tanh(10 * (times - 3.05)))


def bump_samples(times: Array, seed: int) -> Array:
    return bump(times) + np.random.default_rng(seed).normal(0, 0.1, len(times))


def report_bump(phi: stlx.Formula, times: Array, samples: Array, fits: Arrays, out: Path) -> None:
    figure, axes = plt.subplots(figsize=(8, 4.2), layout="constrained")
    axes.fill_between((1, 2.75), 0.48, 0.52, color="green", alpha=0.2, lw=0, label=str(phi))
    axes.plot(times, samples, ".", color="gray", label="samples")
    for name, fitted in fits.items():
        robustness = phi.robustness(fitted, times=times)
        error = np.sqrt(np.mean((fitted - bump(times)) ** 2))
        print(f"{name + ':':18}robustness {robustness:+.5f}, error from the true bump {error:.3f}")
        axes.plot(times, fitted, label=f"{name}: robustness {robustness:+.3f}")
    axes.set(title="A fit that knows the top is flat", xlabel="time", ylabel="s")
    axes.legend(loc="lower center", fontsize="small")
    save(figure, out)
