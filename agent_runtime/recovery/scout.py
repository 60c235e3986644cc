"""More plans for a few of the core's blocks, from their oracles."""

from functools import cached_property

import numpy as np

from agent_runtime.model.arrays import Bools, Floats, Ints, segment_sums
from agent_runtime.oracles import Oracle
from agent_runtime.recovery.core import Core, first_size
from agent_runtime.recovery.swaps import Strain

SLOW_CALLS = 40  # in a round, of oracles that take one block at a time
MOST_PLANS = 30_000


class Scout:
    """Each method prices the blocks once, adds the plans to the core's pool, and returns how many are new."""

    def __init__(self, core: Core) -> None:
        self.core = core
        self.blocks = blocks = core.blocks
        regrets = core.pool.regrets(core.prices)
        useful = np.flatnonzero(segment_sums(core.coupled & ~blocks.plain, blocks.column_start))
        known = np.bincount(core.pool.block)[useful]  # blocks near a tie come with more plans
        self.scouted = np.sort(useful[np.argsort(-known, kind="stable")[: first_size(len(core.lower))]])
        self.columns = blocks.columns_of(self.scouted)
        self.entries = entries = blocks.usage.tocoo()
        # A row's entries are sorted by column, so those of one block are adjacent.
        key = entries.row.astype(np.int64) * len(blocks) + blocks.block_of[entries.col]
        self.pairs = np.cumsum(np.diff(key, prepend=0) != 0)
        typical = np.quantile(regrets[regrets > 0], 0.25) if np.any(regrets > 0) else 1.0
        self.noise, self.loudest = np.full(len(blocks), typical), 1e4 * typical

    @cached_property
    def oracle(self) -> Oracle:
        return Oracle(self.blocks.take(self.scouted))

    def at(self, prices: Floats, rng: np.random.Generator) -> int:
        """The best plans at these prices."""
        return int(self._price(prices @ self.blocks.usage, self._choose(rng)).sum())

    def near_best(self, rng: np.random.Generator) -> int:
        """The best plans under noise, which grows for a block until it shakes out new ones."""
        blocks, chosen = self.blocks, self._choose(rng)
        noise = self.noise[blocks.block_of] * rng.standard_normal(len(blocks.cost))
        noise *= self.core.coupled / np.maximum(blocks.upper - blocks.lower, 1.0)
        new = self._price(self.core.prices @ blocks.usage + noise, chosen)
        self.noise[chosen] = np.minimum(self.noise[chosen] * np.where(new, 0.9, 1.6), self.loudest)
        return int(new.sum())

    def relief(self, strain: Strain, severity: float, rng: np.random.Generator) -> int:
        """Each block's best reply to all the others: it pays for the rows that it would break."""
        core, blocks = self.core, self.blocks
        row, column, size = self.entries.row, self.entries.col, self.entries.data
        block, pair = blocks.block_of[column], self.pairs
        own = np.bincount(pair, size * strain.x[column])[pair]
        others = (blocks.usage @ strain.x)[row] - own

        def beyond(used: Floats) -> Floats:
            return np.maximum(np.maximum(used - core.upper[row], core.lower[row] - used), 0.0)

        weights = severity * strain.weights * rng.uniform(0.5, 2.0, len(strain.weights))
        breach = np.bincount(column, weights[row] * (beyond(others + size) - beyond(others)), len(strain.x))
        # Half the prices keep it from the rows that others want, even while they are not full.
        charge = breach + rng.choice([0.0, 0.5]) * (core.prices @ blocks.usage)
        at_fault = np.bincount(block, core.broken(strain.x)[row] * np.abs(own), len(blocks)) > 0
        return int(self._price(charge, self._choose(rng, at_fault)).sum())

    def _choose(self, rng: np.random.Generator, urgent: Bools | None = None) -> Ints:
        """All the blocks with fast oracles, and a few of the others, `urgent` ones first."""
        if not len(self.scouted):
            return self.scouted
        is_slow = np.isin(self.oracle.kinds, [Oracle.KINDS.index("highs"), Oracle.KINDS.index("user")])
        slow = self.scouted[is_slow]
        rank = rng.random(len(slow)) - (0 if urgent is None else urgent[slow])
        return np.union1d(self.scouted[~is_slow], slow[np.argsort(rank)[:SLOW_CALLS]])

    def _price(self, charge: Floats, chosen: Ints) -> Bools:
        core, known = self.core, len(self.core.pool)
        if not len(chosen) or known > MOST_PLANS + len(self.blocks) or core.attempt.over:
            return np.zeros(len(chosen), dtype=bool)
        seconds = None if core.attempt.repeatable else 0.5
        cost, places = (self.blocks.cost + charge)[self.columns], np.searchsorted(self.scouted, chosen)
        priced = self.oracle.minimise(cost, places, gap=1e-3, seconds=seconds)
        core.pool, numbers = core.pool.with_plans(chosen, priced.x)
        return numbers >= known
