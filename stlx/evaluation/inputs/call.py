"""From the arguments of one call to an evaluation: each checked once, on one backend and clock."""

from typing import Any

import numpy as np

from stlx.arrays import Array, HostArray
from stlx.errors import SignalError
from stlx.evaluation.inputs import text
from stlx.evaluation.inputs.dask_frames import as_dask_arrays
from stlx.evaluation.inputs.lookup import find_signals, named_times, own_times
from stlx.evaluation.inputs.options import check_dense, checked_padding, checked_semantics
from stlx.evaluation.inputs.parameters import Parameters
from stlx.evaluation.inputs.placement import (
    Placement,
    checked_lengths,
    joint_batch,
    per_row,
    signal_shape,
)
from stlx.evaluation.inputs.timed_signals import (
    are_timed,
    check_samples,
    own_clocks,
    taken,
    values_of,
    warn_of_shared_times,
)
from stlx.evaluation.inputs.warnings import Doubts
from stlx.evaluation.program.flatten import program_of
from stlx.evaluation.program.shifts import Source, on_one_clock
from stlx.evaluation.run.compute import Evaluation, Result
from stlx.evaluation.run.resolve_intervals import settled
from stlx.evaluation.times.alignment import Alignment, OwnClocks
from stlx.evaluation.times.breakpoints import Need, check_for_dense_time, dense_clock
from stlx.evaluation.times.clock import as_seconds, batch_of_times, make_clock
from stlx.semantics.clocks import Dense, Even, Uneven
from stlx.semantics.context import Context
from stlx.semantics.temporal import check_semantics
from stlx.syntax.formulas import Formula


def _label(name: str) -> str:
    return f"Signal {name!r}"


class Call:
    evaluation: Evaluation
    found: dict[str, Any]
    """The values of each signal that the formula reads, as they were given."""
    placed: dict[str, Array]
    """Those that are numbers and each comparison with text, on the backend and their own clocks."""
    times: Any
    """Those that all signals share, if any were given."""
    own: OwnClocks | None = None
    alignment: Alignment | None = None
    """Of timed signals, or of any in dense time."""

    def __init__(
        self,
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
        need: Need | None = None,
        is_lazy: bool = False,
    ) -> None:
        """By default the `need` is what the `result` has. `is_lazy` is for Dask's columns."""
        self.formula, self.program = formula, program_of(formula, result == "satisfied")
        self._find(data, dt, times)
        if dense is not None:
            check_dense(dense)
        self.is_dense = self.own is not None if dense is None else bool(dense)
        semantics, texts = checked_semantics(semantics), self.program.texts
        parameters = Parameters(self.program, formula._held, params, semantics)
        signals = [(_label(name), x) for name, x in self.found.items() if name not in texts]
        if is_lazy:
            signals = as_dask_arrays(signals, parameters.labelled)
        self.place = Placement(signals, parameters.labelled, lengths)
        with self.place.beside():
            self._place(result, dt, parameters, semantics, padding, lengths)
            if self.is_dense:
                self._in_dense_time(need or ("samples" if result == "trace" else "first"))
            elif self.own is not None:
                self._on_aligned_samples(self.own)
            elif self.program.sources:
                self._derive()
        context = self.evaluation.context
        for operator in self.program.smoothed:
            check_semantics(operator, context)
        if not context.backend.is_compiling():
            self._doubt(data, dt, params, dense)

    def _find(self, data: Any, dt: Any, times: Any) -> None:
        program, has_clock = self.program, dt is not None or times is not None
        self.found = found = find_signals(data, program.inputs, program.texts)
        if type(times) is str:
            times = named_times(data, times)
        self.times = times if has_clock else own_times(data)
        if not are_timed(found.values(), has_clock):
            return
        if has_clock:
            raise SignalError(
                "The formula reads a timed signal, which has a clock of its own, so leave out "
                f"`{'times' if dt is None else 'dt'}`. For one clock, start from stlx.align(data)."
            )
        self.own = own_clocks(found)
        self.alignment = self.own.alignment
        self.found = {name: values_of(signal) for name, signal in found.items()}

    def _place(
        self,
        result: Result,
        dt: Any,
        parameters: Parameters,
        semantics: Any,
        padding: Any,
        lengths: Any,
    ) -> None:
        program, held, place = self.program, self.formula._held, self.place
        backend, numbers = place.backend, [name for name in self.found if name not in program.texts]
        self.placed = {name: place.array(_label(name)) for name in numbers}
        for name, words in program.texts.items():
            for word in words:
                key, matches = Source(name, text=word).base, self._matches(name, word)
                self.placed[key] = backend.asarray(matches, place.working, place.device)
        batch, length = self._shape()

        parameters.place(place, batch)
        shapes = parameters.shapes
        known = None
        if lengths is not None:
            lengths, known = checked_lengths(lengths, backend, place.device, length)
            lengths, shape = per_row(lengths, "`lengths`", None, batch)
            shapes.append(("`lengths`", shape))

        clock = make_clock(dt, self.times, length, lengths is not None, known)
        layout = backend, place.working, place.device, joint_batch(batch, shapes), length, lengths
        self.evaluation = Evaluation(
            program,
            Context(*layout, clock, checked_padding(padding), semantics, parameters.beta),
            result,
            place.dtype,
            place.precision(parameters.labelled) if program.has_bounds else 0.0,
            self.placed if program.signals else {},
            parameters.values,
            {key: held[key] for key in program.applied},
            parameters.of_bounds(place, batch),
        )

    def _matches(self, name: str, word: str) -> HostArray:
        matches = text.matches(self.found[name], name, word)
        if matches.size and not (matches == 1).any():
            text.warn_if_absent(self.found[name], name, word)
        return matches

    def _shape(self) -> tuple[tuple[int, ...], int]:
        """The batch, and the number of samples on the clock that all signals have or will have."""
        dims, signals = self.program.inputs, self.placed
        if self.alignment is not None:
            firsts = {}
            for source in self._bases():
                x, is_vector = signals[source.base], dims.get(source.name) is not None
                check_samples(self.alignment, source.name, x, is_vector)
                firsts[source.base] = x[..., :1, :] if is_vector else x[..., :1]
            return signal_shape(firsts, dims)[0], len(self.alignment.times)
        batch, length = signal_shape(signals, dims)
        if self.times is None:
            return batch, length if signals else 1
        if not signals:
            length = max((as_seconds(self.times)[0].shape or (1,))[-1], 1)
        return joint_batch(batch, [("`times`", batch_of_times(self.times))]), length

    def _bases(self) -> list[Source]:
        texts = self.program.texts
        return [Source(name, text=word) for name in self.found for word in texts.get(name, [None])]

    def _sources(self) -> dict[str, Source]:
        return {key: self.program.source(key) for key in self.program.signals}

    def _derive(self) -> None:
        context, signals = self.evaluation.context, {}
        for key, source in self._sources().items():
            x, is_vector = self.placed[source.base], self.program.inputs[source.name] is not None
            signals[key] = on_one_clock(context, source, x, is_vector) if source.moves else x
        self.evaluation.signals = signals

    def _on_aligned_samples(self, own: OwnClocks) -> None:
        context = self.evaluation.context
        if context.lengths is not None and any(each.moves for each in self._sources().values()):
            raise SignalError(
                "`shift` and `rate` do not take timed signals together with `lengths`. Put the "
                "signals on one clock first, with stlx.align."
            )
        context.clock = make_clock(None, own.times, context.length, context.lengths is not None)
        self._gather(own.alignment, own.alignment.times, 1)

    def _in_dense_time(self, need: Need) -> None:
        evaluation, context = self.evaluation, self.evaluation.context
        check_for_dense_time(evaluation)
        if self.alignment is None:
            assert isinstance(context.clock, Even | Uneven)
            self.alignment = Alignment.on(context.clock, context.length, self.found)
        with np.errstate(all="ignore"):
            evaluation.program = settled(evaluation)
        context.clock = clock = dense_clock(evaluation.program, self.alignment, need)
        context.length = clock.length
        # A signal has one value at a breakpoint and on the stretch after it.
        self._gather(self.alignment, clock.breakpoints, 2)

    def _gather(self, alignment: Alignment, moments: HostArray, repeats: int) -> None:
        context, dims, signals = self.evaluation.context, self.program.inputs, {}
        backend, known = context.backend, {}
        for key, source in self._sources().items():
            # Signals that have one clock share the search.
            way = id(alignment.clocks[source.name]), source.moves, source.is_elapsed
            if way not in known:
                known[way] = alignment.read(source, moments).repeat(repeats)[: context.length]
            if source.is_elapsed:
                signals[key] = context.placed(known[way], context.dtype)
            else:
                is_vector = dims[source.name] is not None
                signals[key] = taken(backend, self.placed[source.base], known[way], is_vector)
        self.evaluation.signals = signals
        for source in self._bases() if dims else ():
            x, is_vector = self.placed[source.base], dims[source.name] is not None
            warn_of_shared_times(backend, alignment, source.name, x, is_vector)

    def at_samples(self, values: Array) -> Array:
        """A dense trace at the aligned times."""
        context = self.evaluation.context
        assert isinstance(context.clock, Dense)
        assert self.alignment is not None
        return context.gather(values, context.placed(context.clock.instants(self.alignment.times)))

    def _doubt(self, data: Any, dt: Any, params: Any, dense: Any) -> None:
        doubts, context = Doubts.of(self.formula, self.program), self.evaluation.context
        doubts.about_params(params)
        if self.own is None and not doubts.is_plain(data, context):
            doubts.about_signals(self.found, context)
            if dt is None and self.times is None:
                doubts.about_a_missing_clock(data, self.found)
        if dense is None and isinstance(context.clock, Dense):
            doubts.about_next()
        elif dense is None and not isinstance(context.clock, Dense):
            doubts.about_the_step(context.clock)
