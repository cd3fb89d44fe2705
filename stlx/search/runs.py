"""The one way to the simulator: it checks what comes back, counts it, and keeps the best run."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from stlx.arrays import Array, HostArray
from stlx.errors import SignalError, collecting_warnings, warn
from stlx.evaluation.inputs.lookup import find_signals
from stlx.evaluation.inputs.timed_signals import values_of
from stlx.evaluation.program.flatten import program_of
from stlx.evaluation.times.clock import static
from stlx.search.bounds import InputBounds
from stlx.search.progress import Progress
from stlx.search.result import SearchResult, detached, one_run
from stlx.search.scale_at_leaves import scaled_at_leaves
from stlx.syntax.formulas import Formula

_MOST_AT_ONCE = 512


class Finished(Exception):
    """The budget is spent, or what was asked for is found."""


class Scores(NamedTuple):
    """Of some runs. A run that gave NaN has the worst of each."""

    merit: HostArray
    """The exact robustness, negated if a violation is sought."""
    cost: HostArray
    is_valid: HostArray
    """Whether it has the margin. Only then does its cost count."""

    def ranking(self) -> HostArray:
        """Their places, the best first."""
        return np.lexsort((-self.merit, np.where(self.is_valid, self.cost, 0), ~self.is_valid))

    def key(self, row: int) -> tuple[bool, float, float]:
        """It is greater for a better run."""
        is_valid = bool(self.is_valid[row])
        return is_valid, -float(self.cost[row]) if is_valid else 0.0, float(self.merit[row])


def joined(parts: list[Scores]) -> Scores:
    return Scores(*map(np.concatenate, zip(*parts, strict=True)))


@dataclass
class Problem:
    phi: Formula
    simulate: Callable[[Any], Any]
    bounds: InputBounds
    options: dict[str, Any]
    """Those of `robustness`."""
    is_batched: bool
    sign: int
    """1 to meet the requirement, and -1 to violate it."""
    cost: Callable[[Any, Any], Any] | None = None
    margin: float | None = None

    @cached_property
    def guide(self) -> Formula:
        """The formula that is smoothed. It is never what judges a run."""
        return scaled_at_leaves(self.phi)


class Runs:
    def __init__(self, problem: Problem, budget: int, progress: Progress) -> None:
        self.problem, self.bounds, self.budget, self.progress = (
            problem,
            problem.bounds,
            budget,
            progress,
        )
        self.count = self.undefined = 0
        self.best_key = False, -math.inf, -math.inf
        self.best_point = np.full(self.bounds.size, 0.5)
        self._best: SearchResult | None = None
        self._warnings: set[str] = set()

    @property
    def left(self) -> int:
        return self.budget - self.count

    @property
    def best(self) -> SearchResult | None:
        return self._best and replace(self._best, simulations=self.count)

    def calls(self, inputs: HostArray) -> Iterator[HostArray]:
        """The inputs of each call of the simulator, as far as the budget goes."""
        some, size = inputs[: self.left], _MOST_AT_ONCE if self.problem.is_batched else 1
        for at in range(0, len(some), size):
            yield some[at : at + size]
        if len(some) < len(inputs):
            raise Finished

    def scored(self, inputs: HostArray) -> Scores:
        return joined([self.run(some)[0] for some in self.calls(inputs)])

    def run(self, inputs: HostArray) -> tuple[Scores, Any]:
        """One call, and its data."""
        with self.bounds.backend.without_gradients():
            data, cost = self.simulated(self.bounds.placed(inputs))
            data = detached(data)
            return self.judged(inputs, data, cost), data

    def simulated(self, inputs: Array) -> tuple[Any, Array | None]:
        """The data and the cost, which gradients flow through. The inputs have a batch axis."""
        problem, count = self.problem, inputs.shape[0]
        self.count += count
        given = inputs if problem.is_batched else inputs[0, ...]
        try:
            data = problem.simulate(given if problem.cost is None else 1 * given)
        except Exception as error:
            if problem.is_batched and self._best is None:
                with suppress(AttributeError):  # It may be frozen.
                    error.add_note(
                        f"`simulate` was given a batch of shape {tuple(inputs.shape)}. If it "
                        "simulates one run at a time, pass batched=False."
                    )
            raise
        if isinstance(data, Mapping) and not hasattr(data, "times"):
            data = dict(data)
        self._check(data, count)
        if problem.cost is None:
            return data, None
        cost = problem.cost(given, data)
        shape = tuple(cost.shape) if hasattr(cost, "shape") else np.shape(cost)
        if shape != ((count,) if problem.is_batched else ()) or cost is None:
            raise SignalError(
                f"`cost` gives one number for each run, but for {count} it gave "
                f"{'None' if cost is None else f'the shape {shape}'}. Sum over every axis of the "
                "inputs but the batch's."
            )
        return data, cost

    def signals(self, data: Any) -> dict[str, Any]:
        """The values of those that the formula reads."""
        program = program_of(self.problem.phi)
        try:
            found = find_signals(data, program.inputs, program.texts)
        except SignalError as error:
            raise SignalError(
                f"`simulate` must return each signal of the formula. {error}"
            ) from None
        return {name: values_of(x) for name, x in found.items()}

    def batch_shapes(self, data: Any) -> dict[str, tuple[int, ...]]:
        dims, shapes = program_of(self.problem.phi).inputs, {}
        for name, x in self.signals(data).items():
            shape = tuple(x.shape) if hasattr(x, "shape") else np.shape(np.asarray(x, object))
            shapes[name] = shape[: -1 if dims.get(name) is None else -2]
        return shapes

    def _check(self, data: Any, count: int) -> None:
        if data is None:
            raise SignalError("`simulate` returned None. It must return the signals, as `data`.")
        shapes, wanted = self.batch_shapes(data), (count,) if self.problem.is_batched else ()
        wrong = [name for name, shape in shapes.items() if shape not in (wanted, ())]
        if not wrong and wanted in shapes.values():
            return
        name = (wrong or list(shapes) or [""])[0]
        found = f"signal {name!r} has the batch shape {shapes.get(name, ())}"
        if not self.problem.is_batched:
            raise SignalError(
                f"With batched=False, `simulate` returns one run, but {found}. A signal has the "
                "shape (T,), and a vector (T, size)."
            )
        raise SignalError(
            f"`simulate` was given a batch of {count}, but {found}. A signal has the shape (N, T), "
            "and a vector (N, T, size). If it simulates one run at a time, pass batched=False."
        )

    def evaluated(self, method: Callable[..., Array], data: Any, **more: Any) -> Array:
        """A method of the formula, with the options of the search."""
        with collecting_warnings() as given:
            result = method(data, **self.problem.options, **more)
        for message in given:
            self.warn_once(message)
        return result

    def warn_once(self, message: str) -> None:
        if message not in self._warnings:
            self._warnings.add(message)
            warn(message)

    def judged(self, inputs: HostArray, data: Any, cost: Any) -> Scores:
        problem, count = self.problem, len(inputs)
        robustness = static(self.evaluated(problem.phi.robustness, data), "robustness")
        if robustness.size != count:
            raise SignalError(
                f"{count} runs have a robustness of the shape {robustness.shape}. Give each "
                "parameter one value, and `times` one axis."
            )
        robustness = robustness.astype(float).reshape(count)
        costs = np.zeros(count) if cost is None else static(cost, "cost").reshape(count)
        is_defined, holds = ~np.isnan(robustness) & ~np.isnan(costs), robustness > 0
        zero_may_win = self.best_key[2] <= 0 or problem.cost is not None
        if zero_may_win and (robustness == 0).any():
            holds = static(self.evaluated(problem.phi.satisfied, data), "verdict").reshape(count)
        if problem.margin is not None:
            is_valid = robustness >= problem.margin
        else:
            is_valid = holds == (problem.sign > 0)
        merit = np.where(is_defined, problem.sign * robustness, -math.inf)
        scores = Scores(merit, np.where(is_defined, costs, math.inf), is_valid & is_defined)
        self.undefined += count - int(is_defined.sum())

        row = next((int(k) for k in scores.ranking() if is_defined[k]), 0)
        has_none = self._best is None or math.isnan(self._best.robustness)
        if has_none or (is_defined[row] and scores.key(row) > self.best_key):
            self.best_key, self.best_point = scores.key(row), self.bounds.points(inputs)[row]
            run = self._one_run(data, row, count)
            value = float(robustness[row])
            self._best = SearchResult(
                self.bounds.placed(inputs[row]), run, value, bool(holds[row]), 0
            )
        self.show()
        is_enough = problem.sign < 0 or problem.margin is not None or self.best_key[2] == math.inf
        if self.best_key[0] and is_enough and problem.cost is None:
            raise Finished
        return scores

    def _one_run(self, data: Any, row: int, count: int) -> Any:
        batched = {name: shape != () for name, shape in self.batch_shapes(data).items()}
        times = self.problem.options["times"]
        if type(times) is str and type(data) is dict:
            batched[times] = np.ndim(data[times]) > 1
        return one_run(data, row if self.problem.is_batched else None, count, batched)

    def show(self, is_last: bool = False) -> None:
        if self._best is not None:
            self.progress.show(self.count, self._best.robustness, is_last)
