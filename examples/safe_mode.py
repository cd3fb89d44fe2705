"""A cruise controller that falls back to a safe mode when its monitor's margin shrinks.

The car follows another, which brakes hard for a while. The requirement is a gap of 5 m plus one
second of travel. The monitor gives the worst margin of the last two seconds, so the safe mode
starts at once, and ends only after the margin has stayed wide for that long.
"""

import numpy as np

import stlx

DT = 0.05
ALARM = 6.0  # Metres of margin.

gap, speed = stlx.signals("gap speed")
keeps_distance = gap > 5 + 1.0 * speed


def drive(guarded: bool, seed: int = 0) -> dict[str, np.ndarray]:
    rng = np.random.default_rng(seed)
    monitor = stlx.Monitor(stlx.historically(keeps_distance, (0, 2)), dt=DT)
    distance, own, ahead, history = 45.0, 25.0, 25.0, []
    for time in np.arange(0, 60, DT):
        [(_, margin)] = monitor.update({"gap": distance + rng.normal(0, 0.2), "speed": own})
        safe_mode = guarded and margin < ALARM
        history.append((distance, own, safe_mode))

        if safe_mode:
            acceleration = np.clip(2 * (ahead - own) - 2, -8, 0)
        else:  # Tuned for comfort, and so too gentle for an emergency.
            acceleration = np.clip(0.1 * (distance - 20 - own) + 0.4 * (ahead - own), -2.5, 1.5)
        own = max(own + acceleration * DT, 0)
        ahead = np.clip(ahead + (-6 if 10 <= time < 13.5 else 1) * DT, 0, 25)
        distance += (ahead - own) * DT
    return dict(zip(("gap", "speed", "safe_mode"), np.array(history).T, strict=True))


def main() -> None:
    for label, guarded in ("Without the monitor", False), ("With the monitor", True):
        run = drive(guarded)
        margin = stlx.always(keeps_distance).robustness(run, dt=DT)
        print(
            f"{label}: the requirement {'holds' if margin > 0 else 'fails'}, with a margin of "
            f"{margin:.1f} m and {run['safe_mode'].sum() * DT:.1f} s in safe mode."
        )


if __name__ == "__main__":
    main()
