"""The one way in: the arguments of a call, each checked once, as a record on one backend."""

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from typing import Any, NamedTuple

from stlx.adapter import Backend
from stlx.arrays import Array, HostArray
from stlx.errors import SignalError
from stlx.evaluation.inputs import text
from stlx.evaluation.inputs.dask_frames import as_dask_arrays
from stlx.evaluation.inputs.lookup import FilledSignals, find_signals, named_times, own_times
from stlx.evaluation.inputs.options import check_dense, checked_padding, checked_semantics
from stlx.evaluation.inputs.parameters import Parameters
from stlx.evaluation.inputs.placement import Placement
from stlx.evaluation.inputs.shapes import checked_lengths, joint_batch, per_row, signal_shape
from stlx.evaluation.inputs.timed_signals import (
    all_times,
    are_timed,
    check_samples,
    own_clocks,
    values_of,
    warn_of_shared_times,
)
from stlx.evaluation.inputs.warnings import Warnings
from stlx.evaluation.program.flatten import program_for, program_of
from stlx.evaluation.program.steps import Program, Reading, Result, text_key
from stlx.evaluation.times.alignment import Alignment, OwnClocks
from stlx.evaluation.times.clock import batch_of_times, make_clock
from stlx.evaluation.times.seconds import as_seconds, without_device_arrays
from stlx.semantics.clocks import Even, PerRow, Uneven
from stlx.semantics.context import Context
from stlx.semantics.exponential import SOFT
from stlx.semantics.temporal import check_semantics
from stlx.syntax.formulas import Formula


class Inputs(NamedTuple):
    """All that an evaluation needs of a call. Nothing after this reads the caller's objects."""

    program: Program
    result: Result
    context: Context
    """Its clock is that of the samples. For timed signals in dense time, it has none yet."""
    dtype: Any
    precision: float
    signals: dict[str, Array]
    """The numbers and each comparison with text, on the backend and on their own clocks."""
    parameters: dict[str, Array]
    functions: dict[str, Callable[..., Any]]
    on_host: tuple[Backend, dict[str, Array]] | None
    is_dense: bool
    alignment: Alignment | None
    """None if the signals are on the clock of the evaluation as they are."""
    texts: dict[str, HostArray]
    """The cells of each signal that holds text. Only reports read these last three."""
    times: Any
    """Those that all signals share, if any were given."""
    own: OwnClocks | None
    """Those of timed signals."""

    def beside(self) -> AbstractContextManager[Any]:
        """What is made within this lies where the call runs."""
        arrays = [*self.signals.values(), *self.parameters.values()]
        return self.context.backend.beside(arrays, self.context.device)


def read_call(
    formula: Formula,
    result: Result,
    data: Any,
    dt: Any = None,
    times: Any = None,
    params: Any = None,
    semantics: Any = None,
    padding: Any = "last",
    lengths: Any = None,
    dense: Any = None,
    is_lazy: bool = False,
) -> Inputs:
    """`is_lazy` keeps the columns of a Dask frame out of memory."""
    program = program_of(formula, result == "satisfied")
    found = find_signals(data, program.inputs, program.texts)
    times, own = _times_of(program, data, found, dt, times)
    if dense is not None:
        check_dense(dense)
    is_dense = own is not None if dense is None else bool(dense)
    semantics = checked_semantics(semantics)
    if program.measures or program.may_be_text or semantics._side:
        program, found = _as_it_is_read(formula, result, data, found, is_dense, semantics)
    parameters = Parameters(program, formula._held, params, semantics)

    given = found if own is None else {name: values_of(x) for name, x in found.items()}
    numbers = [(_label(name), x) for name, x in given.items() if name not in program.texts]
    numbers = as_dask_arrays(numbers, parameters.labelled) if is_lazy else numbers
    place = Placement(numbers, parameters.labelled, lengths)
    with place.beside():
        signals, texts = _placed(program, given, place)
        batch, length = _shape(program, signals, times, own)
        parameters.place(place, batch)
        shapes, known_lengths = parameters.shapes, None
        if lengths is not None:
            lengths, known_lengths = checked_lengths(lengths, place.backend, place.device, length)
            lengths, shape = per_row(lengths, "`lengths`", None, batch)
            shapes.append(("`lengths`", shape))

    is_ragged = lengths is not None
    clock = make_clock(
        dt, times if own is None or is_dense else own.times, length, is_ragged, known_lengths
    )
    alignment = _alignment(program, found, own, clock, length, is_dense)
    if alignment is not None and len(alignment.times) < length:
        start, length = length - len(alignment.times), len(alignment.times)
        times = None if times is None else times[start:]
        clock = make_clock(dt, times, length)
    layout = place.backend, place.working, place.device, joint_batch(batch, shapes), length, lengths
    inputs = Inputs(
        program,
        result,
        Context(*layout, clock, checked_padding(padding), semantics, parameters.beta),
        place.dtype,
        place.precision(parameters.labelled) if program.has_bounds else 0.0,
        signals,
        parameters.values,
        {key: formula._held[key] for key in program.applied},
        parameters.of_bounds(place, batch),
        is_dense,
        alignment,
        texts,
        times,
        own,
    )
    _refuse_what_cannot_go_together(inputs)
    if not place.backend.is_compiling():
        _warn(Warnings.of(formula, program), inputs, data, given, dt, params, dense)
    return inputs


def _as_it_is_read(
    formula: Formula,
    result: Result,
    data: Any,
    found: dict[str, Any],
    is_dense: bool,
    semantics: Any,
) -> tuple[Program, dict[str, Any]]:
    """The program for this call, and its signals."""
    verdict, is_soft = result == "satisfied", isinstance(semantics, SOFT)
    values = {name: values_of(x) for name, x in found.items()}
    texts = text.texts_among(program_of(formula, verdict), values)
    program = program_for(formula, verdict, Reading(is_dense, is_soft, texts, semantics._side))
    return program, find_signals(data, program.inputs, program.texts) if texts else found


def _label(name: str) -> str:
    return f"Signal {name!r}"


def _times_of(
    program: Program, data: Any, found: dict[str, Any], dt: Any, times: Any
) -> tuple[Any, OwnClocks | None]:
    """Those that all signals share, or else those of timed signals."""
    has_clock = dt is not None or times is not None
    if type(times) is str:
        times = named_times(data, times)
    if not are_timed(found.values(), has_clock):
        return without_device_arrays(times) if has_clock else own_times(data), None
    if has_clock:
        raise SignalError(
            "The formula reads a timed signal, which has a clock of its own, so leave out "
            f"`{'times' if dt is None else 'dt'}`. For one clock, start from stlx.align(data)."
        )
    return None, own_clocks(found, all_times(data) if program.ages else ())


def _placed(
    program: Program, given: dict[str, Any], place: Placement
) -> tuple[dict[str, Array], dict[str, HostArray]]:
    signals = {name: place.array(_label(name)) for name in given if name not in program.texts}
    texts = {name: text.cells_of(given[name], name) for name in program.texts}
    for name, words in program.texts.items():
        for word in words:
            matches = text.matches(texts[name], name, word)
            if matches.size and word is not None and not (matches == 1).any():
                text.warn_if_absent(given[name], name, word)
            signals[text_key(name, word)] = place.backend.asarray(
                matches, place.working, place.device
            )
    return signals, texts


def _shape(
    program: Program, signals: dict[str, Array], times: Any, own: OwnClocks | None
) -> tuple[tuple[int, ...], int]:
    """The batch, and the number of samples on the clock that all signals have or will have."""
    dims = program.inputs
    if own is not None:
        firsts = {}
        for name in own.given:
            for key in program.keys_of(name):
                x, is_vector = signals[key], dims.get(name) is not None
                check_samples(own.alignment, name, x, is_vector)
                firsts[key] = x[..., :1, :] if is_vector else x[..., :1]
        return signal_shape(firsts, dims)[0], len(own.alignment.times)
    batch, length = signal_shape(signals, dims)
    if times is None:
        return batch, length if signals else 1
    if not signals:
        length = max((as_seconds(times)[0].shape or (1,))[-1], 1)
    return joint_batch(batch, [("`times`", batch_of_times(times))]), length


def _alignment(
    program: Program,
    found: Mapping[str, Any],
    own: OwnClocks | None,
    clock: Even | Uneven,
    length: int,
    is_dense: bool,
) -> Alignment | None:
    is_sample, start = {}, 0
    if isinstance(found, FilledSignals):
        tells_held_values = program.has_shifts or len(program.ages) > 0
        is_sample, start = found.is_sample if tells_held_values else {}, found.start
    if own is not None:
        return own.alignment._replace(is_sample=is_sample)
    if not (is_dense or is_sample or start) or type(clock) is PerRow:
        return None
    return Alignment.on(clock, length, found, start)._replace(is_sample=is_sample)


def _refuse_what_cannot_go_together(inputs: Inputs) -> None:
    program, context = inputs.program, inputs.context
    if inputs.is_dense:
        return  # It refuses more, once the intervals are known.
    if program.has_shifts and inputs.own is not None and context.lengths is not None:
        raise SignalError(
            "`shift` and `rate` do not take timed signals together with `lengths`. Put the "
            "signals on one clock first, with stlx.align."
        )
    for operator in program.smoothed:
        check_semantics(operator, context)


def _warn(
    warnings: Warnings,
    inputs: Inputs,
    data: Any,
    given: dict[str, Any],
    dt: Any,
    params: Any,
    dense: Any,
) -> None:
    program, context, alignment = inputs.program, inputs.context, inputs.alignment
    if alignment is not None and (inputs.own is not None or inputs.is_dense):
        for name, dim in program.inputs.items():
            for key in program.keys_of(name):
                x = inputs.signals[key]
                warn_of_shared_times(context.backend, alignment, name, x, dim is not None)
    warnings.about_params(params)
    if inputs.own is None and not warnings.is_plain(data, context):
        warnings.about_signals(given, context)
        if dt is None and inputs.times is None:
            warnings.about_a_missing_clock(data, given)
    if dense is None and inputs.is_dense:
        warnings.about_next()
    elif dense is None:
        assert isinstance(context.clock, Even | Uneven)
        warnings.about_the_step(context.clock)
