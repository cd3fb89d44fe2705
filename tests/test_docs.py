"""The code of the README and of each page runs, in order, beside a copy of the examples."""

import re
import runpy
import shutil
import sys
from pathlib import Path
from unittest.mock import patch

import pytest

import stlx
from stlx.semantics.operators import OPERATORS

ROOT = Path(__file__).parents[1]
CODE = {
    page.name: blocks
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if (blocks := re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.S | re.M))
}


@pytest.mark.filterwarnings("error::stlx.StlxWarning")
@pytest.mark.parametrize("page", CODE)
def test_the_code_runs(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    namespace = {}
    with patch.dict(OPERATORS):  # A page may define one.
        for number, block in enumerate(CODE[page], 1):
            exec(compile(block, f"{page}, block {number}", "exec"), namespace)


def test_the_reference_lists_every_public_name():
    listed = re.findall(r"^::: stlx\.(\w+)", (ROOT / "docs/api.md").read_text("utf-8"), re.M)
    assert sorted(listed) == sorted(stlx.__all__)


@pytest.mark.filterwarnings("error::stlx.StlxWarning")
@pytest.mark.parametrize("script", ["draw_windows.py", "draw_door.py"])
def test_a_picture_can_be_redrawn(script, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", [script, str(tmp_path / "picture.png")])
    runpy.run_path(str(ROOT / "examples" / script))
    assert (tmp_path / "picture.png").read_bytes().startswith(b"\x89PNG")
