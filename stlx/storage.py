"""How objects are pickled: as plain data under a format version, with no private class in it."""

from collections.abc import Callable
from typing import Any, ClassVar, Self, cast

from stlx.errors import StlxError

FORMAT = 3
"""A change to what any `_to_plain` gives takes the next number, and a migration in `_stored`."""

OPENERS: dict[tuple[int, type], Callable[[Any, Any], Any]] = {}
"""For an earlier format and a class whose data has changed since: from the class and the data."""


class Storable:
    """A subclass that is given a `kind` is stored under that name, wherever it moves to."""

    _kinds: ClassVar[dict[str, type["Storable"]]] = {}
    _kind: ClassVar[str]

    def __init_subclass__(cls, kind: str = "", **options: Any) -> None:
        super().__init_subclass__(**options)
        if kind:
            cls._kind = kind
            cls._kinds[kind] = cls

    def _to_plain(self) -> Any:
        return dict(vars(self))

    @classmethod
    def _from_plain(cls, plain: Any) -> Self:
        restored = object.__new__(cls)
        vars(restored).update(plain)
        return restored

    def __reduce__(self) -> tuple[Any, ...]:
        # A user's subclass has no kind of its own, and is stored by its name as any class is.
        kind = vars(type(self)).get("_kind", type(self))
        return restore, (FORMAT, kind, self._to_plain())


def restore(version: int, kind: str | type[Storable], plain: Any) -> Storable:
    """Stored files name this function, so it keeps its name, its place and its first argument."""
    if version > FORMAT:
        raise StlxError(
            f"This file was saved by a newer stlx, in format {version}, and this one reads formats "
            f"up to {FORMAT}. Upgrade stlx to open it."
        )
    stored = Storable._kinds[kind] if isinstance(kind, str) else kind
    for (earlier, base), opener in OPENERS.items():
        if version == earlier and issubclass(stored, base):
            return cast(Storable, opener(stored, plain))
    return stored._from_plain(plain)
