"""Arguments that several commands share."""

import argparse
import math
from collections.abc import Collection, Iterable, Mapping
from importlib.util import find_spec
from typing import Any

from stlx.checking.options import READING, require_params
from stlx.cli.terminal import complain
from stlx.errors import SignalError, missing_extra
from stlx.requirements import DIALECTS
from stlx.syntax.formulas import Formula
from stlx.syntax.words import SECONDS


def require_extra(command: str, *modules: str) -> None:
    if not all(map(find_spec, ["pandas", "tqdm", *modules])):
        raise missing_extra(command, "cli")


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


def add_reading(parser: argparse.ArgumentParser) -> Any:
    """The group of options for input that could be read in two ways."""
    group = parser.add_argument_group("reading the input")
    add, either = group.add_argument, group.add_mutually_exclusive_group().add_argument
    add("--time", metavar="NAME", help="the time column; for a bag, header takes its stamps")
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
    formats = "a table, JSON Lines, Parquet, a ROS bag, ULog, MDF, a workbook, .mat, or a folder"
    parser.add_argument("logs", metavar="LOG", nargs="+", help=formats)
    add = add_reading_of_files(parser)
    add("--join", action="store_true", help="read the files as one log, on their common time axis")


def add_reading_of_files(parser: argparse.ArgumentParser) -> Any:
    """With the options that need a whole file. It gives the means to add another."""
    add = add_reading(parser).add_argument
    add("--sort", action="store_true", help="order the rows by time")
    add("--by", metavar="NAME", help="a log for each value of this column, such as a vehicle's id")
    return add


def reading(args: argparse.Namespace) -> dict[str, Any]:
    """The options of `add_reading` and `add_logs`, as `read_groups` takes them."""
    return {name: getattr(args, name) for name in READING if name in args}


def evaluation(args: argparse.Namespace) -> dict[str, Any]:
    """The options of `add_evaluation`, as `Formula.robustness` and `Monitor` take them."""
    padding = args.padding if args.padding in ("last", "truncate") else _number(args.padding)
    if padding is None:
        raise SignalError(f"--padding takes last, truncate or a number, not {args.padding!r}.")
    return {"dt": args.dt, "params": dict(map(_param, args.param)), "padding": padding}


def evaluation_of(args: argparse.Namespace, formulas: Collection[Formula]) -> dict[str, Any]:
    """The same, with a value for each of their parameters."""
    settings = evaluation(args)
    warn_of_unused(settings["params"], formulas)
    require_params(settings["params"], formulas)
    return settings


def warn_of_unused(params: Mapping[str, float], formulas: Iterable[Formula]) -> None:
    for name in sorted(params.keys() - {name for formula in formulas for name in formula.params}):
        complain(f"warning: --param {name} changes nothing, since no requirement has ${name}.")


def _param(pair: str) -> tuple[str, float]:
    name, _, text = pair.rpartition("=")
    value = _number(text)
    if not name or value is None:
        raise SignalError(f"--param takes NAME=NUMBER, as in --param eps=0.1, not {pair!r}.")
    return name.strip().removeprefix("$"), value


def _number(text: str) -> float | None:
    try:
        value = float(text)
    except ValueError:
        return None
    return None if math.isnan(value) else value
