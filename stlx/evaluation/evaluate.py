"""`robustness`, `trace` and `satisfied`: check each argument once, plan, and run."""

from typing import Any

from stlx.arrays import Array, HostArray
from stlx.backend import compiler
from stlx.errors import SignalError
from stlx.evaluation.blocks import run_in_blocks
from stlx.evaluation.compute import Evaluation, Result
from stlx.evaluation.flatten import program_of
from stlx.evaluation.horizon import horizon
from stlx.evaluation.inputs import Placement, checked_lengths, joint_batch, per_row, signal_shape
from stlx.evaluation.selection import only_selects, run_by_selection
from stlx.evaluation.slabs import in_slabs
from stlx.evaluation.sources import find_params, find_signals, own_times
from stlx.evaluation.timing import as_seconds, make_clock, static
from stlx.semantics.cells import Exact, Semantics
from stlx.semantics.context import Context, Padding
from stlx.semantics.exponential import Softmax
from stlx.semantics.scalars import as_float, check_number, is_number
from stlx.semantics.temporal import check_semantics
from stlx.syntax.formulas import Formula

_EXACT = Exact()
_BETA = "`beta`"


def evaluate(formula: Formula, result: Any, data: Any, dt: Any, times: Any, *more: Any) -> Any:
    """What the method of `Formula` that is named `result` gives."""
    if result == "horizon":
        return horizon(formula, dt, *more)
    # Times are searched by NumPy on the host, which a compiler must leave alone.
    reader = None if times is None else compiler()
    if reader is not None:
        return reader.eagerly(evaluate)(formula, result, data, dt, times, *more)
    return execute(prepare(formula, result, data, dt, times, *more))


def execute(evaluation: Evaluation) -> Array:
    return evaluation.context.backend.execute(_run, evaluation)


def _run(evaluation: Evaluation) -> Array:
    evaluation, plan = in_slabs(evaluation)
    budget = evaluation.context.backend.block_size
    if budget is not None:
        values = run_in_blocks(evaluation, plan, budget)
    elif only_selects(evaluation):
        values = run_by_selection(evaluation, plan)
    else:
        values = evaluation.values(plan, {}).values
    return evaluation.finish(values)


def prepare(
    formula: Formula,
    result: Result,
    data: Any,
    dt: Any = None,
    times: Any = None,
    params: Any = None,
    semantics: Any = None,
    padding: Any = "last",
    lengths: Any = None,
) -> Evaluation:
    program = program_of(formula, result == "satisfied")
    held = formula._held
    semantics = _checked_semantics(semantics)
    beta = getattr(semantics, "beta", None)
    beta_is_array = beta is not None and not is_number(beta)
    found = find_signals(data, program.signals)
    labels = {name: f"Signal {name!r}" for name in found}
    given = find_params(params, program.params)
    # Each is a label, a value, and the size of a vector.
    others: list[Any] = [(f"Parameter {n!r}", x, program.params[n]) for n, x in given.items()]
    for number, (key, dim) in enumerate(program.held.items(), 1):
        others.append((f"The formula's array {number}", held[key], dim))
    if beta_is_array:
        others.append((_BETA, beta, None))

    place = Placement(
        [(labels[name], x) for name, x in found.items()],
        [(label, x) for label, x, _ in others],
        lengths,
    )
    backend = place.backend
    signals = {name: place.array(label) for name, label in labels.items()}
    batch, length = signal_shape(signals, program.signals)
    if not signals:
        length = 1 if times is None else max(as_seconds(times)[0].size, 1)

    values, shapes = [], []
    for label, _, dim in others:
        value, shape = place.per_row(label, dim, batch)
        values.append(value)
        shapes.append((label, shape))
    if beta_is_array:
        _check_beta(backend.to_host(values[-1]), semantics)
    if beta is not None:
        beta = values.pop() if beta_is_array else float(beta)
    if lengths is not None:
        lengths = checked_lengths(lengths, backend, place.device, length)
        lengths, shape = per_row(lengths, "`lengths`", None, batch)
        shapes.append(("`lengths`", shape))

    times = own_times(data) if dt is None and times is None else times
    context = Context(
        backend,
        place.working,
        place.device,
        joint_batch(batch, shapes),
        length,
        lengths,
        make_clock(dt, times, length, ragged=lengths is not None),
        checked_padding(padding),
        semantics,
        beta,
    )
    for operator in program.operators:
        check_semantics(operator, context)
    return Evaluation(
        program,
        context,
        result,
        place.dtype,
        place.precision([label for label, _, _ in others]) if program.has_bounds else 0.0,
        signals if program.signals else {},
        dict(zip([*given, *program.held], values, strict=True)),
        {key: held[key] for key in program.applied},
    )


def checked_padding(padding: Any) -> Padding:
    if isinstance(padding, str):
        if padding in ("last", "truncate"):
            return "last" if padding == "last" else None
    else:
        if not is_number(padding) and getattr(padding, "shape", None) == ():
            padding = static(padding, "padding").item()
        if is_number(padding) and as_float(padding) == as_float(padding):
            return as_float(padding)
    raise SignalError(
        f"`padding` is 'last', 'truncate' or one number, but is {repr(padding)[:80]}."
    )


def _checked_semantics(semantics: Any) -> Semantics:
    if semantics is None:
        return _EXACT
    if not isinstance(semantics, Semantics):
        raise SignalError(
            "`semantics` is stlx.Exact(), stlx.LogSumExp(beta), stlx.Softmax(beta), stlx.AGM() "
            f"or stlx.GMSR(), but is {repr(semantics)[:80]}."
        )
    return semantics


def _check_beta(on_host: HostArray | None, semantics: Semantics) -> None:
    if on_host is not None and on_host.size:
        for extreme in on_host.min(), on_host.max():
            check_number(_BETA, float(extreme), zero=isinstance(semantics, Softmax))
