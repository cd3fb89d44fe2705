"""Run the benchmark and the tests on a GPU, with no network, and write one report.

`make gpu` starts this. It installs nothing, and imports only the standard library.
"""

import argparse
import json
import os
import shlex
import signal
import subprocess
import sys
import tempfile
import time
import zipfile
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from tests.gpu.report import FRAMEWORKS, Findings, markdown, problems, verdict

ROOT = Path(__file__).parents[2]
BENCHMARK_SHARE = 1 / 3
"""Of the time limit, so that a slow peer cannot crowd out the tests."""


class Workers:
    """Starts the processes of `tests.gpu.worker`, which leave their records in `scratch`."""

    def __init__(self, options: argparse.Namespace, scratch: Path) -> None:
        self.scratch = scratch
        self.command = [sys.executable, "-m", "tests.gpu.worker", f"--scratch={scratch}"]
        self.command += ["--stand-ins"] if options.stand_ins else []
        paths = [str(_importable(options.wheels, scratch / "site")), os.getenv("PYTHONPATH")]
        self.environment = os.environ | {
            "PYTHONPATH": os.pathsep.join(filter(None, paths)),
            "PYTHONDONTWRITEBYTECODE": "1",
            "PYTHONHASHSEED": "0",  # Every process must give a test the same name.
            "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1",
            "HYPOTHESIS_STORAGE_DIRECTORY": str(scratch / "hypothesis"),
            "XLA_PYTHON_CLIENT_PREALLOCATE": "false",  # Or JAX takes 75% of the GPU's memory.
            "OMP_NUM_THREADS": "1",
        }

    def run(
        self, stage: str, arguments: Sequence[str], deadline: float, count: int = 1
    ) -> tuple[list[dict[str, Any]], list[str]]:
        """The records of `count` processes, and how any of them ended badly."""
        logs = [self.scratch / f"{stage}-{number}.log" for number in range(count)]
        with ExitStack() as stack:
            processes = [self._start(stage, arguments, log, stack) for log in logs]
            faults = [_fault(*each, deadline) for each in zip(processes, logs, strict=True)]
        texts = [path.read_text() for path in sorted(self.scratch.glob(f"{stage}-*.jsonl"))]
        # The deadline may have cut the last line short.
        records = [json.loads(line) for text in texts for line in text.split("\n")[:-1]]
        return records, [f"The {stage} stage {fault}" for fault in dict.fromkeys(faults) if fault]

    def _start(
        self, stage: str, arguments: Sequence[str], log: Path, stack: ExitStack
    ) -> subprocess.Popen[bytes]:
        process = subprocess.Popen(
            [*self.command, stage, *arguments],
            cwd=ROOT,
            env=self.environment,
            stdin=subprocess.DEVNULL,
            stdout=stack.enter_context(log.open("wb")),
            stderr=subprocess.STDOUT,
            process_group=0,
        )
        stack.callback(_stop, process)
        return process


def _importable(wheels: Path, site: Path) -> Path:
    """A folder with the wheels' packages and the checkout's. Pure Python needs no installer."""
    site.mkdir()
    for wheel in wheels.glob("*.whl"):
        with zipfile.ZipFile(wheel) as archive:
            archive.extractall(site)
    (site / "stlx").symlink_to(ROOT / "stlx")
    (site / "stlx_backends").symlink_to(ROOT / "backends")
    return site


def _fault(process: subprocess.Popen[bytes], log: Path, deadline: float) -> str | None:
    try:
        status = process.wait(max(deadline - time.monotonic(), 0))
    except subprocess.TimeoutExpired:
        return "was cut off at its deadline."
    last_words = log.read_text(errors="replace")[-2000:]
    return f"lost a process, with status {status}.\n{last_words}" if status else None


def _stop(process: subprocess.Popen[bytes]) -> None:
    """With its group, since a test may have started processes of its own."""
    if process.poll() is None:
        os.killpg(process.pid, signal.SIGKILL)
        with suppress(subprocess.TimeoutExpired):  # A stuck driver must not cost the report.
            process.wait(1)


def examine(options: argparse.Namespace, workers: Workers, found: Findings) -> None:
    deadline = time.monotonic() + options.seconds
    print("Looking for a GPU.", flush=True)
    found.devices, found.faults = workers.run("probe", found.frameworks, deadline)
    usable = [each["framework"] for each in found.devices if found.accepts(each)]
    if not usable:
        return
    if options.benchmark:
        print("Running the benchmark, alone on the device.", flush=True)
        share = min(deadline, time.monotonic() + BENCHMARK_SHARE * options.seconds)
        found.timings, faults = workers.run("benchmark", usable, share)
        found.faults += faults
    print(f"Running the tests in {options.jobs} processes.", flush=True)
    arguments = [",".join(usable), *options.pytest]
    found.tests, faults = workers.run("tests", arguments, deadline, options.jobs)
    found.faults += faults


def _parser() -> argparse.ArgumentParser:
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    parser = argparse.ArgumentParser(prog="python -m tests.gpu.run", description=__doc__)
    add = parser.add_argument
    add("--wheels", type=Path, default=ROOT / ".wheels", help="the folder that `make wheels` fills")
    add("--out", type=Path, default=Path(os.getenv("OUT") or "out"), help="the report's folder")
    add("--seconds", type=float, default=540, help="the time limit (default: %(default)s)")
    add("--jobs", type=int, default=min(cores, 16), help="test processes (default: %(default)s)")
    add("--only", action="append", choices=FRAMEWORKS, help="only this framework; repeatable")
    add("--no-benchmark", dest="benchmark", action="store_false", help="run only the tests")
    add("--stand-ins", action="store_true", help="rehearse on the CPU, with a stand-in for CuPy")
    add("pytest", nargs="*", help="after --, arguments for pytest")
    return parser


def main(arguments: Sequence[str]) -> int:
    options, start = _parser().parse_args(arguments), time.monotonic()
    options.out.mkdir(parents=True, exist_ok=True)
    found = Findings(list(dict.fromkeys(options.only or FRAMEWORKS)), options.stand_ins)
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        examine(options, Workers(options, Path(scratch)), found)
    command = shlex.join(["python", "-m", "tests.gpu.run", *arguments])
    path = options.out / "gpu.md"
    path.write_text(markdown(found, command, time.monotonic() - start), "utf-8")
    print(verdict(found), *problems(found), f"The report is {path}.", sep="\n")
    return 1 if problems(found) else 0


if __name__ == "__main__":
    # The workers have process groups of their own, so only an orderly exit ends them.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit("Stopped."))
    sys.exit(main(sys.argv[1:]))
