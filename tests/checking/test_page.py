"""The HTML report: its figures as data, and the page in a real browser."""

import base64
import gzip
import json
import re
import runpy
import shutil
import sys
from pathlib import Path

import numpy as np
import plotly.graph_objects as go
import pytest

import stlx
from stlx.checking.page import figures

ROOT = Path(__file__).parents[2]


def figures_in(path):
    found = re.findall(r'<script id="figure-([\d-]+)"[^>]*>([^<]*)', Path(path).read_text())
    return {place: json.loads(gzip.decompress(base64.b64decode(x))) for place, x in found}


def array(packed):
    return np.frombuffer(base64.b64decode(packed["bdata"]), packed["dtype"])


@pytest.fixture
def campaign(command, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["campaign.py", "drives"])
    runpy.run_path(str(ROOT / "examples/campaign.py"), run_name="__main__")
    return stlx.check(ROOT / "examples/campaign.stl", "drives", html="report.html")


def test_plotly_accepts_each_figure(campaign):
    found = figures_in("report.html")
    assert len(found) == len(campaign.results) == 120
    for each in list(found.values())[10:30]:
        for trace in each["figure"]["data"]:
            trace["x"] = array(each["times"][trace["x"]]) if type(trace["x"]) is str else trace["x"]
        assert go.Figure(each["figure"]).data
    titles = [note["text"] for note in found["0-4"]["figure"]["layout"]["annotations"]]
    assert (titles[1], "speed" in titles[0], "target" in titles[0]) == ("_speed_error", True, True)


def test_thinning_loses_no_peak_and_no_violation(command, monkeypatch):
    monkeypatch.setattr(figures, "_ROOM_FOR_ALL", 19_000)  # The share of one cell in a thousand.
    x = np.random.default_rng(0).uniform(1, 2, 10**6)
    dips = [123_456, 654_321, 999_999]
    x[dips], x[17] = [-1, -5, -2], 9
    stlx.check("always x > 0", x, html="r.html")
    assert len(re.search(r'id="figure-0-0"[^>]*>([^<]*)', Path("r.html").read_text())[1]) <= 19_000
    found = figures_in("r.html")["0-0"]
    times, drawn = array(found["times"]["x"]), array(found["figure"]["data"][0]["y"])
    assert (sorted(drawn[drawn < 0]), drawn.max()) == ([-5, -2, -1], 9)
    layout = found["figure"]["layout"]
    (shading,) = [each["path"] for each in layout["shapes"] if each["type"] == "path"]
    assert list(map(float, re.findall(r"M([\d.]+),", shading))) == dips
    start, end = layout["xaxis"]["range"]
    assert start < 654_321 < end < start + 1000
    is_near = (times >= start) & (times < end - 1)  # Here every sample is kept.
    np.testing.assert_allclose(drawn[is_near], x[int(start) : int(end) - 1], 1e-6)


def test_a_small_change_of_a_large_value_is_kept(command):
    stlx.check("always x > 0", 1e9 + np.arange(5.0), html="r.html")
    drawn = array(figures_in("r.html")["0-0"]["figure"]["data"][0]["y"])
    assert (drawn - 1e9).tolist() == [0, 1, 2, 3, 4]


def test_without_the_extra(command, monkeypatch):
    monkeypatch.setitem(sys.modules, "plotly", None)
    outcome = command("check", "speed > 0", "examples/drive.csv", "--html", "r.html")
    assert (outcome.status, outcome.out, "stlx[report]" in outcome.err) == (2, "", True)


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    if (chromium := shutil.which("chromium")) is None:
        pytest.skip("needs Chromium, which `make browser` installs")
    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=chromium)


@pytest.fixture
def opened(browser):
    """Opens a file. The page may report no error, and ask for nothing else."""
    page, faults = browser.new_page(viewport={"width": 1200, "height": 900}), []
    page.on("pageerror", lambda error: faults.append(error))
    page.on("dialog", lambda dialog: faults.append(dialog.message) or dialog.dismiss())
    page.on("console", lambda line: line.type == "error" and faults.append(line.text))
    page.on("request", lambda x: x.url.startswith(("file:", "data:")) or faults.append(x.url))
    yield lambda path, place="": (page.goto(Path(path).absolute().as_uri() + place), page)[1]
    page.close()
    assert not faults


def logs_on(page):
    return [x[-6:-4] for x in page.locator("#grid tbody tr:visible th").all_text_contents()]


def shown_time(page):
    page.wait_for_selector("#plot .main-svg .scatterlayer path", state="attached")
    return page.evaluate("() => document.getElementById('plot').layout.xaxis.range")


@pytest.mark.sweep
def test_the_grid_sorts_and_filters(campaign, opened):
    page, frame = opened("report.html"), campaign.to_frame()
    lane = frame[frame["requirement"] == "stays_in_lane"].sort_values("margin")
    expected = [log[-6:-4] for log in lane["log"]]
    page.click("#grid thead >> text=stays_in_lane")
    assert logs_on(page) == expected
    page.click("#grid thead >> text=stays_in_lane")
    assert logs_on(page) == expected[::-1]
    page.select_option("#by-requirement", label="stays_in_lane")
    page.select_option("#by-outcome", "violated")
    assert set(logs_on(page)) == set(expected[: (lane["verdict"] == "violated").sum()])
    page.fill("#by-name", "DAY1")
    assert sorted(logs_on(page)) == ["02", "07"]
    signs = {text[0] for text in page.locator("#grid td").all_text_contents()}
    assert signs == set("✓○✗?")


@pytest.mark.sweep
def test_a_cell_opens_its_reasons_and_a_plot_that_zooms_and_pans(campaign, opened):
    page = opened("report.html")
    page.click("#summary >> text=drive02.csv")
    start, end = shown_time(page)
    assert "margin -0.1406, decided by abs(offset) < 0.5" in page.text_content("#case-reasons")
    assert 60 < start < 79.5 < 81.5 < end < 100
    box = page.locator("#plot .nsewdrag").first.bounding_box()
    middle = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
    page.mouse.move(*middle)
    page.mouse.down()
    page.mouse.move(middle[0] - 200, middle[1], steps=4)
    page.mouse.up()
    wait = (
        "limit => { const [a, b] = document.getElementById('plot').layout.xaxis.range; return %s }"
    )
    page.wait_for_function(wait % "a > limit", arg=start + 1)
    page.mouse.wheel(0, -300)
    page.wait_for_function(wait % "b - a < limit", arg=0.99 * (end - start))
    page.click("#to-whole")
    page.wait_for_function(wait % "b - a > limit", arg=119)
    page.click("#to-violation")
    assert shown_time(page) == [start, end]
    page.keyboard.press("Escape")
    page.click("#summary >> text=drive02.csv")  # The same cell opens again.
    page.wait_for_selector("dialog[open]")


@pytest.mark.sweep
def test_names_and_cells_stay_text(command, opened):
    tag = "<img src=x onerror=alert(1)>"
    name, cell = f"</script>{tag}{{{{7*7}}}}", "<b>a&amp;</b>"
    Path(f"{tag}.csv").write_text(f"time,{name},<i>m\n0,1,{cell}\n1,2,B\n")
    phi = stlx.always((stlx.signal(name) < 2) & (stlx.signal("<i>m") == cell))
    stlx.check({name: phi}, [f"{tag}.csv", "<s>gone.csv"], html="r.html")
    page = opened("r.html", "#0-0")
    shown_time(page)
    assert page.text_content("#case-title") == f"{name} on {tag}.csv: violated"
    words = page.locator("#plot text").all_text_contents()
    assert {name, cell, "<i>m"} <= set(words)
    assert page.locator("img, b, i, s").count() == 0
    page.keyboard.press("Escape")
    page.click("#grid .error")
    page.wait_for_selector("text=There is no plot")
    assert "<s>gone.csv: cannot read the file" in page.text_content("#case-reasons")
