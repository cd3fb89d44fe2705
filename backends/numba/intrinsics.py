"""What the interpreter needs and Python has no words for: addresses, and calls of the passes.

Numba optimises a function again for each caller above it. So the passes, which are most of the
code, are defined once in a function of their own, and the others call them by their addresses.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, register_jitable

from .llvm import INT
from .passes import PASSES

F = TypeVar("F")


def compiled(function: F) -> F:
    """Without counting references to arrays, which would cost more than some instructions do."""
    return cast(F, register_jitable(_nrt=False, error_model="numpy")(function))


def _intrinsic(typed: Callable[..., Any]) -> Any:
    return intrinsic(typed)


_Typed = tuple[Any, Callable[..., Any]]
"""A signature, and what writes the code from a context, a builder, that signature and arguments."""


def _pass_type(write_pass: Any) -> Any:
    return ir.FunctionType(INT, [INT] * (write_pass.__code__.co_argcount - 2))


@_intrinsic
def define_passes(typing: Any, table: Any, like: Any) -> _Typed:
    """Put the address of each pass at the start of the table."""

    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        entries = builder.inttoptr(arguments[0], INT.as_pointer())
        for at, write_pass in enumerate(PASSES):
            name = f"{write_pass.__name__}_{like}"
            function = ir.Function(builder.module, _pass_type(write_pass), name)
            function.linkage = "internal"
            function.attributes.add("optsize")  # Unrolling would only lengthen the compiling.
            own = ir.IRBuilder(function.append_basic_block())
            found = write_pass(own, arguments[1].type, *function.args)
            own.ret(INT(0) if found is None else found)
            builder.store(builder.ptrtoint(function, INT), builder.gep(entries, [INT(at)]))

    return types.void(types.int64, like), write


def _caller(write_pass: Any) -> Any:
    """It takes the table, and a tuple of the pass's own arguments."""

    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        entries = builder.inttoptr(arguments[0], _pass_type(write_pass).as_pointer().as_pointer())
        function = builder.load(builder.gep(entries, [INT(PASSES.index(write_pass))]))
        return builder.call(function, cgutils.unpack_tuple(builder, arguments[1]))

    def typed(typing: Any, table: Any, arguments: Any) -> _Typed:
        return types.int64(types.int64, types.UniTuple(types.int64, len(arguments))), write

    return _intrinsic(typed)


run_pattern, scan, two_stacks, has_nan, copy, merge = map(_caller, PASSES)


@_intrinsic
def kept_apart(typing: Any) -> _Typed:
    """The function that calls this is not copied into its own callers, which compiles faster."""

    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.function.attributes.add("noinline")
        builder.function.attributes.add("optsize")

    return types.void(), write


@_intrinsic
def add(typing: Any, address: Any, count: Any) -> _Typed:
    """Add to a counter that threads share, and give what it was."""

    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        counter = builder.inttoptr(arguments[0], INT.as_pointer())
        return builder.atomic_rmw("add", counter, arguments[1], "seq_cst")

    return types.int64(types.int64, types.int64), write


@_intrinsic
def shared(typing: Any, address: Any) -> _Typed:
    """The value of such a counter."""

    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load_atomic(builder.inttoptr(arguments[0], INT.as_pointer()), "acquire", 8)

    return types.int64(types.int64), write


@_intrinsic
def pointer(typing: Any, address: Any, like: Any) -> _Typed:
    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(signature.return_type))

    return types.CPointer(like)(types.int64, like), write


@_intrinsic
def bytes_of(typing: Any, like: Any) -> _Typed:
    return types.int64(like), lambda *_: INT(like.bitwidth // 8)


@_intrinsic
def address_of(typing: Any, array: Any) -> _Typed:
    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ptrtoint(context.make_array(array)(context, builder, arguments[0]).data, INT)

    return types.int64(array), write
