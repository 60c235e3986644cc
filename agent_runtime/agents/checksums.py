"""Checksums of what agents really sent and really computed with. The trace keeps them.

The primal agents send the table of usage by rows of senders, and the dual agents receive it by columns of
coupling rows. So its checksum is a sum over the entries, each weighted by its place: however the table is
cut up, the parts' checksums add up to the same number, modulo `MODULUS`.
"""

import zlib
from dataclasses import fields, is_dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from agent_runtime.kernels.checksums import weighted_words
from agent_runtime.methods.protocol import Curvature
from agent_runtime.model.arrays import Floats, Ints

MODULUS = 1 << 48  # it divides 2**64, at which NumPy wraps, and any JSON reader keeps such a number exact
MIXED = -1  # the price version of an agent whose updates of one epoch did not all have the same prices
# Arbitrary odd numbers, whose powers are the weights.
_ROW_BASE = 0x9E3779B97F4A7C15
_SENDER_BASE = 0xD1B54A32D192ED03


def version_of(epoch: int, values: Floats | Ints) -> int:
    """A checksum of an array that is sent in one piece, and of its epoch."""
    return zlib.crc32(values.tobytes(), epoch & 0xFFFFFFFF)


def sent_checksum(sender: int, usage: Floats, curvature: Curvature | None) -> int:
    """One primal agent's share of the table's checksum: its usage of all rows."""
    line = weighted_words(usage.astype("<f8", copy=False).tobytes(), _ROW_BASE)
    return (pow(_SENDER_BASE, sender + 1, MODULUS) * line + _curvature_checksum(curvature)) % MODULUS


def received_checksum(
    first_row: int, usage: Floats, curvature: Curvature | None, senders: Ints | None = None
) -> int:
    """One dual agent's share of the table's checksum: `usage` is these senders, or all, by its own rows."""
    count, rows = usage.shape
    weights = (
        _powers(_SENDER_BASE, 0, count)
        if senders is None
        else _powers(_SENDER_BASE, 0, senders.max() + 1)[senders]
    )
    lines = _words(usage).dot(_powers(_ROW_BASE, 2 * first_row, 2 * (first_row + rows)))
    return (int(lines.dot(weights)) + _curvature_checksum(curvature)) % MODULUS


def content_checksum(content: object, start: int) -> int:
    """A checksum of a method's own data, which the wire does not change. It goes on from `start`."""
    if isinstance(content, np.ndarray):
        return zlib.crc32(content.tobytes(), start)
    if is_dataclass(content):
        content = [getattr(content, field.name) for field in fields(content)]
    elif isinstance(content, dict):
        content = list(content.values())
    if isinstance(content, list | tuple):
        for part in content:
            start = content_checksum(part, start)
        return start
    plain = content.item() if isinstance(content, np.generic) else content
    return zlib.crc32(str(plain).encode(), start)


def _curvature_checksum(curvature: Curvature | None) -> int:
    """A sum of squares, each of which mixes an entry's value with its place."""
    if curvature is None:
        return 0
    mixed = curvature.rows.astype(np.uint64)
    mixed *= np.uint64(_ROW_BASE)
    np.add(mixed, curvature.columns, out=mixed, dtype=np.uint64, casting="unsafe")
    mixed += np.asarray(curvature.values, np.float64).view(np.uint64)
    mixed ^= mixed >> np.uint64(32)  # or the high bits, with the sign and the exponent, would be wrapped away
    return int(mixed.dot(mixed))


def _words(values: Floats) -> NDArray[np.uint32]:
    """Each number as two 32-bit words. In one word, a round number's few set bits would be wrapped away."""
    return np.ascontiguousarray(values, "<f8").view("<u4")


@lru_cache(maxsize=64)
def _powers(base: int, first: int, stop: int) -> NDArray[np.uint64]:
    """`base` to the powers `first + 1` up to `stop`, modulo 2**64."""
    return np.full(stop, base, np.uint64).cumprod()[first:].copy()
