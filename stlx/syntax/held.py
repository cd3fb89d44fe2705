"""A framework's arrays in a formula, where the framework would lose sight of them."""

import sys
from typing import Any, NoReturn

from stlx.adapter import framework_of
from stlx.errors import FormulaError, warn

_guards: dict[type, type] = {}


def warn_if_computed(array: Any) -> None:
    """A tensor that was computed from a parameter does not follow it. A view does."""
    if getattr(array, "grad_fn", None) is None:
        return
    base = getattr(array, "_base", None)
    if base is None or base.grad_fn is not None:
        warn(
            "The formula holds a tensor that was computed from a parameter, so it will keep this "
            "value while the parameter is trained. Write stlx.param('w') in its place and pass "
            "params={'w': ...} at each call, or .detach() it if it is a constant."
        )


def may_hide_from_equinox(array: Any) -> bool:
    """Equinox trains every JAX array of floats that it finds in a module."""
    return "equinox" in sys.modules and framework_of(array) == "jax" and "float" in str(array.dtype)


def guarded(kind: type) -> type:
    """A subclass whose instances refuse to be part of a pytree. It is stored as `kind` is."""
    if kind not in _guards:
        members = {"_kind": getattr(kind, "_kind", kind), "__doc__": kind.__doc__}
        _guards[kind] = twin = type(kind.__name__, (kind,), members)
        _guards[twin] = twin
        sys.modules["jax"].tree_util.register_pytree_node(twin, _refuse, _refuse)
    return _guards[kind]


def is_guarded(node: object) -> bool:
    return _guards.get(type(node)) is type(node)


def _refuse(*_: Any) -> NoReturn:
    raise FormulaError(
        "This formula holds a JAX array, which would get no gradient as part of an Equinox module "
        "or another pytree. To learn it, write stlx.param('w') in its place and pass "
        "params={'w': self.w}. If it is a constant, give it as np.asarray(...)."
    )
