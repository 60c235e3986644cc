"""Ways to cut a small MILP around a point. `size` is about the number of its integer variables."""

from collections.abc import Callable

import numpy as np

from agent_runtime.model.arrays import Bools, Floats, Ints, segment_sums
from agent_runtime.recovery.balance import NEGLIGIBLE, fractional
from agent_runtime.recovery.core import Core, plain_regrets
from agent_runtime.recovery.restriction import Restriction, over_columns, over_plans

Neighbourhood = Callable[[Core, Floats, int, np.random.Generator], Restriction]

CONTINUOUS_SHARE = 40  # continuous columns that are set free for each integer one


def near_ties(core: Core, x: Floats, size: int, rng: np.random.Generator) -> Restriction:
    """Switch among the plans of least reduced cost."""
    current, others = _ranked_plans(core, x, rng)
    return over_plans(core, x, current, others[:size], _ranked_plain(core, x, rng)[:size])


def plans_by_rows(core: Core, x: Floats, size: int, rng: np.random.Generator) -> Restriction:
    """Switch among the plans that change only a few related rows."""
    current, others = _ranked_plans(core, x, rng)
    others = others[: 8 * size]
    changes = core.pool.usage[others] - core.pool.usage[current[core.pool.block[others]]]
    place = _row_order(core, x, current, others, rng)
    changes.data = place[changes.indices] + 1.0
    last = changes.max(axis=1).toarray() if len(others) else np.zeros(0)
    others = others[np.argsort(last, kind="stable")[:size]]
    return over_plans(core, x, current, others, _ranked_plain(core, x, rng)[:size])


def disagreement(core: Core, x: Floats, size: int, rng: np.random.Generator) -> Restriction:
    """Fix the integers on which the point and the best plans agree, and solve for the rest."""
    blocks = core.blocks
    current, others = _ranked_plans(core, x, rng)
    pool = core.pool
    changes = (pool.plans[others] - pool.plans[current[pool.block[others]]]).tocoo()
    columns = changes.col[blocks.integer[changes.col]]
    columns = columns[np.sort(np.unique(columns, return_index=True)[1])]
    if core.best is None:
        # The relaxed point must stay within reach, or the rows may be impossible to meet.
        active = core.relaxed.weights_in(pool)[others] > NEGLIGIBLE
        size = max(size, len(np.unique(changes.col[active[changes.row] & blocks.integer[changes.col]])))
    free = np.zeros(len(x), dtype=bool)
    free[columns[:size]] = True
    return _completed(core, x, free, pool.block[others], size, rng)


def whole_blocks(core: Core, x: Floats, size: int, rng: np.random.Generator) -> Restriction:
    """Set free a few blocks: some that are near a tie or far from their best plan, and some by chance."""
    blocks = core.blocks
    _, others = _ranked_plans(core, x, rng)
    order = _block_order(core, core.pool.block[others], rng)
    rank = np.argsort(order) * rng.random(len(blocks)) ** 3
    if core.best is None:
        at_fault = (core.broken(x) @ abs(blocks.usage)) * np.abs(x)
        rank[segment_sums(at_fault, blocks.column_start) > 0] *= 0.01
    chosen = np.argsort(rank, kind="stable")
    counts = segment_sums(blocks.integer & (blocks.lower < blocks.upper), blocks.column_start)
    chosen = chosen[: max(2, int(np.searchsorted(np.cumsum(np.maximum(counts[chosen], 1)), size)))]
    free = np.zeros(len(x), dtype=bool)
    free[blocks.columns_of(chosen)] = True
    return _completed(core, x, free, order, size, rng)


def columns_by_rows(core: Core, x: Floats, size: int, rng: np.random.Generator) -> Restriction:
    """Set free the columns of a few related rows (some hours, some robots), in blocks that may use them."""
    blocks = core.blocks
    current, others = _ranked_plans(core, x, rng)
    place = _row_order(core, x, current, others[: 8 * size], rng)
    entries = blocks.usage.tocoo()
    last = np.full(len(x), -1.0)  # the place of the last row that each column is in
    np.maximum.at(last, entries.col, place[entries.row])
    order = _block_order(core, core.pool.block[others], rng)
    choices = np.flatnonzero(blocks.integer & core.coupled)
    # The same size may be a few rows of all blocks, or many rows of a few.
    share = min(1.0, size / max(len(choices), 1)) ** rng.uniform(0.3, 0.7)
    rows = last <= max(2.0, share * len(place))
    counts = segment_sums(rows & blocks.integer & core.coupled, blocks.column_start)
    chosen = order[: max(2, int(np.searchsorted(np.cumsum(np.maximum(counts[order], 1)), size)))]
    free = np.zeros(len(x), dtype=bool)
    free[blocks.columns_of(chosen)] = True
    return _completed(core, x, free & rows, order, size, rng)


def _ranked_plans(core: Core, x: Floats, rng: np.random.Generator) -> tuple[Ints, Ints]:
    """The plans of `x`, and the other plans that could be in a better solution, the likeliest first."""
    core.pool, current = core.pool.with_point(x)
    pool = core.pool
    regrets = pool.regrets(core.prices)
    rank = regrets + 1e-12 * (1.0 + regrets.max())
    if core.best is None:
        rank -= np.where(core.given.weights_in(pool) > 0.05, rank.max(), 0.0)
        rank[core.relaxed.weights_in(pool) > NEGLIGIBLE] = -np.inf
    else:
        rank = (rank - 0.5 * regrets[current[pool.block]]) * rng.random(len(pool)) ** 2
    hopeful = np.ones(len(pool), dtype=bool)
    if not core.smooth:
        hopeful = regrets <= core.value - core.attempt.incumbent.bound
    hopeful[current] = False
    others = np.flatnonzero(hopeful)
    return current, others[np.argsort(rank[others], kind="stable")]


def _ranked_plain(core: Core, x: Floats, rng: np.random.Generator) -> Ints:
    """The plain columns that can move, the likeliest first."""
    blocks = core.blocks
    rank = plain_regrets(blocks, core.prices) * rng.uniform(0.1, 1.0, len(x))
    movable = np.flatnonzero(np.isfinite(rank))
    rank[np.abs(x - core.relaxed.x) > NEGLIGIBLE] *= 0.1
    rank[~blocks.integer & (blocks.lower < x) & (x < blocks.upper)] = -1.0
    if core.best is None:
        rank[fractional(blocks, core.relaxed.x)] = -1.0
    return movable[np.argsort(rank[movable], kind="stable")]


def _block_order(core: Core, likeliest: Ints, rng: np.random.Generator) -> Ints:
    """All the blocks: as they first appear in `likeliest`, then the others at random."""
    listed = np.concatenate([likeliest, rng.permutation(len(core.blocks))])
    return listed[np.sort(np.unique(listed, return_index=True)[1])]


def _row_order(core: Core, x: Floats, current: Ints, others: Ints, rng: np.random.Generator) -> Floats:
    """Each coupling row's place in an order that starts at a random row and spreads as usage can move."""
    pool, count = core.pool, len(core.lower)
    moves = (pool.usage[others] - pool.usage[current[pool.block[others]]] != 0).astype(float)
    focus = 1.0 / np.maximum(np.diff(moves.indptr), 1) ** 2
    heat = core.broken(x).astype(float)
    heat[rng.choice(moves.indices) if moves.nnz else rng.integers(count)] = 1.0
    reach = np.maximum(focus @ moves, 1e-12)
    for _ in range(3):
        heat += rng.uniform(0.1, 1.0, count) * ((focus * (moves @ heat)) @ moves) / reach / 2
    return np.argsort(np.argsort(-heat - 1e-12 * rng.random(count))).astype(float)


def _completed(
    core: Core, x: Floats, free: Bools, likeliest: Ints, size: int, rng: np.random.Generator
) -> Restriction:
    """Also set free what must follow: plain columns, and the continuous ones of these and other blocks."""
    blocks = core.blocks
    loose = np.logical_or.reduceat(free, blocks.column_start[:-1])
    if core.smooth:
        order = _block_order(core, likeliest, rng)
        widths = np.cumsum(segment_sums(~blocks.integer, blocks.column_start)[order])
        loose[order[widths <= CONTINUOUS_SHARE * size]] = True
        if core.best is None:
            weights = core.relaxed.weights
            loose |= np.bincount(core.pool.block[: len(weights)], weights > NEGLIGIBLE) > 1
    free = free | (loose[blocks.block_of] & ~blocks.integer & ~blocks.plain)
    free[_ranked_plain(core, x, rng)[:size]] = True
    return over_columns(core, x, free)
