"""The requirements of a check, by name: from a file, a text, a formula or a dict of those."""

import os
import re
from collections.abc import Mapping
from difflib import get_close_matches
from typing import Any

from stlx.errors import FormulaError, ParseError
from stlx.requirements import load, read_requirements
from stlx.syntax.formulas import Formula
from stlx.syntax.node import brief
from stlx.syntax.words import NAME

# One word, or anything with an extension; but no comparison, which nearly every formula has.
_FILE_NAME = re.compile(r"[^\s<>=()]{1,999}|[^\n<>=]{1,999}\.[A-Za-z]\w*")
_LOG_NAME = re.compile(r"(?is).*\.(csv|tsv|parquet|gz|zip|jsonl|xlsx|mat|lvm|bag|mcap|db3|ulg|mf4)")
_LONGEST_NAME = 2000


def named_formulas(given: Any, dialect: str) -> dict[str, Formula]:
    if isinstance(given, Formula):
        return {brief(given, _LONGEST_NAME): given}
    if isinstance(given, str):
        return _read(given, dialect)
    if isinstance(given, os.PathLike):
        return load(given, dialect)
    if not isinstance(given, Mapping) or not given:
        raise FormulaError(
            "The requirements are a formula, its text, the path of a file, or a dict from name to "
            f"formula, and not {repr(given)[:80]}."
        )
    return {str(name): _one(name, each, dialect) for name, each in given.items()}


def _one(name: object, given: Any, dialect: str) -> Formula:
    found = list(read_requirements(given, dialect).values()) if isinstance(given, str) else [given]
    if len(found) > 1 or not isinstance(found[0], Formula):
        raise FormulaError(
            f"The requirement {name!r} must be one formula or its text, not {repr(given)[:80]}."
        )
    return found[0]


def _read(text: str, dialect: str) -> dict[str, Formula]:
    if os.path.isdir(text):
        raise FormulaError(f"{text!r} is a folder. Give a requirements file or a formula's text.")
    is_file = os.path.exists(text)
    try:
        formulas = load(text, dialect) if is_file else read_requirements(text, dialect)
    except FormulaError as error:
        if is_file and _LOG_NAME.fullmatch(text):
            raise FormulaError(
                f"{text!r} looks like a log. The formula or the requirements file comes first."
            ) from None
        if isinstance(error, ParseError) and not is_file and _FILE_NAME.fullmatch(text):
            raise _no_such_file(text) from None
        raise
    # A misspelt file name such as `drive.stl` would read as a flag.
    if not is_file and dialect == "stlx" and re.fullmatch(NAME, text) and formulas[text].signals:
        raise _no_such_file(text, f" For a flag write holds({text}).")
    return formulas


def _no_such_file(text: str, otherwise: str = "") -> FormulaError:
    advice = _nearest_file(text) or otherwise
    return FormulaError(f"There is no file {text!r}, and it is not a formula either.{advice}")


def _nearest_file(path: str) -> str:
    folder, name = os.path.split(path)
    try:
        nearest = get_close_matches(name, os.listdir(folder or "."), n=1)
    except (OSError, ValueError):
        return ""
    return f" Did you mean {os.path.join(folder, nearest[0])!r}?" if nearest else ""
