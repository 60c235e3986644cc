"""The plans themselves. Newton steps need only their costs and usage, so these are written once and left."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from agent_runtime.kernels.pools import pack
from agent_runtime.methods.newton.parameters import POOLS
from agent_runtime.model.arrays import Bools, Floats, Ints

_OTHER = -128


@dataclass(frozen=True, eq=False)
class PackedPlans:
    """Plans one after another. A small integer takes a byte, and `_OTHER` stands for the next of `others`."""

    sizes: Ints
    small: Ints
    others: Floats

    @classmethod
    def of(cls, sizes: Ints, values: Floats) -> "PackedPlans":
        """Pack the values of plans of these sizes."""
        small = np.empty(len(values), dtype=np.int8)
        others = np.empty(len(values))
        count = pack(values, _OTHER, small, others)
        return cls(sizes, small, others[:count].copy())

    def only(self, wanted: Bools) -> "PackedPlans":
        """Some of the plans."""
        entries = np.repeat(wanted, self.sizes)
        others = self.others[entries.compress(self.small == _OTHER)] if len(self.others) else self.others
        return PackedPlans(self.sizes[wanted], self.small[entries], others)

    def values(self) -> Floats:
        """The inverse of `of`."""
        values = self.small.astype(float)
        values[np.flatnonzero(self.small == _OTHER)] = self.others
        return values


class _Batch(NamedTuple):
    serials: Ints
    plans: PackedPlans

    def only(self, wanted: Bools) -> "_Batch":
        return _Batch(self.serials[wanted], self.plans.only(wanted))


class PlanStore:
    """Plans of any length, each known by a serial number that rises as they are added."""

    def __init__(self) -> None:
        self._batches: list[_Batch] = []
        self._issued = 0

    def add(self, plans: PackedPlans) -> Ints:
        """Keep these plans, and return their serial numbers."""
        serials = np.arange(self._issued, self._issued + len(plans.sizes))
        self._issued += len(serials)
        self._batches.append(_Batch(serials, plans))
        return serials

    def keep(self, serials: Ints) -> None:
        """Let go of all other plans, wherever that frees enough to pay for the copying."""
        holding = list(self._holding(serials))[::-1]
        self._batches = []
        while holding:  # one at a time, so that each is freed before the next is copied
            batch, wanted = holding.pop()
            self._batches.append(batch if wanted.mean() > POOLS.live_share else batch.only(wanted))

    def read(self, serials: Ints) -> Iterator[tuple[Ints, Floats]]:
        """These plans, some at a time: their places in `serials`, and their values one after another."""
        order = np.argsort(serials)
        ascending = serials[order]
        for batch, wanted in self._holding(serials):
            found = batch.only(wanted)
            yield order[np.searchsorted(ascending, found.serials)], found.plans.values()

    def _holding(self, serials: Ints) -> Iterator[tuple[_Batch, Bools]]:
        marked = np.zeros(self._issued, dtype=bool)
        marked[serials] = True
        for batch in self._batches:
            wanted = marked[batch.serials]
            if wanted.any():
                yield batch, wanted
