"""What expressions, intervals and formulas share: structure, identity and traversal.

A formula is a graph whose tree may be exponentially larger, so nothing here recurses.
"""

import sys
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import FrozenInstanceError
from hashlib import blake2b
from typing import Any, ClassVar, Self, TypeVar, cast

from stlx.errors import FormulaError
from stlx.semantics.functions import FUNCTIONS, Function
from stlx.semantics.operators import operator_named
from stlx.semantics.records import Record
from stlx.storage import Storable
from stlx.syntax.held import guarded, is_guarded
from stlx.syntax.latex import Latex
from stlx.syntax.printer import Layout, Text

MAX_DEPTH = 200
MAX_TEXT = 1_000_000
_MAX_LATEX = 5000

N = TypeVar("N", bound="Node")


def digest(*parts: object) -> str:
    return blake2b(repr(parts).encode(), digest_size=16).hexdigest()


def too_deep() -> FormulaError:
    return FormulaError(
        f"The formula is nested deeper than the limit of {MAX_DEPTH} levels. "
        "Flatten it: a chain of `and` or of `or` counts as one level, however long."
    )


class Node(Storable):
    """The base of frozen dataclasses whose fields are nodes, tuples of nodes, or plain labels."""

    __match_args__: ClassVar[tuple[str, ...]] = ()

    children: tuple["Node", ...]
    key: str
    """A digest of the structure: equal nodes have equal keys, so comparing costs O(1)."""
    depth: int
    _is_flag: ClassVar[bool] = False
    """Whether it stands only in `holds(e != 0)`, which is then written as `e` is."""
    _has_units: ClassVar[bool] = False
    _constants: ClassVar[Collection[str]] = ()
    _names: ClassVar[Mapping[str, str]] = {}
    """What its requirements file calls each node, by key. These three are set by `noted`."""

    @property
    def constant(self) -> float | None:
        """Its value, if it is a plain number."""
        return None

    def __post_init__(self) -> None:
        children: list[Node] = []
        labels = [self._kind]
        state = vars(self)
        for name in self.__match_args__:
            field = state[name]
            if isinstance(field, Node):
                children.append(field)
            elif type(field) is tuple and field and isinstance(field[0], Node):
                children += field
            else:
                labels.append(field)
        state["children"] = tuple(children)
        state["depth"], state["key"] = self._depth(), self._key(labels)
        if self.depth > MAX_DEPTH:
            raise too_deep()
        if "equinox" in sys.modules and self._hides_an_array():
            object.__setattr__(self, "__class__", guarded(type(self)))

    def _hides_an_array(self) -> bool:
        return any(is_guarded(child) for child in self.children)

    def _fields(self) -> list[Any]:
        return [getattr(self, name) for name in self.__match_args__]

    def _key(self, labels: list[Any]) -> str:
        """`labels` are its kind, and the fields that are not nodes."""
        return digest(labels, [child.key for child in self.children])

    def _depth(self) -> int:
        return max([-1, *[child.depth for child in self.children]]) + 1

    def _layout(self, notation: Text) -> Layout:
        raise NotImplementedError

    def __setattr__(self, name: str, value: object = None) -> None:
        # A frozen dataclass guards only its own fields once it is subclassed.
        raise FrozenInstanceError(f"Formulas and expressions are immutable: {name!r} is fixed.")

    __delattr__ = __setattr__

    def __str__(self) -> str:
        return brief(self, MAX_TEXT)

    def __repr__(self) -> str:
        return brief(self, 2000)

    def _repr_latex_(self) -> str | None:
        """None if it is too long to read, and then a notebook shows text."""
        text = Latex().render(self, _MAX_LATEX)
        return f"${text}$" if len(text) <= _MAX_LATEX else None

    def __copy__(self) -> Self:
        return self

    def _to_plain(self) -> list[list[Any]]:
        """The kind and the fields of each node, after those of its children."""
        nodes = walk(self)
        places = {node.key: place for place, node in enumerate(nodes)}

        def plain(field: Any) -> Any:
            if isinstance(field, Node):
                return {"node": places[field.key]}
            if isinstance(field, Record | Function):
                return {"operator" if isinstance(field, Record) else "function": field.word}
            return tuple(map(plain, field)) if type(field) is tuple else field

        return [[node._kind, *map(plain, node._fields())] for node in nodes]

    @classmethod
    def _from_plain(cls, plain: list[list[Any]]) -> Any:
        nodes: list[Any] = []
        readers: dict[str, Callable[[Any], Any]] = {
            "node": nodes.__getitem__,
            "operator": operator_named,
            "function": FUNCTIONS.__getitem__,
        }

        def field(stored: Any) -> Any:
            if type(stored) is dict:
                ((tag, value),) = stored.items()
                return readers[tag](value)
            return tuple(map(field, stored)) if type(stored) is tuple else stored

        for kind, *fields in plain:
            nodes.append(cls._kinds[kind](*map(field, fields)))
        return nodes[-1]


def noted(
    node: N,
    *,
    units: bool = False,
    constants: Collection[str] = (),
    names: Mapping[str, str] | None = None,
) -> N:
    """`node`, marked with what it was written with and has lost, for warnings and plots."""
    if node.children:  # Leaves are shared.
        vars(node)["_has_units"] = units or node._has_units
        vars(node)["_constants"] = constants or node._constants
        vars(node)["_names"] = names or node._names
    return node


def brief(node: Node, limit: int = 120) -> str:
    """The text of `node`, which ends in "..." if it would pass `limit`."""
    text = Text().render(node, limit)
    return text if len(text) <= limit else text[: limit - 3] + "..."


def walk(root: Any, children: Callable[[Any], Iterable[Any]] | None = None) -> list[Any]:
    """Every distinct node under `root` once, each after its children."""
    below = children or (lambda node: node.children)
    order: list[Any] = []
    seen = {root.key}
    stack: list[tuple[Any, Iterator[Any]]] = [(root, iter(below(root)))]
    while stack:
        for child in stack[-1][1]:
            if child.key not in seen:
                seen.add(child.key)
                stack.append((child, iter(below(child))))
                break
        else:
            order.append(stack.pop()[0])
    return order


def rewrite(root: N, change: Callable[[Any], Node], children: Any = None) -> N:
    """`root` with `change` applied to every node that `walk` visits, from the leaves up."""
    new: dict[str, Node] = {}

    def renewed(field: Any) -> Any:
        if isinstance(field, Node):
            return new.get(field.key, field)
        return tuple(map(renewed, field)) if type(field) is tuple else field

    for node in walk(root, children):
        new[node.key] = change(type(node)(*map(renewed, node._fields())))
    return cast(N, new[root.key])
