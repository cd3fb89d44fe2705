"""What a comparison read at one sample, in words such as `gap = 7.18`."""

import numpy as np

from stlx.evaluation.inputs.text import word_of
from stlx.evaluation.program.text_signals import signal_of
from stlx.explaining.run import Run, parts
from stlx.explaining.wording import digits, shortened, text_of
from stlx.syntax.expressions import Changed, Measured, Quoted, Rate, Shift, Signal
from stlx.syntax.formulas import Formula
from stlx.syntax.node import walk

_MOST_SIGNALS = 4


def samples_read(run: Run, predicate: Formula, sample: int) -> str:
    side, other = predicate.operands
    if isinstance(other, Quoted):
        return _text(run, side.name, sample) if isinstance(side, Signal) else ""
    # Of `changed`, only the value of its signal tells anything.
    nodes = [side.operand] if isinstance(side, Changed) else walk(predicate, parts)
    nodes = [each for each in nodes if isinstance(each, Signal) or not isinstance(side, Changed)]
    names, texts = [each.name for each in nodes if isinstance(each, Signal)], run.inputs.texts
    notes = [_text(run, name, sample) for name in sorted(names) if name in texts]
    values = {name: run.samples(name, sample) for name in names if name not in texts}
    moved = [each for each in nodes if isinstance(each, Shift | Rate | Measured)]
    moved = [each for each in moved if signal_of(each) not in texts]
    within = run.values_within(predicate, sample) if moved else {}
    values |= {text_of(each): within[each.key][0] for each in moved}
    windows = {
        text_of(each): f" {_extent(run, each.window, sample)}"
        for each in moved
        if isinstance(each, Measured) and each.window is not None
    }
    ranked = sorted(values, key=lambda name: (not np.isnan(values[name]).any(), name))
    for name in ranked[:_MOST_SIGNALS]:
        value = values[name]
        text = shortened(", ".join(map(digits, np.ravel(value)[:20].tolist())), 60)
        text = f"= ({text})" if value.ndim else "is missing" if np.isnan(value) else f"= {text}"
        notes.append(f"{shortened(name, 40)} {text}{windows.get(name, '')}")
    return ", ".join(notes + ["..."] * (len(values) > _MOST_SIGNALS))


def _extent(run: Run, window: tuple[float, float], sample: int) -> str:
    """The times of a measure's window, as it is cut to the signal."""
    first, last = run.timeline.around(run.context, sample, *window)
    return f"at {first}" if first == last else f"from {first} to {last}"


def _text(run: Run, name: str, sample: int) -> str:
    word = word_of(run.samples(name, sample).item(), name)
    return f"{shortened(name, 40)} " + (f"= {text_of(Quoted(word), 60)}" if word else "is missing")
