"""`stlx check` on a long CSV and on a long bag, beside what only reads them.

Run as a script, it only decodes a bag.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import redirect_stdout
from functools import partial
from io import StringIO
from pathlib import Path
from typing import Any

import numpy as np
from timing import Rows, readable, seconds

ROWS = MESSAGES = 10**6
ON_A_CSV = "G (x > 3 -> F[0,0.2] y > 1)", "G x + y + a + b + c + d + e + f + g < 0"
ON_A_BAG = "G (a.x > 3 -> F[0,0.2] b.y > 1)"
# A process inherits the peak memory of its parent, so a small one stands between.
_MEASURED = """
import resource, subprocess, sys
subprocess.run([sys.executable, "-m", "stlx", *sys.argv[1:]])
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def checking_a_csv() -> Rows:
    import pandas as pd

    from stlx.cli import main

    def check(text: str) -> None:
        with redirect_stdout(output := StringIO()):
            main(["check", text, path, "--json"])
        assert np.isfinite(json.loads(output.getvalue())[0]["robustness"])

    columns = np.random.default_rng(0).normal(size=(ROWS, 9)).round(4)
    frame = pd.DataFrame(columns, columns=[*"xyabcdefg"])
    frame.insert(0, "time", np.arange(ROWS) / 100)
    with tempfile.TemporaryDirectory() as folder:
        frame.to_csv(path := f"{folder}/log.csv", index=False)
        jobs = [partial(check, text) for text in ON_A_CSV]
        *own, reading = seconds([*jobs, partial(pd.read_csv, path)])
    what = "`stlx check` on a CSV of 10⁶ × 10, against `pandas.read_csv`: two signals; all nine"
    yield what, "; ".join(f"{each / reading:.1f}×" for each in own)


def checking_a_bag() -> Rows:
    """Each is a whole process, start-up included. Every message is on a topic that is read."""
    import stlx

    with tempfile.TemporaryDirectory() as folder:
        peaks = {}
        for name in "log.bag", "db3", "mcap":
            signals = _write_bag(path := Path(folder, name))
            expected = float(stlx.parse(ON_A_BAG).robustness(signals))
            turns = [(_check(path, expected), _process(__file__, str(path))) for _ in range(5)]
            assert all(int(alone[0]) == MESSAGES for _, alone in turns)
            own, other = np.min([(checked[1], alone[1]) for checked, alone in turns], axis=0)
            kind = {"log.bag": "ROS 1"}.get(name, name)
            what = f"`stlx check` on 10⁶ messages ({kind}); rosbags alone decoding them"
            yield what, f"{readable(own)}; {readable(other)} ({own / other:.2f}×)"
            peaks[name] = turns[0][0][0]
        _write_bag(path := Path(folder, "with images"), images=1000)
        both = f"{peaks['mcap'] / 1e9:.2f} GB; {_check(path, expected)[0] / 1e9:.2f} GB"
        yield "its largest process for mcap; the same with 1 GB of images beside them", both


def _write_bag(path: Path, images: int = 0) -> dict[str, Any]:
    from rosbags import rosbag1, rosbag2
    from rosbags.typesys import Stores, get_typestore

    import stlx

    if path.suffix == ".bag":
        types, writer = get_typestore(Stores.ROS1_NOETIC), rosbag1.Writer(path)
        serialize = types.serialize_ros1
    else:
        plugin = rosbag2.StoragePlugin["SQLITE3" if path.name == "db3" else "MCAP"]
        types = get_typestore(Stores.ROS2_HUMBLE)
        writer, serialize = (
            rosbag2.Writer(path, version=9, storage_plugin=plugin),
            types.serialize_cdr,
        )
    rng = np.random.default_rng(0)
    values, ticks = rng.normal(size=MESSAGES), np.cumsum(rng.integers(10**6, 9 * 10**6, MESSAGES))
    point, text = "geometry_msgs/msg/Point", "std_msgs/msg/String"
    image = serialize(types.types[text]("." * 10**6), text)
    with writer:
        topics = [writer.add_connection(name, point, typestore=types) for name in ("/a", "/b")]
        camera = writer.add_connection("/camera", text, typestore=types)
        for k, (tick, x) in enumerate(
            zip((ticks + 17 * 10**17).tolist(), values.tolist(), strict=True)
        ):
            writer.write(topics[k % 2], tick, serialize(types.types[point](x, x, 0), point))
            if images and not k % (MESSAGES // images):
                writer.write(camera, tick, image)
    times = (ticks - ticks[0]) / 1e9
    return {
        "a.x": stlx.timed(times[::2], values[::2]),
        "b.y": stlx.timed(times[1::2], values[1::2]),
    }


def _check(path: Path, expected: float) -> tuple[int, float]:
    """The peak memory of its largest process, and its time."""
    output, taken = _process("-c", _MEASURED, "check", ON_A_BAG, str(path), "--json")
    report, _, peak = output.rstrip().rpartition("\n")
    assert json.loads(report)[0]["robustness"] == expected
    return int(peak) * (1 if sys.platform == "darwin" else 1024), taken


def _process(*arguments: str) -> tuple[str, float]:
    """With compiled bytecode, as pip leaves it for an installed package."""
    environment = {**os.environ, "PYTHONDONTWRITEBYTECODE": ""}
    start = time.perf_counter()
    output = subprocess.check_output([sys.executable, *arguments], text=True, env=environment)
    return output, time.perf_counter() - start


def _decode(path: str) -> None:
    from rosbags.highlevel import AnyReader

    with AnyReader([Path(path)]) as reader:
        topics, count = [each for each in reader.connections if each.topic != "/camera"], 0
        for connection, _, raw in reader.messages(topics):
            reader.deserialize(raw, connection.msgtype)
            count += 1
    print(count)


if __name__ == "__main__":
    _decode(sys.argv[1])
