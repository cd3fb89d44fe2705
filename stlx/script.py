"""Turning the array code of the semantics layer into plain Python on floats.

A monitor's `update` and a compiled loop work on one sample at a time. So each meaning is run once
on symbols, which write down what is done to them. The text holds only generated names and numbers,
never a user's.
"""

import math
import operator
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import lru_cache, partial, partialmethod
from types import CodeType
from typing import Any

import numpy as np

from stlx.adapter import Backend


def _by_numpy(function: Callable[..., Any], first: float, *rest: float) -> Any:
    """For what Python lacks, would round differently, or would refuse with an exception."""
    with np.errstate(all="ignore"):
        return function(np.array([first]), *rest).item()


class Symbol:
    """A local variable of the function that a `Script` is writing."""

    def __init__(self, script: "Script", name: str) -> None:
        self.script, self.name = script, name

    def __repr__(self) -> str:
        return self.name

    def _apply(self, template: str, *others: Any) -> "Symbol":
        return self.script.assign(template, self, *others)

    __neg__ = partialmethod(_apply, "-{0}")
    __add__ = __radd__ = partialmethod(_apply, "{0} + {1}")
    __mul__ = __rmul__ = partialmethod(_apply, "{0} * {1}")
    __sub__ = partialmethod(_apply, "{0} - {1}")
    __rsub__ = partialmethod(_apply, "{1} - {0}")
    __truediv__ = partialmethod(_apply, "{0} / {1} if {1} else divide({0}, {1})")
    __rtruediv__ = partialmethod(_apply, "{1} / {0} if {0} else divide({1}, {0})")
    __rpow__ = partialmethod(_apply, "power({1}, {0})")
    __abs__ = partialmethod(_apply, "abs({0})")
    __eq__ = partialmethod(_apply, "{0} == {1}")
    __ne__ = partialmethod(_apply, "{0} != {1}")
    __lt__ = partialmethod(_apply, "{0} < {1}")
    __le__ = partialmethod(_apply, "{0} <= {1}")
    __gt__ = partialmethod(_apply, "{0} > {1}")
    __ge__ = partialmethod(_apply, "{0} >= {1}")
    __and__ = partialmethod(_apply, "{0} and {1}")
    __or__ = partialmethod(_apply, "{0} or {1}")
    __invert__ = partialmethod(_apply, "not {0}")

    def __pow__(self, other: Any) -> "Symbol":
        is_square = isinstance(other, float) and other == 2
        return self._apply("{0} * {0}" if is_square else "power({0}, {1})", other)


class Script:
    """The source of one function, and the array namespace whose calls add lines to it."""

    def __init__(self, *parameters: str) -> None:
        self.lines = [f"def function({', '.join(parameters)}):"]
        self.depth = 1
        self.backend = Backend(self)
        self._names: dict[str, Any] = {
            "divide": partial(_by_numpy, np.divide),
            "power": partial(_by_numpy, operator.pow),
            "sqrt": math.sqrt,
            "inf": math.inf,
            "nan": math.nan,
        }

    def write(self, line: str) -> None:
        self.lines.append("    " * self.depth + line)

    @contextmanager
    def block(self, head: str) -> Iterator[None]:
        self.write(head + ":")
        self.depth += 1
        yield
        self.depth -= 1

    def assign(self, template: str, *operands: Any) -> Symbol:
        name = f"v{len(self.lines)}"
        self.write(f"{name} = " + template.format(*map(spelt, operands)))
        return Symbol(self, name)

    def returning(self, *values: Any) -> Callable[..., Any]:
        self.write("return " + ", ".join(map(spelt, values)))
        return self.compiled()

    def compiled(self, **names: Any) -> Callable[..., Any]:
        namespace = self._names | names
        exec(_code("\n".join(self.lines)), namespace)
        return namespace.pop("function")  # type: ignore[no-any-return]

    # Python's own max and min would drop a NaN.
    maximum = partialmethod(assign, "{0} if {0} > {1} or {0} != {0} else {1}")
    minimum = partialmethod(assign, "{0} if {0} < {1} or {0} != {0} else {1}")
    where = partialmethod(assign, "{1} if {0} else {2}")
    abs = partialmethod(assign, "abs({0})")
    sqrt = partialmethod(assign, "sqrt({0}) if {0} >= 0 else nan")
    remainder = partialmethod(assign, "{0} % {1} if {1} else nan")
    ones_like = partialmethod(assign, "1.0")
    zeros_like = partialmethod(assign, "0.0")
    finfo = np.finfo

    def full(self, shape: Any, value: float, **placement: Any) -> Symbol:
        return self.assign("{0}", value)

    def __getattr__(self, name: str) -> Callable[..., Symbol]:
        """Any other function of the array API is left to NumPy."""
        self._names[f"np_{name}"] = partial(_by_numpy, getattr(np, name))

        def call(*operands: Any) -> Symbol:
            return self.assign(f"np_{name}({', '.join(['{}'] * len(operands))})", *operands)

        return call


@lru_cache(maxsize=16)
def _code(source: str) -> CodeType:
    """Kept, since a fleet has many monitors of one formula."""
    return compile(source, "<stlx script>", "exec")


def spelt(value: Any) -> str:
    return value.name if isinstance(value, Symbol) else f"({float(value)!r})"
