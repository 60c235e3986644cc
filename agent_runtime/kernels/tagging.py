"""msgpack's hooks for what nearly every message is made of: dataclasses, and short vectors of doubles.

A dataclass travels as {TAG: [its tag, its fields' values...]}, and such a vector as {VECTOR_TAG: its bytes}.
With hundreds of agents to a core each wakes with cold caches, where Python code costs several times as much.
"""

from collections.abc import Callable, Sequence
from typing import Any

import cython
import numpy as np
from cython import Py_ssize_t as Index

TAG = "#"
VECTOR_TAG = "#v"
INLINE = 1 << 15  # bytes; a larger array travels beside the head

_ARRAY = cython.declare(object, np.ndarray)
_VECTOR = cython.declare(object, np.dtype("<f8"))
_from_buffer = cython.declare(object, np.frombuffer)


@cython.final
@cython.cclass
class Schema:
    """A dataclass's tag, and for each of its fields the name and the classes that a value may have."""

    tag: str
    cls: Any
    names: tuple
    kinds: tuple
    bare: cython.bint  # making one does nothing but fill its `__dict__`

    def __init__(self, tag: str, cls: Any, names: Sequence[str], kinds: Sequence[tuple[type, ...]]) -> None:
        self.tag = tag
        self.cls = cls
        self.names = tuple(names)
        self.kinds = tuple(kinds)
        self.bare = not hasattr(cls, "__post_init__") and not hasattr(cls, "__slots__")

    @cython.ccall
    def write(self, item: object) -> object:
        """The tagged form of an instance."""
        tagged: list = [self.tag]
        for name in self.names:
            tagged.append(getattr(item, name))
        return {TAG: tagged}

    @cython.ccall
    def read(self, tagged: list) -> object:
        """The instance of a tagged form. Raises `TypeError` if the values do not suit its fields."""
        place: Index
        if len(tagged) != len(self.kinds) + 1:
            raise TypeError(f"{self.tag} has {len(self.kinds)} fields")
        for place in range(len(self.kinds)):
            if not isinstance(tagged[place + 1], self.kinds[place]):
                raise TypeError(f"the fields of {self.tag} are not of their kinds")
        if not self.bare:
            return self.cls(*tagged[1:])
        item: object = object.__new__(self.cls)
        fields: dict = item.__dict__
        for place in range(len(self.names)):
            fields[self.names[place]] = tagged[place + 1]
        return item


@cython.final
@cython.cclass
class Writer:
    """The `default` hook for one value. `other(item, chunks)` takes what has no schema in `by_class`."""

    by_class: dict
    other: Any
    chunks = cython.declare(list, visibility="readonly")

    def __init__(self, by_class: dict, other: Callable[[Any, list[Any]], Any]) -> None:
        self.by_class = by_class
        self.other = other
        self.chunks = []

    def __call__(self, item: Any) -> Any:
        """What msgpack is to pack in the item's place."""
        schema: Schema | None = self.by_class.get(type(item))
        if schema is not None:
            return schema.write(item)
        if type(item) is _ARRAY and item.dtype is _VECTOR and item.ndim == 1 and item.nbytes <= INLINE:
            return {VECTOR_TAG: item.tobytes()}
        return self.other(item, self.chunks)


@cython.final
@cython.cclass
class Reader:
    """The `object_hook` for one value. `other(tagged, chunks)` takes what has no schema in `by_tag`."""

    by_tag: dict
    other: Any
    chunks: list  # that are still to be read, the next one last

    def __init__(self, by_tag: dict, other: Callable[[Any, list[Any]], Any], chunks: Sequence[Any]) -> None:
        self.by_tag = by_tag
        self.other = other
        self.chunks = list(chunks)
        self.chunks.reverse()

    def __call__(self, table: dict) -> Any:
        """What a table stands for. Raises `TypeError`, `ValueError` or `LookupError` if it is malformed."""
        found = table.get(TAG)
        if found is None:
            if VECTOR_TAG not in table:
                return table
            if not isinstance(table[VECTOR_TAG], bytes):
                raise TypeError("a vector is not given as bytes")
            return _from_buffer(bytearray(table[VECTOR_TAG]), _VECTOR)
        if not isinstance(found, list) or not found:
            raise TypeError("a tag is not the first of a list")
        schema: Schema | None = self.by_tag.get(found[0])
        return self.other(found, self.chunks) if schema is None else schema.read(found)
