"""An oracle for blocks that came from several sets, which keeps what was compiled for each."""

import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from agent_runtime.decomposition.blockset import BlockSet
from agent_runtime.model.arrays import Ints, spans, starts_of
from agent_runtime.oracles.oracle import Costs, Oracle, Priced


class JoinedOracle:
    """Answers like an `Oracle` of `blocks`. Each part is an oracle, and the ids of the blocks left to it."""

    def __init__(self, blocks: BlockSet, parts: Sequence[tuple[Oracle, Ints]]) -> None:
        self.blocks = blocks
        self.parts = [(oracle, ids) for oracle, ids in parts if len(ids)]
        self._part_of = np.full(len(blocks), -1)
        for number, (_, ids) in enumerate(self.parts):
            self._part_of[blocks.ids.searchsorted(ids)] = number

    def minimise(
        self,
        cost: Costs,
        chosen: Ints | None = None,
        *,
        gap: float = 0.0,
        seconds: float | None = None,
        cheap: bool = False,
        relax: bool = False,
    ) -> Priced:
        """See `Oracle.minimise`."""
        blocks = self.blocks
        chosen = np.arange(len(blocks)) if chosen is None else chosen
        sizes = blocks.sizes[chosen]
        starts = starts_of(sizes)
        joined = Priced(np.empty(starts[-1]), np.empty(len(chosen)), np.empty(len(chosen)))
        began = time.monotonic()
        done = 0
        fractional = False
        for number in np.unique(self._part_of[chosen]).tolist():
            oracle = self.parts[number][0]
            places = np.flatnonzero(self._part_of[chosen] == number)
            own = oracle.blocks.ids.searchsorted(blocks.ids[chosen[places]])
            own_cost = np.zeros(len(oracle.blocks.cost))
            own_cost[oracle.blocks.columns_of(own)] = cost[blocks.columns_of(chosen[places])]
            done += len(places)
            left = None if seconds is None else began + seconds * done / len(chosen) - time.monotonic()
            priced = oracle.minimise(own_cost, own, gap=gap, seconds=left, cheap=cheap, relax=relax)
            joined.x[spans(starts[places], sizes[places])] = priced.x
            joined.value[places] = priced.value
            joined.bound[places] = priced.bound
            fractional |= priced.fractional
        return replace(joined, fractional=fractional)


def rejoined(oracle: Oracle | JoinedOracle | None, kept: Ints, blocks: BlockSet) -> JoinedOracle:
    """An oracle for `blocks`. Those with the ids `kept` are left to `oracle`, and the others are compiled."""
    parts = [] if oracle is None else [(oracle, kept)] if isinstance(oracle, Oracle) else oracle.parts
    parts = [(part, np.intersect1d(ids, kept)) for part, ids in parts]
    new = np.flatnonzero(~np.isin(blocks.ids, kept if parts else []))
    if len(new):
        parts.append((Oracle(blocks.take(new)), blocks.ids[new]))
    return JoinedOracle(blocks, parts)
