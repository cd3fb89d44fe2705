"""Measures and the words that go with them, at the command line."""

import io
from pathlib import Path

import pytest

from tests.logs import writers

LOG = """\
time,hot,alarm,fix,mode,command
0,1,0,1,OFF,OFF
1,1,0,,OFF,AUTO
2,0,0,,AUTO,AUTO
3,1,0,,AUTO,AUTO
9,1,1,1,AUTO,AUTO
"""


@pytest.fixture
def both(command, monkeypatch):
    """What `check` and `watch` say of one requirement."""
    Path("log.csv").write_text(LOG)

    def run(text, *flags):
        monkeypatch.setattr("sys.stdin", io.StringIO(LOG))
        return command("check", text, "log.csv", *flags), command("watch", text, *flags)

    return run


@pytest.mark.parametrize("flags", [(), ("--hold",)])
@pytest.mark.parametrize(
    ("text", "status"),
    [
        ("always (duration(hot) >= 5 implies alarm)", 0),
        ("always duration(hot) < 6", 1),
        ("always age(fix) < 3", 1),
        ("always age(fix) <= 3", 0),
        ("always total_time[-2,1](hot) <= 3", 0),
        ("always rises[-3,0](changed(mode)) < 1", 1),
        ("always duration(mode != command) < 1", 0),
        ("always holds(mode == command)", 1),
        ('always (mode in ("OFF", "AUTO") and not missing(command))', 0),
    ],
)
def test_check_and_watch_agree(both, text, status, flags):
    checked, watched = both(text, *flags)
    assert (checked.status, watched.status) == (status, status), (checked, watched)


def test_two_signals_of_text(both, command):
    checked, watched = both("always mode == command")
    assert 'at 1 (command = "AUTO", mode = "OFF")' in checked.out
    assert (watched.status, "holds(mode == command)" in watched.err) == (2, True)
    assert command("check", "always mean[-2,0](hot) < 1", "log.csv", "--plot", "p.png").status == 1
    assert command("check", "always mode == command", "log.csv", "--plot", "p.png").status == 1


def test_a_past_window_that_the_start_cut_short_is_noted(both):
    checked, _ = both("always (historically[0,5] hot implies alarm)")
    assert "historically[0,5] was cut short" in checked.out
    assert "duration(hot) >= 5" in checked.out
    assert "cut short" not in both("always (historically[0,5] hot implies not alarm)")[0].out


def test_age_runs_to_the_end_of_the_whole_log(command):
    groups = {
        "gps": [writers.channel("fix", [0.0, 0.25, 0.5], [1.0, 1, 1])],
        "wheels": [writers.channel("speed", [0.0, 10.0], [0.0, 0])],
    }
    writers.mdf(Path("log.mf4"), groups)
    status, out, _ = command("check", "always age(fix) < 0.5", "log.mf4")
    assert (status, "robustness -9," in out) == (1, True), out
