"""`stlx learn`, and `stlx check` on what it prints."""

from pathlib import Path

import numpy as np
import pytest

pytestmark = pytest.mark.extras


def write(folder, count, peak, header="time,Speed [m/s],mode"):
    rng = np.random.default_rng([count, peak])
    Path(folder).mkdir()
    for run in range(count):
        speed = rng.uniform(10, 26, rng.integers(8, 14))
        speed[run % 2 * -1 if run < 4 else rng.integers(8)] = peak
        rows = [f"{k / 2},{x:.2f},{rng.choice(['A', 'B'])}" for k, x in enumerate(speed)]
        Path(folder, f"{run}.csv").write_text("\n".join([header, *rows]))


def test_check_reads_what_it_prints(command):
    write("good", 12, 26)
    write("bad", 12, 34)
    status, out, err = command("learn", "--good", "good", "--bad", "bad", "--size", "1")
    assert (status, err) == (0, "")
    assert out.splitlines() == [
        "# Learnt from 12 good and 12 bad logs, and right on 24 of them.",
        "# Accuracy on held-out logs: 100.0% (24 of 24), by 5-fold cross-validation.",
        "learnt := always `Speed [m/s]` < 30",
    ]
    Path("learnt.stl").write_text(out)
    assert command("check", "learnt.stl", "good").status == 0
    assert command("check", "learnt.stl", "bad").out.count("VIOLATED  learnt") == 12


def test_noise_does_badly_on_held_out_logs(command):
    write("good", 11, 26)
    write("bad", 12, 26)
    status, out, err = command("learn", "--good", "good", "--bad", "bad", "--size", "1")
    assert (status, "fit to noise" in err) == (0, True)
    assert float(out.partition("held-out logs: ")[2].partition("%")[0]) < 75
    assert "# Wrong on " in out


def test_groups_a_step_and_too_few_to_hold_out(command):
    Path("good.csv").write_text("id,learnt\na,1\na,2\nb,2\nb,1\n")
    Path("bad.csv").write_text("id,learnt\na,9\na,8\n")
    arguments = "--by", "id", "--dt", "0.5"
    status, out, _ = command("learn", "--good", "good.csv", "--bad", "bad.csv", *arguments)
    assert status == 0
    assert "2 good and 1 bad log, and right on 3" in out
    assert "unknown: that takes two logs of each kind.\n# Check it with --dt 0.5." in out
    Path("learnt.stl").write_text(out)
    assert command("check", "learnt.stl", "good.csv", *arguments).status == 0
    assert command("check", "learnt.stl", "bad.csv", *arguments).status == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--good examples/drive.csv", "required: --bad"),
        ("--good examples --bad examples/drive.csv", "both good and bad"),
        ("--good examples --bad absent.csv", "absent.csv"),
    ],
)
def test_bad_input(command, arguments, message):
    status, out, err = command("learn", *arguments.split())
    assert (status, out) == (2, "")
    assert message in err
