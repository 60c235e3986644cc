"""The weighted sum of a vector's bits, from which the trace's checksums of usage are made."""

import cython
from cython import Py_ssize_t as Index

_MASK = cython.declare(cython.ulonglong, 0xFFFFFFFFFFFFFFFF)  # where C wraps by itself


def weighted_words(raw: bytes, base: cython.ulonglong) -> int:
    """The sum of each little-endian 32-bit word i, from 1, times `base` to the power i, modulo 2**64."""
    total: cython.ulonglong = 0
    weight: cython.ulonglong = 1
    word: Index
    byte: Index
    for word in range(len(raw) // 4):
        weight = (weight * base) & _MASK
        for byte in range(4):
            part: cython.ulonglong = cython.cast(cython.uchar, raw[4 * word + byte])
            total = (total + weight * (part << (8 * byte))) & _MASK
    return total
