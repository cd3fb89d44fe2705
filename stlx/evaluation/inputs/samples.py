"""One sample of a stream, as a monitor, a recurrent cell and `stlx watch` read it."""

from typing import Any

from stlx.arrays import ANY_SIZE
from stlx.errors import SignalError
from stlx.evaluation.inputs.lookup import find_signals
from stlx.evaluation.inputs.shapes import Shape
from stlx.evaluation.inputs.text import cells_of, holds_text, matches, texts_among
from stlx.evaluation.inputs.timed_signals import Timed
from stlx.evaluation.program.steps import Program, text_key


def read_sample(program: Program, sample: Any) -> dict[str, Any]:
    """What each signal step reads of it. A block of samples is read alike."""
    found = find_signals(as_mapping(sample), program.inputs, program.texts)
    return with_texts_compared(program, with_codes(program, untimed(found)))


def as_mapping(sample: Any) -> Any:
    """A row of a frame is a Series, which would be taken for one bare signal."""
    is_a_row = hasattr(sample, "iloc") and sample.ndim == 1 and sample.index.dtype.kind == "O"
    return dict(sample) if is_a_row else sample


def untimed(found: dict[str, Any]) -> dict[str, Any]:
    for name, x in found.items():
        if type(x) is Timed:
            raise SignalError(
                f"Signal {name!r} is timed, but a stream has one clock, and takes one sample at a "
                "time. Start from what stlx.align(data, phi.signals) returns."
            )
    return found


def with_codes(program: Program, found: dict[str, Any]) -> dict[str, Any]:
    """A stream is planned before it is known which signals hold text, so codes stand for those."""
    for name in program.have_margins:
        if name in found and holds_text(found[name]):
            pair = next(pair for pair in program.pairs if name in pair)
            raise SignalError(
                f"Signal {name!r} holds text, and two texts have no margin. On a stream, say that "
                f"their comparison is a flag: holds({pair[0]} == {pair[1]})."
            )
    names = texts_among(program, found) if program.may_be_text else ()
    if not names:
        return found
    return found | {name: matches(cells_of(found[name], name), name, None) for name in names}


def with_texts_compared(program: Program, found: dict[str, Any]) -> dict[str, Any]:
    """Each comparison with text takes the place of its signal."""
    if not program.texts:
        return found
    signals = {name: x for name, x in found.items() if name not in program.texts}
    for name, words in program.texts.items():
        for word in words if name in found else ():
            signals[text_key(name, word)] = matches(cells_of(found[name], name), name, word)
    return signals


def leading_axes(shape: Shape, name: str, dim: int | None) -> Shape:
    """Those before a vector's own: of a batch of streams, or of the samples of a block."""
    if dim is None:
        return shape
    if not shape or dim not in (ANY_SIZE, shape[-1]):
        raise SignalError(
            f"Signal {name!r} is a vector, so a sample of it has the shape (..., "
            f"{'size' if dim == ANY_SIZE else dim}), but this one has {shape}."
        )
    return shape[:-1]
