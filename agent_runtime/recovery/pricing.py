"""Column generation inside recovery: more plans for some of the core's blocks, from their oracles."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from agent_runtime.model.arrays import Bools, Floats, Ints, segment_sums
from agent_runtime.oracles import Oracle
from agent_runtime.recovery.core import Core, first_size
from agent_runtime.recovery.local_search import PenalisedPoint, violation


@dataclass(frozen=True)
class PricingParameters:
    """How much pricing recovery does, and how it varies the costs. All are empirical."""

    slow_blocks: int = 40  # priced in a round, of those whose oracle takes one block at a time
    at_fault_merit: float = 4.0  # the factor on the merit of a block that uses a broken row
    most_plans: int = 30_000  # in the pool, beyond one for each block
    seconds: float = 0.5  # for a round, unless the run must repeat
    gap: float = 1e-3  # a plan need not be the very best, as no bound rests on it

    first_noise_quantile: float = 0.25  # of the pool's positive regrets
    noise_after_new_plan: float = 0.9  # the factor on a block's noise
    noise_after_known_plan: float = 1.6
    most_noise: float = 1e4  # times the first

    penalty_jitter: tuple[float, float] = (0.5, 2.0)  # the range of a random factor on each row's penalty
    # A best response pays one of these shares of the prices, which keeps it from rows that others want.
    price_shares: tuple[float, ...] = (0.0, 0.5)


PARAMETERS = PricingParameters()


class Pricer:
    """Each method prices the blocks once. Most add the plans to the core's pool, and count the new ones.

    It takes at most `size` blocks, and prefers those that use a row which the point `x` breaks. `complete`
    says whether a larger size would give no more.
    """

    def __init__(self, core: Core, size: int | None = None, x: Floats | None = None) -> None:
        blocks = core.blocks
        self._core = core
        self._blocks = blocks
        worth_pricing = _worth_pricing(core, x)
        self.complete = size is None or size >= len(worth_pricing)
        self._candidates = np.sort(worth_pricing[:size])
        self._columns = blocks.columns_of(self._candidates)

        # A row's entries are sorted by column, so those of one block are adjacent, and form a group.
        self._entries = blocks.usage.tocoo()
        key = self._entries.row.astype(np.int64) * len(blocks) + blocks.block_of[self._entries.col]
        self._group = np.cumsum(np.diff(key, prepend=0) != 0)

        regrets = core.pool.regrets(core.prices)
        regrets = regrets[regrets > 0]
        first_noise = np.quantile(regrets, PARAMETERS.first_noise_quantile) if len(regrets) else 1.0
        self._noise = np.full(len(blocks), first_noise)
        self._most_noise = PARAMETERS.most_noise * first_noise

    @cached_property
    def _oracle(self) -> Oracle:
        return Oracle(self._blocks.take(self._candidates))

    def at(self, prices: Floats, rng: np.random.Generator) -> int:
        """The best plans at these prices."""
        return int(self._price(prices @ self._blocks.usage, self._choose(rng)).sum())

    def quick_answers(self, prices: Floats, x: Floats) -> Floats:
        """`x`, with each block that has a fast oracle at its best plan for these prices. No plan is added."""
        blocks = self._blocks
        answers = x.copy()
        if len(self._candidates) and len(fast := np.flatnonzero(~has_slow_oracle(self._oracle))):
            cost = (blocks.cost + prices @ blocks.usage)[self._columns]
            priced = self._oracle.minimise(cost, fast, gap=PARAMETERS.gap)
            answers[blocks.columns_of(self._candidates[fast])] = priced.x
        return answers

    def perturbed(self, rng: np.random.Generator) -> int:
        """The best plans under noisy costs. A block's noise grows until it shakes out new ones."""
        blocks = self._blocks
        chosen = self._choose(rng)
        noise = self._noise[blocks.block_of] * rng.standard_normal(len(blocks.cost))
        noise *= self._core.coupled / np.maximum(blocks.upper - blocks.lower, 1.0)
        new = self._price(self._core.prices @ blocks.usage + noise, chosen)
        factor = np.where(new, PARAMETERS.noise_after_new_plan, PARAMETERS.noise_after_known_plan)
        self._noise[chosen] = np.minimum(self._noise[chosen] * factor, self._most_noise)
        return int(new.sum())

    def best_responses(self, point: PenalisedPoint, severity: float, rng: np.random.Generator) -> int:
        """Each block's best plan while all the others stay at `point`.

        A column is charged `severity` times the penalty for the violation that one unit of it would add to
        the other blocks' usage.
        """
        core = self._core
        blocks = self._blocks
        x = point.x
        # From here on, an array has one value for each entry of the coupling rows.
        row = self._entries.row
        column = self._entries.col
        coefficient = self._entries.data
        own_usage = np.bincount(self._group, coefficient * x[column])[self._group]
        others_usage = (blocks.usage @ x)[row] - own_usage
        limits = core.lower[row], core.upper[row]
        added = violation(others_usage + coefficient, *limits) - violation(others_usage, *limits)

        penalties = severity * point.penalties * rng.uniform(*PARAMETERS.penalty_jitter, len(point.penalties))
        charge = np.bincount(column, penalties[row] * added, len(x))
        charge = charge + rng.choice(PARAMETERS.price_shares) * (core.prices @ blocks.usage)
        in_broken_rows = core.broken(x)[row] * np.abs(own_usage)
        at_fault = np.bincount(blocks.block_of[column], in_broken_rows, len(blocks)) > 0
        return int(self._price(charge, self._choose(rng, at_fault)).sum())

    def _choose(self, rng: np.random.Generator, urgent: Bools | None = None) -> Ints:
        """All the candidates with fast oracles, and a few of the others, `urgent` ones first."""
        if not len(self._candidates):
            return self._candidates
        is_slow = has_slow_oracle(self._oracle)
        slow = self._candidates[is_slow]
        rank = rng.random(len(slow)) - (0 if urgent is None else urgent[slow])
        return np.union1d(self._candidates[~is_slow], slow[np.argsort(rank)[: PARAMETERS.slow_blocks]])

    def _price(self, charge: Floats, chosen: Ints) -> Bools:
        """Price the chosen blocks with `charge` on top of the columns' costs. Says whose plans are new."""
        core = self._core
        known = len(core.pool)
        if not len(chosen) or known > PARAMETERS.most_plans + len(self._blocks) or core.attempt.over:
            return np.zeros(len(chosen), dtype=bool)
        priced = self._oracle.minimise(
            (self._blocks.cost + charge)[self._columns],
            np.searchsorted(self._candidates, chosen),
            gap=PARAMETERS.gap,
            seconds=None if core.attempt.repeatable else PARAMETERS.seconds,
        )
        return core.add_plans(chosen, priced.x) >= known


def has_slow_oracle(oracle: Oracle) -> Bools:
    """The blocks that are priced one at a time, by HiGHS or by the user's own function."""
    return np.isin(oracle.kinds, [oracle.names.index("highs"), oracle.names.index("user")])


def _worth_pricing(core: Core, x: Floats | None) -> Ints:
    """Blocks whose plans can change a coupling row, the likeliest first, as many as a first core holds."""
    blocks = core.blocks
    useful = np.flatnonzero(segment_sums(core.coupled & ~blocks.plain, blocks.column_start))
    merit = np.bincount(core.pool.block).astype(float)  # blocks near a tie come with more plans
    if x is not None:
        in_broken_rows = (core.broken(x) @ abs(blocks.usage)) * np.abs(x)
        merit[segment_sums(in_broken_rows, blocks.column_start) > 0] *= PARAMETERS.at_fault_merit
    return useful[np.argsort(-merit[useful], kind="stable")[: first_size(len(core.lower))]]
