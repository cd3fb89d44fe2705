"""An exact gradient that keeps one index for each result, and no intermediate array.

Above its predicates, an exact formula only negates and selects. So it can run in plain NumPy on
values whose lowest bits say which sample they are. One gather, which is all that autodiff sees,
then gives the result.
"""

import numpy as np

from stlx.backend import Array, load
from stlx.evaluation.plan import Job
from stlx.evaluation.task import Piece, Task
from stlx.semantics.scene import Scene

_MOST_BITS = 28  # What float64 has to spare beside a float32, with one left for rounding.
_HUGE, _TINY = 2.0**1000, 2.0**-1000


def run_by_selection(task: Task, jobs: list[Job]) -> Array:
    scene, xp, steps = task.scene, task.scene.xp, task.program.steps
    above = [job for job in jobs if steps[job.step].selects]
    predicates: dict[int, Piece] = {}
    task.advance([job for job in jobs if not steps[job.step].selects], predicates)
    table = xp.concat([piece.values for piece in predicates.values()], axis=-1)
    on_host = scene.backend.to_host(table) if table.shape[-1] < 2**_MOST_BITS else None
    found = None if on_host is None else _select(task, above, predicates, on_host)
    if found is None:
        return task.execute(above, predicates)[0]

    def placed(x: Array, dtype: Array = None) -> Array:
        return scene.backend.asarray(x, dtype, scene.device)

    index, negated, is_sample, exact = found
    values = xp.take_along_axis(table, placed(index), axis=-1)
    if negated.any():
        values = values * placed(np.where(negated, -1, 1), scene.dtype)
    if not is_sample.all():
        values = xp.where(placed(is_sample), values, placed(exact, scene.dtype))
    return values


def _select(
    task: Task, jobs: list[Job], predicates: dict[int, Piece], table: Array
) -> tuple[Array, Array, Array, Array] | None:
    """For each result: its index in `table`, whether it is negated, whether it is from there at
    all, and its value. None if the labels have disturbed a float64 comparison.
    """
    scene, mask = task.scene, 2 ** table.shape[-1].bit_length() - 1
    lengths = None if scene.lengths is None else scene.backend.to_host(scene.lengths)
    if (lengths is None) != (scene.lengths is None) or table.dtype.itemsize > 8:
        return None
    shape = scene.batch, scene.length, lengths

    def run(values: Array, padding: Array) -> Array:
        pieces, at = {}, 0
        for step, (_, rows) in predicates.items():
            pieces[step], at = Piece(values[..., at : at + len(rows)], rows), at + len(rows)
        host = Scene(load("numpy"), np.float64, None, *shape, scene.clock, padding, scene.semantics)
        on_host = Task(task.program, host, task.result, np.float64, {}, {}, {}, {})
        return on_host.execute(jobs, pieces)[0]

    with np.errstate(all="ignore"):
        # A label would turn an infinity into NaN, and a zero into a denormal, which may be flushed.
        labelled = table.astype(np.float64, order="C")
        if np.isinf(table).any():
            np.clip(labelled, -_HUGE, _HUGE, out=labelled)
        labelled += _TINY
        bits, is_single = labelled.view(np.int64), table.dtype == np.float32
        if not is_single:
            bits &= ~mask
        bits |= np.arange(1, table.shape[-1] + 1)
        padding = scene.padding
        if isinstance(padding, float):
            plain = np.float64(table.dtype.type(padding)).view(np.int64) & ~mask
            padding = float(plain.view(np.float64))

        chosen = run(labelled, padding)
        exact = chosen.astype(np.float32) if is_single else run(table, scene.padding)
        label = chosen.view(np.int64) & mask
        is_sample = (label > 0) & (chosen == chosen)
        index = np.where(is_sample, label - 1, 0)
        flat = index + np.arange(0, table.size, table.shape[-1]).reshape(*scene.batch, 1)
        negated = labelled.take(flat) == -chosen
        if not is_single:
            picked = table.take(flat)
            if (is_sample & (np.where(negated, -picked, picked) != exact)).any():
                return None
    return index, negated, is_sample, exact
