"""The work that `stlx bench` gives every backend, and whether two of them did it alike."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

import stlx
from stlx.arrays import ANY_SIZE, HostArray
from stlx.evaluation.program.flatten import program_of
from stlx.syntax.expressions import Component
from stlx.syntax.formulas import Formula
from stlx.syntax.node import walk

Signals = dict[str, HostArray]

_NUDGES = 8


class Answer(NamedTuple):
    """In NumPy, with batch rows on the first axis."""

    values: HostArray
    gradients: Signals


@dataclass(frozen=True)
class Work:
    formula: Formula
    batch: int
    length: int
    dtype: str
    result: str
    """`"robustness"` or `"trace"`."""
    options: dict[str, Any]

    def signals(self) -> Signals:
        """Standard normal samples, the same in every process."""
        rng = np.random.default_rng(0)
        signals = {}
        indices = [node.index for node in walk(self.formula) if isinstance(node, Component)]
        any_size = max([3, *[max(index + 1, -index) for index in indices]])
        dtype: Any = self.dtype
        for name, dim in sorted(program_of(self.formula).inputs.items()):
            vector = () if dim is None else (any_size if dim == ANY_SIZE else dim,)
            signals[name] = rng.standard_normal((self.batch, self.length, *vector), dtype)
        return signals

    def forward(self, signals: Signals) -> Any:
        return getattr(self.formula, self.result)(signals, **self.options)

    def gradient(self, signals: Signals) -> Signals:
        """Of the sum of the results, by every signal."""
        total = stlx.grad(lambda x: stlx.namespace(x).sum(self.forward(x)))
        return total(signals)  # type: ignore[no-any-return]

    def on_numpy(self, signals: Signals) -> Answer:
        with stlx.use("numpy"), np.errstate(all="ignore"):
            return Answer(self.forward(signals), self.gradient(signals))


class Agreement(NamedTuple):
    """Counts of batch rows."""

    wrong_values: int
    wrong_gradients: int
    undefined_gradients: int
    """Left out, since the result is NaN or at a tie, where backends may rightly differ."""

    @property
    def holds(self) -> bool:
        return not (self.wrong_values or self.wrong_gradients)


def compare(work: Work, reference: Answer, answer: Answer) -> Agreement:
    tolerance = float(np.finfo(work.dtype).eps) ** 0.5
    wrong_values = _differing(reference.values, answer.values, tolerance, 1.0)
    wrong = _gradients_differing(reference, answer, tolerance)
    undefined = _flat(np.isnan(reference.values)).any(axis=1)
    # At a tie, NumPy's own gradient changes when the samples move by a rounding error.
    for seed in range(_NUDGES):
        if (wrong & ~undefined).any():
            moved = work.on_numpy(_nudged(work, reference, seed))
            undefined |= wrong & _gradients_differing(reference, moved, tolerance)
    return Agreement(*[int(mask.sum()) for mask in (wrong_values, wrong & ~undefined, undefined)])


def _nudged(work: Work, reference: Answer, seed: int) -> Signals:
    """In float64, moved by a few ulps of each batch row's result. An odd seed mirrors the last."""
    rng = np.random.default_rng(1 + seed // 2)
    step = (-1) ** seed * 8 * float(np.finfo(work.dtype).eps) * _largest(reference.values, 1.0)
    return {
        name: x + (step * rng.standard_normal(_flat(x).shape)).reshape(x.shape)
        for name, x in work.signals().items()
    }


def _gradients_differing(reference: Answer, answer: Answer, tolerance: float) -> HostArray:
    expected, actual = [
        np.concatenate([_flat(each.gradients[name]) for name in reference.gradients], axis=1)
        for each in (reference, answer)
    ]
    return _differing(expected, actual, tolerance, float(np.finfo(expected.dtype).eps))


def _differing(
    expected: HostArray, actual: HostArray, tolerance: float, least_scale: float
) -> HostArray:
    """The batch rows that differ, measured against the largest finite entry of each."""
    allowed = tolerance * _largest(expected, least_scale)
    close: HostArray = np.isclose(_flat(actual), _flat(expected), 0, allowed, equal_nan=True)
    return np.asarray(~close.all(axis=1))


def _largest(x: HostArray, least: float) -> Any:
    x = _flat(x)
    return np.max(np.abs(x), 1, keepdims=True, initial=least, where=np.isfinite(x))


def _flat(x: HostArray) -> HostArray:
    """Each batch row as a vector."""
    return x.reshape(len(x), -1)
