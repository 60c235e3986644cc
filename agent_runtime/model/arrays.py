"""Array types, and index arithmetic for ragged data stored as one flat array with start offsets."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]


def starts_of(sizes: Ints) -> Ints:
    """The offsets of consecutive segments of these sizes, with the total last."""
    starts = np.zeros(len(sizes) + 1, dtype=np.int64)
    np.cumsum(sizes, out=starts[1:])
    return starts


def spans(first: Ints, sizes: Ints) -> Ints:
    """The ranges first[i] .. first[i] + sizes[i], one after another."""
    starts = starts_of(sizes)
    return np.repeat(first - starts[:-1], sizes) + np.arange(starts[-1])


def segment_sums(values: NDArray[Any], starts: Ints) -> Floats:
    """The sum of each segment; an empty one gives 0."""
    sums = np.zeros(len(starts) - 1)
    filled = np.flatnonzero(starts[1:] > starts[:-1])
    if len(filled):
        sums[filled] = np.add.reduceat(values[: starts[-1]], starts[filled], dtype=np.float64)
    return sums
