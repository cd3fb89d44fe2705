"""From the raw values of an MDF channel to physical ones: numbers, words or both.

asammdf does the arithmetic. Tables are looked up here, since it gives either a word or a number.
"""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
from asammdf.blocks import v2_v3_blocks, v2_v3_constants, v4_blocks, v4_constants

from stlx.errors import StlxError
from stlx.logs.table.table import NumpyArray, quoted
from stlx.syntax.parser import parse

Entry = tuple[float, float, Any]
"""The least and the greatest raw value, and their meaning: a number, a word or a conversion."""

_NO_VALUE = re.compile(
    r"(?i)(?<![a-z])(?:sna|n/?a|not.?avail\w*|unavail\w*|no.?(?:data|signal|value)|invalid|unknown"
    r"|undefined|error|fault|init|reserved)(?![a-z])"
)
_FUNCTIONS: dict[str, Callable[..., NumpyArray]] = {
    "pow": lambda x, y: x**y,
    "log10": lambda x: np.log10(x),
}
"""Those of a conversion's formula that stlx's own language lacks."""
_INNERMOST = re.compile(r"(\w*)\s*\(([^()]*)\)")
_LINEAR_DEFAULT = re.compile(rb'[^"]*"([^"]*\{X\}[^"]*)"')


class ConversionError(Exception):
    pass


def _by_formula(text: str, raw: NumpyArray) -> NumpyArray:
    """asammdf would hand the text to `eval`. This reads it as stlx's arithmetic."""
    signals = dict.fromkeys(["X", "X1", "x"], np.asarray(raw, np.float64).ravel())

    def value_of(expression: str) -> NumpyArray:
        return np.asarray(parse(f"({expression}) >= 0").trace(signals))

    def as_a_signal(bracket: re.Match[str]) -> str:
        function, arguments = bracket.groups()
        if function in _FUNCTIONS:
            values = _FUNCTIONS[function](*map(value_of, arguments.split(",")))
        else:
            values = value_of(bracket[0])
        signals[name := f"part_{len(signals)}"] = values
        return f" {name} "

    try:
        rest = text
        while any(name in rest for name in _FUNCTIONS) and _INNERMOST.search(rest):
            rest = _INNERMOST.sub(as_a_signal, rest)
        return value_of(rest).reshape(np.shape(raw))
    except (StlxError, TypeError):
        raise ConversionError(
            f"its conversion {quoted(text)} is not plain arithmetic, and is not run."
        ) from None


def _never_running_text(convert: Callable[..., Any]) -> Callable[..., Any]:
    def safely(conversion: Any, values: Any, *arguments: Any, **options: Any) -> Any:
        if text := getattr(conversion, "formula", ""):
            return _by_formula(text, values)
        return convert(conversion, values, *arguments, **options)

    return safely


# This module is imported only by the worker process, so no user's asammdf is changed.
for _blocks in v2_v3_blocks, v4_blocks:
    _blocks.ChannelConversion.convert = _never_running_text(_blocks.ChannelConversion.convert)


def physical(raw: NumpyArray, conversion: Any) -> tuple[NumpyArray, NumpyArray | None]:
    """The numbers, and the words if there are any."""
    if conversion is None:
        return raw.astype(np.float64), None
    distinct, inverse = np.unique(raw, return_inverse=True)
    numbers, words = _meanings(distinct, conversion)
    if words is None:
        return numbers[inverse], None
    unnamed = np.equal(words, None)  # type: ignore[call-overload]
    words[unnamed] = ["" if each != each else str(each) for each in numbers[unnamed].tolist()]
    return numbers[inverse], words[inverse]


def of_text(texts: NumpyArray, conversion: Any) -> NumpyArray:
    """A channel of text may have a table from that to numbers, or to other text."""
    kind, blocks = _kind(conversion), getattr(conversion, "referenced_blocks", {})
    if kind == "TTAB":
        count = conversion.val_param_nr - 1
        numbers = {
            _word(blocks[f"text_{i}"], conversion): conversion[f"val_{i}"] for i in range(count)
        }
        return np.array([numbers.get(each, conversion.val_default) for each in texts], np.float64)
    if kind == "TRANS":
        words = {name: _word(each, conversion) for name, each in blocks.items()}
        count = (conversion.ref_param_nr - 1) // 2
        table = {words[f"input_{i}_addr"]: words[f"output_{i}_addr"] for i in range(count)}
        return np.array([table.get(each, words["default_addr"] or each) for each in texts], object)
    return texts


def _kind(conversion: Any) -> str:
    """asammdf's name for it, if it is a table that is looked up here. The versions number apart."""
    constants = v2_v3_constants if _is_version_3(conversion) else v4_constants
    for name in "RTAB", "TABX", "RTABX", "TTAB", "TRANS", "BITFIELD":
        if getattr(conversion, "conversion_type", -1) == getattr(
            constants, f"CONVERSION_TYPE_{name}", None
        ):
            return name
    return ""


def _is_version_3(conversion: Any) -> bool:
    return isinstance(conversion, v2_v3_blocks.ChannelConversion)


def _word(text: bytes | None, conversion: Any) -> str:
    encoding = "latin-1" if _is_version_3(conversion) else "utf-8"
    return (text or b"").partition(b"\0")[0].decode(encoding, "replace").strip()


def _meanings(raw: NumpyArray, conversion: Any) -> tuple[NumpyArray, NumpyArray | None]:
    """Among the words, None marks a value that has none."""
    kind, numbers = _kind(conversion), raw.astype(np.float64)
    if isinstance(conversion, float):
        return np.full(raw.shape, conversion), None
    if isinstance(conversion, str):
        return _by_formula(conversion, raw), None
    if kind == "BITFIELD":
        return numbers, np.array([_word(x, conversion) for x in conversion.convert(raw)], object)
    if kind not in ("RTAB", "TABX", "RTABX"):
        return np.asarray(conversion.convert(numbers), np.float64), None
    entries, default = _table(conversion, kind)
    words, is_left = np.full(raw.shape, None, object), np.ones(raw.shape, bool)
    scales = [
        each for *_, each in [*entries, (0, 0, default)] if not isinstance(each, bytes | None)
    ]
    for least, most, meaning in [*entries, (-np.inf, np.inf, default)]:
        # A range of floats leaves out its upper end.
        is_open = raw.dtype.kind == "f" and least < most < np.inf
        here = is_left & (raw >= least) & (raw < most if is_open else raw <= most)
        is_left &= ~here
        if meaning is None or not here.any():
            continue
        if isinstance(meaning, bytes):
            words[here] = word = _word(meaning, conversion)
            numbers[here] = _beside_a_word(raw[here], word, default) if scales else raw[here]
        else:
            numbers[here], words[here] = _meanings(raw[here], meaning)
    return numbers, None if kind == "RTAB" else words


def _table(conversion: Any, kind: str) -> tuple[list[Entry], Any]:
    """Its entries, and the meaning of all other values."""
    c, blocks = conversion, conversion.referenced_blocks
    if kind == "RTAB":
        rows = range(c.val_param_nr // 3)
        return [(c[f"lower_{i}"], c[f"upper_{i}"], float(c[f"phys_{i}"])) for i in rows], float(
            c.default
        )
    if kind == "TABX" and _is_version_3(c):
        rows = range(c.ref_param_nr)
        return [(c[f"param_val_{i}"], c[f"param_val_{i}"], c[f"text_{i}"]) for i in rows], b""
    lower, upper = ("val", "val") if kind == "TABX" else ("lower", "upper")
    rows = range(c.ref_param_nr - 1)
    entries = [(c[f"{lower}_{i}"], c[f"{upper}_{i}"], blocks[f"text_{i}"]) for i in rows]
    default = blocks["default_addr"]
    if _is_version_3(c) and (formula := _LINEAR_DEFAULT.match(default)):
        default = formula[1].decode("latin-1").replace("{X}", "X")
    return entries, default


def _beside_a_word(raw: NumpyArray, word: str, default: Any) -> NumpyArray:
    """Among scaled values, `Standstill` is a speed and `SNA` is none."""
    if isinstance(default, bytes | None) or _NO_VALUE.search(word):
        return np.full(raw.shape, np.nan)
    numbers = _meanings(raw, default)[0]
    # In any language, a scaled signal keeps the last codes of its bits for such states.
    size = np.abs(raw.astype(np.float64))
    is_reserved = (size > 100) & (2 ** np.ceil(np.log2(size + (raw >= 0))) - size <= 3)
    return np.where(is_reserved & (numbers != raw), np.nan, numbers)
