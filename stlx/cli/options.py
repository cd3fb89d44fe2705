"""Arguments that several commands share."""

import argparse
import math
import os
import re
from collections.abc import Iterable
from dataclasses import fields
from difflib import get_close_matches
from typing import Any

from stlx.cli.terminal import complain
from stlx.errors import FormulaError, ParseError, SignalError
from stlx.evaluation.times.clock import even_clock
from stlx.logs.options import ReadOptions
from stlx.requirements import DIALECTS, load, read_requirements
from stlx.syntax.formulas import Formula
from stlx.syntax.words import NAME, SECONDS

# One word, or anything with an extension; but no comparison, which nearly every formula has.
_FILE_NAME = re.compile(r"[^\s<>=()]{1,999}|[^\n<>=]{1,999}\.[A-Za-z]\w*")
_LOG_NAME = re.compile(r"(?is).*\.(csv|tsv|parquet|gz|zip|jsonl|xlsx|mat|lvm|bag|mcap|db3|ulg|mf4)")
# As in `sort=True / --sort`.
_KEYWORD_OR_FLAG = re.compile(r"(?:read_groups\(by=.*?\)|\b\w+=(?:\(.*?\)|'.*?'|\w*)) / --")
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


def for_the_shell(message: str) -> str:
    """A message of the library, with the flags that stand for its keywords."""
    message = _KEYWORD_OR_FLAG.sub("--", message)
    for keyword, flag in _FLAGS.items():
        message = message.replace(keyword, flag)
    return message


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
    add("--encoding", metavar="NAME", help="of a file that does not mark its own, such as cp1251")
    add("--hold", action="store_true", help="fill an empty cell with the last value above it")
    clocks = "each signal is on the nearest time column to its left"
    add("--clocks", action=argparse.BooleanOptionalAction, help=clocks)
    add("--pivot", nargs=2, metavar=("NAME", "VALUE"), help="the columns of one reading a row")
    add("--sheet", metavar="NAME", help="of a workbook")
    return group


def add_logs(parser: argparse.ArgumentParser) -> None:
    """Files, and the options that need a whole one."""
    formats = "a table, JSON Lines, Parquet, a ROS bag, ULog, MDF, a workbook or .mat"
    parser.add_argument("logs", metavar="LOG", nargs="+", help=formats)
    add = add_reading(parser).add_argument
    add("--sort", action="store_true", help="order the rows by time")
    add("--by", metavar="NAME", help="a log for each value of this column, such as a vehicle's id")
    add("--join", action="store_true", help="read the files as one log, on their common time axis")


def reading(args: argparse.Namespace, formulas: Iterable[Formula] | None) -> ReadOptions:
    """The options of `add_reading` and `add_logs`, for the signals of these formulas or for all."""
    given = {
        each.name: getattr(args, each.name) for each in fields(ReadOptions) if each.name in args
    }
    if args.dt is not None:
        even_clock(args.dt)
        if args.time is not None or args.time_unit is not None or given.get("sort"):
            raise SignalError(
                "--dt takes the place of the time column, so it goes with none of --time, "
                "--time-unit and --sort. Give one or the other."
            )
        given["time"] = False
    signals = None if formulas is None else sorted({name for f in formulas for name in f.signals})
    return ReadOptions(**given, signals=signals)


def requirements(args: argparse.Namespace) -> dict[str, Formula]:
    text = args.formula
    if os.path.isdir(text):
        raise FormulaError(f"{text!r} is a folder. Give a requirements file or a formula's text.")
    is_file = os.path.exists(text)
    try:
        formulas = load(text, args.dialect) if is_file else read_requirements(text, args.dialect)
    except FormulaError as error:
        if is_file and _LOG_NAME.fullmatch(text):
            raise FormulaError(
                f"{text!r} looks like a log. The formula or the requirements file comes first."
            ) from None
        if isinstance(error, ParseError) and not is_file and _FILE_NAME.fullmatch(text):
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
