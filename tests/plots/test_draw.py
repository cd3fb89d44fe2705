import random
import re
from itertools import combinations

import pytest
from matplotlib import pyplot
from matplotlib.colors import to_hex
from matplotlib.patches import FancyBboxPatch

import stlx
from tests.random_formulas import random_formula

BLUE, GREEN, ORANGE = "#add8e6", "#98fb98", "#ffb347"


def read_dot(text):
    nodes = re.findall(r'n\d+ \[label="((?:[^"\\]|\\.)*)", fillcolor="(.*)"\]', text)
    edges = re.findall(r'n(\d+) -> n(\d+)(?: \[label="(\w+)"\])?', text)
    return nodes, [(nodes[int(a)][0], nodes[int(b)][0], role) for a, b, role in edges]


def boxes(figure):
    axes = figure.axes[0]
    patches = [patch for patch in axes.patches if isinstance(patch, FancyBboxPatch)]
    return list(zip([t for t in axes.texts if t.get_fontsize() == 10], patches, strict=True))


def test_the_picture_and_the_text_are_one_graph():
    phi = stlx.parse("x > $c until[0,$b] x < 2")
    nodes, edges = read_dot(stlx.to_dot(phi))
    operators = dict.fromkeys(["until[0,$b]", "x > $c", "x < 2"], ORANGE)
    assert dict(nodes) == {**operators, "x": BLUE, "$c": GREEN, "$b": GREEN, "2": GREEN}
    assert {("x > $c", "until[0,$b]", "left"), ("$b", "until[0,$b]", "to")} < set(edges)
    assert [source for source, _, _ in edges].count("x") == 2
    figure = stlx.draw(phi)
    assert [(text.get_text(), to_hex(box.get_facecolor())) for text, box in boxes(figure)] == nodes
    assert len(figure.axes[0].patches) == len(nodes) + len(edges)
    assert pyplot.get_fignums() == [figure.number]


@pytest.mark.parametrize("seed", range(8))
def test_boxes_hold_their_labels_and_do_not_overlap(seed):
    figure = stlx.draw(random_formula(random.Random(seed)))
    extents = []
    for text, box in boxes(figure):
        extents.append(box.get_window_extent())
        assert all(extents[-1].contains(*corner) for corner in text.get_window_extent().corners())
        assert all(figure.bbox.contains(*corner) for corner in extents[-1].corners())
    assert not any(a.overlaps(b) for a, b in combinations(extents, 2))


def test_names_are_escaped():
    phi = stlx.signal('"]; \\N &lt; $\\x{$\x07') > 0
    assert read_dot(stlx.to_dot(phi))[0][1][0] == r"`\"]; \\N &amp;lt; $\\x{$\\x07`"
    figure = stlx.draw(phi)
    figure.draw_without_rendering()
    assert figure.axes[0].texts[1].get_text() == '`"]; \\N &lt; $\\x{$\\x07`'


def test_huge_formulas_are_cut_short_and_say_so():
    shared = x = stlx.signal("x") > 0
    for _ in range(40):
        shared = stlx.eventually(shared, (0, 1)) & stlx.always(shared, (0, 1))
    wide = stlx.all_of(x.operands[0] > k for k in range(10_000))
    for phi, rest in (wide, "9,988 more"), (shared, "2 more"):
        assert rest in dict(read_dot(stlx.to_dot(phi))[0])
        assert len(boxes(stlx.draw(phi))) <= 102


def test_a_lone_constant_and_a_wrong_argument():
    assert [text.get_text() for text, _ in boxes(stlx.draw(stlx.TRUE))] == ["true"]
    with pytest.raises(stlx.FormulaError, match=r"stlx\.parse"):
        stlx.to_dot("x > 0")
