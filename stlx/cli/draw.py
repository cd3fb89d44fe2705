"""`stlx draw`: a formula's graph as a picture, or as Graphviz text."""

import argparse

from stlx.checking.outputs import PICTURES, Destinations, save, save_figure
from stlx.checking.requirements import named_formulas
from stlx.cli import options
from stlx.cli.terminal import say
from stlx.plots.draw import draw_graph
from stlx.plots.graph import graph, to_dot

_DOT = (".dot", ".gv")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_formula(parser)
    parser.add_argument(
        "-o",
        "--output",
        metavar="FILE",
        help="a .png, .svg, .pdf or .dot file; without it, Graphviz text is printed",
    )


def run(args: argparse.Namespace) -> int:
    requirements = named_formulas(args.formula, args.dialect)
    if args.output is None:
        say("\n".join(map(to_dot, requirements.values())))
        return 0
    destinations = Destinations([args.formula])
    destinations.reserve("-o", args.output, PICTURES + _DOT)
    for name, formula in requirements.items():
        path = destinations.variant(args.output, [name] * (len(requirements) > 1))
        if args.output.lower().endswith(_DOT):
            save(path, f"{to_dot(formula)}\n".encode())
        else:
            save_figure(draw_graph(graph(formula), shown=False), path)
        say(f"wrote {path}")
    return 0
