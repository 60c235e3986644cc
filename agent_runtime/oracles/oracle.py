"""One oracle for a set of blocks."""

from dataclasses import dataclass

import numpy as np

from agent_runtime.model.arrays import Floats, Ints, segment_sums, starts_of
from agent_runtime.model.blockset import BlockSet
from agent_runtime.oracles.box import minimise_box
from agent_runtime.oracles.highs import solve


@dataclass(frozen=True, eq=False)
class Priced:
    """The chosen blocks' plans one after another; for each, its cost and a proved bound on the minimum."""

    x: Floats
    value: Floats
    bound: Floats


class Oracle:
    KINDS = ("box", "diagram", "highs", "user")

    def __init__(self, blocks: BlockSet) -> None:
        self.blocks = blocks
        self.kinds = np.where(np.diff(blocks.row_start) > 0, 2, 0).astype(np.int8)

    def minimise(
        self, cost: Floats, chosen: Ints | None = None, *, gap: float = 0.0, seconds: float | None = None
    ) -> Priced:
        blocks = self.blocks
        chosen = np.arange(len(blocks)) if chosen is None else chosen
        columns, start = blocks.columns_of(chosen), starts_of(blocks.sizes[chosen])
        cost = cost[columns]
        x, endless = minimise_box(cost, blocks.lower[columns], blocks.upper[columns])
        bound = np.full(len(chosen), np.inf)
        bound[np.searchsorted(start, endless, side="right") - 1] = -np.inf
        for i in np.flatnonzero(self.kinds[chosen]):
            own = slice(start[i], start[i + 1])
            x[own], bound[i] = solve(blocks.take(chosen[i : i + 1]), cost[own], gap)
        value = segment_sums(cost * x, start)
        return Priced(x, value, np.minimum(bound, value))
