"""Arguments that several commands share."""

import argparse
import math
import os
import re
from collections.abc import Iterable
from difflib import get_close_matches
from typing import Any

from stlx.cli.terminal import complain
from stlx.errors import FormulaError, ParseError, SignalError
from stlx.requirements import DIALECTS, load, read_requirements
from stlx.syntax.formulas import Formula
from stlx.syntax.words import NAME, SECONDS

# One word, or anything with an extension; but no comparison, which nearly every formula has.
_FILE_NAME = re.compile(r"[^\s<>=()]{1,999}|[^\n<>=]{1,999}\.[A-Za-z]\w*")
_LOG_ENDINGS = (".csv", ".tsv", ".parquet", ".gz", ".zip")
_FLAGS = {
    "dense=True": "--dense",
    "dense=False": "--no-dense",
    "dt= in seconds, or times=": "--dt in seconds, or --time",
    " If the text is right, give the signal as a categorical that lists it.": "",
}


def add_formula(
    parser: argparse.ArgumentParser, help: str = "text, or a requirements file", **default: Any
) -> None:
    parser.add_argument("formula", metavar="FORMULA_OR_FILE", help=help, **default)
    parser.add_argument("--dialect", choices=DIALECTS, default="stlx", help="the syntax it is in")


def add_evaluation(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--dt", type=float, help="the step between rows, in place of their times")
    parser.add_argument(
        "--param", action="append", default=[], metavar="NAME=VALUE", help="the value of $NAME"
    )
    parser.add_argument(
        "--padding", default="last", help="after the last row: last (default), truncate or a number"
    )


def for_the_shell(warning: str) -> str:
    """A warning of the library, with the flags that stand for its keywords."""
    for keyword, flag in _FLAGS.items():
        warning = warning.replace(keyword, flag)
    return warning


def add_reading(parser: argparse.ArgumentParser) -> Any:
    """The group of options for input that could be read in two ways."""
    group = parser.add_argument_group("reading the input")
    add, either = group.add_argument, group.add_mutually_exclusive_group().add_argument
    add("--time", metavar="NAME", help="the time column, if it is not found")
    add("--time-unit", metavar="UNIT", help=f"of numeric times: {', '.join(SECONDS)}")
    order: dict[str, Any] = {"dest": "dayfirst", "action": "store_const"}
    either("--dayfirst", const=True, help="01/02/2024 is in February", **order)
    either("--monthfirst", const=False, help="01/02/2024 is in January", **order)
    add("--decimal", metavar="MARK", help="the decimal mark, . or ,")
    return group


def requirements(args: argparse.Namespace) -> dict[str, Formula]:
    text = args.formula
    if os.path.isdir(text):
        raise FormulaError(f"{text!r} is a folder. Give a requirements file or a formula's text.")
    is_file = os.path.exists(text)
    try:
        formulas = load(text, args.dialect) if is_file else read_requirements(text, args.dialect)
    except ParseError:
        if is_file and text.lower().endswith(_LOG_ENDINGS):
            raise FormulaError(
                f"{text!r} looks like a log. The formula or the requirements file comes first."
            ) from None
        if not is_file and _FILE_NAME.fullmatch(text):
            raise _no_such_file(text) from None
        raise
    # A misspelt file name such as `drive.stl` would read as a flag.
    if (
        not is_file
        and args.dialect == "stlx"
        and re.fullmatch(NAME, text)
        and formulas[text].signals
    ):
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


def evaluation(args: argparse.Namespace, formulas: Iterable[Formula]) -> dict[str, Any]:
    """The options of `add_evaluation`, as `Formula.robustness` and `Monitor` take them."""
    params = _params(args.param, formulas)
    padding = args.padding if args.padding in ("last", "truncate") else _number(args.padding)
    if padding is None:
        raise SignalError(f"--padding takes last, truncate or a number, not {args.padding!r}.")
    return {"dt": args.dt, "params": params, "padding": padding}


def _params(pairs: list[str], formulas: Iterable[Formula]) -> dict[str, float]:
    values = {}
    for pair in pairs:
        name, _, text = pair.rpartition("=")
        value = _number(text)
        if not name or value is None:
            raise SignalError(f"--param takes NAME=NUMBER, as in --param eps=0.1, not {pair!r}.")
        values[name.strip().removeprefix("$")] = value
    wanted = {name for formula in formulas for name in formula.params}
    for name in sorted(values.keys() - wanted):
        complain(f"warning: --param {name} changes nothing, since no requirement has ${name}.")
    for name in sorted(wanted - values.keys()):
        raise SignalError(f"The parameter ${name} has no value. Give --param {name}=NUMBER.")
    return values


def _number(text: str) -> float | None:
    try:
        value = float(text)
    except ValueError:
        return None
    return None if math.isnan(value) else value
