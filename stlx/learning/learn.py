"""`learn`."""

from typing import Any

import numpy as np

from stlx.backend import on_numpy
from stlx.errors import SignalError, collecting_warnings, warn
from stlx.evaluation.inputs.lookup import as_runs, is_list_of_runs, names_in
from stlx.evaluation.inputs.options import check_count, check_flag
from stlx.learning.beam import Beam
from stlx.learning.channels import channels_of
from stlx.learning.labelled import LabelledRuns, checked_labels
from stlx.learning.result import Learned
from stlx.learning.signals import signals_in
from stlx.learning.writing import written
from stlx.simulation.batch_axes import on_host
from stlx.simulation.progress import Progress

_MOST_COMPARISONS = 20


def learn(
    data: Any,
    labels: Any,
    size: int = 3,
    *,
    dt: float | None = None,
    times: Any = None,
    lengths: Any = None,
    seed: int = 0,
    progress: bool | None = None,
) -> Learned:
    """A short formula that the runs labelled true satisfy, and the others do not, as far as it can.

    It warns if labels drawn at random could be told apart as well, of each signal that it leaves
    out, and of NaN, which the formula keeps clear of. A rare class is given more weight.

    Args:
        data: A batch of runs, or a list of logs or frames of any lengths. A bare array is the
            signal `x`.
        labels: One for each run: Booleans, 0 and 1, or -1 and 1.
        size: The most comparisons that the formula may have. It has fewer if more do not pay.
        dt: As for `satisfied`, and so are `times` and `lengths`.
        seed: The same seed gives the same result.
        progress: Whether to show a bar. By default a terminal gets one, if the work is long.

    Returns:
        An object with the `.formula`, its `.accuracy` on these runs, and the indices of the runs
        that it gets `.wrong`.

    >>> speed = np.random.default_rng(0).uniform(0, 25, (40, 30))
    >>> speed[range(20), np.arange(20) * 29 // 19] = 35
    >>> stlx.learn({"speed": speed}, np.arange(40) >= 20)
    Learned(formula=always speed < 30, accuracy=1.0)
    """
    check_count("size", size, least=1)
    if size > _MOST_COMPARISONS:
        raise SignalError(f"`size` is at most {_MOST_COMPARISONS}, but is {size}. Try 3 to 5.")
    check_count("seed", seed, least=0)
    check_flag("progress", progress or False)
    data = as_runs(data, "x")
    if is_list_of_runs(data):
        data = list(map(on_host, data))
    else:
        data = on_host({"x": data} if names_in(data) is None else data)
    options = on_host({"dt": dt, "times": times, "lengths": lengths})
    signals = signals_in(data, times)
    labels = checked_labels(labels, signals.runs)
    bar = Progress("learn", 100, progress, counts_runs=False)
    # Thousands of small formulas are each evaluated once or twice, which no compiler repays.
    with on_numpy():
        runs = LabelledRuns(data, labels, signals.dims, signals.texts, options)
        channels = channels_of(runs, signals)
        rng = np.random.default_rng(seed)
        beam = Beam(runs, channels.each, rng, lambda share: bar.show(int(100 * share)))
        try:
            with collecting_warnings():  # They would be about formulas that the user never sees.
                rule = beam.best_rule(int(size))
                phi, may_be_luck = written(rule, channels, runs), beam.may_be_luck(rule)
        finally:
            bar.show(100, is_last=True)
        if may_be_luck:
            warn(
                "Labels drawn at random are sometimes told apart as well as these, so this formula "
                "may be a fit to noise. Try it on fresh runs, or learn from more."
            )
        return runs.result(phi, {})
