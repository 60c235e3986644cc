"""Plain data, arrays and listed dataclasses as msgpack, for the wire and for checkpoints.

Unpacking builds only what is listed, and runs no code from the data. Large arrays travel beside the msgpack
head as raw chunks, which are not copied on the way out.
"""

import math
import types
import typing
from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any

import msgpack
import numpy as np
from scipy import sparse

from agent_runtime.kernels.tagging import INLINE, TAG, Reader, Schema, Writer

CHUNK = 1 << 24
_DTYPES = {np.dtype(code).newbyteorder("<").str: np.dtype(code).newbyteorder("<") for code in "?bBhHiIqQefd"}


class Malformed(ValueError):
    """The bytes are not something that `Packer.pack` made."""


class Packer:
    """Packs the listed dataclasses by name, and checks the kind of each of their fields when it unpacks.

    `more` has further dataclasses by their tags. It is read when one is first met, so it may grow.
    """

    def __init__(self, classes: Sequence[type] = (), more: Mapping[str, type] | None = None) -> None:
        self._more = {} if more is None else more
        self._by_class: dict[type, Schema] = {}
        self._by_tag: dict[str, Schema] = {}
        for cls in classes:
            self._learn(cls.__name__, cls)

    def pack(self, value: object) -> list[Any]:
        """The head, then the chunks."""
        writer = Writer(self._by_class, self._write_other)
        return [msgpack.Packer(default=writer, buf_size=1024).pack(value), *writer.chunks]

    def unpack(self, head: Any, chunks: Sequence[Any] = ()) -> Any:
        """Raises `Malformed`, and nothing else, whatever the bytes."""
        try:
            return msgpack.unpackb(head, object_hook=Reader(self._by_tag, self._read_other, chunks))
        except (ValueError, TypeError, LookupError, ArithmeticError, MemoryError) as error:
            raise Malformed(str(error)) from None

    def _learn(self, tag: str, cls: type) -> Schema:
        names = [item.name for item in fields(cls)]
        hints = typing.get_type_hints(cls)
        schema = Schema(tag, cls, names, [_runtime_kinds(hints[name]) for name in names])
        self._by_class[cls] = self._by_tag[tag] = schema
        return schema

    def _write_other(self, item: Any, chunks: list[Any]) -> Any:
        if isinstance(item, np.ndarray):
            dtype = item.dtype.newbyteorder("<")
            if item.nbytes <= INLINE:
                return {TAG: ["array", dtype.str, item.shape, item.astype(dtype, copy=False).tobytes()]}
            raw = np.ascontiguousarray(item, dtype).reshape(-1).view(np.uint8)
            chunks.extend(raw[start : start + CHUNK].data for start in range(0, len(raw), CHUNK))
            return {TAG: ["array", dtype.str, item.shape, None]}
        if isinstance(item, sparse.csr_array):
            return {TAG: ["csr", item.shape, item.data, item.indices, item.indptr]}
        if isinstance(item, np.generic):
            return item.item()
        for tag, cls in self._more.items():
            if cls is type(item):
                return self._learn(tag, cls).write(item)
        raise TypeError(f"cannot pack a {type(item).__name__}")

    def _read_other(self, tagged: list[Any], chunks: list[Any]) -> Any:
        name, *values = tagged
        if name == "array":
            return _array(values, chunks)
        if name == "csr":
            matrix = sparse.csr_array(tuple(values[1:]), shape=tuple(values[0]))
            matrix.check_format(full_check=True)
            return matrix
        return self._learn(name, self._more[name]).read(tagged)


def _array(values: list[Any], chunks: list[Any]) -> Any:
    """`chunks` are those that are still to be read, the next one last."""
    code, shape, inline = values
    dtype = _DTYPES[code]
    if inline is not None:
        return np.frombuffer(inline, dtype).reshape(shape).copy()
    size = math.prod(map(int, shape)) * dtype.itemsize
    if not 0 <= size <= sum(map(len, chunks)):
        raise ValueError("an array is larger than its message")
    raw = np.empty(size, np.uint8)
    for start in range(0, size, CHUNK):
        raw.data[start : start + CHUNK] = chunks.pop()
    return raw.view(dtype).reshape(shape)


def _runtime_kinds(hint: Any) -> tuple[type, ...]:
    """The classes that `isinstance` should accept for a type hint."""
    origin = typing.get_origin(hint) or hint
    if origin in (types.UnionType, typing.Union):
        return tuple(kind for part in typing.get_args(hint) for kind in _runtime_kinds(part))
    if hasattr(origin, "__value__"):  # an alias made by the `type` statement
        return _runtime_kinds(origin.__value__)
    return (float, int) if origin is float else (origin,)
