"""The plans themselves. Newton steps need only their costs and usage, so these are written once and left."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from agent_runtime.model.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class _Batch:
    serials: Ints
    sizes: Ints
    values: np.ndarray

    def only(self, wanted: Bools) -> "_Batch":
        return _Batch(self.serials[wanted], self.sizes[wanted], self.values[np.repeat(wanted, self.sizes)])


class PlanStore:
    """Plans of any length, each known by a serial number that rises as they are added."""

    def __init__(self) -> None:
        self._batches: list[_Batch] = []
        self._issued = 0

    def add(self, values: Floats, sizes: Ints) -> Ints:
        """Keep plans that lie one after another, and return their serial numbers."""
        serials = np.arange(self._issued, self._issued + len(sizes))
        self._issued += len(sizes)
        small = np.clip(values, -127, 127).astype(np.int8)
        self._batches.append(_Batch(serials, sizes, small if np.array_equal(small, values) else values))
        return serials

    def keep(self, serials: Ints) -> None:
        """Let go of all other plans, wherever that frees enough to pay for the copying."""
        self._batches = [
            batch if wanted.mean() > 0.6 else batch.only(wanted) for batch, wanted in self._holding(serials)
        ]

    def read(self, serials: Ints) -> Iterator[tuple[Ints, np.ndarray]]:
        """These plans, some at a time: their places in `serials`, and their values one after another."""
        order = np.argsort(serials)
        ascending = serials[order]
        for batch, wanted in self._holding(serials):
            found = batch.only(wanted)
            yield order[np.searchsorted(ascending, found.serials)], found.values

    def _holding(self, serials: Ints) -> Iterator[tuple[_Batch, Bools]]:
        marked = np.zeros(self._issued, dtype=bool)
        marked[serials] = True
        for batch in self._batches:
            wanted = marked[batch.serials]
            if wanted.any():
                yield batch, wanted
