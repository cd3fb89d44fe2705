"""What expressions, intervals and formulas share: structure, identity and traversal.

A formula is a graph whose tree may be exponentially larger, so nothing here recurses.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import FrozenInstanceError
from hashlib import blake2b
from typing import Any, ClassVar, Self, TypeVar, cast

from stlx.errors import FormulaError

MAX_DEPTH = 200
MAX_TEXT = 1_000_000

N = TypeVar("N", bound="Node")


def digest(*parts: object) -> str:
    return blake2b(repr(parts).encode(), digest_size=16).hexdigest()


def too_deep() -> FormulaError:
    return FormulaError(
        f"The formula is nested deeper than the limit of {MAX_DEPTH} levels. "
        "Flatten it: a chain of `and` or of `or` counts as one level, however long."
    )


class Node:
    """The base of frozen dataclasses whose fields are nodes, tuples of nodes, or plain labels."""

    __match_args__: ClassVar[tuple[str, ...]] = ()

    children: tuple["Node", ...]
    key: str
    """A digest of the structure: equal nodes have equal keys, so comparing costs O(1)."""
    depth: int

    def __post_init__(self) -> None:
        children: list[Node] = []
        labels = [type(self).__name__]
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

    def _fields(self) -> list[Any]:
        return [getattr(self, name) for name in self.__match_args__]

    def _key(self, labels: list[Any]) -> str:
        """`labels` are the name of the class, and the fields that are not nodes."""
        return digest(labels, [child.key for child in self.children])

    def _depth(self) -> int:
        return max([-1, *[child.depth for child in self.children]]) + 1

    def __setattr__(self, name: str, value: object = None) -> None:
        # A frozen dataclass guards only its own fields once it is subclassed.
        raise FrozenInstanceError(f"Formulas and expressions are immutable: {name!r} is fixed.")

    __delattr__ = __setattr__

    def __str__(self) -> str:
        from stlx.syntax.printer import to_text

        return to_text(self)

    def __repr__(self) -> str:
        return brief(self, 2000)

    def _repr_latex_(self) -> str | None:
        from stlx.syntax.latex import to_latex

        return to_latex(self)

    def __copy__(self) -> Self:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        nodes = walk(self)
        slots = {node.key: _Slot(position) for position, node in enumerate(nodes)}
        rows = [(type(n), _replace_nodes(n._fields(), lambda c: slots[c.key])) for n in nodes]
        return _unflatten, (rows,)


def brief(node: Node, limit: int = 120) -> str:
    """The text of `node`, cut short enough for a message."""
    from stlx.syntax.printer import to_text

    return to_text(node, limit)


def walk(root: N, children: Callable[[Any], Iterable[Any]] | None = None) -> list[Any]:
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
    for node in walk(root, children):
        fields = _replace_nodes(node._fields(), lambda child: new.get(child.key, child))
        new[node.key] = change(type(node)(*fields))
    return cast(N, new[root.key])


class _Slot(int):
    """A node's position in a flattened formula."""


def _replace_nodes(fields: list[Any], change: Callable[[Any], Any], kind: type = Node) -> list[Any]:
    def replace(field: Any) -> Any:
        if isinstance(field, kind):
            return change(field)
        if type(field) is tuple and field and isinstance(field[0], kind):
            return tuple(map(change, field))
        return field

    return [replace(field) for field in fields]


def _unflatten(rows: list[tuple[type[Node], list[Any]]]) -> Node:
    nodes: list[Node] = []
    for kind, fields in rows:
        nodes.append(kind(*_replace_nodes(fields, nodes.__getitem__, _Slot)))
    return nodes[-1]
