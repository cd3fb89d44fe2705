"""When a loop is worth compiling, and compiling it.

Nothing tells how long a job will run. So a loop is compiled once its portable twin has taken about
as long as the compiler will, and waiting never much more than doubles a job's time.
"""

import hashlib
import logging
import os
import time
from collections.abc import Callable
from importlib import import_module
from typing import Any, TypeVar

from stlx.errors import BackendError
from stlx.kernels import Recipe
from stlx.script import Script, Symbol, spelt

from .loops import Loop, index

T = TypeVar("T")

PRICE = 1.0
"""About how many seconds it takes to import Numba and to compile one loop."""

choice = os.environ.get("STLX_NUMBA") or "auto"
if choice not in ("auto", "always", "never"):
    raise BackendError(f"STLX_NUMBA is {choice!r}. Set it to auto, always or never.")


def is_possible(wait: bool) -> bool:
    """Whether a call that may `wait`, or may not, could run as a loop or count towards one."""
    return choice == "always" or (choice == "auto" and (wait or Lazy.is_any_compiled))


class Lazy:
    """One loop for one cell and dtype. `build` gives it, and its signature, from Numba."""

    is_any_compiled = False

    def __init__(self, name: str, build: Callable[[Any], tuple[Loop, Any]]) -> None:
        self.name, self.build = name, build
        self.compiled: Loop | None = None
        self.failure: Exception | None = None
        self.spent = 0.0

    def run(self, looped: Callable[[Loop], T | None], portable: Callable[[], T], wait: bool) -> T:
        """`looped(loop)`, unless that is None or the loop is not ready. It may `wait` for it."""
        is_due = choice == "always" or (wait and self.spent > PRICE)
        if is_due and self.compiled is None and self.failure is None:
            self._compile()
        found = None if self.compiled is None else looped(self.compiled)
        if found is None:
            start = time.perf_counter()
            found = portable()
            self.spent += time.perf_counter() - start
        return found

    def _compile(self) -> None:
        try:
            import_module("numba.extending")
            numba = import_module("numba")
            if numba.config.DISABLE_JIT:
                raise RuntimeError("NUMBA_DISABLE_JIT is set.")
            self.compiled = _compiled(numba, *self.build(numba))
            Lazy.is_any_compiled = True
        except Exception as error:  # Whatever is wrong with Numba, the portable twin still works.
            self.failure = error
            logging.getLogger("stlx").info("The loop %s runs without Numba: %r", self.name, error)


def _compiled(numba: Any, loop: Loop, signature: Any) -> Loop:
    # Numba links cached code by name, so code that differs must not share one.
    parts = [cell.cell_contents for cell in loop.__closure__ or ()]
    texts = [getattr(part, "__qualname__", repr(part)) for part in parts]
    loop.__qualname__ += _digest(*texts, str(signature))
    # Counting references to the arrays would keep a loop from being vectorised.
    options = {"nogil": True, "_nrt": False}
    try:
        return numba.njit(signature, cache=True, **options)(loop)  # type: ignore[no-any-return]
    except Exception:  # There is no place for the cache, or what is there is damaged.
        return numba.njit(signature, **options)(loop)  # type: ignore[no-any-return]


def _digest(*texts: str) -> str:
    return "_" + hashlib.sha256("\n".join(texts).encode()).hexdigest()[:16]


def on_floats(numba: Any, recipe: Recipe, size: int) -> list[Loop]:
    """`combine`, `load` and `store` for a cell whose state has `size` arrays."""
    combine = Script("earlier", "later")
    sides = [
        tuple([Symbol(combine, f"{side}[{k}]") for k in range(size)])
        for side in ("earlier", "later")
    ]
    kind, *arguments = recipe
    combined = kind(combine.backend, *arguments).combine(*sides)
    combine.write(f"return ({', '.join(map(spelt, combined))},)")
    load, store = Script("state", "at"), Script("state", "at", "values")
    load.write(f"return ({', '.join(f'state[{k}][index(at)]' for k in range(size))},)")
    for k in range(size):
        store.write(f"state[{k}][index(at)] = values[{k}]")
    functions = []
    for script in combine, load, store:
        function = script.compiled(index=index, __name__=__name__)
        function.__qualname__ += _digest(*script.lines)
        functions.append(numba.extending.register_jitable(_nrt=False)(function))
    return functions
