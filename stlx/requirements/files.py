"""From a path or a text to named formulas, whatever the dialect."""

import os
import re
from importlib import import_module
from typing import Any

from stlx.errors import FormulaError, ParseError, collecting_warnings, suggestion
from stlx.requirements.names import UNNAMED
from stlx.requirements.sources import read_text, with_plain_newlines
from stlx.syntax.formulas import Formula
from stlx.syntax.limits import check_length
from stlx.syntax.node import brief

# Imported on demand, so that `import stlx` does not import the parser library.
_READERS: dict[str, tuple[str, dict[str, Any]]] = {
    "stlx": ("native", {}),
    "rtamt": ("rtamt", {}),
    "breach": ("breach", {}),
    "rtamt-dense": ("rtamt", {"dense": True}),
}
DIALECTS = tuple(_READERS)
_SIGNS = {
    "breach": re.compile(r"^[ \t]*((input|output) +)?(param +\w+ *=|signal +\w)", re.MULTILINE),
    "rtamt": re.compile(r"^[ \t]*(specification|(input|output|const) +(float|int)) ", re.MULTILINE),
}
"""Lines that give a dialect away, even in a file that has some other fault."""
_QUICKLY_TRIED = 100_000


def load(path: str | os.PathLike[str], dialect: str = "stlx") -> dict[str, Formula]:
    """Read a requirements file, as a dict from name to formula in the order of the file.

    Args:
        path: A text file of `name := formula` definitions, constants, `include`s and
            `#` comments.
        dialect: Its syntax: `"stlx"`, `"rtamt"`, `"rtamt-dense"` or `"breach"`.

    >>> stlx.load("examples/drive.stl")["speed_limit"]
    always speed < 30
    """
    try:
        whole = read_text(path)
    except (OSError, TypeError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise FormulaError(
            f"Cannot read the requirements file {str(path)[:200]!r}: {cause}. "
            "stlx.load takes a path; for the text of a formula use stlx.parse."
        ) from None
    try:
        return read_requirements(whole, dialect, os.fsdecode(path))
    except ParseError as error:
        reason, text, position = error.args
        if "\x1b[" in whole:
            reason += ". The file has a terminal's colour codes in it; remove them"
        elif dialect == "stlx" and (other := _dialect_of(whole)):
            reason += (
                f". This looks like another dialect: pass dialect={other!r} / --dialect {other}"
            )
        raise ParseError(f"{os.fspath(path)}: {reason}", text, position) from None


def read_requirements(
    text: str, dialect: str = "stlx", path: str | None = None
) -> dict[str, Formula]:
    """What `load` gives for a file that holds `text`. A lone formula is named by its text.

    >>> read_requirements("alw (x[t] > 0)", "breach")
    {'alw (x[t] > 0)': always x > 0}
    """
    try:
        module, options = _READERS[dialect]
    except (KeyError, TypeError):
        advice = suggestion(str(dialect), DIALECTS, "The dialects are")
        raise FormulaError(f"Unknown dialect {dialect!r}. {advice}") from None
    check_length(text)
    text = with_plain_newlines(text)
    options = {"path": path} if dialect == "stlx" else options
    formulas: dict[str, Formula] = import_module(f"{__package__}.{module}").read(text, **options)
    if not formulas:
        # An empty dict would let a check of nothing pass.
        raise ParseError(
            "There is no requirement here. Comments, constants and helpers alone check nothing",
            text,
            len(text.rstrip()),
        )
    if UNNAMED in formulas:
        line = text.strip()
        return {brief(formulas[UNNAMED]) if "\n" in line else line: formulas[UNNAMED]}
    return formulas


def _dialect_of(text: str) -> str | None:
    """Of a text that is not in the syntax of stlx."""
    for dialect in _SIGNS if len(text) <= _QUICKLY_TRIED else ():
        try:
            with collecting_warnings():
                read_requirements(text, dialect)
        except ParseError:
            continue
        return dialect
    return next((dialect for dialect, signs in _SIGNS.items() if signs.search(text)), None)
