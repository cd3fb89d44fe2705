"""The public cell."""

from functools import partial
from typing import Any, Self, cast

from stlx.arrays import State
from stlx.errors import SignalError
from stlx.evaluation.inputs.options import checked_padding, checked_semantics
from stlx.evaluation.inputs.parameters import Parameters
from stlx.evaluation.inputs.shapes import joint_batch
from stlx.evaluation.inputs.warnings import Warnings
from stlx.evaluation.run.compute import Evaluation
from stlx.evaluation.times.clock import even_clock
from stlx.recurrent.advance import COUNT, RESET, advance, slot_key
from stlx.recurrent.plan import RecurrentPlan
from stlx.recurrent.samples import PlacedSample
from stlx.recurrent.state import check_fit, check_origin, empty_state, fingerprint_of
from stlx.semantics.cells import Semantics
from stlx.semantics.clocks import UNIT_STEP, Even
from stlx.semantics.context import Context
from stlx.storage import Storable
from stlx.syntax.formulas import Formula, as_formula


class Recurrent(Storable, kind="Recurrent"):
    """`phi` as a pure, differentiable cell, which takes one sample of each of many streams.

    After sample `k` of a stream, the value is `phi.trace(samples so far)[max(k - delay, 0)]`. If
    `phi` is an unbounded future operator, or a Boolean combination with one, the value is
    `phi.robustness(samples so far)`.

    Args:
        phi: The formula. No bound may be a parameter.
        dt: The step between samples. The default is 1.
        semantics: `Exact()`, the default, or a smooth one.
        padding: What a window holds after the newest sample: `"last"`, `"truncate"` or a number.

    >>> cell = stlx.Recurrent(stlx.parse("historically[0,1] x > 0"))
    >>> state = cell.init({"x": np.zeros(2)})
    >>> state, _ = cell.step(state, {"x": np.array([1.0, 2.0])})
    >>> cell.step(state, {"x": np.array([5.0, 5.0])}, reset=np.array([False, True]))[1]
    array([1., 5.])
    """

    def __init__(
        self,
        phi: Formula,
        dt: float | None = None,
        semantics: Semantics | None = None,
        padding: str | float = "last",
    ) -> None:
        clock = UNIT_STEP if dt is None else even_clock(dt)
        self._start(as_formula(phi), clock, semantics, padding)
        if dt is None:
            self._warnings.about_units()

    def _start(self, phi: Formula, clock: Even, semantics: Any, padding: Any) -> None:
        self._semantics, self._padding = checked_semantics(semantics), checked_padding(padding)
        self._plan = RecurrentPlan(phi, clock, self._semantics)
        self._fingerprint = fingerprint_of(self._plan, self._semantics, self._padding)
        self._warnings = Warnings(phi, self._plan.program)

    @property
    def delay(self) -> int:
        """By how many samples the value lags: how far the formula looks ahead.

        >>> stlx.Recurrent(stlx.parse("eventually[0,2] x > 0"), dt=0.5).delay
        4
        """
        return self._plan.delay

    def init(self, sample: Any) -> tuple[Any, ...]:
        """The state of streams that have had no sample. Each array starts with the batch's axes.

        Args:
            sample: It gives the shapes, the dtypes and the device. Its values are not read.

        >>> cell = stlx.Recurrent(stlx.parse("once[0,9] x > 0"))
        >>> {x.shape[0] for x in cell.init({"x": np.zeros(64)})}
        {64}
        """
        plan = self._plan
        held = [("The formula's array", plan.formula._held[key]) for key in plan.program.held]
        given = PlacedSample(plan.program, sample, (), held)
        with given.place.beside():
            return empty_state(plan, self._fingerprint, given)

    def step(
        self, state: Any, sample: Any, params: Any = None, reset: Any = None
    ) -> tuple[tuple[Any, ...], Any]:
        """The next state, and the robustness of each stream. `state` is left as it was.

        Args:
            state: From `init` or an earlier step.
            sample: A mapping from name to an array of the batch shape, with one more axis for a
                vector.
            params: A mapping from name to one value, or to one for each stream.
            reset: Booleans of the batch shape. Those streams start afresh with this sample.

        >>> cell = stlx.Recurrent(stlx.parse("always x > $low"))
        >>> state, value = cell.step(cell.init({"x": 0.0}), {"x": 3.0}, {"low": 1})
        >>> float(value)
        2.0
        """
        check_origin(state, self._fingerprint)
        plan, program, held = self._plan, self._plan.program, self._plan.formula._held
        parameters = Parameters(program, held, params, self._semantics)
        slots = state[2 : 2 + len(plan.slots)]
        given = PlacedSample(program, sample, (state[0], *slots[:1]), parameters.labelled)
        check_fit(plan, state, given)
        if params is not None and not given.place.backend.is_compiling():
            self._warnings.about_params(params)
        with given.place.beside():
            return self._advanced(state, given, parameters, reset)

    def _advanced(
        self, state: State, given: PlacedSample, parameters: Parameters, reset: Any
    ) -> tuple[State, Any]:
        plan, place, batch = self._plan, given.place, given.batch
        parameters.place(place, batch, reads_a_device=False)
        if joint_batch(batch, parameters.shapes) != batch:
            label, shape = max(parameters.shapes, key=lambda pair: (len(pair[1]), pair[1]))
            raise SignalError(
                f"{label} has the batch shape {shape}, which is more than the streams' {batch}. "
                "Give it one value, or one for each stream."
            )
        state = tuple([place.backend.asarray(x, None, place.device) for x in state])
        arrays = {**given.arrays, COUNT: state[1]}
        arrays.update(zip(map(slot_key, plan.slots), state[2:], strict=False))
        if reset is not None:
            arrays[RESET] = given.resets(reset)
        layout = place.backend, place.working, place.device, batch, 1, None
        context = Context(*layout, plan.clock, self._padding, self._semantics, parameters.beta)
        functions = {key: plan.formula._held[key] for key in plan.program.applied}
        evaluation = Evaluation(
            plan.program, context, "step", place.dtype, 0.0, arrays, parameters.values, functions
        )
        run: Any = partial(advance, plan)
        value, *changed = cast(State, place.backend.execute(run, evaluation))
        return (state[0], *changed, *state[1 + len(changed) :]), value

    def __repr__(self) -> str:
        return f"<stlx.Recurrent of `{self._plan.formula!r}`, delay {self.delay}>"

    def _to_plain(self) -> dict[str, Any]:
        plan, padding = self._plan, "truncate" if self._padding is None else self._padding
        own = "_plan", "_semantics", "_padding", "_fingerprint", "_warnings"
        return {
            "formula": plan.formula,
            "dt": (plan.clock.step, plan.clock.precision),
            "semantics": self._semantics,
            "padding": padding,
            "attributes": {name: x for name, x in vars(self).items() if name not in own},
        }

    @classmethod
    def _from_plain(cls, plain: dict[str, Any]) -> Self:
        cell = super()._from_plain(plain["attributes"])
        cell._start(plain["formula"], Even(*plain["dt"]), plain["semantics"], plain["padding"])
        return cell
