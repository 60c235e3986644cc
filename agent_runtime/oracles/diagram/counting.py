"""Pick one, or pick k: a diagram that only counts needs no graph, since the cheapest columns win."""

from dataclasses import dataclass

import numpy as np

from agent_runtime.model.arrays import Bools, Floats, Ints
from agent_runtime.oracles.call import Lanes
from agent_runtime.oracles.diagram.tables import Tables


@dataclass(frozen=True, eq=False)
class Counting:
    """In each lane, pick from `least` to `most` of the first `length` columns."""

    length: Ints
    least: Ints
    most: Ints
    tile: int

    def best_steps(self, cost: Floats, lanes: Lanes) -> Floats:
        """As `graphs.Solver.best_steps`."""
        cost, length, every = cost[:, 0], self.length[lanes], np.arange(cost.shape[-1])
        if length.min() < len(cost):
            cost = np.where(np.arange(len(cost))[:, None] < length, cost, np.inf)
        count = np.clip((cost < 0).sum(axis=0), self.least[lanes], self.most[lanes])
        dearest = cost.min(axis=0) if count.max() <= 1 else np.sort(cost.T)[every, np.maximum(count, 1) - 1]
        picked = cost <= dearest
        spare = picked.sum(axis=0) - count
        tied = np.flatnonzero(spare)
        ties = cost[::-1, tied] == dearest[tied]
        picked[::-1, tied] &= ~ties | (np.cumsum(ties, axis=0) > spare[tied])
        return picked[:, None]


def find_counting(tables: Tables) -> tuple[Bools, Counting | None]:
    """The lanes with one track of equal weights on binary columns, in which only the total matters."""
    if tables.weight.shape[1:3] != (1, 1):
        return np.zeros(len(tables), dtype=bool), None
    span, weight = tables.span[:, 0], tables.weight[:, 0, 0]
    length, every = (span > 0).sum(axis=0), np.arange(len(tables))
    unit = np.maximum(weight[0], 2.0)
    low, high = np.ceil(tables.low[:, 0] / unit), np.floor(tables.high[:, 0] / unit)
    least, most = np.maximum(low[length - 1, every], 0), np.minimum(high[length - 1, every], length)
    seen = np.arange(1, len(span) + 1)[:, None]
    fits = (span == 1) & (np.abs(weight - unit) <= 1) & (tables.closing[:, 0] == (seen == length))
    fits &= (low <= np.maximum(least - (length - seen), 0)) & (high >= np.minimum(seen, most))
    found = (fits | (span == 0)).all(axis=0) & (least <= most)
    if not found.any():
        return found, None
    counts = (array[found].astype(np.int32) for array in (length, least, most))
    return found, Counting(next(counts), next(counts), next(counts), max(2**16 // len(span), 1))
