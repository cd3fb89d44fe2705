"""`robustness`, `trace` and `satisfied`: check each argument once, and hand a task over."""

from typing import Any

from stlx.backend import Array, compiler
from stlx.errors import SignalError
from stlx.evaluation.inputs import Placement, checked_lengths, joint_batch, per_row, signal_shape
from stlx.evaluation.program import program_of
from stlx.evaluation.sources import find_params, find_signals, own_times
from stlx.evaluation.task import Task
from stlx.evaluation.timing import as_seconds, make_clock, static
from stlx.semantics.cells import Exact, Semantics
from stlx.semantics.exponential import Softmax
from stlx.semantics.scalars import as_float, check_number, is_number
from stlx.semantics.scene import Padding, Scene
from stlx.syntax.formulas import Formula

_EXACT = Exact()
_BETA = "`beta`"


def evaluate(formula: Formula, result: str, data: Any, dt: Any, times: Any, *more: Any) -> Array:
    # Times are searched by NumPy on the host, which a compiler must leave alone.
    reader = None if times is None else compiler()
    if reader is not None:
        return reader.eagerly(evaluate)(formula, result, data, dt, times, *more)
    task = prepare(formula, result, data, dt, times, *more)
    return task.scene.backend.execute(task)


def prepare(
    formula: Formula,
    result: str,
    data: Any,
    dt: Any = None,
    times: Any = None,
    params: Any = None,
    semantics: Any = None,
    padding: Any = "last",
    lengths: Any = None,
) -> Task:
    program = program_of(formula, result == "satisfied")
    semantics = _checked_semantics(semantics)
    beta = getattr(semantics, "beta", None)
    beta_is_array = beta is not None and not is_number(beta)
    found = find_signals(data, program.signals)
    labels = {name: f"Signal {name!r}" for name in found}
    given = find_params(params, program.params)
    # Each is a label, a value, and the size of a vector.
    others: list[Any] = [(f"Parameter {n!r}", x, program.params[n]) for n, x in given.items()]
    for key in program.held:
        node: Any = formula._held[key]
        others.append((f"The formula's array {len(others) - len(given) + 1}", node.array, node.dim))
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

    scene = Scene(
        backend,
        place.working,
        place.device,
        joint_batch(batch, shapes),
        length,
        lengths,
        make_clock(dt, own_times(data) if dt is None and times is None else times, length),
        checked_padding(padding),
        semantics,
        beta,
        place.precision([label for label, _, _ in others]) if program.has_bounds else 0.0,
    )
    return Task(
        program,
        scene,
        result,
        place.dtype,
        signals if program.signals else {},
        dict(zip(given, values[: len(given)], strict=True)),
        dict(zip(program.held, values[len(given) :], strict=True)),
        {key: formula._held[key].function for key in program.applied},  # type: ignore[union-attr]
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


def _check_beta(on_host: Array | None, semantics: Semantics) -> None:
    if on_host is not None and on_host.size:
        for extreme in on_host.min(), on_host.max():
            check_number(_BETA, float(extreme), zero=isinstance(semantics, Softmax))
