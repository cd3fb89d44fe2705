"""The fields of ROS messages as signals."""

import re
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
from rosbags.interfaces import Connection, MessageDefinitionFormat, Nodetype
from rosbags.typesys import Stores, get_types_from_idl, get_types_from_msg, get_typestore
from rosbags.typesys.base import normalize_fieldname
from rosbags.typesys.msg import normalize_msgtype
from rosbags.typesys.store import Typestore

from stlx.logs.table.cells import padded, rounds_as_float
from stlx.logs.table.table import NumpyArray

LONGEST_VECTOR = 4096
_IDENTIFIER = re.compile(r"[A-Za-z_]\w*(?:/[A-Za-z_]\w*)*", re.ASCII)
_SEPARATOR = "=" * 80 + "\n"
_TRANSFORM = "geometry_msgs/msg/TransformStamped"
_HEADER = "std_msgs/msg/Header"
_FILLER = "structure_needs_at_least_one_member"


class UnknownTypeError(Exception):
    pass


class Field(NamedTuple):
    get: Callable[[Any], Any]
    item_type: str
    """As a definition names it, such as `float32` or `string`."""
    is_vector: bool = False

    @property
    def is_text(self) -> bool:
        return "string" in self.item_type


class Types:
    """Each definition gets a store of its own, since two topics may mean two things by one name."""

    def __init__(self, is_ros1: bool) -> None:
        self._is_ros1 = is_ros1
        self._stores: dict[tuple[str, str], Typestore] = {}

    def fields(self, connections: Sequence[Connection]) -> dict[str, Field | str]:
        """Those of a topic, by their paths within a message. Text says why one is no signal."""
        first = connections[0]
        if any(each.msgtype != first.msgtype for each in connections):
            raise UnknownTypeError(
                "it has messages of several types. Record each on its own topic."
            )
        try:
            msgtype = _TRANSFORM if holds_frames(first) else _type_of(first)
            found = dict(_fields(self._store(first), msgtype, ""))
        except Exception as error:  # A definition may be absent, partial, circular or nonsense.
            raise UnknownTypeError(
                f"the bag has no usable definition of its message type {first.msgtype!r}. Convert "
                "the bag to MCAP with `ros2 bag convert` where that type is installed."
            ) from error
        if self._is_ros1:
            return found
        # A byte has a sign only in ROS 1, but rosbags gives it one in both.
        return {
            name: field._replace(get=partial(_unsigned, field.get))
            if isinstance(field, Field) and field.item_type == "byte"
            else field
            for name, field in found.items()
        }

    def has_header(self, connection: Connection) -> bool:
        fields = self._store(connection).fielddefs[_type_of(connection)][1]
        return holds_frames(connection) or ("header", (Nodetype.NAME, _HEADER)) in fields

    def decoder(self, connection: Connection) -> tuple[Callable[[bytes, str], Any], str]:
        """The function, and the name of the type to give it."""
        store = self._store(connection)
        decode = store.deserialize_ros1 if self._is_ros1 else store.deserialize_cdr
        return decode, _type_of(connection)

    @cached_property
    def _standard(self) -> Typestore:
        """For bags from before ROS 2 Iron, which hold no definitions."""
        return get_typestore(Stores.ROS2_HUMBLE)

    def _store(self, connection: Connection) -> Typestore:
        if getattr(connection.ext, "serialization_format", "cdr") != "cdr":
            raise LookupError(connection.msgtype)
        if connection.msgdef.format == MessageDefinitionFormat.NONE:
            return self._standard
        key = connection.msgtype, connection.msgdef.data
        if key not in self._stores:
            store = get_typestore(Stores.EMPTY)
            store.register(_definitions(connection))
            self._stores[key] = store
        return self._stores[key]


def holds_frames(connection: Connection) -> bool:
    """Whether each message is a list of transforms, as on /tf."""
    return connection.msgtype in ("tf2_msgs/msg/TFMessage", "tf/msg/tfMessage")


def stamp_of(message: Any) -> int:
    """In nanoseconds. It is 0 if the publisher did not set it."""
    stamp = message.header.stamp
    return int(stamp.sec * 10**9 + stamp.nanosec)


def _unsigned(get: Callable[[Any], Any], message: Any) -> Any:
    return np.asarray(get(message), np.int64) % 256


def _type_of(connection: Connection) -> str:
    is_idl = connection.msgdef.format == MessageDefinitionFormat.IDL
    return connection.msgtype if is_idl else normalize_msgtype(connection.msgtype)


def _definitions(connection: Connection) -> dict[str, Any]:
    """rosbags writes Python from these, so nothing but identifiers and sizes gets through."""
    text, found = connection.msgdef.data, {}
    if connection.msgdef.format == MessageDefinitionFormat.MSG:
        found = get_types_from_msg(text, connection.msgtype)
    else:
        for part in filter(None, text.split(_SEPARATOR)):
            found |= get_types_from_idl(re.sub(r"\AIDL: .*\n", "", part))
    types: dict[str, Any] = {name: ([], fields) for name, (_constants, fields) in found.items()}
    for word in _words([*types, *types.values()]):
        if not (isinstance(word, int) or _IDENTIFIER.fullmatch(word)):
            raise ValueError(word)
    return types


def _words(tree: Any) -> Iterator[Any]:
    for branch in tree:
        yield from _words(branch) if isinstance(branch, list | tuple) else [branch]


def _fields(store: Typestore, msgtype: str, path: str) -> Iterator[tuple[str, Field | str]]:
    detail: Any
    for name, (kind, detail) in store.fielddefs[msgtype][1]:
        attribute = path + normalize_fieldname(name)
        get = attrgetter(attribute)
        if kind == Nodetype.NAME:
            inner = _fields(store, detail, f"{attribute}.")
            yield from ((f"{name}.{rest}", field) for rest, field in inner)
        elif kind == Nodetype.BASE and name != _FILLER:
            yield name, Field(get, detail[0])
        elif kind != Nodetype.BASE:
            (item_kind, item), _ = detail
            if item_kind == Nodetype.BASE:
                field = Field(get, item[0], is_vector=True)
                yield name, "a list of texts" if field.is_text else field
                continue
            inner_fields = dict(_fields(store, item, ""))  # It must be known to be skipped.
            if kind != Nodetype.ARRAY:
                yield name, "a list of messages, whose items need not keep their places"
                continue
            for rest, each in inner_fields.items():
                if isinstance(each, str) or each.is_text or each.is_vector:
                    yield f"{name}.{rest}", "a list of texts or of lists"
                else:
                    of_each = partial(_of_each, get, each.get)
                    yield f"{name}.{rest}", Field(of_each, each.item_type, is_vector=True)


def _of_each(items: Callable[[Any], Any], get: Callable[[Any], Any], message: Any) -> list[Any]:
    return [get(item) for item in items(message)]


class Collected:
    """The values of one field, taken from the messages a batch at a time."""

    def __init__(self, field: Field) -> None:
        self._field = field
        self._parts: list[NumpyArray] = []
        self.fault = ""
        self.is_rounded = False

    def add(self, messages: list[Any]) -> None:
        if self.fault or not messages:
            return
        get, item_type, is_vector = self._field
        values = list(map(get, messages))
        if item_type in ("int64", "uint64") and not self.is_rounded:
            items = [np.asarray(each, item_type) for each in (values if is_vector else [values])]
            self.is_rounded = rounds_as_float(np.concatenate(items))
        if not is_vector:
            self._parts.append(np.array(values, object if self._field.is_text else np.float64))
        elif (size := max(map(len, values))) <= LONGEST_VECTOR:
            self._parts.append(padded(values))
        else:
            self._parts.clear()
            self.fault = f"it holds {size:,} numbers, and a vector at most {LONGEST_VECTOR:,}."

    def extend(self, later: "Collected") -> None:
        self._parts += later._parts
        self.fault = self.fault or later.fault
        self.is_rounded |= later.is_rounded

    def values(self) -> NumpyArray:
        if not self._field.is_vector:
            return np.concatenate(self._parts)
        size = max(part.shape[1] for part in self._parts)
        room = [((0, 0), (0, size - part.shape[1])) for part in self._parts]
        pairs = zip(self._parts, room, strict=True)
        return np.concatenate([np.pad(*pair, constant_values=np.nan) for pair in pairs])
