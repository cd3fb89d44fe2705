"""When the loop is worth compiling, and compiling it.

Nothing tells how long a job will run. So the loop is compiled, or read from the disk, only once
NumPy has spent about as long on work that the loop would have done.
"""

import hashlib
import logging
import os
import sys
import time
from collections.abc import Callable
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from types import FunctionType
from typing import TYPE_CHECKING, Any, TypeVar

from stlx.dataflow import NotCompiled
from stlx.errors import BackendError

if TYPE_CHECKING:
    from .jobs import Machine

T = TypeVar("T")

PRICE = 1.0
"""About how many seconds it takes to import Numba and to read the loop from its cache."""
FIRST_PRICE = 4.0
"""The same to compile it, where no cache has it."""

choice = os.environ.get("STLX_NUMBA") or "auto"
if choice not in ("auto", "always", "never"):
    raise BackendError(f"STLX_NUMBA is {choice!r}. Set it to auto, always or never.")


def is_possible(wait: bool) -> bool:
    """Whether a call that may `wait`, or may not, could run in the loop or count towards it."""
    is_wanted = choice == "always" or (choice == "auto" and (wait or Lazy.is_any_compiled))
    return is_wanted and _has_numba()


@cache
def _has_numba() -> bool:
    return sys.modules.get("numba") is not None or find_spec("numba") is not None


class Lazy:
    """The loop for one dtype."""

    is_any_compiled = False

    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        self.machine: Machine | None = None
        self.failure: Exception | None = None
        self.spent, self.price = 0.0, PRICE

    def run(self, job: Callable[[Any], T | None], portable: Callable[[], T], wait: bool) -> T:
        """`job(machine)`, unless that is None or the loop is not ready. It may `wait` for it."""
        is_due = choice == "always" or (wait and self.spent > self.price)
        if is_due and self.machine is None and self.failure is None:
            self._compile()
        try:
            found = None if self.machine is None else job(self.machine)
        except NotCompiled:
            found = None
        if found is None:
            # Kernels within `portable` come here too, and their time must count only once.
            spent, start = self.spent, time.perf_counter()
            found = portable()
            self.spent = spent + time.perf_counter() - start
        return found

    def _compile(self) -> None:
        try:
            import_module("numba.extending")
            numba = import_module("numba")
            if numba.config.DISABLE_JIT:
                raise RuntimeError("NUMBA_DISABLE_JIT is set.")
            self.price = FIRST_PRICE
            may_compile = choice == "always" or self.spent > FIRST_PRICE
            self.machine = _machine(numba, self.dtype, may_compile)
            Lazy.is_any_compiled |= self.machine is not None
        except Exception as error:  # Whatever is wrong with Numba, NumPy still works.
            self.failure = error
            logging.getLogger("stlx").info("Formulas run without Numba: %r", error)


lazy = cache(Lazy)


def _machine(numba: Any, dtype: Any, may_compile: bool) -> "Machine | None":
    from .jobs import Machine
    from .passes import INSTRUCTIONS

    # Numba finds cached code by name and by the date of one file, but more than that goes into it.
    sources = [path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))]
    digest = hashlib.sha256(b"".join([f"{INSTRUCTIONS} {dtype}".encode(), *sources])).hexdigest()
    options = {"nogil": True, "_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
    functions = {}
    for function, signature in _signatures(numba, dtype).items():
        named = FunctionType(function.__code__, function.__globals__)
        named.__qualname__ = f"{function.__name__}_{digest[:16]}"
        if not may_compile and not _is_cached(numba, named):
            return None
        try:
            functions[function.__name__] = numba.njit(signature, cache=True, **options)(named)
        except Exception:  # There is no place for the cache, or what is there is damaged.
            functions[function.__name__] = numba.njit(signature, **options)(named)
    return Machine(functions, INSTRUCTIONS, dtype)


def _signatures(numba: Any, dtype: Any) -> dict[Any, tuple[Any, ...]]:
    from . import folds, interpreter
    from .instructions import INSTRUCTION, JOB, VALUE

    def read(kind: Any, axes: int = 1) -> Any:
        return numba.types.Array(kind, axes, "C", readonly=True)

    number, integer, pair = numba.from_dtype(dtype), numba.int64, numba.types.UniTuple
    code, jobs, values = [numba.from_dtype(each)[::1] for each in (INSTRUCTION, JOB, VALUE)]
    table, times, edges = integer[::1], read(numba.float64), read(integer, 2)
    fold = table, integer, pair(read(number), 2), pair(number[::1], 2)
    arrays = number[::1], integer[:, ::1], jobs, number[:, ::1], values, numba.uint8[::1]
    return {
        interpreter.run: (table, code, *arrays, numba.boolean),
        folds.define: (table, number[::1]),
        folds.suffix: (*fold, integer, integer),
        folds.windows: (*fold, pair(number[::1], 2), edges, edges, integer),
        folds.slide: (*fold, pair(number[::1], 2), integer, integer),
        folds.search: (table, times, times, numba.float64, integer, table),
    }


def _is_cached(numba: Any, function: Any) -> bool:
    try:
        folder = Path(numba.njit(cache=True)(function).stats.cache_path)
    except RuntimeError:  # There is no place for a cache.
        return False
    return any(folder.glob(f"*{function.__qualname__}*"))
