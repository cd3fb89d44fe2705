"""`stlx bench`: compare the backends on a formula."""

import argparse
import math
import sys
from collections.abc import Callable

import stlx
from stlx.adapter import NAMES
from stlx.checking.requirements import named_formulas
from stlx.cli import options
from stlx.cli.bench import report
from stlx.cli.bench.measure import measure_apart
from stlx.cli.bench.work import Work, compare
from stlx.errors import BackendError, FormulaError, SignalError
from stlx.evaluation.program.flatten import program_of
from stlx.semantics.cells import Semantics

_FORMULA = "eventually always[0,50] (x > 0 and y < 1)"
_BETA = 10.0
_WITH_BETA: dict[str, Callable[[float], Semantics]] = {
    "logsumexp": stlx.LogSumExp,
    "softmax": stlx.Softmax,
}
_PLAIN: dict[str, Callable[[], Semantics]] = {
    "exact": stlx.Exact,
    "agm": stlx.AGM,
    "gmsr": stlx.GMSR,
}

_METHOD = """\
Each backend runs in a process of its own, on the same standard normal samples.

  forward      the median time of a call, once warm, waiting for the device
  gradient     the same for the gradient of the results' sum by every signal,
               forward pass included
  compile      what the first forward and gradient calls took beyond that: jit
               on JAX, kernels on CuPy, only warming up on NumPy and torch
  peak memory  how much the process's peak resident memory grew in those first
               calls, a compiler's included. Not counted: the framework itself,
               the signals, and memory on a GPU. Unknown on Windows.
  agrees       whether values and gradients equal NumPy's, to half the digits of
               the dtype. A gradient at a tie or a NaN is not compared.

Exit status: 0 all agree; 1 one differs; 2 an error, or a backend that failed or
was named and is absent."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = _METHOD
    parser.formatter_class = argparse.RawDescriptionHelpFormatter
    about = f"text, or a file whose requirements are joined by `and` (default: {_FORMULA})"
    options.add_formula(parser, about, nargs="?", default=_FORMULA)
    add = parser.add_argument
    add("--batch", type=int, default=32, help="how many signals (default: %(default)s)")
    add("--length", type=int, default=2048, help="samples in each (default: %(default)s)")
    add("--dtype", choices=("float32", "float64"), default="float32", help="default: %(default)s")
    add("--semantics", choices=(*_PLAIN, *_WITH_BETA), default="exact", help="default: %(default)s")
    add("--beta", type=float, help=f"the sharpness of logsumexp or softmax (default: {_BETA:g})")
    add("--trace", action="store_true", help="evaluate at every sample, and not the first alone")
    options.add_evaluation(parser)
    add(
        "--backend",
        action="append",
        metavar="NAME[:DEVICE]",
        help=f"only this one, as in torch or torch:cuda; repeatable (default: {', '.join(NAMES)})",
    )
    add("--seconds", type=float, default=0.5, help="to repeat each call for (default: %(default)s)")
    add("--json", action="store_true", help="print JSON in place of the table")
    add("--plot", metavar="FILE", help="also save a bar chart")


def run(args: argparse.Namespace) -> int:
    work = _work(args)
    backends = _backends(args)
    if not 0 <= args.seconds < math.inf:
        raise SignalError(f"--seconds must be finite and at least 0, but is {args.seconds}.")
    figure = None if args.plot is None else report.new_figure(args.plot)
    try:
        reference = work.on_numpy(work.signals())
    except MemoryError as error:
        raise SignalError(
            f"{args.batch:,} signals of {args.length:,} samples do not fit in memory. Give a "
            "smaller --batch or --length."
        ) from error

    outcomes = []
    for backend in backends:
        if sys.stderr.isatty():
            print(f"Measuring {backend} ...", file=sys.stderr)
        outcome = measure_apart(work, backend, args.seconds)
        if outcome.answer is not None:
            outcome.agreement = compare(work, reference, outcome.answer)
            outcome.answer = None
        outcomes.append(outcome)

    print((report.as_json if args.json else report.table)(work, outcomes))
    agreements = [each.agreement for each in outcomes if each.agreement is not None]
    if figure is not None and agreements:
        report.plot(figure, args.plot, work, outcomes)
    if not all([agreement.holds for agreement in agreements]):
        return 1
    errors = ("failed", "absent") if args.backend else ("failed",)
    return 2 if any([each.status in errors for each in outcomes]) else 0


def _work(args: argparse.Namespace) -> Work:
    formula = stlx.all_of(named_formulas(args.formula, args.dialect).values())
    if texts := program_of(formula).texts:
        raise FormulaError(
            f"stlx bench makes up numbers for each signal, but {min(texts)!r} is compared with "
            "text. Write a flag in its place."
        )
    if not formula.signals:
        raise FormulaError(f"`{formula}` reads no signal, so there is nothing to measure.")
    for option, size in ("--batch", args.batch), ("--length", args.length):
        if size < 1:
            raise SignalError(f"{option} must be at least 1, but is {size}.")
    if args.batch * args.length > 2**48:
        raise SignalError("So many samples fit in no memory. Give a smaller --batch or --length.")
    settings = options.evaluation_of(args, [formula]) | {"semantics": _semantics(args)}
    result = "trace" if args.trace else "robustness"
    return Work(formula, args.batch, args.length, args.dtype, result, settings)


def _semantics(args: argparse.Namespace) -> Semantics:
    if args.semantics in _WITH_BETA:
        return _WITH_BETA[args.semantics](_BETA if args.beta is None else args.beta)
    if args.beta is not None:
        raise SignalError(
            f"The {args.semantics} semantics has no --beta. Add --semantics logsumexp or softmax."
        )
    return _PLAIN[args.semantics]()


def _backends(args: argparse.Namespace) -> list[str]:
    labels = [each.strip() for given in args.backend or NAMES for each in given.split(",")]
    for label in labels:
        if label.partition(":")[0] not in NAMES:
            raise BackendError(f"There is no backend {label!r}. Choose from {', '.join(NAMES)}.")
    return list(dict.fromkeys(labels))
