"""When the loop is worth compiling, and compiling it.

Nothing tells how long a job will run. So the loop is compiled, or read from the disk, only once
NumPy has spent about as long on work that the loop would have done.
"""

import hashlib
import logging
import os
import time
from collections.abc import Callable
from functools import cache
from importlib import import_module
from pathlib import Path
from types import FunctionType
from typing import TYPE_CHECKING, Any, TypeVar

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
    return choice == "always" or (choice == "auto" and (wait or Lazy.is_any_compiled))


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
        found = None if self.machine is None else job(self.machine)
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
    from .instructions import INSTRUCTION, JOB, VALUE
    from .interpreter import run
    from .jobs import Machine
    from .passes import INSTRUCTIONS

    number, records = numba.from_dtype(dtype), map(numba.from_dtype, (INSTRUCTION, JOB, VALUE))
    code, jobs, values = [record[::1] for record in records]
    arrays, scratch = numba.int64[:, ::1], numba.uint8[::1]
    signature = numba.int64(
        code, number[::1], arrays, jobs, number[:, ::1], values, scratch, numba.boolean
    )
    # Numba finds cached code by name and by the date of one file, but more than that goes into it.
    sources = [path.read_text() for path in sorted(Path(__file__).parent.glob("*.py"))]
    digest = hashlib.sha256("\n".join([repr(INSTRUCTIONS), dtype.name, *sources]).encode())
    named = FunctionType(run.__code__, run.__globals__)
    named.__qualname__ = f"run_{digest.hexdigest()[:16]}"
    options = {"nogil": True, "_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
    if not may_compile and not _is_cached(numba, named):
        return None
    try:
        compiled = numba.njit(signature, cache=True, **options)(named)
    except Exception:  # There is no place for the cache, or what is there is damaged.
        compiled = numba.njit(signature, **options)(named)
    return Machine(compiled, INSTRUCTIONS, dtype)


def _is_cached(numba: Any, function: Any) -> bool:
    try:
        folder = Path(numba.njit(cache=True)(function).stats.cache_path)
    except RuntimeError:  # There is no place for a cache.
        return False
    return any(folder.glob(f"*{function.__qualname__}*"))
