"""A generated problem's uniform random numbers, of which an agent needs only those of its own blocks."""

import numpy as np

from agent_runtime.model.arrays import Floats


class Draws:
    """The numbers of a problem of `count` blocks, in which those of unwanted blocks are skipped."""

    def __init__(self, seed: int, count: int, wanted: range) -> None:
        self._bits = np.random.PCG64(seed)
        self._before = wanted.start
        self._count = len(wanted)
        self._after = count - wanted.stop

    def shared(self, low: float, high: float, count: int) -> Floats:
        """The next numbers, which belong to no block."""
        return np.random.Generator(self._bits).uniform(low, high, count)

    def each(self, low: float, high: float, per_block: int = 1) -> Floats:
        """The wanted blocks' part of the next numbers, of which each block has `per_block`."""
        self._bits.advance(per_block * self._before)  # a uniform number takes one step
        numbers = self.shared(low, high, per_block * self._count)
        self._bits.advance(per_block * self._after)
        return numbers
