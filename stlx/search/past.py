"""The samples that a planner has had, as the state of a recurrent cell."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from stlx.arrays import Array, State
from stlx.evaluation.inputs.parameters import Parameters
from stlx.evaluation.run.compute import Evaluation
from stlx.recurrent.advance import COUNT, Advance, executed, named
from stlx.recurrent.plan import RecurrentPlan
from stlx.recurrent.samples import PlacedSample
from stlx.recurrent.state import empty_state
from stlx.search.priorities import SIZES, comparisons_of


@dataclass(frozen=True)
class Past:
    """It never changes. Its plans read their formula at the first sample."""

    params: Any
    state: State = ()
    """The count of samples and the slots."""
    sizes: Any = None
    """What penalties are measured by: see `SIZES`."""
    _placed: dict[Any, dict[str, Array]] = field(default_factory=dict, init=False)
    """All that where a simulator's results lie, since several batches follow one past."""

    def after(self, plan: RecurrentPlan, sample: Any) -> tuple["Past", Array]:
        """With one more sample; and the robustness of each comparison that this makes final."""
        given, parameters = self._read(plan, sample, is_block=False)
        with given.place.beside():
            state = named(plan, self.state or empty_state(plan, 1, given)[1:])
            _, comparisons, *slots = executed(_one_sample, plan, given, parameters, state)
        return Past(self.params, tuple(map(given.place.backend.stop_gradient, slots))), comparisons

    def followed_by(self, plan: RecurrentPlan, block: Any) -> tuple[Array, Array]:
        """The value of each run; and that of each comparison at its first and its last sample."""
        given, parameters = self._read(plan, block, is_block=True)
        place = given.place
        with place.beside():
            key = place.backend.name, str(place.device), place.working
            if key not in self._placed:
                own = named(plan, self.state) | ({} if self.sizes is None else {SIZES: self.sizes})
                dtypes = dict.fromkeys(own, place.working) | {COUNT: None}
                asarray = partial(place.backend.asarray, device=place.device)
                self._placed[key] = {name: asarray(x, dtypes[name]) for name, x in own.items()}
            value, comparisons = executed(_a_block, plan, given, parameters, self._placed[key])
        return value, comparisons

    def _read(self, plan: RecurrentPlan, x: Any, is_block: bool) -> tuple[PlacedSample, Parameters]:
        parameters = Parameters(plan.program, plan.formula._held, self.params, plan.semantics)
        given = PlacedSample(plan.program, x, (), parameters.labelled, is_block)
        given.place.backend = given.place.backend.prompt  # A control loop must not pause.
        return given, parameters


def _one_sample(plan: RecurrentPlan, evaluation: Evaluation) -> State:
    advance = Advance(plan, evaluation)
    value, *state = advance.run()
    return value, _comparisons(advance, [0]), *state


def _a_block(plan: RecurrentPlan, evaluation: Evaluation) -> State:
    """What the runs share is broadcast here, where a compiler sees it."""
    context, signals = evaluation.context, dict(evaluation.signals)
    parameters = evaluation.parameters | ({SIZES: signals.pop(SIZES)} if SIZES in signals else {})
    for name, x in signals.items():
        own = x.shape
        if name in plan.program.signals:
            own = own[-1:] if plan.program.signals[name] is None else own[-2:]
        if tuple(x.shape) != (shape := (*context.batch, *own)):
            signals[name] = context.xp.broadcast_to(x, shape)
    advance = Advance(plan, replace(evaluation, signals=signals, parameters=parameters))
    return advance.run()[0], _comparisons(advance, [0, -1])


def _comparisons(advance: Advance, samples: Sequence[int]) -> Array:
    """Of the shape `(*batch, comparisons, samples)`, but flat."""
    context = advance.context
    places = advance.plan.program.remember(
        "comparisons", partial(comparisons_of, advance.plan.steps)
    )
    values = [advance.values[k][..., at] for k in places for at in samples]
    return context.xp.stack(values, axis=-1) if values else context.full(0.0)
