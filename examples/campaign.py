"""Make a small test campaign: 24 drives behind a lead car, as CSV files in a folder.

    python examples/campaign.py out/drives
    stlx check examples/campaign.stl out/drives --html out/report.html

Some drives have a slow brake or a loose steering, some never come close to the lead car, and in
one the radar drops out. The lane's offset is logged only while the lane keeper is on.
"""

import sys
from pathlib import Path

import numpy as np

DRIVES = 24
STEP = 0.1
SECONDS = 120
LANE_KEEPING = 2
"""The value of `mode` while the lane keeper steers."""


def drive(number: int) -> dict[str, np.ndarray]:
    rng = np.random.default_rng(number)
    time = np.arange(0, SECONDS, STEP)
    target = np.where(time < 60, 25.0, rng.choice([22.0, 27.0]))
    slows_at, slows_by = rng.uniform(30, 90), rng.choice([0, 6, 8, 10])
    lead = target + 0.3 - slows_by * np.exp(-(((time - slows_at) / 6) ** 2))
    delay = 12 if number % 7 == 3 else 3  # In steps, from a short gap to the brake.

    speed, gap, brake = np.full(len(time), 25.0), np.full(len(time), 45.0), np.zeros(len(time))
    for k in range(1, len(time)):
        brake[k] = gap[max(k - delay, 0)] < 30 and speed[k - 1] > lead[k - 1] - 1
        push = -4.0 if brake[k] else np.clip(0.8 * (target[k] - speed[k - 1]), -1.5, 1.5)
        speed[k] = speed[k - 1] + STEP * (push + rng.normal(0, 0.3))
        gap[k] = gap[k - 1] + STEP * (lead[k] - speed[k])
    if number == 5:
        gap[400:430] = np.nan

    mode = np.where((time > 10) & (time < rng.uniform(80, 130)), LANE_KEEPING, 1)
    gusts = np.convolve(rng.normal(size=len(time)), np.hanning(60), "same")
    offset = gusts * (0.05 if number % 5 == 2 else 0.025)
    offset[mode != LANE_KEEPING] = np.nan
    signals = {"speed": speed, "target": target, "gap": gap, "brake": brake}
    return {"time": time, **signals, "mode": mode, "offset": offset}


def main(folder: Path) -> None:
    for number in range(DRIVES):
        path = folder / f"day{1 + number // 12}" / f"drive{number:02}.csv"
        path.parent.mkdir(parents=True, exist_ok=True)
        signals = drive(number)
        table = np.column_stack(list(signals.values()))
        np.savetxt(path, table, "%.5g", ",", header=",".join(signals), comments="")


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "out/drives"))
