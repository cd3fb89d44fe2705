"""One process of `make gpu`: it finds the devices, runs the benchmark, or takes a share of tests.

It writes each record as soon as it has it, so that a crash or the deadline loses nothing earlier.
"""

import argparse
import builtins
import hashlib
import json
import os
import re
import sys
import time
from collections.abc import Generator
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any
from unittest.mock import patch

import pytest

from tests import frameworks
from tests.backends.cupy_stand_in import install_stand_in
from tests.gpu.report import Record

ROOT = Path(__file__).parents[2]
NEEDED = {"array_api_compat", "array_api_strict", "cmaes", "cupy", "hypothesis", "jax", "lark"}
NEEDED |= {"numpy", "pandas", "pytest", "stlx", "stlx_backends", "tests", "torch"}
"""The lack of any other package leaves out the tests that use it. The lack of these is a fault."""


def write(path: Path, **record: Any) -> None:
    with path.open("a") as file:
        file.write(json.dumps(record) + "\n")


def device_of(name: str) -> Record:
    """Where the arrays that `fw` gives to a test are, once a kernel has run on them."""
    try:
        x = frameworks.Framework(name).array([1.0], "float32")
        float((x + x)[0])
        library = import_module("torch" if name == "cuda" else name)
        if name == "cupy":
            properties = library.cuda.runtime.getDeviceProperties(x.device.id)
            device, is_gpu = properties["name"].decode(), True
        elif name == "cuda":
            device = library.cuda.get_device_name(x.device) if x.is_cuda else str(x.device)
            is_gpu = x.is_cuda
        else:
            device, is_gpu = x.device.device_kind, x.device.platform == "gpu"
    except Exception as error:  # Each framework has errors of its own for a missing driver.
        return {"version": None, "device": _summary(error), "is_gpu": False}
    return {"version": library.__version__, "device": device, "is_gpu": is_gpu}


def _summary(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}".partition("\n")[0][:200]


def _is_optional(package: str | None) -> bool:
    """Whether it is absent, and may be."""
    top = (package or "").partition(".")[0]
    return bool(top) and top not in NEEDED and find_spec(top) is None


class Absent:
    """Takes the place of an absent package, so that the other tests of a module still run."""

    is_collecting = True

    def __init__(self, package: str) -> None:
        self._package = package

    def __call__(self, *_: Any, **__: Any) -> "Absent":
        if not Absent.is_collecting:
            raise ModuleNotFoundError(f"No module named {self._package!r}", name=self._package)
        return self

    def __getattr__(self, name: str) -> "Absent":
        if name.startswith("_") or name == "pytestmark":  # pytest asks these of any global.
            raise AttributeError(name)
        return self()


class Share:
    """A pytest plugin. Each process collects every test, and runs those that it claims first."""

    def __init__(self, names: list[str], records: Path) -> None:
        self.names = names
        self.records = records
        self.result: Record = {}

    @pytest.hookimpl(wrapper=True)
    def pytest_collection(self) -> Generator[None, object, object]:
        plain = builtins.__import__

        # Not through `sys.modules`, where stlx would take the placeholder for the package.
        def lenient(name: str, globals: Any = None, *others: Any, **options: Any) -> Any:
            try:
                return plain(name, globals, *others, **options)
            except ModuleNotFoundError as error:
                file = Path((globals or {}).get("__file__") or "")
                is_test = file.name.startswith("test_") or file.is_relative_to(ROOT / "tests")
                if is_test and _is_optional(error.name):
                    return Absent(name)
                raise

        with patch("builtins.__import__", lenient):
            result = yield
        Absent.is_collecting = False
        return result

    def pytest_ignore_collect(self, collection_path: Path) -> bool | None:
        """A module that names neither the fixture nor the marker is not even imported."""
        if not collection_path.match("*.py"):
            return None
        return not re.search(rb"\b(fw|on_jax)\b", collection_path.read_bytes()) or None

    def pytest_collectreport(self, report: pytest.CollectReport) -> None:
        if not report.passed:
            outcome = {"outcome": report.outcome, "detail": report.longreprtext[-3000:]}
            write(self.records, test=report.nodeid, framework=None, **outcome)

    def pytest_runtestloop(self, session: pytest.Session) -> bool:
        items = [item for item in session.items if _framework(item) in self.names]
        # The long ones go last, so that the deadline would cut off the fewest.
        # JAX compiles each formula, so its tests are the longest of all.
        items.sort(key=lambda item: _framework(item) == "jax")
        items.sort(key=lambda item: item.get_closest_marker("sweep") is not None)
        for item in items:
            self._write(item, outcome="not started")
        for item in filter(self._claim, items):
            self._write(item, outcome="unfinished")
            self.result = {"outcome": "passed"}
            start = time.monotonic()
            item.ihook.pytest_runtest_protocol(item=item, nextitem=None)
            self.result["seconds"] = time.monotonic() - start
            self._write(item, **self.result, **device_of(_framework(item)))
        return True

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_makereport(
        self, call: pytest.CallInfo[None]
    ) -> Generator[None, pytest.TestReport, pytest.TestReport]:
        report = yield
        error = call.excinfo.value if call.excinfo else None
        if report.passed or self.result["outcome"] == "failed":
            return report
        cause = getattr(error, "__cause__", None) or error  # stlx wraps the lack of an extra.
        if isinstance(cause, ModuleNotFoundError) and _is_optional(cause.name):
            self.result = {"outcome": "left out", "reason": f"needs {cause.name}"}
        else:
            self.result = {
                "outcome": report.outcome,
                "reason": _summary(error) if error else "",
                "detail": report.longreprtext[-3000:] if report.failed else "",
            }
        return report

    def _claim(self, item: pytest.Item) -> bool:
        claim = self.records.with_name(hashlib.sha256(item.nodeid.encode()).hexdigest())
        try:
            claim.touch(exist_ok=False)
        except FileExistsError:
            return False
        return True

    def _write(self, item: pytest.Item, **record: Any) -> None:
        write(self.records, test=item.nodeid, framework=_framework(item), **record)


def _framework(item: pytest.Item) -> str:
    if item.get_closest_marker("on_jax"):
        return "jax"
    return str(item.callspec.params.get("fw")) if hasattr(item, "callspec") else ""


def run_tests(names: list[str], arguments: list[str], records: Path) -> int:
    options = ["-q", "--tb=short", "-p", "no:cacheprovider", f"--basetemp={records}.tmp"]
    options += ["--override-ini=testpaths=tests"]  # The docstrings of stlx run on NumPy alone.
    status = pytest.main([*options, *arguments], plugins=[Share(names, records)])
    is_recorded = status in (pytest.ExitCode.TESTS_FAILED, pytest.ExitCode.NO_TESTS_COLLECTED)
    return 0 if is_recorded else status


def run_benchmark(names: list[str], stand_ins: bool, records: Path) -> None:
    sys.path.insert(0, str(ROOT / "examples" / "benchmarks"))
    for row in import_module("gpu").rows(names, on_cpu=stand_ins):
        write(records, **row._asdict())


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scratch", type=Path, required=True)
    parser.add_argument("--stand-ins", action="store_true")
    parser.add_argument("stage", choices=["probe", "benchmark", "tests"])
    parser.add_argument("arguments", nargs=argparse.REMAINDER)
    options = parser.parse_args()
    records = options.scratch / f"{options.stage}-{os.getpid()}.jsonl"
    if options.stand_ins:
        install_stand_in()
        frameworks.CUDA = "cpu"
        os.environ["JAX_PLATFORMS"] = "cpu"
    if options.stage == "tests":
        return run_tests(options.arguments[0].split(","), options.arguments[1:], records)
    if options.stage == "benchmark":
        run_benchmark(options.arguments, options.stand_ins, records)
    else:
        for name in options.arguments:
            write(records, framework=name, **device_of(name))
    return 0


if __name__ == "__main__":
    sys.exit(main())
