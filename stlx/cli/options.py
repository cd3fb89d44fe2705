"""Arguments that several commands share."""

import argparse
import math
import os
from typing import Any

from stlx.errors import SignalError
from stlx.requirements import DIALECTS, load, read_requirements
from stlx.syntax.formulas import Formula


def add_formula(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("formula", metavar="FORMULA_OR_FILE", help="text, or a requirements file")
    parser.add_argument("--dialect", choices=DIALECTS, default="stlx", help="the syntax it is in")


def add_evaluation(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--dt", type=float, help="the step between rows, in place of their times")
    parser.add_argument(
        "--param", action="append", default=[], metavar="NAME=VALUE", help="the value of $NAME"
    )
    parser.add_argument(
        "--padding", default="last", help="after the last row: last (default), truncate or a number"
    )


def requirements(args: argparse.Namespace) -> dict[str, Formula]:
    if os.path.isfile(args.formula):
        return load(args.formula, args.dialect)
    return read_requirements(args.formula, args.dialect)


def params(args: argparse.Namespace) -> dict[str, Any]:
    values = {}
    for pair in args.param:
        name, _, text = pair.rpartition("=")
        value = _number(text)
        if not name or value is None:
            raise SignalError(f"--param takes NAME=NUMBER, as in --param eps=0.1, not {pair!r}.")
        values[name.strip().removeprefix("$")] = value
    return values


def padding(args: argparse.Namespace) -> str | float:
    value = args.padding if args.padding in ("last", "truncate") else _number(args.padding)
    if value is None:
        raise SignalError(f"--padding takes last, truncate or a number, not {args.padding!r}.")
    return value


def _number(text: str) -> float | None:
    try:
        value = float(text)
    except ValueError:
        return None
    return None if math.isnan(value) else value
