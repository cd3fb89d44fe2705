"""The box of parameter values that `mine` searches, and the formula's value at its points.

A point is a NumPy array `(..., *batch, columns)`, with a column for each scalar or component.
The search runs on the host; the signals stay on their device, and only points go to and fro.
"""

from collections.abc import Callable, Mapping
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from stlx.adapter import Backend
from stlx.arrays import ANY_SIZE, Array, HostArray
from stlx.backend import owner
from stlx.errors import BackendError, SignalError, collecting_warnings, suggestion
from stlx.evaluation.host_arrays import host_numbers
from stlx.evaluation.inputs.call import read_call
from stlx.evaluation.inputs.lookup import FilledSignals, find_params
from stlx.evaluation.inputs.timed_signals import Timed
from stlx.evaluation.program.flatten import program_of
from stlx.evaluation.run.aligning import on_one_clock
from stlx.gradients import grad, namespace
from stlx.mining.monotony import time_bounds, trend_of
from stlx.semantics.cells import Exact
from stlx.semantics.clocks import PerRow
from stlx.semantics.exponential import LogSumExp
from stlx.semantics.spans import Span, hull
from stlx.syntax.formulas import Formula


class Space:
    low: HostArray
    high: HostArray

    def __init__(self, phi: Formula, data: Any, ranges: Any, options: dict[str, Any]) -> None:
        program = program_of(phi)
        ends = _checked_ranges(ranges, program.params)
        fixed = self._fixed = _fixed(options.get("params"), ends, program.params)
        lows = {name: pair[0, ...] for name, pair in ends.items()}
        given = {} if options.get("params") is None else dict(options["params"])
        inputs = read_call(phi, "robustness", data, **{**options, "params": given | fixed | lows})
        self.is_dense = inputs.is_dense
        with inputs.beside():
            evaluation = on_one_clock(inputs)
        context = self.context = evaluation.context
        self.backend = backend = context.backend
        if backend.name == "dask":
            raise BackendError("mine reads the data many times: call .compute() on it first.")
        for name, x in inputs.signals.items():
            if backend.tracks(x):
                _on_host(x, f"Signal {name!r}")
        self.dtype = _on_host(context.full(0.0)).dtype

        self.columns: dict[str, int | slice] = {}
        names: list[str] = []
        sides = []
        for name, pair in ends.items():
            is_vector = program.params[name] is not None
            size = pair.shape[-1] if is_vector else 1
            self.columns[name] = slice(len(names), len(names) + size) if is_vector else len(names)
            names += [name] * size
            vectors = [x if is_vector else x[..., None] for x in pair]
            sides.append([np.broadcast_to(x, (*context.batch, size)) for x in vectors])
        with np.errstate(over="ignore"):
            self.low, self.high = np.concat(sides, axis=-1).astype(self.dtype)
            if not np.isfinite(self.high - self.low).all():
                raise SignalError(f"The ranges are too wide for {self.dtype} data. Narrow them.")

        spans = {name: _span(_on_host(x)) for name, x in (fixed | ends).items()}
        self.trend = trend_of(phi, spans, ends, context.clock, context.padding)
        slopes = [self.trend.slopes[name] for name in names]
        self.slopes = np.array([0 if isinstance(slope, str) else slope for slope in slopes])
        """For each column, the direction that helps the formula to hold; 0 if neither is sure."""
        in_bounds, on_samples = time_bounds(phi, context.clock)
        self.in_bound = np.array([name in in_bounds for name in names])
        self.on_samples = np.array([name in on_samples for name in names])

        self._signals = {
            name: backend.stop_gradient(backend.asarray(x, evaluation.dtype, context.device))
            for name, x in inputs.signals.items()
            if name in program.inputs or not program.inputs
        }
        self._lengths = _as_array(options.get("lengths"), "`lengths`")
        clocks = {} if inputs.own is None else inputs.own.given
        is_sample = {} if inputs.alignment is None else inputs.alignment.is_sample
        is_numbers = not (inputs.texts or clocks or is_sample)
        others = [] if inputs.own is None or inputs.own.longest is None else [inputs.own.longest]
        restore = None if is_numbers else partial(_as_data, inputs.texts, clocks, is_sample, others)
        semantics = Exact() if self.is_dense else options.get("semantics")
        padding = options.get("padding", "last")
        static = phi, options.get("dt"), inputs.times, padding, semantics, self.is_dense, restore
        self._plain = self._compiled = _functions(*static)
        # What `apply` was given may have changed since the last call, and arrays are no keys.
        is_key = all(x is None or isinstance(x, str | int | float) for x in static[1:])
        compiled = _compiled if is_key and not program.applied else _compiled.__wrapped__
        # What decides the clock cannot be traced.
        is_ragged = isinstance(context.clock, PerRow) and context.lengths is not None
        if not (is_ragged or (self.is_dense and program.has_bounds)):
            self._compiled = compiled(backend, *static)
        if self.in_bound.any():  # Compiled code does not check that the bounds are valid.
            with collecting_warnings():
                self.robustness(self.low, plain=True)
                self.robustness(self.high, plain=True)

    def holds(self, points: HostArray, plain: bool = False) -> HostArray:
        """The verdict. Compiled code may round in other ways than `plain` calls do."""
        return self._at(points, (self._plain if plain else self._compiled).holds)

    def robustness(self, points: HostArray, plain: bool = False) -> HostArray:
        return self._at(points, (self._plain if plain else self._compiled).robustness)

    def _at(self, points: HostArray, function: Callable[..., Array]) -> HostArray:
        params = self._fixed | self.params(points)
        if not (self.is_dense and self.in_bound.any()):
            return _on_host(function(self._signals, params=params, lengths=self._lengths))
        # In dense time a call has the same bounds for all batch rows, so each choice takes one.
        bounds, found = points[..., self.in_bound], None
        for choice in np.unique(bounds.reshape(-1, bounds.shape[-1]), axis=0):
            shared = points.copy()
            shared[..., self.in_bound] = choice
            values = _on_host(function(self._signals, params=params | self.params(shared)))
            found = values if found is None else np.where((bounds == choice).all(-1), values, found)
        return np.zeros(points.shape[:-1], bool) if found is None else found

    def gradient(self, points: HostArray, beta: HostArray) -> HostArray:
        """Of the smooth robustness."""
        inputs = self._signals, self._fixed, self._lengths, self.placed(beta)
        by_name = self._compiled.gradient(self.params(points), *inputs)
        gradient = np.empty_like(points)
        for name, column in self.columns.items():
            gradient[..., column] = _on_host(by_name[name])
        return gradient

    def params(self, points: HostArray) -> dict[str, Array]:
        return {name: self.placed(points[..., column]) for name, column in self.columns.items()}

    def placed(self, x: HostArray) -> Array:
        copy = np.array(x, self.dtype)
        return self.backend.asarray(copy, self.context.dtype, self.context.device)


class _Functions(NamedTuple):
    holds: Callable[..., Array]
    robustness: Callable[..., Array]
    gradient: Callable[..., dict[str, Array]]


def _as_data(
    texts: Mapping[str, Any],
    clocks: Mapping[str, Any],
    is_sample: Mapping[str, Any],
    other_times: list[Any],
    signals: Any,
) -> FilledSignals:
    """Compiled code is given only the numbers, and closes over the rest."""
    data = {**signals, **texts}
    timed = {name: Timed(clocks[name], x) for name, x in data.items()} if clocks else data
    return FilledSignals(timed, is_sample, other_times=other_times)


def _functions(
    phi: Formula, dt: Any, times: Any, padding: Any, semantics: Any, dense: bool, restore: Any
) -> _Functions:
    def evaluated(method: Callable[..., Array], signals: Any, **more: Any) -> Array:
        data = signals if restore is None else restore(signals)
        return method(data, dt=dt, times=times, padding=padding, dense=dense, **more)

    holds, robustness = partial(evaluated, phi.satisfied), partial(evaluated, phi.robustness)

    def total(mined: Any, signals: Any, fixed: Any, lengths: Any, beta: Array) -> Any:
        smooth = LogSumExp(beta) if semantics is None else semantics
        values = robustness(signals, params=fixed | mined, lengths=lengths, semantics=smooth)
        return namespace(values).sum(values)

    return _Functions(holds, robustness, grad(total))


@lru_cache(maxsize=8)
def _compiled(backend: Backend, *static: Any) -> _Functions:
    return _Functions(*map(backend.compile, _functions(*static)))


def _on_host(x: Any, label: str = "The data") -> HostArray:
    backend = owner(x)
    on_host = host_numbers(x, label) if backend is None else backend.to_host(x)
    if on_host is None or (backend is not None and backend.is_taped):
        raise BackendError(
            f"{label} is being traced, but mine needs values and has no gradient. Call it outside "
            "jit, vmap and grad; it compiles its own steps."
        )
    return on_host


def _span(values: HostArray) -> Span:
    values = values[~np.isnan(values)]
    return hull(float(values.min()), float(values.max())) if values.size else Span()


def _as_array(x: Any, label: str) -> Any:
    """A list would reach compiled code as so many separate numbers."""
    return x if x is None or owner(x) is not None else host_numbers(x, label)


def _fixed(params: Any, mined: Mapping[str, Any], wanted: Mapping[str, Any]) -> dict[str, Array]:
    given = find_params(params, [name for name in wanted if name not in mined])
    for name in mined:
        if params is not None and name in params:
            raise SignalError(f"{name!r} has both a range and a value in `params`. Leave one out.")
    return {name: _as_array(x, f"Parameter {name!r}") for name, x in given.items()}


def _checked_ranges(ranges: Any, dims: Mapping[str, int | None]) -> dict[str, HostArray]:
    """For each parameter, its low ends stacked on its high ones."""
    if not isinstance(ranges, Mapping) or not ranges:
        raise SignalError(
            "`ranges` maps each parameter to mine to its range, as in {'eps': (0, 1)}, but is "
            f"{repr(ranges)[:80]}."
        )
    checked = {}
    for name, pair in ranges.items():
        if name not in dims:
            advice = suggestion(str(name), dims, "The parameters are") if dims else "It has none."
            raise SignalError(
                f"The formula has no parameter {name!r}; one is written stlx.param('eps'), or $eps "
                "in text. " + advice
            )
        label = f"The range of {name!r}"
        dim = dims[name]
        try:
            first, second = [] if isinstance(pair, str | set | dict) else list(pair)
        except (TypeError, ValueError):
            raise SignalError(f"{label} is a pair (low, high), not {repr(pair)[:80]}.") from None
        low, high = [_on_host(x, label).astype(np.float64) for x in (first, second)]
        try:
            vector = () if dim is None or dim == ANY_SIZE else (dim,)
            low, high, _ = np.broadcast_arrays(low, high, np.empty(vector))
        except ValueError:
            raise SignalError(
                f"{label} has ends of shapes {low.shape} and {high.shape}. Each is one value"
                f"{' or vector' if vector else ''}, or one for each batch row."
            ) from None
        if dim == ANY_SIZE and not low.shape:
            raise SignalError(f"{name!r} is a vector of unknown size: give its range as vectors.")
        wrong = ~(np.isfinite(low) & np.isfinite(high) & (low <= high))
        if wrong.any():
            raise SignalError(
                f"{label} is ({low[wrong][0]:g}, {high[wrong][0]:g}). Give finite ends with "
                "low <= high."
            )
        checked[name] = np.stack([low, high])
    return checked
