"""The way in which an evaluation runs, and every threshold that decides it.

All ways give the same values. Each threshold comes with what it rests on: the factor by which a
benchmark slows when that way is switched off, on two CPU cores.
"""

import logging
import math
from functools import partial
from typing import Literal, NamedTuple

from stlx.evaluation.program.steps import TemporalStep
from stlx.evaluation.run.compute import Evaluation
from stlx.evaluation.run.in_groups import in_groups
from stlx.evaluation.run.plan import Plan, whole_plan
from stlx.semantics.clocks import Dense, Even, PerRow
from stlx.semantics.context import Context
from stlx.semantics.scalars import is_ordinary

# The compiled loop: 2 to 6 times, on long traces.
FEWEST_VALUES_COMPILED = 2**12
SHORTEST_ROW_COMPILED = 192
"""The loop takes one batch row at a time, and NumPy all at once."""
LEAST_PLAIN_WORK = 2**21
"""In values times steps. On less, NumPy does as well on a formula with no window at each sample."""
MOST_TRACES_KEPT, VALUES_KEPT_FREELY = 16, 2**22
"""Each scan leaves a whole trace, and so does what NumPy computes. Blocks need less memory."""

# Groups: 3 to 13 times, on wide formulas.
MOST_STEPS_UNGROUPED = 10
"""Fewer cannot save the operations that it takes to form a group."""
GROUP_VALUES_ON_THE_HOST = 2**19
"""A group of this many values stays in the cache of a CPU."""
GROUP_VALUES = 2**22
"""A device is busy enough with these."""

# Blocks: 1.5 to 2.2 times, on long traces.
BLOCK_VALUES = 2**17
"""The temporary arrays of a block of this many values stay in the cache."""
LEAST_BLOCK = 2**12
"""On fewer samples, the fixed cost of each step outweighs the cache."""
HALOS_PER_BLOCK = 8
"""A block is this many times as long as the samples around it that it computes again."""
MOST_STEPS_OF_A_LIGHT_SCAN = 8
"""A scan makes few passes. Over so few steps, the schedule costs more than the cache saves."""

# Replay: 1.1 to 2.1 times, on small calls.
MOST_VALUES_REPLAYED = 2**18
"""In all steps together. On more, a framework's own operations win back their fixed cost."""
MOST_STEPS_REPLAYED_ALONE, STEPS_PER_GROUP = 32, 4
"""More steps than that are likely to run in groups, of about this many."""
MOST_VALUES_PER_STEP = 256
"""With no gradient, NumPy's scans and compiled loops gain more on longer signals than a replay."""

# The exact gradient: 1.9 to 4.5 times, at any size.
USES_THE_EXACT_GRADIENT = True

# Streams.
STREAM_CHUNK = 2**14
"""The samples that `Monitor.extend` takes through all steps at a time, to stay in the cache."""
STREAM_VALUES = 2**24
"""The most values that all steps together may have for a chunk."""
FEWEST_SAMPLES_TRACED, MOST_SAMPLES_TRACED = 2**15, 2**18
"""So many samples of a block run in the compiled loop at a time: 1.3 to 3 times."""
ONE_FOLD_NEEDS = 4
"""A single max or min makes so few passes that it needs this many times the fewest."""
TRACED_IN_STEPS_OF = 2**13
"""The loop's instructions are made for one length, so blocks of all lengths share a few."""
FEWEST_WINDOWS_AT_ONCE = 24
"""Fewer windows are folded faster one by one, on Python floats."""
SAMPLES_PER_WINDOW = 48
"""Arrays get through about this many kept samples in the time that one window takes by itself."""

_LOGGER = logging.getLogger("stlx")


class Way(NamedTuple):
    method: Literal["steps", "blocks", "compiled", "exact gradient", "task graph"]
    """Whole steps one by one; cache-sized blocks; the compiled loop; labels that name the deciding
    samples; Dask."""
    group_size: int = 0
    """At most how many steps of one shape run as one. With 0, none do."""
    is_replayed: bool = False
    """Whether the calls that the method makes of NumPy are recorded, and then replayed."""

    def __str__(self) -> str:
        groups = [f"groups of at most {self.group_size}"] * bool(self.group_size)
        return ", ".join([self.method, *groups, *["replayed"] * self.is_replayed])


def choose(evaluation: Evaluation) -> Way:
    """It goes by the program, the shapes and the backend, and never by a value."""
    context, backend = evaluation.context, evaluation.context.backend
    if backend.name == "dask":
        way = Way("task graph")
    else:
        is_on_the_host = backend.shares_memory_with_numpy(context.device)
        is_plain_numpy = backend.is_host and not backend.is_taped
        is_tracked = is_on_the_host and not is_plain_numpy and bool(evaluation.tracked_inputs())
        is_replayed = is_on_the_host and _is_small(evaluation, is_tracked)
        group_size = _group_size(evaluation, is_on_the_host)
        if is_plain_numpy and not is_replayed and _outgrows_the_cache(evaluation):
            way = Way("blocks", group_size)
        elif is_on_the_host and not is_plain_numpy and _only_selects(evaluation, is_tracked):
            way = Way("exact gradient", group_size, is_replayed)
        else:
            way = Way("steps", group_size, is_replayed)
    report(evaluation, way)
    return way


def report(evaluation: Evaluation, way: Way) -> None:
    context, backend = evaluation.context, evaluation.context.backend
    if not backend.is_compiling() and _LOGGER.isEnabledFor(logging.DEBUG):
        shape, steps = (*context.batch, context.length), len(evaluation.program.steps)
        _LOGGER.debug(
            "%s of %d steps on %s %s: %s", evaluation.result, steps, backend.name, shape, way
        )


def _group_size(evaluation: Evaluation, is_on_the_host: bool) -> int:
    context = evaluation.context
    if len(evaluation.program.steps) <= MOST_STEPS_UNGROUPED or type(context.clock) is Dense:
        return 0
    program = in_groups(evaluation, GROUP_VALUES)
    if program is evaluation.program:
        return 0
    # A compiler may be keeping the size of the batch open, which a comparison would settle.
    is_compiling = context.backend.is_compiling()
    batch = [] if is_compiling else [size for size in context.batch if isinstance(size, int)]
    values = math.prod(batch) * longest(whole_plan(program, context, evaluation.samples))
    room = (GROUP_VALUES_ON_THE_HOST if is_on_the_host else GROUP_VALUES) // max(values, 1)
    # Powers of two keep down the number of grouped programs that a formula remembers.
    return GROUP_VALUES if room >= program.widest else 1 << (max(room, 1).bit_length() - 1)


def is_long_on_numpy(evaluation: Evaluation) -> bool:
    """Whether the compiled loop may run it, or some of its folds."""
    context, backend = evaluation.context, evaluation.context.backend
    if not backend.is_host or backend.is_taped or not context.is_exact:
        return False
    return math.prod(context.batch) * context.length >= FEWEST_VALUES_COMPILED


def values_to_compile(evaluation: Evaluation) -> int:
    """About how many values each step has, if the compiled loop should run it all; or else 0."""
    context, program = evaluation.context, evaluation.program
    samples, rows, is_even = context.length, math.prod(context.batch), type(context.clock) is Even
    folds = program.remember("folds", lambda: sum([type(x) is TemporalStep for x in program.steps]))
    is_plain = folds <= (evaluation.result != "trace")  # The outermost is then one reduction.

    def is_little(samples: int) -> bool:
        """On uneven times, NumPy's search for the edges costs more than any run does."""
        is_quick = is_plain and rows * samples * len(program.steps) < LEAST_PLAIN_WORK
        return is_even and (is_quick or samples < SHORTEST_ROW_COMPILED)

    if is_little(samples) or not all([each.selects for each in program.operators]):
        return 0
    if evaluation.result != "trace":
        key = "longest", context.clock if is_even else None, samples, context.lengths is None
        plan = partial(whole_plan, program, context, evaluation.samples)
        samples = program.remember(key, lambda: longest(plan())) if is_even else longest(plan())
    return 0 if is_little(samples) else rows * samples


def is_tied_to_the_batch(evaluation: Evaluation) -> bool:
    """A user's function may close over an array with a value for each batch row, as a clock may."""
    context = evaluation.context
    return type(context.clock) is PerRow or bool(evaluation.functions and context.batch)


def _outgrows_the_cache(evaluation: Evaluation) -> bool:
    context, batch_size = evaluation.context, math.prod(evaluation.context.batch)
    if is_tied_to_the_batch(evaluation) or fits_the_cache(batch_size * context.length):
        return False
    plan = whole_plan(evaluation.program, context, evaluation.samples)
    return not fits_the_cache(batch_size * longest(plan))


def _only_selects(evaluation: Evaluation, is_tracked: bool) -> bool:
    """Whether a gradient may be wanted, of a result that is one predicate's value."""
    program = evaluation.program
    if not USES_THE_EXACT_GRADIENT or not (is_tracked or evaluation.functions):
        return False
    if not evaluation.context.is_exact or evaluation.result == "satisfied" or program.has_bounds:
        return False
    return all([each.selects for each in (program.steps[-1], *program.operators)])


def _is_small(evaluation: Evaluation, is_tracked: bool) -> bool:
    """Whether it is, and whether shapes and options alone decide what it does."""
    context, program = evaluation.context, evaluation.program
    if not evaluation.is_repeatable or context.lengths is not None:
        return False
    if evaluation.dtype != context.dtype:
        return False
    if isinstance(context.beta, float) and not is_ordinary(context.beta):
        return False
    steps, most = len(program.steps), MOST_VALUES_REPLAYED
    if context.backend.is_host and not is_tracked:
        # It must only select, which gives the same values in any grouping, and so in a replay.
        selects = not program.measures and all([each.selects for each in program.operators])
        if not context.is_exact or not selects:
            return False
        most = MOST_VALUES_PER_STEP * steps
    elif evaluation.result == "satisfied":
        return False
    if context.backend.is_host:  # A framework would be faster on large groups.
        steps = max(min(steps, MOST_STEPS_REPLAYED_ALONE), steps // STEPS_PER_GROUP)
    return 0 < evaluation.most_values() <= min(most, MOST_VALUES_REPLAYED // steps)


# The sizes within a way.


def longest(plan: Plan) -> int:
    return max([len(demand.samples) for demand in plan])


def fits_the_cache(values: int) -> bool:
    """Up to two blocks are not worth cutting."""
    return values <= 2 * BLOCK_VALUES


def may_keep(context: Context, samples: int) -> bool:
    """Whether that many samples of each batch row may wait in memory for the compiled loop."""
    is_little = samples * math.prod(context.batch) <= VALUES_KEPT_FREELY
    return is_little or samples <= MOST_TRACES_KEPT * context.length


def rows_per_block(samples: int) -> int:
    return max(BLOCK_VALUES // samples, 1)


def samples_per_block(
    context: Context, of_one_sample: Plan | None = None, is_a_scan: bool = False
) -> int:
    """Its halo counts too, if the plan of one sample is given."""
    size = max(BLOCK_VALUES // max(math.prod(context.batch), 1), min(BLOCK_VALUES, LEAST_BLOCK))
    if of_one_sample is None:
        return size
    if is_a_scan and len(of_one_sample) <= MOST_STEPS_OF_A_LIGHT_SCAN:
        size *= 2
    return max(size, HALOS_PER_BLOCK * max([len(demand.reads) for demand in of_one_sample]))


def samples_per_chunk(steps: int, kept: int) -> int:
    """Of a stream whose widest window has `kept` samples."""
    return min(max(STREAM_CHUNK, 2 * kept), max(STREAM_VALUES // steps, 1))


def samples_per_trace(steps: int) -> int:
    """Of a stream, at most."""
    return min(max(STREAM_VALUES // steps, FEWEST_SAMPLES_TRACED), MOST_SAMPLES_TRACED)


def samples_traced(samples: int, folded: int) -> int:
    """How many of a block's first samples the loop should take, if so many operands are folded."""
    fewest = FEWEST_SAMPLES_TRACED * (1 if folded > 1 else ONE_FOLD_NEEDS)
    return 0 if samples < fewest or not folded else samples - samples % TRACED_IN_STEPS_OF


def folds_one_by_one(windows: int, kept: int = 0) -> bool:
    return windows < max(FEWEST_WINDOWS_AT_ONCE, kept // SAMPLES_PER_WINDOW)
