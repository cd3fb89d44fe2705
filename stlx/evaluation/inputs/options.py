"""Checking the options of an evaluation that are not arrays of the batch."""

import numbers
from collections.abc import Collection
from typing import Any

import numpy as np

from stlx.arrays import HostArray
from stlx.errors import SignalError, suggestion
from stlx.evaluation.static import static
from stlx.semantics.cells import Exact, Semantics
from stlx.semantics.context import Padding
from stlx.semantics.scalars import as_float, check_number, is_number

_EXACT = Exact()


def checked_padding(padding: Any) -> Padding:
    if isinstance(padding, str):
        if padding in ("last", "truncate"):
            return "last" if padding == "last" else None
    else:
        if not is_number(padding) and getattr(padding, "shape", None) == ():
            padding = static(padding, "padding").item()
        if is_number(padding) and as_float(padding) == as_float(padding):
            return as_float(padding)
    raise SignalError(
        f"`padding` is 'last', 'truncate' or one number, but is {repr(padding)[:80]}."
    )


def checked_semantics(semantics: Any) -> Semantics:
    if semantics is None:
        return _EXACT
    if not isinstance(semantics, Semantics):
        raise SignalError(
            "`semantics` is stlx.Exact(), stlx.LogSumExp(beta), stlx.Softmax(beta), stlx.AGM() "
            f"or stlx.GMSR(), but is {repr(semantics)[:80]}."
        )
    return semantics


def check_flag(name: str, flag: Any) -> None:
    if not isinstance(flag, bool | np.bool_):
        raise SignalError(f"`{name}` is True or False, but is {repr(flag)[:80]}.")


def check_count(name: str, count: Any, least: int) -> None:
    if isinstance(count, bool) or not isinstance(count, numbers.Integral) or int(count) < least:
        raise SignalError(f"`{name}` is an integer from {least} up, but is {repr(count)[:80]}.")


def check_method(method: Any, methods: Collection[str]) -> None:
    if not isinstance(method, str) or method not in methods:
        advice = suggestion(str(method), methods, "The methods are")
        raise SignalError(f"There is no method {method!r}. {advice}")


def check_dense(dense: Any) -> None:
    if not isinstance(dense, bool | np.bool_):
        raise SignalError(f"`dense` is True, False or None, but is {repr(dense)[:80]}.")


def check_positive(label: str, on_host: HostArray | None, zero: bool = False) -> None:
    """Unless it is being traced."""
    if on_host is not None and on_host.size:
        for extreme in on_host.min(), on_host.max():
            check_number(label, float(extreme), zero=zero)
