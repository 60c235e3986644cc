"""Local search over the pool: one block changes its plan (a shift), or two do at once (a swap).

It minimises the cost plus a weight on each unit by which a coupling row is broken. A step picks a row, and
values every pair of a move that lowers it and a move that raises it. Weights rise on rows that stay broken
and fall while none is, so the search keeps crossing the edge of the feasible set, where good solutions lie.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from agent_runtime.model.arrays import Floats, Ints, spans
from agent_runtime.recovery.core import Core, plain_regrets

MOVES = 64  # in each direction, in a step
PLAIN_COLUMNS = 2000
DENSE_ENTRIES = 4_000_000
RISE, FALL = 1.3, 0.8
SPREAD = 0.3


@dataclass(frozen=True, eq=False)
class Strain:
    """Where a search stands: its point, and the weight on breaking each row."""

    x: Floats
    weights: Floats


class Swaps:
    """A search from `x`. Its units are the core's blocks, and plain integer columns that may step by one."""

    def __init__(self, core: Core, x: Floats, surcharge: Floats | None, rng: np.random.Generator) -> None:
        blocks = core.blocks
        core.pool, current = core.pool.with_point(x)
        self.core, self.pool, self.rng, self.start = core, core.pool, rng, x
        regret = np.where(blocks.integer, plain_regrets(blocks, core.prices), np.inf)
        columns = np.argsort(regret, kind="stable")[: min(PLAIN_COLUMNS, np.isfinite(regret).sum())]
        unit, step = np.tile(np.arange(len(columns)), 3), np.repeat([0.0, -1.0, 1.0], len(columns))
        column = columns[unit]
        allowed = (blocks.lower[column] <= x[column] + step) & (x[column] + step <= blocks.upper[column])
        allowed |= step == 0
        unit, step, column = unit[allowed], step[allowed], column[allowed]
        self.steps = sparse.csr_array((step, column, np.arange(len(step) + 1)), (len(step), len(x)))

        self.unit = np.concatenate([self.pool.block, len(blocks) + unit])
        self.chosen = np.concatenate([current, len(self.pool) + np.arange(len(columns))])
        self.cost = np.concatenate([self.pool.cost, self.steps @ blocks.cost])
        self.usage = sparse.vstack([self.pool.usage, self.steps @ blocks.usage.T], format="csr")
        self.by_row = self.usage.tocsc()
        self.dense = self.usage.toarray() if math.prod(self.usage.shape) <= DENSE_ENTRIES else None
        self.reduced = self.cost + self.usage @ core.prices
        self.used, self.value = blocks.usage @ x, core.cost_of(x)
        room = 1e-9 * np.maximum(np.abs(self.used), 1.0)
        self.lower, self.upper = core.lower - room, core.upper + room
        self.first_surcharge = self._first_surcharge()
        self.surcharge = self.first_surcharge.copy() if surcharge is None else surcharge.copy()
        self.rests_until = np.zeros(len(self.chosen), dtype=np.int64)

    def search(self, patience: int, most: int) -> Floats | None:
        """A point that beats the core's best, if one is found before `patience` steps pass in vain."""
        attempt, best, best_value = self.core.attempt, None, self.core.value
        least_broken, progress, idle = math.inf, 0, 0
        for step in range(most):
            beyond = _beyond(self.used, self.lower, self.upper)
            broken = np.flatnonzero(beyond)
            if not len(broken) and self.value < best_value - 1e-9 * abs(self.value):
                best, best_value, progress = self.chosen.copy(), self.value, step
                if attempt.meets_gap(best_value):
                    break
            elif (
                best_value == math.inf
                and (strain := float(beyond @ self.first_surcharge)) < 0.99 * least_broken
            ):
                least_broken, progress = strain, step
            if step - progress > patience or (step % 32 == 0 and attempt.over):
                break
            row = self._pick_row(broken, 0.9 if best_value == math.inf else 0.6)
            if self._improve(row, beyond, step):
                continue
            if beyond[row]:
                if best_value == math.inf:  # the weights may have started at the wrong scale altogether
                    self.surcharge = np.maximum(self.surcharge, self.surcharge[row] * SPREAD)
                self.surcharge[row] = min(RISE * self.surcharge[row], 1e6 * self.first_surcharge[row])
            elif not len(broken) and (idle := idle + 1) % 3 == 0:
                self.surcharge = np.maximum(FALL * self.surcharge, 1e-4 * self.first_surcharge)
        return None if best is None else self._point(best)

    def strain(self) -> Strain:
        return Strain(self._point(self.chosen), np.abs(self.core.prices) + self.surcharge)

    def _point(self, chosen: Ints) -> Floats:
        count = len(self.core.blocks)
        stepped = self.start + self.steps[chosen[count:] - len(self.pool)].sum(axis=0)
        return self.pool.point(chosen[:count], stepped)

    def _first_surcharge(self) -> Floats:
        """For each row, about what it costs to move a unit of usage out of it."""
        regret = np.abs(self.reduced - self.reduced[self.chosen[self.unit]])
        regret = regret[regret > 1e-9 * np.abs(self.reduced).max(initial=0.0)]
        typical = max(np.quantile(regret, 0.25), 0.1 * regret.mean()) if len(regret) else 1.0
        # A generous gap is better spent on reaching a solution soon.
        allowed = self.core.attempt.incumbent.target_gap * abs(self.value) / len(self.used)
        typical = max(typical, 0.3 * allowed)
        size = abs(self.by_row).sum(axis=0) / np.maximum(np.diff(self.by_row.indptr), 1)
        return typical / np.where(size > 0, size, 1.0)

    def _pick_row(self, broken: Ints, urgency: float) -> int:
        """A broken row with the chance `urgency`; else one whose unused room is worth much at its price."""
        if len(broken) and self.rng.random() < urgency:
            return int(broken[self.rng.integers(len(broken))])
        prices = self.core.prices
        room = np.where(prices > 0, self.upper - self.used, self.used - self.lower)
        waste = np.cumsum(np.abs(prices) * np.where(np.isfinite(room), np.maximum(room, 0.0), 0.0))
        if waste[-1] <= 0 or self.rng.random() < 0.2:
            return int(self.rng.integers(len(waste)))
        return int(np.searchsorted(waste, self.rng.random() * waste[-1]))

    def _improve(self, row: int, beyond: Floats, step: int) -> bool:
        """Make the best shift or swap on this row, if there is one that gains."""
        held = self.chosen[self.unit]
        own = slice(self.by_row.indptr[row], self.by_row.indptr[row + 1])
        effect = np.zeros(len(held))
        effect[self.by_row.indices[own]] = self.by_row.data[own]
        effect -= effect[held]
        down, up = (self._cheapest(np.flatnonzero(side), held, step) for side in (effect < 0, effect > 0))
        moves = np.concatenate([down, up])
        if not len(moves):
            return False
        change = self._usage_of(moves) - self._usage_of(held[moves])
        rows = np.flatnonzero(change.any(axis=0))
        change, lower, upper = change[:, rows], self.lower[rows], self.upper[rows]
        weights = np.abs(self.core.prices[rows]) + self.surcharge[rows]
        after = self.used[rows] + change
        after_beyond = _beyond(after, lower, upper)
        extra = self.cost[moves] - self.cost[held[moves]]
        shifts = extra + (after_beyond - beyond[rows]) @ weights
        best, loss = [int(shifts.argmin())], shifts.min()
        if len(down) and len(up):
            # A second move is valued only on the few rows that it changes.
            first, second = slice(len(down)), slice(len(down), None)
            move, at = np.nonzero(change[second])
            both = after[first].T[at] + change[second][move, at, None]
            added = _beyond(both, lower[at, None], upper[at, None]) - after_beyond[first].T[at]
            added *= weights[at, None]
            swaps = np.add.reduceat(added, np.searchsorted(move, np.arange(len(up))))
            swaps += extra[second, None] + shifts[first]
            swaps[self.unit[up][:, None] == self.unit[down]] = np.inf
            raising, lowering = divmod(int(swaps.argmin()), len(down))
            if swaps[raising, lowering] < loss:
                best, loss = [lowering, len(down) + raising], swaps[raising, lowering]
        if loss >= -1e-11 * abs(self.value):
            return False
        self.used[rows] += change[best].sum(axis=0)
        self.value += extra[best].sum()
        self.chosen[self.unit[moves[best]]] = moves[best]
        self.rests_until[self.unit[moves[best]]] = step + self.rng.integers(1, 6)
        return True

    def _cheapest(self, moves: Ints, held: Ints, step: int) -> Ints:
        """A random choice that favours low reduced costs, without the units that have just moved."""
        moves = moves[self.rests_until[self.unit[moves]] <= step]
        if len(moves) <= MOVES:
            return moves
        regret = self.reduced[moves] - self.reduced[held[moves]] + 1e-12
        return moves[np.argpartition(regret * self.rng.random(len(moves)), MOVES)[:MOVES]]

    def _usage_of(self, plans: Ints) -> Floats:
        if self.dense is not None:
            return self.dense[plans]
        starts = self.usage.indptr
        sizes = starts[plans + 1] - starts[plans]
        entries, table = spans(starts[plans], sizes), np.zeros((len(plans), len(self.used)))
        table[np.repeat(np.arange(len(plans)), sizes), self.usage.indices[entries]] = self.usage.data[entries]
        return table


def _beyond(values: Floats, lower: Floats, upper: Floats) -> Floats:
    return np.maximum(np.maximum(values - upper, lower - values), 0.0)
