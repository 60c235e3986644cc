"""The costs that the oracles are given."""

from dataclasses import dataclass

import numpy as np

from agent_runtime.decomposition.blockset import BlockSet
from agent_runtime.methods.newton.table import Table
from agent_runtime.model.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class ReducedCosts:
    """Each column's cost + λ·usage, worked out only for the columns that an oracle asks for.

    A plain column's is 0, as the master prices those itself.
    """

    blocks: BlockSet
    columns: Table  # their usage
    prices: Floats
    costless: bool = False  # as on a ray

    def __getitem__(self, wanted: slice | Ints) -> Floats:
        items = np.arange(wanted.start, wanted.stop) if isinstance(wanted, slice) else wanted
        costs = np.zeros(len(items)) if self.costless else self.blocks.cost.take(items)
        self.columns.add_worth(self.prices, items.astype(np.int64, copy=False), costs)
        costs[self.blocks.plain[wanted]] = 0.0
        return costs
