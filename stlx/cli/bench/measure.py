"""Measuring one backend. Each gets a process of its own, so that its peak memory is its own."""

import gc
import os
import pickle
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from time import perf_counter
from timeit import Timer
from typing import Any

import stlx
from stlx.adapter import Backend
from stlx.backend import load, why_unavailable
from stlx.cli.bench.work import Agreement, Answer, Signals, Work
from stlx.evaluation.static import static

_LEAST_REPEATS = 3


@dataclass
class Outcome:
    """Times are in seconds, and memory in bytes."""

    backend: str
    status: str
    """`"measured"`, `"absent"` or `"failed"`."""
    reason: str | None = None
    forward: float | None = None
    gradient: float | None = None
    compile: float | None = None
    peak_memory: int | None = None
    answer: Answer | None = None
    agreement: Agreement | None = None


def measure_apart(work: Work, backend: str, seconds: float) -> Outcome:
    """`backend` is a name, or a name and a device, as in `torch:cuda`."""
    # JAX would quietly compute in float32 otherwise.
    environment = os.environ | ({"JAX_ENABLE_X64": "1"} if work.dtype == "float64" else {})
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "exchange")
        path.write_bytes(pickle.dumps((work, backend, seconds)))
        command = [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()", str(path)]
        done = subprocess.run(command, env=environment, capture_output=True, check=False)
        if done.returncode == 0:
            return pickle.loads(path.read_bytes())  # type: ignore[no-any-return]
    if done.returncode < 0:
        reason = f"Signal {-done.returncode} ended it. Try a smaller --batch or --length."
    else:
        last_words = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        reason = f"Its process ended with status {done.returncode}. {last_words}".strip()
    return Outcome(backend, "failed", reason)


def serve() -> None:
    path = Path(sys.argv[1])
    work, backend, seconds = pickle.loads(path.read_bytes())
    try:
        outcome = measure(work, backend, seconds)
    except Exception as error:  # A framework may raise anything, and the others must still run.
        summary = str(error).strip().partition("\n")[0]
        outcome = Outcome(backend, "failed", f"{type(error).__name__}: {summary}")
    path.write_bytes(pickle.dumps(outcome))


def measure(work: Work, label: str, seconds: float) -> Outcome:
    name, _, device = label.partition(":")
    if reason := why_unavailable(name):
        return Outcome(label, "absent", reason)
    try:
        chosen = stlx.use(name, device or None)
    except stlx.BackendError as error:
        return Outcome(label, "absent", str(error))
    with chosen:
        backend = load(name)
        # A framework's own start-up, lazy imports included, belongs to no formula.
        trivial = Work(stlx.always(stlx.signal("x") > 1), 1, 2, work.dtype, "robustness", {})
        for call in _calls(trivial, backend, trivial.signals()):
            call()

        on_host = work.signals()  # Kept, or the work could hide in the memory that it frees.
        calls = _calls(work, backend, on_host)
        timers = [Timer(call, setup=gc.enable) for call in calls]  # It collects, as in real use.
        before = _peak_memory()
        first = sum([timer.timeit(1) for timer in timers])
        after = _peak_memory()
        forward, gradient = [_typical(timer, seconds) for timer in timers]
        values, gradients = [call() for call in calls]
    return Outcome(
        label,
        "measured",
        forward=forward,
        gradient=gradient,
        compile=max(first - forward - gradient, 0.0),
        peak_memory=None if before is None or after is None else after - before,
        answer=Answer(
            static(values, "result"), {name: static(x, name) for name, x in gradients.items()}
        ),
    )


def _calls(work: Work, backend: Backend, on_host: Signals) -> list[Callable[[], Any]]:
    """The forward pass and the gradient, each returning only once the device is done."""

    def ready(result: Any) -> Any:
        for x in result.values() if isinstance(result, dict) else [result]:
            backend.wait(x)
        return result

    signals = ready({name: stlx.asarray(x) for name, x in on_host.items()})
    forward, gradient = backend.compile(work.forward), backend.compile(work.gradient)
    return [lambda: ready(forward(signals)), lambda: ready(gradient(signals))]


def _typical(timer: Timer, seconds: float) -> float:
    times: list[float] = []
    deadline = perf_counter() + seconds
    while len(times) < _LEAST_REPEATS or perf_counter() < deadline:
        times.append(timer.timeit(1))
    return statistics.median(times)


def _peak_memory() -> int | None:
    """The most memory that this process has had resident; None where that is not known."""
    if sys.platform == "darwin":
        import resource

        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    # Not `getrusage`, which on Linux starts from the peak of the parent process.
    status = Path("/proc/self/status")
    for line in status.read_text().splitlines() if status.exists() else []:
        if line.startswith("VmHWM:"):
            return int(line.split()[1]) * 1024
    return None
