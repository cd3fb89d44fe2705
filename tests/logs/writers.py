"""Small files of each binary format, made by that format's own library.

Each holds the same two signals: `gap` at 0, 1 and 4 s, and `speed` at 0.5 and 2 s. Where a format
has one clock, each signal's other cells are empty.
"""

import struct
from pathlib import Path

import numpy as np

GAP, SPEED = ([0, 1, 4], [5.0, 1, 5]), ([0.5, 2], [0.0, 3])
START = 1_700_000_000


def samples(log, name):
    """The times and the values that a signal has, to compare with GAP or SPEED."""
    is_there = ~np.isnan(log[name])
    return log.times_of(name)[is_there].tolist(), log[name][is_there].tolist()


def store(kind):
    from rosbags.typesys import Stores, get_typestore

    return get_typestore(Stores.ROS1_NOETIC if kind == "ros1" else Stores.ROS2_HUMBLE)


def bag(path, kind, messages, types=None, compression=None):
    """Each message is its topic, its time in seconds and its object. It returns the bag's path."""
    from rosbags import rosbag1, rosbag2

    types = types or store(kind)
    if kind == "ros1":
        writer, serialize = rosbag1.Writer(path), types.serialize_ros1
    else:
        plugin = rosbag2.StoragePlugin.MCAP if kind == "mcap" else rosbag2.StoragePlugin.SQLITE3
        writer = rosbag2.Writer(path, version=9, storage_plugin=plugin)
        serialize = types.serialize_cdr
    if compression:
        writer.set_compression(*compression)
    with writer:
        connections = {}
        for topic, seconds, message in sorted(messages, key=lambda each: each[1]):
            msgtype = message.__msgtype__
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, msgtype, typestore=types)
            time = START * 10**9 + round(seconds * 10**9)
            writer.write(connections[topic], time, serialize(message, msgtype))
    return Path(path)


def plain_bag(path, kind):
    types = store(kind)
    point, value = types.types["geometry_msgs/msg/Point"], types.types["std_msgs/msg/Float64"]
    messages = [("/car/gap", t, value(x)) for t, x in zip(*GAP, strict=True)]
    messages += [("/car/speed", t, point(x, 7, 8)) for t, x in zip(*SPEED, strict=True)]
    return bag(path, kind, messages, types)


def bag_file(path, kind):
    """The one file of a ROS 2 bag, without its folder."""
    (file,) = plain_bag(path.with_name("folder"), kind).glob("folder*")
    return file.rename(path)


def ulog_message(kind, body):
    return struct.pack("<HB", len(body), ord(kind)) + body


def ulog_of(path, messages, start=0, is_rewritten=True):
    """pyulog writes only what it has read, and tidies away what is odd in that."""
    from pyulog import ULog

    path.write_bytes(ULog.HEADER_BYTES + struct.pack("<BQ", 1, start * 10**6) + b"".join(messages))
    if is_rewritten:
        ULog(str(path)).write_ulog(str(path))
    return path


def ulog(path, formats, topics):
    """`topics` has packed samples by name and instance."""
    parts = [ulog_message("F", each.encode()) for each in formats]
    for key, ((name, instance), packed) in enumerate(topics.items()):
        parts.append(ulog_message("A", struct.pack("<BH", instance, key) + name.encode()))
        parts += [ulog_message("D", struct.pack("<H", key) + sample) for sample in packed]
    return ulog_of(path, parts)


def plain_ulog(path):
    def packed(times, values):
        pairs = zip(times, values, strict=True)
        return [struct.pack("<Qf", round((20 + t) * 1e6), x) for t, x in pairs]

    formats = ["radar:uint64_t timestamp;float gap;", "wheel:uint64_t timestamp;float speed;"]
    return ulog(path, formats, {("radar", 0): packed(*GAP), ("wheel", 0): packed(*SPEED)})


def mdf(path, groups, version="4.10", edit=None, **options):
    """Each group is a list of asammdf's signals, under its name."""
    from asammdf import MDF

    with MDF(version=version) as file:
        for name, signals in groups.items():
            file.append(signals, acq_name=name)
        if edit:
            edit(file)
        return Path(file.save(path.with_name("saved"), overwrite=True, **options)).rename(path)


def channel(name, times, values, **options):
    from asammdf import Signal

    return Signal(np.asarray(values), np.asarray(times, float) + 100, name=name, **options)


def plain_mdf(path, **options):
    groups = {"radar": [channel("gap", *GAP)], "wheel": [channel("speed", *SPEED)]}
    return mdf(path, groups, **options)


ROWS = [(0, 5, None), (0.5, None, 0), (1, 1, None), (2, None, 3), (4, 5, None)]


def workbook(path, **sheets):
    from openpyxl import Workbook

    book = Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def plain_workbook(path):
    return workbook(path, Info=[["Operator", "A"]], Data=[["time", "gap", "speed"], *ROWS])


def mat(path, variables, **options):
    from scipy.io import savemat

    with open(path, "wb") as file:
        savemat(file, variables, **options)
    return path


def plain_mat(path, **options):
    columns = np.array(ROWS, float).T
    return mat(path, dict(zip(["time", "gap", "speed"], columns, strict=True)), **options)


def plain_json(path):
    lines = [f'{{"t": {t}, "car": {{"gap": {g}, "speed": {v}}}}}\n' for t, g, v in ROWS]
    path.write_text("".join(lines).replace("None", "null"))
    return path


def plain_parquet(path):
    import pandas as pd

    pd.DataFrame(np.array(ROWS, float), columns=["time", "gap", "speed"]).to_parquet(path)
    return path


# For each: how to write it, and the names of its two signals.
FORMATS = {
    "ros1": (lambda path: plain_bag(path, "ros1"), "gap.data", "speed.x"),
    "db3 folder": (lambda path: plain_bag(path, "db3"), "gap.data", "speed.x"),
    "mcap folder": (lambda path: plain_bag(path, "mcap"), "gap.data", "speed.x"),
    "db3": (lambda path: bag_file(path, "db3"), "gap.data", "speed.x"),
    "mcap": (lambda path: bag_file(path, "mcap"), "gap.data", "speed.x"),
    "ulog": (plain_ulog, "gap", "speed"),
    "mdf": (plain_mdf, "gap", "speed"),
    "mdf compressed": (lambda path: plain_mdf(path, compression=2), "gap", "speed"),
    "mdf 3": (lambda path: plain_mdf(path, version="3.30"), "gap", "speed"),
    "workbook": (plain_workbook, "gap", "speed"),
    "mat": (plain_mat, "gap", "speed"),
    "mat compressed": (lambda path: plain_mat(path, do_compression=True), "gap", "speed"),
    "mat 4": (lambda path: plain_mat(path, format="4"), "gap", "speed"),
    "json": (plain_json, "gap", "speed"),
    "parquet": (plain_parquet, "gap", "speed"),
}
FILES = [name for name in FORMATS if "folder" not in name]
