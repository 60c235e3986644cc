"""The core: the blocks that recovery works on, while all the others keep one plan."""

import math
import threading
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from agent_runtime.decomposition.blockset import BlockSet
from agent_runtime.decomposition.iterate import Iterate
from agent_runtime.model.arrays import Bools, Floats, Ints, segment_sums, starts_of
from agent_runtime.model.status import Stage
from agent_runtime.model.verify import TOLERANCE, excess
from agent_runtime.recovery.attempt import Attempt
from agent_runtime.recovery.pool import Pool
from agent_runtime.recovery.rounding import NEGLIGIBLE, fractional, round_outside, settle, to_the_limits
from agent_runtime.recovery.tallies import Tallies


@dataclass(frozen=True)
class CoreParameters:
    """Which blocks make the core. All but `zero_margin` are empirical."""

    least_blocks: int = 2000
    blocks_per_row: int = 10  # a vertex mixes at most one block for each row; the others give room to repair
    # The range of a random factor on each block's rank. It keeps blocks that are alike from filling the core,
    # as they all pull on the same rows.
    jitter: tuple[float, float] = (0.2, 1.0)
    zero_margin: float = 1e-300  # derived: below any real margin, yet positive, so that jitter orders ties
    few_blocks: int = 100  # the blocks with integers are few if they are under this,
    few_blocks_per_row: float = 1.5  # or under this for each coupling row
    least_improvement: float = 1e-10  # relative; a smaller one is not worth a verification


PARAMETERS = CoreParameters()


@dataclass(frozen=True, eq=False)
class RelaxedPoint:
    """A point of the core's relaxation: weights on the pool's first plans, and the plain columns in `x`."""

    weights: Floats
    x: Floats

    def weights_in(self, pool: Pool) -> Floats:
        """The weights of all plans of a pool that has grown since."""
        return np.pad(self.weights, (0, len(pool) - len(self.weights)))


def first_size(rows: int) -> int:
    """The number of blocks in the first core, for this many coupling rows."""
    return max(PARAMETERS.least_blocks, PARAMETERS.blocks_per_row * rows)


class Core:
    """Minimise `blocks.cost @ x + offset` with `lower <= blocks.usage @ x <= upper`, over `size` blocks.

    Attributes
    ----------
    complete
        Whether it holds every block of the decomposition.
    pool
        The plans known so far. `add_point` and `add_plans` replace it by a larger one.
    given
        The agents' iterate, in the core.
    relaxed, prices
        At first the agents'; crossover may replace them by the restricted master's.
    master_value
        The restricted master's value; infinite until crossover has met the rows.
    best, value
        The best verified solution within this core, in its columns, and its value.
    """

    def __init__(self, attempt: Attempt, iterate: Iterate, prices: Floats, size: int) -> None:
        decomposition = attempt.decomposition
        all_blocks = decomposition.blocks
        inside = nearest_to_a_tie(all_blocks, iterate, prices, size, attempt.rng)
        chosen = np.flatnonzero(inside)
        self.attempt = attempt
        self.complete = len(chosen) == len(all_blocks)
        self.blocks = all_blocks if self.complete else all_blocks.take(chosen)
        self._columns = all_blocks.columns_of(chosen)

        self._outside = round_outside(
            all_blocks, iterate, inside, lambda: to_the_limits(decomposition, iterate), attempt.rng
        )
        self._outside[self._columns] = 0.0
        self._used_outside = all_blocks.usage @ self._outside
        self.lower = decomposition.lower - self._used_outside
        self.upper = decomposition.upper - self._used_outside
        self.offset = float(all_blocks.cost @ self._outside) + decomposition.offset

        self.pool, self.given = self._plans_of(iterate, chosen, inside)
        self.relaxed = self.given
        self.prices = prices
        self.master_value = math.inf
        self.best: Floats | None = None
        self.value = math.inf
        self._lock = threading.Lock()
        self.afresh = attempt.afresh  # until its repair is over
        self.adopt_incumbent()

    @cached_property
    def coupled(self) -> Bools:
        """The columns that can change a coupling row."""
        blocks = self.blocks
        in_a_row = np.bincount(blocks.usage.indices, minlength=len(blocks.cost)) > 0
        return in_a_row & (blocks.lower < blocks.upper)

    @cached_property
    def continuous_usage(self) -> bool:
        """Whether blocks can shift their usage continuously, so that a few plans describe them badly."""
        return bool(np.any(self.coupled & ~self.blocks.integer & ~self.blocks.plain))

    @cached_property
    def integers(self) -> Floats:
        """For each block with rows of its own, how many of its integers can move."""
        blocks = self.blocks
        return segment_sums(
            blocks.integer & ~blocks.plain & (blocks.lower < blocks.upper), blocks.column_start
        )

    @cached_property
    def few_decide(self) -> bool:
        """Whether usage is continuous, and only a few blocks have integers. Such a model may be lumpy."""
        few = max(PARAMETERS.few_blocks, PARAMETERS.few_blocks_per_row * len(self.lower))
        return self.continuous_usage and self.complete and 0 < int(np.count_nonzero(self.integers)) < few

    @cached_property
    def tallies(self) -> Tallies:
        """Those of its blocks."""
        return Tallies.of(self.blocks)

    @cached_property
    def column_usage(self) -> sparse.csr_array:
        """Columns by coupling rows."""
        return self.blocks.usage.T.tocsr()

    @cached_property
    def local_by_column(self) -> sparse.csc_array:
        """The local rows."""
        return self.blocks.local.tocsc()

    @cached_property
    def typical_entries(self) -> Floats:
        """For each coupling row, the mean size of what one plan or one integer column adds to it."""
        in_columns = self.column_usage[np.flatnonzero(self.blocks.integer & self.coupled)]
        rows = np.concatenate([self.pool.usage.indices, in_columns.indices])
        sizes = np.abs(np.concatenate([self.pool.usage.data, in_columns.data]))
        totals = np.bincount(rows, sizes, len(self.lower))
        return np.where(totals > 0, totals / np.maximum(np.bincount(rows, minlength=len(totals)), 1), 1.0)

    @cached_property
    def matrix(self) -> sparse.csc_array:
        """The coupling rows, then the local rows."""
        return sparse.vstack([self.blocks.usage, self.blocks.local], format="csr").tocsc()

    def cost_of(self, x: Floats) -> float:
        """The whole model's minimised objective, with the core at `x`."""
        return float(self.blocks.cost @ x) + self.offset

    def relaxed_value(self) -> float:
        """The cost of the relaxed point, which may break rows."""
        plain = np.where(self.blocks.plain, self.relaxed.x, 0.0)
        return self.cost_of(plain) + float(self.relaxed.weights_in(self.pool) @ self.pool.cost)

    def broken(self, x: Floats) -> Bools:
        """The coupling rows that `x` breaks."""
        decomposition = self.attempt.decomposition
        used = self.blocks.usage @ x + self._used_outside
        return excess(used, decomposition.lower, decomposition.upper) > TOLERANCE

    def holds(self, x: Floats) -> bool:
        """Whether `x` meets the rows once its integers are exact. Only `offer` verifies."""
        blocks = self.blocks
        x = self._integral(x)
        local = excess(blocks.local @ x, blocks.row_lower, blocks.row_upper)
        return not (self.broken(x).any() or np.any(local > TOLERANCE))

    def rounded(self) -> Floats:
        """The relaxed point with each block at its heaviest plan."""
        heaviest = self.pool.heaviest(self.relaxed.weights_in(self.pool))
        return self._integral(self.pool.point(heaviest, self.relaxed.x))

    def drawn(self, rng: np.random.Generator) -> Floats:
        """The relaxed point rounded at random, so that its usage stays nearly the same."""
        pool = self.pool
        weights = np.maximum(self.relaxed.weights_in(pool), 0.0)
        chosen = pool.heaviest(weights)
        others = np.flatnonzero((weights > NEGLIGIBLE) & ~self.tallies.covers[pool.block])
        others = others[others != chosen[pool.block[others]]]
        others = others[np.argsort(pool.block[others], kind="stable")]
        used = weights @ pool.usage + self.blocks.usage @ (self.relaxed.x * self.blocks.plain)
        correction = np.clip(used, self.lower, self.upper) - used
        unit = np.unique(pool.block[others], return_inverse=True)[1]
        taken = others[settle(unit, weights[others], pool.usage_changes(chosen, others), correction, rng) > 0]
        chosen[pool.block[taken]] = taken
        x = pool.point(chosen, self.relaxed.x)
        x[self.tallies.columns] = self.tallies.rounded(weights @ pool.plans, rng)
        plain = fractional(self.blocks, x)
        x[plain] = np.floor(x[plain] + rng.random(len(plain)))
        return self._integral(x)

    def reference(self) -> Floats:
        """The point to search around."""
        return self.rounded() if self.best is None else self.best

    def add_point(self, x: Floats) -> Ints:
        """Put each block's plan in `x` into the pool. Returns their numbers."""
        return self.add_plans(np.arange(len(self.blocks)), x)

    def add_plans(self, block: Ints, values: Floats) -> Ints:
        """Put the plans that follow one another in `values` into the pool. Returns their numbers."""
        self.pool, numbers = self.pool.with_plans(block, values)
        return numbers

    def offer(self, x: Floats, found_by: Stage) -> bool:
        """Keep `x` if it is the core's best. False if it would have been, but failed verification."""
        x = self._integral(x)
        value = self.cost_of(x)
        if value >= self.value - PARAMETERS.least_improvement * abs(value):
            return True
        if self.broken(x).any():
            return False
        point = self._outside.copy()
        point[self._columns] = x
        if not self.attempt.offer(point, found_by):
            return False
        self._keep(x, value)
        return True

    def adopt_incumbent(self) -> None:
        """Take over a solution that was found elsewhere, if it differs only within the core."""
        solution = self.attempt.incumbent.best
        if solution is not None and solution.value < self.value and not self.afresh:
            differs = solution.x != self._outside
            differs[self._columns] = False
            if not differs.any():
                self._keep(solution.x[self._columns], solution.value)

    def _integral(self, x: Floats) -> Floats:
        return np.where(self.blocks.integer, x.round(), x)

    def _keep(self, x: Floats, value: float) -> None:
        with self._lock:
            if value < self.value:
                self.best = x
                self.value = value

    def _plans_of(self, iterate: Iterate, chosen: Ints, inside: Bools) -> tuple[Pool, RelaxedPoint]:
        """The iterate's plans for the chosen blocks, the heaviest first, and their weights."""
        sizes = self.attempt.decomposition.blocks.sizes[iterate.plan_block]
        listed = np.flatnonzero(inside[iterate.plan_block])
        block = np.searchsorted(chosen, iterate.plan_block[listed])
        weight = iterate.plan_weight[listed]
        x = iterate.x[self._columns]
        pool, heaviest = Pool.empty(self.blocks).with_plans(np.arange(len(chosen)), x)
        pool, others = pool.with_plans(block, iterate.plan_values, starts_of(sizes)[listed])
        numbers = np.concatenate([heaviest, others])
        weights = np.concatenate([1.0 - np.bincount(block, weight, len(chosen)), weight])
        return pool, RelaxedPoint(np.bincount(numbers, weights, len(pool)).astype(float), x)


def plain_regrets(blocks: BlockSet, prices: Floats) -> Floats:
    """What a step of each plain column costs at these prices; infinite for the other columns."""
    step = np.minimum(blocks.upper - blocks.lower, 1.0)
    return np.where(blocks.plain & (step > 0), np.abs(blocks.cost + prices @ blocks.usage) * step, np.inf)


def nearest_to_a_tie(
    blocks: BlockSet, iterate: Iterate, prices: Floats, size: int, rng: np.random.Generator
) -> Bools:
    """`size` blocks: the most evenly mixed, then those whose second-best plan costs least."""
    if size >= len(blocks):
        return np.ones(len(blocks), dtype=bool)
    mixed = np.bincount(iterate.plan_block, iterate.plan_weight, len(blocks))  # weight off the heaviest plan
    margin = np.nan_to_num(iterate.margin)
    if blocks.plain.any():
        # A plain column is mixed by its distance from a bound, up to the 1/2 of an even mix of two plans.
        first = blocks.column_start[:-1]
        distance = np.minimum(iterate.x - blocks.lower, blocks.upper - iterate.x)
        mixed = np.maximum(mixed, np.maximum.reduceat(np.minimum(distance, 0.5) * blocks.plain, first))
        has_plans = np.logical_or.reduceat(~blocks.plain, first)
        plain_margin = np.minimum.reduceat(plain_regrets(blocks, prices), first)
        margin = np.minimum(np.where(has_plans, margin, np.inf), plain_margin)
    rank = np.where(mixed > NEGLIGIBLE, -mixed, margin + PARAMETERS.zero_margin)
    rank = rank * rng.uniform(*PARAMETERS.jitter, len(blocks))
    inside = np.zeros(len(blocks), dtype=bool)
    inside[np.argpartition(rank, size)[:size]] = True
    return inside
