"""The public cell."""

from collections.abc import Callable
from typing import Any, Self

from stlx.arrays import State
from stlx.evaluation.inputs.options import checked_padding, checked_semantics
from stlx.evaluation.inputs.parameters import Parameters
from stlx.evaluation.inputs.warnings import Warnings
from stlx.evaluation.run.compute import Evaluation
from stlx.evaluation.times.clock import even_clock
from stlx.recurrent.advance import RESET, executed, named, one_pass
from stlx.recurrent.blocks import extend
from stlx.recurrent.plan import RecurrentPlan
from stlx.recurrent.samples import PlacedSample
from stlx.recurrent.state import check_fit, check_origin, empty_state, fingerprint_of, on_one_batch
from stlx.semantics.cells import Semantics
from stlx.semantics.clocks import UNIT_STEP, Even
from stlx.storage import Storable
from stlx.syntax.formulas import Formula, as_formula


class Recurrent(Storable, kind="Recurrent"):
    """`phi` as a pure, differentiable cell, which takes one sample of each of many streams.

    After sample `k` of a stream, the value is `phi.trace(samples so far)[max(k - delay, 0)]`. If
    `phi` has an unbounded future operator, the value is `phi.robustness(samples so far)`.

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
        self._plan = RecurrentPlan(phi, clock, self._semantics, self._padding)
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
        return self._advanced(one_pass, state, sample, params, reset)

    def extend(self, state: Any, block: Any, params: Any = None) -> tuple[tuple[Any, ...], Any]:
        """The state after many samples, and the value after each, as `step` would give them.

        Args:
            state: From `init`, `step` or an earlier block. Its batch and the block's broadcast,
                so one past may go on in many ways.
            block: A mapping from name to an array of shape `(..., T)`, or `(..., T, size)` for a
                vector.
            params: As for `step`.

        >>> cell = stlx.Recurrent(stlx.parse("always x > 0"))
        >>> past, _ = cell.step(cell.init({"x": 0.0}), {"x": 3.0})
        >>> cell.extend(past, {"x": np.array([[5.0, 2.0], [1.0, 4.0]])})[1]
        array([[3., 2.],
               [1., 1.]])
        """
        return self._advanced(extend, state, block, params, is_block=True)

    def _advanced(
        self,
        run: Callable[[RecurrentPlan, Evaluation], State],
        state: Any,
        sample: Any,
        params: Any,
        reset: Any = None,
        is_block: bool = False,
    ) -> tuple[State, Any]:
        check_origin(state, self._fingerprint)
        plan, program, held = self._plan, self._plan.program, self._plan.formula._held
        parameters = Parameters(program, held, params, self._semantics)
        slots = state[2 : 2 + len(plan.slots)]
        given = PlacedSample(program, sample, (state[0], *slots[:1]), parameters.labelled, is_block)
        check_fit(plan, state, given)
        place = given.place
        if params is not None and not place.backend.is_compiling():
            self._warnings.about_params(params)
        with place.beside():
            state = tuple([place.backend.asarray(x, None, place.device) for x in state])
            state = on_one_batch(state, given) if is_block else state
            arrays = named(plan, state[1:])
            if reset is not None:
                arrays[RESET] = given.resets(reset)
            if given.length == 0:
                return state, place.backend.xp.sum(state[0], axis=-1)
            value, *changed = executed(run, plan, given, parameters, arrays)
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
