"""The bar on standard error."""

import pytest

from stlx import falsify, parse
from tests.search.walking import BOUNDS, walk


@pytest.mark.parametrize(
    ("progress", "is_terminal", "is_long", "shows"),
    [(True, 0, 0, 1), (None, 1, 1, 1), (None, 1, 0, 0), (None, 0, 1, 0), (False, 1, 1, 0)],
)
def test_the_bar(progress, is_terminal, is_long, shows, capsys, monkeypatch):
    monkeypatch.setattr("sys.stderr.isatty", lambda: bool(is_terminal))
    monkeypatch.setattr("stlx.simulation.progress._PATIENCE", 0 if is_long else 1e9)
    falsify(parse("always x < 9"), walk, BOUNDS, budget=40, progress=progress)
    shown = capsys.readouterr().err
    assert "40 of at most 40 runs, robustness +1" in shown if shows else not shown
