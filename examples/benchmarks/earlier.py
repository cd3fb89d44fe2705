"""A small value and gradient on torch beside an earlier release, which git's history holds.

Run as a script, it times whichever stlx it imports.
"""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from timing import Rows, readable, seconds

RELEASE = "57d1365"
NOT_RUN = f"beside release {RELEASE}", "not run: it is not in this checkout's history"
TEXT = "F G[0,5] (x > 0 and y < 1)"
ROOT = Path(__file__).resolve().parents[2]


@contextmanager
def earlier_release() -> Iterator[Path | None]:
    """A folder to import it from, or None if it is not in this checkout's history."""
    command = ["git", "archive", RELEASE, "stlx", "backends"]
    archive = subprocess.run(command, cwd=ROOT, capture_output=True)
    if archive.returncode:
        yield None
        return
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(folder, filter="data")
        Path(folder, "backends").rename(Path(folder, "stlx_backends"))
        yield Path(folder)


def beside_an_earlier_release() -> Rows:
    with earlier_release() as folder:
        if folder is None:
            yield NOT_RUN
            return
        turns = [[run_in(each, __file__) for each in (ROOT, folder)] for _ in range(3)]
    for name in turns[0][0]:
        np.testing.assert_allclose(*[each[name]["answer"] for each in turns[0]], 1e-4, 1e-5)
        own, other = np.min([[each[name]["time"] for each in turn] for turn in turns], axis=0)
        what = f"value and gradient of the same on torch, {name}: now; release {RELEASE}"
        yield what, f"{readable(own)}; {readable(other)} ({other / own:.1f}×)"


def run_in(root: Path, *script: str) -> Any:
    """What a script prints as JSON, after the path of the stlx that it imported."""
    environment = {**os.environ, "PYTHONPATH": str(root)}
    source, found = json.loads(subprocess.check_output([sys.executable, *script], env=environment))
    assert Path(source).is_relative_to(root)
    return found


def _measure() -> None:
    from differentiating import on_torch

    import stlx

    phi, found = stlx.parse(TEXT), {}
    signals = np.random.default_rng(0).normal(size=(2, 50)).astype(np.float32)
    for name, semantics in ("exact", stlx.Exact()), ("LogSumExp", stlx.LogSumExp(10)):

        def robustness(x: Any, y: Any, semantics: Any = semantics) -> Any:
            return phi.robustness({"x": x, "y": y}, semantics=semantics)

        job = on_torch(robustness, *signals)
        found[name] = {"time": seconds([job])[0], "answer": np.hstack(job()).tolist()}
    print(json.dumps([stlx.__file__, found]))


if __name__ == "__main__":
    _measure()
