"""Several clocks, files, vehicles or names in what is read as a log."""

import numpy as np
import pytest

import stlx
from stlx import SignalError, StlxWarning, read_groups, read_log
from tests.logs import writers

pytestmark = pytest.mark.filterwarnings("error::stlx.StlxWarning")
CARS = "time,id,speed\n0,1,20\n0,2,5\n1,1,15\n1,2,5\n"
STACKED = "time,id,speed\n0,1,20\n1,1,15\n0,2,5\n1,2,5\n"
LONG = "time,name,value\n0,a,5\n1,a,1\n0,b,0\n4,a,5\n2,b,3\n0,mode,ON\n"


@pytest.fixture
def save(tmp_path):
    def saved(content, name="log.csv"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(content)
        return tmp_path / name

    return saved


def has_a_and_b(log):
    found = [log.times_of("a"), log["a"], log.times_of("b"), log["b"]]
    assert [each.tolist() for each in found] == [[0, 1, 4], [5, 1, 5], [0, 2], [0, 3]]
    assert (log.times, log.time_column) == (None, None)
    assert stlx.parse("always a > b").robustness(log) == -2


@pytest.mark.parametrize(
    ("header", "options"),
    [
        ("Time,a,Time,b", {}),
        ("stamp,a,stamp,b", {"time": "stamp"}),
        ("time_a,a,time_b,b", {"clocks": True}),
        ("t1,a,t2,b", {"clocks": True}),
    ],
)
def test_a_clock_for_each_signal(read, header, options):
    has_a_and_b(read(f"{header}\n10,5,10,0\n11,1,12,3\n14,5,,\n", **options))


def test_a_second_clock_that_is_not_read_gets_a_warning(read):
    content = "time_a,a,time_b,b\n0,5,0,0\n1,1,2,3\n4,5,,\n"
    with pytest.warns(StlxWarning, match="'time_b' looks like the clock.*--clocks"):
        assert read(content).times.tolist() == [0, 1, 4]
    assert read(content, clocks=False).times.tolist() == [0, 1, 4]
    assert read("time_a,a,time_b,b\n0,5,0,0\n1,1,1,3\n").times.tolist() == [0, 1]


def test_a_duration_is_no_clock(read):
    log = read("time,a,time_to_collision,b\n0,1,5,1\n1,1,6,1\n", clocks=True)
    assert (list(log), log.times_of("b").tolist()) == (["a", "time_to_collision", "b"], [0, 1])
    with pytest.warns(StlxWarning, match="'idle_time' goes back"):
        assert read("time,a,idle_time,b\n0,1,5,1\n1,1,4,1\n", clocks=True).times_of("b")[1] == 1


def test_clocks_in_different_units_share_one_axis(read):
    log = read("time [s],a,time [ms],b\n0.1,1,300,1\n0.2,1,400,1\n", clocks=True)
    assert log.times_of("b").tolist() == [0.2, 0.3]


def test_a_long_table_pivots(read):
    log = read(LONG, pivot=("name", "value"))
    has_a_and_b(log)
    assert stlx.parse('mode == "ON"').satisfied(log)
    with pytest.raises(SignalError, match=r"line 4: .*--pivot name value"):
        read(LONG)
    with pytest.raises(SignalError, match=r"line 8: .* goes back from '4' to '3'.*--sort"):
        read(LONG + "3,a,0\n", pivot=("name", "value"))


def test_a_name_in_a_long_table_advises_the_pivot(read):
    with pytest.raises(SignalError, match=r"has no column 'a'.*--pivot what 'how much'"):
        read("time,what,how much\n0,a,1\n1,b,2\n")["a"]


def test_times_of_day_do_not_pass_midnight_from_one_name_to_the_next(read):
    content = "time,name,value\n08:00,a,1\n22:00,a,1\n08:00,b,1\n22:00,b,1\n"
    assert read(content, pivot=("name", "value")).times_of("b").tolist() == [0, 14 * 3600]


@pytest.mark.parametrize("content", [CARS, STACKED])
def test_a_log_for_each_vehicle(save, content):
    cars = read_groups(save(content), by="id")
    phi = stlx.parse("eventually speed < 10")
    assert {car: phi.robustness(log) for car, log in cars.items()} == {"1": -5, "2": 5}
    assert [log.times.tolist() for log in cars.values()] == [[0, 1]] * 2
    assert read_groups(save(content), "id", time=False)["2"]["speed"].tolist() == [5, 5]


@pytest.mark.parametrize(
    "content",
    [
        CARS,
        CARS.replace("id", "who").replace(",1,", ",ann,").replace(",2,", ",bo,"),
        "time,robot_id,x\n0,1,0\n0.1,2,0\n1,1,0\n1.1,2,0\n",
        "time,id,x\n" + "".join(f"{k // 5000},{k % 5000},0\n" for k in range(10_000)),
    ],
    ids=len,
)
def test_vehicles_that_take_turns_get_a_warning(read, content):
    with pytest.warns(StlxWarning, match=f"--by {content.split(',')[1]}"):
        read(content)
    read(content, "time")


@pytest.mark.parametrize(
    "content",
    [
        "time,frame_id,x\n0,1,0\n1,2,0\n2,3,0\n3,4,0\n",
        "time,lane_id,x\n" + "".join(f"{t},{t // 4 % 2},0\n" for t in range(12)),
        "time,mode,x\n0,a,0\n1,a,1\n1,b,1\n2,b,2\n3,b,3\n4,b,4\n",
        "time,x\n" + "".join(f"{t // 3},{t * 0.5}\n" for t in range(12)),
    ],
)
def test_one_vehicle_gets_none(read, content):
    assert len(read(content).times) == content.count("\n") - 1


def test_vehicles_in_a_pivoted_table_get_the_warning_too(read):
    rows = [f"{t + car / 10},{car},{name},1\n" for t in range(3) for car in (1, 2) for name in "ab"]
    with pytest.warns(StlxWarning, match="apart, check each by itself .*--by id"):
        read("time,id,name,value\n" + "".join(rows), pivot=("name", "value"))


def test_one_vehicle_after_the_other_is_not_advised_to_sort(read):
    with pytest.raises(SignalError, match="--by id") as caught:
        read(STACKED)
    assert "sort" not in str(caught.value)


def test_groups_take_the_other_options(save):
    rows = [f"{car},{line}" for car in ("x", "y", "") for line in LONG.splitlines()[1:]]
    with pytest.warns(StlxWarning, match="left out 6 row.* with no 'car'"):
        cars = read_groups(
            save("\n".join(["car,time,name,value", *rows])), "car", pivot=["name", "value"]
        )
    assert list(cars) == ["x", "y"]
    has_a_and_b(cars["y"])
    held = read_groups(save("t,id,x\n0,a,1\n0,b,\n1,b,2\n1,a,\n"), hold=True)
    np.testing.assert_array_equal([held["a"]["x"], held["b"]["x"]], [[1, 1], [np.nan, 2]])


def test_files_join_on_their_common_axis(save):
    left, right = (
        save("time,a,x\n10,5,0\n11,1,0\n14,5,0\n", "l.csv"),
        save("t_ms,b,x\n10000,0,1\n12000,3,1\n", "r.tsv"),
    )
    log = read_log([left, right])
    has_a_and_b(log)
    assert (list(log)[:3], log["r.x"].tolist()) == (["l.time", "l.a", "l.x"], [1, 1])
    with pytest.raises(SignalError, match=r"l\.x, r\.x"):
        log["x"]


def test_a_bag_joins_a_table_of_dates(save, tmp_path):
    bag = writers.plain_bag(tmp_path / "run", "mcap")
    table = save("when,b\n2023-11-14T23:13:19.5+01:00,1\n")
    log = read_log([bag, table], time="when")
    assert (log.times_of("run./car/gap.data")[0], log.times_of("b")[0]) == (0.5, 0)
    with pytest.warns(StlxWarning, match="taken as UTC"):
        read_log([bag, save("when,b\n2023-11-14 22:13:20,1\n")])
    with pytest.raises(SignalError, match="cannot be lined up"):
        read_log([bag, save("t,b\n0,1\n")])


def test_files_of_one_name_are_told_apart_by_their_folders(save):
    paths = [save("t,x\n0,1\n", f"{run}/log.csv") for run in "ab"]
    assert list(read_log(paths)) == ["a/log.t", "a/log.x", "b/log.t", "b/log.x"]
    with pytest.raises(SignalError, match="two of the files"):
        read_log(paths[:1] * 2)


def test_a_file_with_no_ids_is_shared_by_the_groups(save):
    cars = read_groups([save(CARS), save("time,limit\n0,10\n", "road.csv")], "id")
    phi = stlx.parse("always speed < limit")
    assert {car: phi.robustness(log) for car, log in cars.items()} == {"1": -10, "2": 5}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": "nobody"}, "no column 'nobody'"),
        ({"by": None}, "by="),
        ({"by": ["id"]}, "by="),
        ({"colour": 1}, "'colour'"),
        ({"pivot": "id"}, "pivot="),
        ({"pivot": ("id", "id")}, "pivot="),
        ({"pivot": ("id", "speed"), "time": False}, "pivot="),
        ({"clocks": True, "time": "time"}, "clocks="),
        ({"clocks": "each"}, "clocks="),
        ({"sheet": "A"}, "no workbook"),
    ],
    ids=str,
)
def test_a_bad_option_is_named(save, options, message):
    with pytest.raises(SignalError, match=message):
        read_groups(save(CARS), **options)


@pytest.mark.parametrize("header", ["Series;Time;Value", "Quantity;Time;Level"])
@pytest.mark.parametrize("length", [3, 3000])
def test_a_long_table_of_one_series_after_another_names_pivot(read, header, length):
    rows = [f"{name};{t};{t % 7}\n" for name in ("cpu", "memory") for t in range(length)]
    text, (names, _, values) = header + "\n" + "".join(rows), header.split(";")
    with pytest.raises(SignalError, match=f"--pivot {names} {values}"):
        read(text)
    with pytest.warns(stlx.StlxWarning, match=f"--pivot {names} {values}"):
        read(text, sort=True)
    assert list(read(text, pivot=(names, values))) == ["cpu", "memory"]
