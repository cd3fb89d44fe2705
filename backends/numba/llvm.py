"""Writing LLVM: each operation of a pattern, on floats or on vectors of them, and control flow."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from llvmlite import ir
from numba.core import cgutils

from .instructions import LANES_IN_BYTES, Pattern

INT = ir.IntType(64)
_COMPARISONS = {"equal": "==", "less": "<", "less_equal": "<="}
_ARITHMETIC = {"add": "fadd", "subtract": "fsub", "multiply": "fmul", "divide": "fdiv"}


class Writer:
    """Writes operations on floats of one type, one at a time or in vectors."""

    def __init__(self, builder: Any, scalar: Any, is_vector: bool, is_clean: bool = False) -> None:
        self.builder, self.is_clean = builder, is_clean
        self.size = 8 if isinstance(scalar, ir.DoubleType) else 4
        self.lanes = LANES_IN_BYTES // self.size if is_vector else 1
        self.type = ir.VectorType(scalar, self.lanes) if is_vector else scalar

    def at(self, address: Any, index: Any, step: Any = None) -> Any:
        step = INT(self.size * self.lanes) if step is None else step
        start = self.builder.inttoptr(address, ir.IntType(8).as_pointer())
        place = self.builder.gep(start, [self.builder.mul(index, step)])
        return self.builder.bitcast(place, self.type.as_pointer())

    def load(self, *place: Any) -> Any:
        return self.builder.load(self.at(*place), align=1)

    def store(self, value: Any, *place: Any) -> None:
        self.builder.store(value, self.at(*place), align=1)

    def number(self, value: float) -> Any:
        return self.type([value] * self.lanes if self.lanes > 1 else value)

    def spread(self, x: Any) -> Any:
        kind, places = [ir.VectorType(each, self.lanes) for each in (x.type, ir.IntType(32))]
        first = self.builder.insert_element(kind(None), x, INT(0))
        return self.builder.shuffle_vector(first, first, places(None))

    def tree(self, tree: Any, leaf: Callable[[Any], Any]) -> Any:
        if not isinstance(tree, tuple):
            return leaf(tree)
        return self._operation(tree[0], *[self.tree(each, leaf) for each in tree[1:]])

    def pattern(self, pattern: Pattern, operands: list[Any]) -> Any:
        unread = iter(operands)
        return self.tree(pattern, lambda _: next(unread))

    def combine(self, trees: list[Any], is_swapped: int, a: list[Any], b: list[Any]) -> list[Any]:
        def leaf(at: int | float) -> Any:
            return (
                self.number(at) if isinstance(at, float) else (b + a if is_swapped else a + b)[at]
            )

        return [self.tree(tree, leaf) for tree in trees]

    def _operation(self, name: str, x: Any, y: Any = None, z: Any = None) -> Any:
        builder = self.builder
        if name in _ARITHMETIC:
            return getattr(builder, _ARITHMETIC[name])(x, y)
        if name in ("maximum", "minimum"):
            picked = builder.select(builder.fcmp_ordered("><"[name == "minimum"], x, y), x, y)
            if self.is_clean:
                return picked
            # Given `x` itself, LLVM joins the two choices into a branch that cannot be predicted.
            return builder.select(
                self.is_nan(x), x if self.lanes > 1 else builder.fadd(x, x), picked
            )
        if name == "plus_zero":
            return builder.fadd(x, self.number(0.0))
        if name == "negative":
            return builder.fneg(x)
        if name in ("abs", "sqrt"):
            suffix = f"v{self.lanes}" * (self.lanes > 1) + f"f{8 * self.size}"
            word = f"llvm.{'fabs' if name == 'abs' else name}.{suffix}"
            kind = ir.FunctionType(self.type, [self.type])
            return builder.call(cgutils.get_or_insert_function(builder.module, kind, word), [x])
        if name == "where":
            return builder.select(self._is_true(x), y, z)
        return builder.select(self._condition(name, x, y), self.number(1.0), self.number(0.0))

    def _condition(self, name: str, x: Any, y: Any) -> Any:
        builder = self.builder
        if name in _COMPARISONS:
            return builder.fcmp_ordered(_COMPARISONS[name], x, y)
        if name == "not_equal":
            return builder.fcmp_unordered("!=", x, y)
        if name == "logical_not":
            return builder.fcmp_ordered("==", x, self.number(0.0))
        join = builder.and_ if name == "logical_and" else builder.or_
        return join(self._is_true(x), self._is_true(y))

    def _is_true(self, x: Any) -> Any:
        return self.builder.fcmp_unordered("!=", x, self.number(0.0))

    def is_nan(self, x: Any) -> Any:
        return self.builder.fcmp_unordered("uno", x, x)

    def vectors_in(self, count: Any) -> Any:
        return self.builder.udiv(self.builder.add(count, INT(self.lanes - 1)), INT(self.lanes))


def cases(builder: Any, flags: Sequence[Any], each: Sequence[tuple[int, ...]]) -> Iterator[Any]:
    """A branch for each case, which is a value of each flag. All but the first flag are 0 or 1."""
    key = flags[0]
    for flag in flags[1:]:
        key = builder.add(builder.add(key, key), flag)
    after = builder.append_basic_block()
    switch = builder.switch(key, after)
    for case in each:
        block = builder.append_basic_block()
        switch.add_case(INT(sum(x << k for k, x in enumerate(reversed(case)))), block)
        builder.position_at_end(block)
        yield case
        builder.branch(after)
    builder.position_at_end(after)


@contextmanager
def looping(builder: Any) -> Iterator[Callable[[Any], None]]:
    """It repeats until a condition that is given to what it yields is false."""
    body, after = builder.append_basic_block(), builder.append_basic_block()

    def go_on_if(condition: Any) -> None:
        rest = builder.append_basic_block()
        builder.cbranch(condition, rest, after)
        builder.position_at_end(rest)

    builder.branch(body)
    builder.position_at_end(body)
    yield go_on_if
    builder.branch(body)
    builder.position_at_end(after)


def integers(builder: Any, address: Any, *indices: Any) -> list[Any]:
    start = builder.inttoptr(address, INT.as_pointer())
    return [builder.load(builder.gep(start, [INT(k) if type(k) is int else k])) for k in indices]
