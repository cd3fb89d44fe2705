"""Runs with a label for each, and how well a formula tells them apart."""

from collections.abc import Container, Mapping
from typing import Any

import numpy as np

from stlx.arrays import HostArray
from stlx.errors import SignalError, collecting_warnings, warn
from stlx.evaluation.inputs.lookup import is_list_of_runs
from stlx.evaluation.static import static
from stlx.learning.batches import Batch, joined, one_by_one
from stlx.learning.result import Learned
from stlx.syntax.formulas import Formula

_MOST_WARNINGS = 5
_MOST_IMBALANCE = 2
"""The commoner class weighs at most so many times the rarer, however many runs it has."""


class LabelledRuns:
    def __init__(
        self,
        data: Any,
        labels: HostArray,
        dims: Mapping[str, Any],
        texts: Container[str],
        options: dict[str, Any],
    ) -> None:
        """`dims` and `texts` say which signals are read, as those of a program do."""
        self.labels = labels
        if is_list_of_runs(data):
            if options["lengths"] is not None:
                raise SignalError("The runs of a list have their own lengths. Leave out `lengths`.")
            self._given = one_by_one(data, options)
            self.batches = joined(data, dims, texts, options)
        else:
            self._given = self.batches = [Batch(data, options, slice(0, len(labels)))]
        counts = np.where(labels, labels.sum(), (~labels).sum())
        weights = np.maximum(counts.max() / counts / _MOST_IMBALANCE, 1)
        self.weights: HostArray = weights / weights.sum()

    def _of_each(self, method: Any, params: Mapping[str, Any], of_rows: str = "") -> HostArray:
        found = []
        with collecting_warnings():  # The result gives them, once.
            for data, options, rows in self.batches:
                given = dict(params)
                if of_rows:
                    given[of_rows] = given[of_rows][rows if len(self.batches) == 1 else rows.start]
                found.append(static(method(data, params=given, **options), "robustness"))
        return np.concatenate(found, axis=None)

    def verdicts(self, phi: Formula, params: Mapping[str, Any], of_rows: str = "") -> HostArray:
        """The parameter `of_rows` has a value for each run."""
        return self._of_each(phi.satisfied, params, of_rows)

    def check_for_nan(self, phi: Formula, params: Mapping[str, Any]) -> None:
        is_nan = np.isnan(self._of_each(phi.robustness, params))
        if is_nan.any():
            raise SignalError(
                f"The robustness of run {np.argmax(is_nan)} is NaN, and so of {is_nan.sum():,} in "
                "all. Fill the gaps in their signals, give `lengths`, or leave those runs out. Or "
                "else narrow the ranges to where the formula's arithmetic is defined."
            )

    def loss(self, phi: Formula, params: Mapping[str, Any]) -> float:
        """The weight of the runs that it gets wrong, to few enough digits that equals tie."""
        return round(float(self.weights @ (self.verdicts(phi, params) != self.labels)), 12)

    def result(self, phi: Formula, params: dict[str, Any]) -> Learned:
        """It is judged on the runs just as they were given."""
        with collecting_warnings() as doubts:
            found = [phi.satisfied(data, **options) for data, options, _ in self._given]
        for doubt in doubts[:_MOST_WARNINGS]:
            warn(doubt)
        verdicts = [static(each, "verdict") for each in found]
        wrong = np.flatnonzero(np.concatenate(verdicts, axis=None) != self.labels)
        return Learned(phi, 1 - len(wrong) / len(self.labels), wrong, params)


def checked_labels(labels: Any, count: int) -> HostArray:
    kinds = "Labels are Booleans, 0 and 1, or -1 and 1"
    one_against_the_rest = "To learn one class against the rest, pass labels == that class."
    try:
        values = static(labels, "labels")
    except SignalError:
        raise SignalError(f"{kinds}, but these are no numbers. {one_against_the_rest}") from None
    if values.shape != (count,):
        raise SignalError(
            f"There are {count:,} runs, but `labels` has the shape {values.shape}. Give one label "
            "for each. In a batch, the first axis is that of the runs."
        )
    if np.isnan(values).any():
        at = int(np.argmax(np.isnan(values)))
        raise SignalError(f"The label of run {at} is missing. Leave that run out, or label it.")
    classes = np.unique(values).tolist()
    if not (set(classes) <= {0, 1} or set(classes) <= {-1, 1}):
        shown = ", ".join(f"{each:g}" for each in classes[:6]) + ", ..." * (len(classes) > 6)
        raise SignalError(f"{kinds}, but these have {shown}. {one_against_the_rest}")
    if len(classes) < 2:
        raise SignalError(
            "All runs have the same label, so there is nothing to tell apart. Give runs of both "
            "kinds. For the tightest formula that all meet, call stlx.fit with labels=None."
        )
    return np.asarray(values > 0)
