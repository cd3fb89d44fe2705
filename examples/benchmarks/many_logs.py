"""`stlx check` on a folder: all cores against one, its memory, and the size of its page.

    python examples/benchmarks/many_logs.py [--logs N] [--rows N]

It runs the command itself, start-up included, and fails if the jobs change what it prints.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

REQUIREMENTS = """
_error := abs(speed - target)
limit := always speed < 35
distance := always gap > 5
tracks := always (mode == 2 implies _error < 4)
brakes := always (gap < 15 implies eventually[0,2] brake)
settles := always (changed(target) implies eventually[0,8] always[0,2] _error < 2)
gentle := always abs(rate(speed)) < 60
in_lane := always (mode == 2 implies abs(offset) < 1.5)
cool := always mean[-10,0](temperature) < 75
not_long_hot := always duration(temperature > 74) < 20
moves := eventually speed > 20
"""
TURNS = 3


def write_log(path: Path, rows: int, seed: int) -> None:
    rng, time = np.random.default_rng(seed), np.arange(rows) / 100

    def drift(size: float) -> np.ndarray:
        slow = np.interp(time, time[::500], rng.normal(size=len(time[::500])))
        return size * (slow + rng.normal(0, 0.05, rows))

    target, gap = 20 + 4 * (time // 60 % 3), 30 + drift(7)
    signals = {"time": time, "speed": target + drift(1.2), "target": target, "gap": gap}
    signals |= {"brake": 1 * (gap < 14), "mode": 1 + (time % 100 > 20)}
    signals |= {"offset": drift(0.5), "temperature": 70 + drift(2)}
    pd.DataFrame(signals).round(4).to_csv(path, index=False)


def run(*arguments: object) -> tuple[float, float, bytes]:
    """The seconds, the megabytes of the largest process, and the output."""
    start = time.perf_counter()
    words = [sys.executable, "-m", "stlx", "check", *map(str, arguments)]
    with subprocess.Popen(words, stdout=subprocess.PIPE) as process:
        out = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    assert os.waitstatus_to_exitcode(status) in (0, 1)
    return time.perf_counter() - start, usage.ru_maxrss / 1024, out


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--logs", type=int, default=100)
    parser.add_argument("--rows", type=int, default=42_000)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        rules, page, folder = [Path(scratch, name) for name in ("rules.stl", "page.html", "logs")]
        rules.write_text(REQUIREMENTS)
        folder.mkdir()
        paths = [folder / f"{k:04}.csv" for k in range(args.logs)]
        for seed, path in enumerate(paths):
            write_log(path, args.rows, seed)
        turns = [(run(rules, folder, "--jobs", 1), run(rules, folder)) for _ in range(TURNS)]
        assert len({each[2] for turn in turns for each in turn}) == 1
        one, several = [min(each) for each in zip(*turns, strict=True)]
        fewer, with_page = (
            run(rules, *paths[: len(paths) // 4 + 1]),
            run(rules, folder, "--html", page),
        )
        print(f"{len(paths)} logs of {paths[0].stat().st_size / 1e6:.1f} MB, 10 requirements")
        print(
            f"one job: {one[0]:.1f} s; the default: {several[0]:.1f} s, {several[0] / one[0]:.2f}"
        )
        print(f"largest process: {several[1]:.0f} MB; for a quarter of the logs {fewer[1]:.0f} MB")
        print(f"with --html: {with_page[0]:.1f} s, a page of {page.stat().st_size / 1e6:.1f} MB")


if __name__ == "__main__":
    main()
