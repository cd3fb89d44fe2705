"""Value and gradient on a GPU, beside stlcg++ and stljax. `make gpu` runs it.

The work is that of `training.py`, and one larger batch. CuPy has no peer of its own, so it is
timed beside stlcg++, which launches its kernels one by one too.
"""

from collections.abc import Callable, Iterator, Sequence
from importlib import import_module
from importlib.util import find_spec
from typing import Any, NamedTuple

import jax
import numpy as np
import torch
from differentiating import on_jax, on_torch
from timing import Job, check, readable, seconds, times
from training import PROBLEMS, Problem, by_signal, stay

import stlx

# The peers' memory grows with the square of the length, and this batch takes a few GB of it.
LARGE = [stay(50, 256, 512, beta) for beta in (None, 10.0)]
CONTESTS = {
    "cuda": ("torch", "stlcg++", "stlcgpp"),
    "jax": ("JAX", "stljax", "stljax"),
    "cupy": ("CuPy", "stlcg++", "stlcgpp"),
}
"""For each framework: its name, its peer's, and the peer's package."""


class Row(NamedTuple):
    cells: list[str]
    """The work, the framework, stlx's time, the peer, its time, and the ratio."""
    fault: str | None = None


def rows(frameworks: Sequence[str], on_cpu: bool = False) -> Iterator[Row]:
    # stljax copies a signal by a matrix product, which a GPU would otherwise round to 10 bits.
    jax.config.update("jax_default_matmul_precision", "highest")
    for problem in PROBLEMS if on_cpu else PROBLEMS + LARGE:
        for framework in frameworks:
            yield contest(problem, framework, "cpu" if on_cpu else "cuda")


def contest(problem: Problem, framework: str, device: str) -> Row:
    name, peer, package = CONTESTS[framework]
    work = f"`{problem.title}`"
    makers: dict[str, Callable[[Problem, str, str], Job]] = {"stlx": _ours}
    makers |= {peer: _theirs} if find_spec(package) else {}
    expected = _answer(_on_tape(problem, np.asarray))
    jobs = []
    for tool, make in makers.items():
        try:
            jobs.append(make(problem, framework, device))
            check(problem.title, expected, _answer(jobs[-1]))
        except Exception as error:  # A wrong answer or a lack of memory must not cost other rows.
            fault = f"{tool} failed on {work}, in the contest on {name}.\n{error!r:.2000}"
            return Row([work, name, "not timed", peer, "not timed", ""], fault)
    own, *other = seconds(jobs)
    theirs = [readable(other[0]), times(other[0] / own)] if other else ["not run: absent", ""]
    return Row([work, name, readable(own), peer, *theirs])


def _ours(problem: Problem, framework: str, device: str) -> Job:
    if framework == "jax":
        return on_jax(problem.ours(), *problem.signals())
    if framework == "cuda":
        return _waiting(on_torch(problem.ours(), *problem.signals(), device=device), device)
    cupy = import_module("cupy")
    return _then(_on_tape(problem, cupy.asarray), cupy.cuda.Device().synchronize)


def _theirs(problem: Problem, framework: str, device: str) -> Job:
    states = np.stack(problem.signals(), axis=-1)
    if framework == "jax":
        f = problem.theirs(import_module("stljax.formula"), jax.vmap)
        return on_jax(f, states, arrange=by_signal)
    f = problem.theirs(import_module("stlcgpp.formula"), torch.vmap)
    return _waiting(on_torch(f, states, arrange=by_signal, device=device), device)


def _on_tape(problem: Problem, asarray: Callable[[np.ndarray], Any]) -> Job:
    f, signals = problem.ours(), dict(zip("xy", map(asarray, problem.signals()), strict=True))
    both = stlx.value_and_grad(lambda signals: stlx.namespace(signals).sum(f(**signals)))

    def job() -> Any:
        total, gradients = both(signals)
        return total, *gradients.values()

    return job


def _waiting(job: Job, device: str) -> Job:
    return _then(job, torch.cuda.synchronize) if device == "cuda" else job


def _then(job: Job, wait: Callable[[], None]) -> Job:
    def waited() -> Any:
        result = job()
        wait()
        return result

    return waited


def _answer(job: Job) -> tuple[np.ndarray, ...]:
    """The sum of the values, which is all that the tape gives of them, and its gradients."""
    values, *gradients = map(_on_host, job())
    return values.sum(), *gradients


def _on_host(x: Any) -> np.ndarray:
    if isinstance(x, torch.Tensor):
        return x.cpu().numpy()
    return np.asarray(x.get() if hasattr(x, "get") else x)
