"""`Planner`: a search at each step, for the past followed by a prediction."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, NoReturn, Self

import numpy as np

from stlx.arrays import Array, HostArray
from stlx.errors import FormulaError, SignalError, StlxError
from stlx.evaluation.inputs.options import checked_padding
from stlx.evaluation.inputs.samples import as_mapping, read_sample
from stlx.evaluation.inputs.text import holds_text
from stlx.evaluation.inputs.warnings import Warnings
from stlx.evaluation.program.flatten import program_of
from stlx.evaluation.static import static
from stlx.evaluation.times.clock import even_clock
from stlx.recurrent.plan import RecurrentPlan
from stlx.search.bounds import InputBounds
from stlx.search.entry_points import check_arguments, searched
from stlx.search.past import Past
from stlx.search.priorities import Penalties, Priorities, comparisons_of
from stlx.search.problem import Problem
from stlx.search.result import SearchResult
from stlx.search.runs import Runs
from stlx.semantics.cells import Exact
from stlx.semantics.clocks import UNIT_STEP
from stlx.simulation.progress import Progress
from stlx.simulation.simulator import Known
from stlx.syntax.formulas import Formula, as_formula

_BUDGET = 768
_DEVIATIONS = 3
"""A comparison should hold by this many times its usual error of prediction."""
_MEMORY = 30
"""Over about how many steps errors and sizes are remembered."""
_LEAST_ROOM = 1e-5
"""As a share of a comparison's size: enough for the rounding of float32."""


class _Pasts(NamedTuple):
    robustness: Any
    verdict: Any
    penalties: Any


@dataclass(frozen=True)
class _Experience:
    """Of each comparison, so that no weight depends on its units."""

    size: HostArray
    variance: HostArray
    """Of the error in a prediction of one sample."""
    predicted: HostArray | None = None
    errors: int = 0

    def after(self, found: HostArray) -> "_Experience":
        size = np.maximum(self.size * (1 - 1 / _MEMORY), np.abs(_finite(found)))
        if self.predicted is None:
            return replace(self, size=size)
        with np.errstate(invalid="ignore"):  # A flag is infinite.
            squares = _finite(found - self.predicted) ** 2
        variance = self.variance + (squares - self.variance) / min(self.errors + 1, _MEMORY)
        return _Experience(size, variance, None, self.errors + 1)

    def expecting(self, first: HostArray, last: HostArray) -> "_Experience":
        return replace(self, size=np.maximum(self.size, np.abs(_finite(last))), predicted=first)

    def sizes(self, margin: float) -> HostArray:
        size = np.where(self.size > 1e-30, self.size, 1.0)
        room = np.maximum(_DEVIATIONS * np.sqrt(self.variance), _LEAST_ROOM * size)
        return np.stack([size, np.full(size.shape, max(margin, 0)), room], axis=1)


def _finite(x: HostArray) -> HostArray:
    return np.where(np.isfinite(x), x, 0.0)


@dataclass(kw_only=True)
class _Step(Problem):
    """The search of one step. A run is judged by its penalties, of which 0 is enough."""

    plan: RecurrentPlan
    past: Past
    sample_shapes: dict[str, tuple[int, ...]]
    of_the_last_call: Any = None
    of_the_best: Any = None
    """The robustness of each comparison, at the first and at the last sample."""

    @property
    def parts(self) -> list[Formula]:
        return []

    def robustness(self, data: Any) -> Array:
        penalties, self.of_the_last_call = self.past.followed_by(self.plan, data)
        return penalties

    def smooth(self, data: Any, beta: float) -> Array:
        return self.past.followed_by(self.plan, data)[0]

    def verdicts(self, data: Any, robustness: HostArray) -> HostArray:
        return robustness >= 0

    def keep(self, row: int) -> None:
        self.of_the_best = self.of_the_last_call, row

    def check_data(self, data: Any, count: int) -> None:
        super().check_data(data, count)
        horizon, batches = self.bounds.shape[0], self.batch_shapes(data)
        for name, x in self.signals(data).items():
            found, size = np.shape(x)[len(batches[name]) :], self.sample_shapes.get(name, ())
            if tuple(found) != (horizon, *size):
                raise SignalError(
                    f"`simulate` predicts one sample for each of the {horizon} inputs, so a run of "
                    f"{name!r} has the shape {(horizon, *size)}, but it gave {tuple(found)}. Leave "
                    "out the present sample, and give a vector the size that it has there."
                )


class Planner:
    """Plans again at each step, so that the past followed by the plan meets `phi`.

    What falls due within the horizon comes first, and then progress on what falls due beyond it.
    Of the past only the verdicts count, and a violation that is over is forgiven. Time and memory
    do not grow with the past.

    Args:
        phi: The requirement, from the first sample on. It takes what a `Recurrent` takes.
        simulate: `simulate(inputs, *args)` predicts the samples after the present one: from inputs
            of shape `(N, *shape)`, one for each along the first axis of `shape`.
        bounds: `(low, high)`, which broadcast to `shape`. Its first axis is the horizon.
        method: As for [`optimize`][stlx.optimize]. `"sample"` is by far the fastest.
        budget: The most runs to simulate in each step.
        cost: As for `optimize`. It decides among the plans that leave nothing more to seek.
        margin: The robustness that is enough for each comparison. The planner adds room for the
            errors of prediction that it has seen.
        start: A guess for the first step.
        dt: The time between samples. `times` is refused, and so are `noise` and `chance`.
        batched: As for `optimize`, and so are `seed`, `progress`, `params` and `padding`.

    >>> phi = stlx.parse("eventually[0,9] x > 5 and always x < 6")
    >>> planner = stlx.Planner(phi, lambda u, x: x + np.cumsum(u, axis=1), (np.full(4, -1), 1))
    >>> x = 0.0
    >>> for _ in range(10):
    ...     plan = planner.step({"x": x}, x)
    ...     x += plan.inputs[0]
    >>> plan.satisfied
    True
    """

    def __init__(
        self,
        phi: Formula,
        simulate: Callable[..., Any],
        bounds: tuple[Any, Any],
        *,
        method: str = "sample",
        budget: int | None = None,
        batched: bool = True,
        cost: Callable[[Any, Any], Any] | None = None,
        margin: float | None = None,
        noise: Any = None,
        chance: float | None = None,
        start: Any = None,
        seed: int = 0,
        progress: bool | None = None,
        dt: float | None = None,
        times: Any = None,
        params: Any = None,
        padding: str | float = "last",
    ) -> None:
        if times is not None:
            raise SignalError("A Planner steps evenly, so it takes no `times`. Give it `dt`.")
        if noise is not None or chance is not None:
            raise SignalError(
                "A Planner takes no `noise` or `chance`: it leaves room for the errors that it "
                "sees. Ask for more with `margin`, or call stlx.optimize at each step."
            )
        phi, limits = as_formula(phi), InputBounds(bounds, start)
        if not limits.shape:
            raise SignalError(
                "The first axis of a Planner's bounds is its horizon, but these are two numbers. "
                "For 20 steps of one input, pass (np.full(20, low), high)."
            )
        if not phi.signals:
            raise FormulaError(f"`{phi}` reads no signal, so there is nothing to plan.")
        limits.axes = limits.shape[0], limits.size // limits.shape[0]
        options = {"dt": dt, "times": None, "params": params, "padding": padding}
        self._problem = problem = Problem(phi, simulate, options, batched, limits, 1, cost, margin)
        check_arguments(problem, method, budget, seed, progress)
        self._method, self._budget = method, int(budget or _BUDGET)
        self._seed, self._progress = int(seed), progress

        clock, pads = UNIT_STEP if dt is None else even_clock(dt), checked_padding(padding)
        exact = [
            RecurrentPlan(phi, clock, Exact(), pads, program_of(phi, x)) for x in (False, True)
        ]
        behind = Priorities(problem.guide, clock)
        ahead = Priorities(problem.guide, clock, limits.shape[0], hurries=cost is None)
        sought = [RecurrentPlan(phi, clock, Penalties(), pads, x.program) for x in (behind, ahead)]
        self._plans, self._ahead = _Pasts(exact[0], exact[1], sought[0]), sought[1]
        self._comparisons = len(comparisons_of(self._ahead.steps))
        warnings = Warnings(phi, program_of(phi))
        warnings.about_params(params)
        if dt is None:
            warnings.about_units()
        self.reset()

    def reset(self) -> None:
        """Forget every sample and every plan.

        >>> planner = stlx.Planner(stlx.parse("always x > 0"), lambda u: u, (np.zeros(3), 1))
        >>> planner.step({"x": -1}).satisfied, planner.reset(), planner.step({"x": 1}).satisfied
        (False, None, True)
        """
        self._pasts = _Pasts(*[Past(self._problem.options["params"])] * 3)
        self._experience = _Experience(*np.zeros((2, self._comparisons)))
        self._start, self._steps = self._problem.bounds.start, 0
        self._shapes: dict[str, tuple[int, ...]] = {}
        self._known = Known()

    def step(self, sample: Any, *args: Any) -> SearchResult:
        """Add `sample` to the past, and plan from there. An error leaves the planner as it was.

        Args:
            sample: A mapping from name to the present value of each signal.
            *args: What `simulate` gets after the inputs, such as the plant's state.

        Returns:
            What [`optimize`][stlx.optimize] does. Apply `.inputs[0]`. The `.robustness` and
            `.satisfied` are exact, for all the samples so far followed by `.data`.

        >>> phi = stlx.parse("always x < 1")
        >>> stlx.Planner(phi, lambda u: u, (np.zeros(3), 0.5)).step({"x": 0.75}).robustness
        0.25
        """
        shapes, plans = self._checked_shapes(sample), self._plans
        sample = self._at_home(as_mapping(sample))
        taken = [past.after(plan, sample) for past, plan in zip(self._pasts, plans, strict=True)]
        pasts = _Pasts(*[past for past, _ in taken])
        experience = self._experience.after(static(taken[-1][1], "sample").astype(float))

        problem = self._problem_for(pasts.penalties, experience, shapes, args)
        runs = Runs(problem, self._budget, Progress("plan", self._budget, self._progress))
        rng = np.random.default_rng([self._seed, self._steps])

        def exactly(found: SearchResult) -> SearchResult:
            data = self._at_home(found.data)
            robustness = _number(pasts.robustness.followed_by(plans.robustness, data)[0])
            verdict = robustness or _number(pasts.verdict.followed_by(plans.verdict, data)[0])
            return replace(found, robustness=robustness, satisfied=verdict > 0)

        result = searched(runs, self._method, rng, exactly)
        comparisons, row = problem.of_the_best
        ends = static(comparisons, "data").reshape(-1, self._comparisons, 2)[row].astype(float)
        inputs = problem.bounds.inputs(runs.best_point[None])
        moved_on = np.concatenate([inputs[:, 1:], inputs[:, -1:]], axis=1)
        self._start = np.clip(moved_on, problem.bounds.low, problem.bounds.high)
        self._pasts, self._experience = pasts, experience.expecting(*ends.T)
        self._shapes, self._known, self._steps = shapes, problem.known, self._steps + 1
        return result

    def _problem_for(
        self, past: Past, experience: _Experience, shapes: dict[str, tuple[int, ...]], args: Any
    ) -> _Step:
        given, bounds = self._problem, copy.copy(self._problem.bounds)
        bounds.start = self._start
        past = replace(past, sizes=experience.sizes(given.margin or 0.0))
        return _Step(
            given.phi,
            lambda inputs: given.simulate(inputs, *args),
            given.options,
            given.is_batched,
            bounds,
            sign=1,
            cost=given.cost,
            margin=0.0,
            known=copy.deepcopy(self._known),
            plan=self._ahead,
            past=past,
            sample_shapes=shapes,
        )

    def _checked_shapes(self, sample: Any) -> dict[str, tuple[int, ...]]:
        program, shapes = program_of(self._problem.phi), {}
        for name, x in read_sample(program, sample).items():
            values, is_vector = static(x, name), program.inputs.get(name) is not None
            shapes[name] = values.shape
            if values.ndim != is_vector or values.shape != self._shapes.get(name, values.shape):
                kind = "one vector of a fixed size" if is_vector else "one number"
                raise SignalError(
                    f"A sample of {name!r} is {kind}, but this one has the shape {values.shape}. "
                    "Give step the present value alone, with no axis for time or for a batch."
                )
            if np.isnan(values).any():
                raise SignalError(
                    f"The sample of {name!r} is missing or NaN, which would leave the robustness "
                    "unknown for good. Give an estimate, such as its last value."
                )
        return shapes

    def _at_home(self, data: Any) -> dict[str, Any]:
        """One run is quickest on the host. A user's function may need the simulator's framework."""
        program, place = program_of(self._problem.phi), self._problem.bounds.place
        signals = self._problem.signals(data)
        for name in signals.keys() - program.texts.keys():
            if name in program.may_be_text and holds_text(signals[name]):
                continue
            x = np.array(static(signals[name], name), np.float64)
            signals[name] = (
                place.backend.asarray(x, place.dtype, place.device) if program.applied else x
            )
        return signals

    def __copy__(self) -> Self:
        """A fork. Nothing that a step keeps is changed in place."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return copy.copy(self)

    def __reduce__(self) -> NoReturn:
        raise StlxError("A Planner cannot be pickled. Save its formula and its samples instead.")

    def __repr__(self) -> str:
        return f"<stlx.Planner of `{self._problem.phi!r}`, after {self._steps:,} steps>"


def _number(x: Array) -> float:
    return float(static(x, "robustness").item())
