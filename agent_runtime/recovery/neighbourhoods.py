"""The neighbourhoods of large neighbourhood search: ways to cut a sub-MIP around a point `x` of the core.

`size` is about the number of its integer variables. To add one, write a `Neighbourhood`, and list it in
`suited_to`. Throughout, a *rank* is a score by which the lowest come first, and a *repair* starts from an
`x` that breaks a coupling row.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from agent_runtime.model.arrays import Bools, Floats, Ints, segment_sums
from agent_runtime.recovery.core import Core, plain_regrets
from agent_runtime.recovery.never_whole import most_free_columns, most_switches
from agent_runtime.recovery.pricing import Pricer
from agent_runtime.recovery.restriction import Restriction, over_columns, over_plans
from agent_runtime.recovery.rounding import NEGLIGIBLE, fractional

Neighbourhood = Callable[[Core, Floats, int, np.random.Generator], Restriction]


@dataclass(frozen=True)
class NeighbourhoodParameters:
    """What a neighbourhood sets free. All are empirical."""

    continuous_per_integer: int = 40  # continuous columns that are set free, for each unit of `size`
    few_continuous: int = 20_000  # if the core has no more, all are free
    whole_mixed: int = 6  # times `size`: the most integers in mixed blocks that are set free whole
    disputed_lead: float = 0.6  # taken off the rank, from 0 to 1, of a block that differs from the relaxation
    columns_first: float = 0.5  # the chance that all differing integers come before any whole block
    integrality: float = 1e-4  # a mix of plans this near to an integer agrees with it
    repriced_blocks: int = 100
    price_steps: int = 12  # times that they are priced, each with
    price_noise: float = 0.03  # this much more deviation in the prices' logarithms
    shortlist: int = 8  # times `size`: the plans that decide which rows are related
    least_blocks: int = 2
    least_row_place: float = 2.0  # the rows up to this place, from 0, are always free
    row_share_power: tuple[float, float] = (0.3, 0.7)  # near 0: many rows of few blocks; near 1: the reverse

    # A rank is multiplied by a uniform random number to this power. A higher one leaves more to chance.
    plan_chance_power: int = 2
    block_chance_power: int = 3
    plain_jitter: tuple[float, float] = (0.1, 1.0)  # the range of a random factor on a plain column's rank
    heavy_weight: float = 0.05  # in repair, plans with more weight in the agents' iterate come early
    current_regret_share: float = 0.5  # of the regret of a block's present plan, taken off its other plans
    at_fault_rank: float = 0.01  # in repair, the factor on the rank of a block that uses a broken row
    displaced_rank: float = 0.1  # the factor on the rank of a plain column that has left its relaxed value

    diffusion_rounds: int = 3  # how many moves away a related row may be
    diffusion_rate: float = 0.5
    diffusion_jitter: tuple[float, float] = (0.1, 1.0)
    tiny: float = 1e-12  # breaks ties, and prevents a division by zero


PARAMETERS = NeighbourhoodParameters()


def suited_to(core: Core) -> list[Neighbourhood]:
    """The neighbourhoods for this core. Repair uses the first."""
    if not len(core.lower):
        return [rins, free_blocks]
    if core.continuous_usage:
        others = [] if core.attempt.lumpy else [free_blocks]
        return [rens, disputed_blocks, NearPrices(), rins, *others, free_rows]
    return [restricted_master, restricted_master_by_rows, rins, free_blocks, free_rows]


def restricted_master(core: Core, x: Floats, size: int, rng: np.random.Generator) -> Restriction:
    """The integer restricted master: blocks may switch among the plans of least regret."""
    current = core.add_point(x)
    others = _ranked_plans(core, x, current, rng)[: most_switches(core)]
    return over_plans(core, x, current, others[:size], _likeliest_plain(core, x, size, rng))


def restricted_master_by_rows(core: Core, x: Floats, size: int, rng: np.random.Generator) -> Restriction:
    """The integer restricted master, over the plans that change only a few related rows."""
    current = core.add_point(x)
    others = _ranked_plans(core, x, current, rng)[: PARAMETERS.shortlist * size]
    place = _row_places(core, x, current, others, rng)
    touched = core.pool.usage_changes(current, others)
    touched.data = place[touched.indices] + 1.0
    farthest_row = touched.max(axis=1).toarray() if len(others) else np.zeros(0)
    others = others[np.argsort(farthest_row, kind="stable")[: min(size, most_switches(core))]]
    return over_plans(core, x, current, others, _likeliest_plain(core, x, size, rng))


def rins(core: Core, x: Floats, size: int, rng: np.random.Generator) -> Restriction:
    """Fix the integers on which `x` and the likeliest plans agree, and solve for the rest.

    This is relaxation induced neighbourhood search, with the pool's plans in the place of the LP's point.
    """
    free, likeliest, size = _likely_changes(core, x, size, rng)
    return _sub_mip(core, x, free, likeliest, size, rng)


def rens(core: Core, x: Floats, size: int, rng: np.random.Generator) -> Restriction:
    """Relaxation enforced neighbourhood search: `rins` around the rounded relaxation, wherever `x` is.

    If few blocks are mixed they are set free whole, since no mix of their plans may be near a solution.
    """
    blocks = core.blocks
    rounded = core.rounded()
    free, likeliest, size = _likely_changes(core, rounded, size, rng)
    mixed = (segment_sums(_disputed(core, rounded), blocks.column_start) > 0)[blocks.block_of]
    if np.sum(mixed & blocks.integer) <= PARAMETERS.whole_mixed * size:
        free |= mixed
    return _sub_mip(core, rounded, free, likeliest, size, rng)


def disputed_blocks(core: Core, x: Floats, size: int, rng: np.random.Generator) -> Restriction:
    """Set free the integers on which `x` and the relaxation differ, and then whole blocks, mostly theirs."""
    blocks = core.blocks
    disputed = _disputed(core, x)
    rank = rng.random(len(blocks))
    rank -= PARAMETERS.disputed_lead * (segment_sums(disputed, blocks.column_start) > 0)
    column_rank = rank[blocks.block_of] - disputed * (rng.random() < PARAMETERS.columns_first) * 2
    return _sub_mip(core, x, _first_integers(core, column_rank, size), np.argsort(rank), size, rng)


class NearPrices:
    """Set free the integers that the blocks would change first if the prices moved.

    Where the relaxation is weak, the best solutions are the blocks' answers to prices that are some way off.
    """

    __name__ = "near_prices"

    def __init__(self) -> None:
        self._pricer: Pricer | None = None

    def __call__(self, core: Core, x: Floats, size: int, rng: np.random.Generator) -> Restriction:
        """The `Neighbourhood`."""
        blocks = core.blocks
        self._pricer = self._pricer or Pricer(core, PARAMETERS.repriced_blocks)
        rank = np.where(_disputed(core, x), -1.0, np.inf)
        for step in range(PARAMETERS.price_steps):
            noise = rng.standard_normal(len(core.prices)) + rng.standard_normal()
            prices = core.prices * np.exp((1 + step) * PARAMETERS.price_noise * noise)
            changed = np.abs(self._pricer.quick_answers(prices, x) - x) > NEGLIGIBLE
            rank[changed] = np.minimum(rank, step + rng.random(len(blocks))[blocks.block_of])[changed]
        likeliest = np.argsort(np.minimum.reduceat(rank, blocks.column_start[:-1]), kind="stable")
        return _sub_mip(core, x, _first_integers(core, rank, size), likeliest, size, rng)


def free_blocks(core: Core, x: Floats, size: int, rng: np.random.Generator) -> Restriction:
    """Set free a few blocks: some that are near a tie or far from their best plan, and some by chance."""
    blocks = core.blocks
    others = _ranked_plans(core, x, core.add_point(x), rng)
    order = _block_order(core, core.pool.block[others], rng)
    rank = np.argsort(order) * rng.random(len(blocks)) ** PARAMETERS.block_chance_power
    if core.broken(x).any():
        in_broken_rows = (core.broken(x) @ abs(blocks.usage)) * np.abs(x)
        rank[segment_sums(in_broken_rows, blocks.column_start) > 0] *= PARAMETERS.at_fault_rank
    movable = blocks.integer & (blocks.lower < blocks.upper)
    free = _first_blocks(core, np.argsort(rank, kind="stable"), movable, size)
    return _sub_mip(core, x, free, order, size, rng)


def free_rows(core: Core, x: Floats, size: int, rng: np.random.Generator) -> Restriction:
    """Set free the columns of a few related rows (some hours, some robots), in blocks that may use them."""
    blocks = core.blocks
    current = core.add_point(x)
    others = _ranked_plans(core, x, current, rng)
    place = _row_places(core, x, current, others[: PARAMETERS.shortlist * size], rng)
    entries = blocks.usage.tocoo()
    farthest_row = np.full(len(x), -1.0)  # for each column, the highest place of a row that it is in
    np.maximum.at(farthest_row, entries.col, place[entries.row])
    order = _block_order(core, core.pool.block[others], rng)

    # The same size may be a few rows of all blocks, or many rows of a few.
    decisions = blocks.integer & core.coupled
    if not decisions.any():  # as where integers only switch an output on
        decisions = blocks.integer
    column_share = min(1.0, size / max(int(decisions.sum()), 1))
    row_share = column_share ** rng.uniform(*PARAMETERS.row_share_power)
    within_rows = farthest_row <= max(PARAMETERS.least_row_place, row_share * len(place))
    free = _first_blocks(core, order, within_rows & decisions, size) & within_rows
    return _sub_mip(core, x, free, order, size, rng)


def _likely_changes(core: Core, x: Floats, size: int, rng: np.random.Generator) -> tuple[Bools, Ints, int]:
    """The integers on which the likeliest plans differ from `x`, those plans' blocks, and the size needed."""
    current = core.add_point(x)
    others = _ranked_plans(core, x, current, rng)
    pool = core.pool
    differences = (pool.plans[others] - pool.plans[current[pool.block[others]]]).tocoo()
    integer = core.blocks.integer[differences.col]
    if core.broken(x).any():
        # The relaxed point must stay within reach, or the rows may be impossible to meet.
        in_use = core.relaxed.weights_in(pool)[others] > NEGLIGIBLE
        size = max(size, len(np.unique(differences.col[in_use[differences.row] & integer])))
    free = np.zeros(len(x), dtype=bool)
    free[_without_repeats(differences.col[integer])[:size]] = True
    return free, pool.block[others], size


def _disputed(core: Core, x: Floats) -> Bools:
    """The integers in which `x` differs from the relaxed point."""
    blocks = core.blocks
    relaxed = np.where(blocks.plain, core.relaxed.x, core.relaxed.weights_in(core.pool) @ core.pool.plans)
    return blocks.integer & (np.abs(x - relaxed) > PARAMETERS.integrality)


def _first_integers(core: Core, rank: Floats, size: int) -> Bools:
    """About `size` integers that can move: those of least finite rank, with all ties."""
    blocks = core.blocks
    ranked = blocks.integer & (blocks.lower < blocks.upper) & np.isfinite(rank)
    if ranked.sum() <= size:
        return ranked
    return ranked & (rank <= np.partition(rank[ranked], size)[size])


def _ranked_plans(core: Core, x: Floats, current: Ints, rng: np.random.Generator) -> Ints:
    """The plans other than the `current` ones that could be in a better solution, the likeliest first."""
    pool = core.pool
    regrets = pool.regrets(core.prices)
    rank = regrets + PARAMETERS.tiny * (1.0 + regrets.max())
    if core.broken(x).any():
        # A mix of the relaxation's own plans meets the rows, so these are likeliest to mend them.
        rank -= np.where(core.given.weights_in(pool) > PARAMETERS.heavy_weight, rank.max(), 0.0)
        rank[core.relaxed.weights_in(pool) > NEGLIGIBLE] = -np.inf
    else:
        rank -= PARAMETERS.current_regret_share * regrets[current[pool.block]]
        rank *= rng.random(len(pool)) ** PARAMETERS.plan_chance_power
    hopeful = np.ones(len(pool), dtype=bool)
    if not core.continuous_usage:  # as in reduced-cost fixing, a regret above the gap rules a plan out
        hopeful = regrets <= core.value - core.attempt.incumbent.bound
    hopeful[current] = False
    others = np.flatnonzero(hopeful)
    return others[np.argsort(rank[others], kind="stable")]


def _likeliest_plain(core: Core, x: Floats, size: int, rng: np.random.Generator) -> Ints:
    """Up to `size` plain columns that can move: those between their bounds or fractional, then by regret."""
    blocks = core.blocks
    rank = plain_regrets(blocks, core.prices) * rng.uniform(*PARAMETERS.plain_jitter, len(x))
    movable = np.flatnonzero(np.isfinite(rank))
    rank[np.abs(x - core.relaxed.x) > NEGLIGIBLE] *= PARAMETERS.displaced_rank
    rank[~blocks.integer & (blocks.lower < x) & (x < blocks.upper)] = -1.0
    if core.broken(x).any():
        rank[fractional(blocks, core.relaxed.x)] = -1.0
    likeliest = movable[np.argsort(rank[movable], kind="stable")[:size]]
    return likeliest[: most_free_columns(core, likeliest)]


def _without_repeats(values: Ints) -> Ints:
    return values[np.sort(np.unique(values, return_index=True)[1])]


def _block_order(core: Core, likeliest: Ints, rng: np.random.Generator) -> Ints:
    """All the blocks: as they first appear in `likeliest`, then the others at random."""
    return _without_repeats(np.concatenate([likeliest, rng.permutation(len(core.blocks))]))


def _first_blocks(core: Core, order: Ints, counted: Bools, size: int) -> Bools:
    """All the columns of the first blocks in `order`, which together have about `size` `counted` ones."""
    blocks = core.blocks
    counts = np.maximum(segment_sums(counted, blocks.column_start)[order], 1)
    taken = max(PARAMETERS.least_blocks, int(np.searchsorted(np.cumsum(counts), size)))
    columns = np.zeros(len(counted), dtype=bool)
    columns[blocks.columns_of(order[:taken])] = True
    return columns


def _row_places(core: Core, x: Floats, current: Ints, others: Ints, rng: np.random.Generator) -> Floats:
    """Each coupling row's place in an order that puts related rows first.

    Two rows are related if one switch of plans changes both. Heat is put on the broken rows and on a random
    one, and diffuses along the switches. The hottest row has place 0.
    """
    rows = len(core.lower)
    switches = (core.pool.usage_changes(current, others) != 0).astype(float)  # switches by rows
    # A switch that changes many rows says little about any two of them.
    conductance = 1.0 / np.maximum(np.diff(switches.indptr), 1) ** 2
    total_conductance = np.maximum(conductance @ switches, PARAMETERS.tiny)
    heat = core.broken(x).astype(float)
    heat[rng.choice(switches.indices) if switches.nnz else rng.integers(rows)] = 1.0
    for _ in range(PARAMETERS.diffusion_rounds):
        inflow = (conductance * (switches @ heat)) @ switches
        jitter = rng.uniform(*PARAMETERS.diffusion_jitter, rows)
        heat += jitter * inflow / total_conductance * PARAMETERS.diffusion_rate
    hottest_first = np.argsort(-heat - PARAMETERS.tiny * rng.random(rows))
    return np.argsort(hottest_first).astype(float)


def _sub_mip(
    core: Core, x: Floats, free: Bools, likeliest: Ints, size: int, rng: np.random.Generator
) -> Restriction:
    """The model over the `free` columns, and over those that must be able to follow them.

    These are their blocks' continuous columns, some plain columns, and where usage is continuous, the
    continuous columns of the `likeliest` other blocks.
    """
    blocks = core.blocks
    following = np.logical_or.reduceat(free, blocks.column_start[:-1])
    if core.continuous_usage:
        order = _block_order(core, likeliest, rng)
        widths = np.cumsum(segment_sums(~blocks.integer, blocks.column_start)[order])
        following[order[widths <= PARAMETERS.continuous_per_integer * size]] = True
        if widths[-1] <= PARAMETERS.few_continuous:
            free = free | ~blocks.integer
        if core.broken(x).any():
            weights = core.relaxed.weights
            mixed = np.bincount(core.pool.block[: len(weights)], weights > NEGLIGIBLE) > 1
            following |= mixed
    free = free | (following[blocks.block_of] & ~blocks.integer & ~blocks.plain)
    free[_likeliest_plain(core, x, size, rng)] = True
    return over_columns(core, x, short_of_whole_model(core, free, rng))


def short_of_whole_model(core: Core, free: Bools, rng: np.random.Generator) -> Bools:
    """`free`, less the columns of some random blocks if it is more than HiGHS may be given."""
    most = most_free_columns(core, np.flatnonzero(free))
    if most == free.sum():
        return free
    blocks = core.blocks
    columns = blocks.columns_of(rng.permutation(len(blocks)))
    columns = columns[(free & (blocks.lower < blocks.upper))[columns]]
    fewer = np.zeros(len(free), dtype=bool)
    fewer[columns[:most]] = True
    return fewer
