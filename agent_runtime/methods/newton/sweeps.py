"""One agent's part of a pricing pass. It may outlast the epoch that began it."""

from dataclasses import dataclass

import numpy as np

from agent_runtime.model.arrays import Floats, Ints


@dataclass(eq=False)
class Sweep:
    """The pricing of an agent's blocks at one set of prices, a slice at a time."""

    prices: Floats
    gap: float  # at which the oracles may stop
    seconds: float | None  # that they have for all the blocks that are due
    least: Floats  # the value of each block's best plan at these prices; lowered as better ones are found
    bounds: Floats  # what the oracles proved for each block; NaN until it is priced
    due: Ints  # the blocks to price, in that order
    taken: int = 0  # how many of those have had their turn

    @property
    def finished(self) -> bool:
        """Whether all the blocks that are due have had their turn."""
        return self.taken == len(self.due)

    def take(self, count: int) -> Ints:
        """Give so many more blocks their turn. Returns those that have no bound yet, ascending."""
        chosen = np.sort(self.due[self.taken : self.taken + count])
        self.taken += len(chosen)
        return chosen[np.isnan(self.bounds[chosen])]
