"""The columns of the restricted master: every block's pool of plans.

They are one flat list in no order, so that adding a plan moves no other.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from agent_runtime.decomposition.blockset import BlockSet
from agent_runtime.kernels.pools import lower_to_least, smoothed_weights
from agent_runtime.methods.newton.parameters import POOLS
from agent_runtime.methods.newton.response import Response, sample
from agent_runtime.methods.newton.store import PackedPlans, PlanStore
from agent_runtime.methods.newton.table import Table
from agent_runtime.model.arrays import Floats, Ints, starts_of


@dataclass(frozen=True, eq=False)
class NewPlans:
    """Plans that are ready to join the pools. Each array has an entry for each."""

    owner: Ints
    weight: Floats
    cost: Floats
    usage: Table
    values: PackedPlans


class Pools:
    """w = Π[w̄ − softness · reduced cost / α] on each block's simplex, with w̄ the `centre`.

    A plan here leaves out its block's plain columns. A block that has no others has no pool.
    """

    def __init__(self, blocks: BlockSet) -> None:
        self._hold(blocks)
        self.store = PlanStore()
        # One entry for each plan:
        self.owner: Ints = np.zeros(0, dtype=np.int64)
        self.serial: Ints = np.zeros(0, dtype=np.int64)
        self.cost: Floats = np.zeros(0)
        self.centre: Floats = np.zeros(0)
        self.usage = Table.blank(blocks.usage.shape[0])

    def __len__(self) -> int:
        return len(self.owner)

    def _hold(self, blocks: BlockSet) -> None:
        self.blocks = blocks
        self.pooled = np.flatnonzero(~np.logical_and.reduceat(blocks.plain, blocks.column_start[:-1]))
        self.softness = np.ones(len(blocks))
        rows = blocks.usage.shape[0]
        self.columns = Table.of_columns(blocks.usage) if len(self.pooled) else Table.blank(rows)

    def move(self, blocks: BlockSet, place: Ints) -> None:
        """Become the pools of `blocks`. Each present block has its `place` there, or -1 if it goes."""
        self._keep(np.flatnonzero(place[self.owner] >= 0))
        self.owner = place[self.owner]
        self._hold(blocks)

    def set_scales(self, reach: Floats, length: Floats) -> None:
        """A block that moves the rows far is made stiff, so that all turn over the same range of prices."""
        moves = np.where(self.blocks.plain, 0.0, reach * length)
        size = np.sqrt(np.add.reduceat(moves * moves, self.blocks.column_start[:-1]))
        self.softness = 1.0 / np.maximum(size, POOLS.least_size)

    def add(self, owners: Ints, values: Floats, weights: Floats) -> None:
        """Add a plan to each of the blocks `owners`; `values` has them one after another."""
        starts = starts_of(self.blocks.sizes[owners])
        self.extend(
            [
                self.prepare(owners[some], values[starts[some.start] : starts[some.stop]], weights[some])
                for some in self.pieces(owners)
            ]
        )

    def pieces(self, owners: Ints) -> list[slice]:
        """Cut a list of blocks into pieces, so that work on one at a time needs little scratch memory."""
        before = starts_of(self.blocks.sizes[owners])[:-1]
        edges = [*np.flatnonzero(np.diff(before // POOLS.piece, prepend=-1)).tolist(), len(owners)]
        return [slice(*ends) for ends in pairwise(edges)]

    def prepare(self, owners: Ints, values: Floats, weights: Floats) -> NewPlans:
        """Such plans in the form in which they are kept, for `extend`. No block may move before that."""
        blocks = self.blocks
        sizes = blocks.sizes[owners]
        starts = starts_of(sizes)
        columns = blocks.columns_of(owners)
        values = np.where(blocks.plain[columns], 0.0, values)
        usage = self.columns.combined(blocks.column_start[owners], starts, values)
        cost = np.add.reduceat(blocks.cost[columns] * values, starts[:-1])
        return NewPlans(owners, weights, cost, usage, PackedPlans.of(sizes, values))

    def extend(self, new: Sequence[NewPlans]) -> None:
        """Add these plans."""
        if new:
            self.usage.extend([part.usage for part in new])
            self.owner = np.concatenate([self.owner, *(part.owner for part in new)])
            self.serial = np.concatenate([self.serial, *(self.store.add(part.values) for part in new)])
            self.cost = np.concatenate([self.cost, *(part.cost for part in new)])
            self.centre = np.concatenate([self.centre, *(part.weight for part in new)])

    def prune(self, regret: Floats) -> None:
        """Drop the unused plans of greatest `regret`, once there are too many."""
        count = len(self.pooled)
        roomy = min(POOLS.roomy_spare_per_block * count, POOLS.roomy_spare)
        room = max(POOLS.spare_per_block * count, roomy, POOLS.least_spare)
        unused = np.flatnonzero((self.centre == 0) & (regret > 0))
        if len(unused) <= POOLS.overflow * room:
            return
        worst = np.argpartition(regret[unused] * self.softness[self.owner[unused]], room)[room:]
        self._keep(np.delete(np.arange(len(self)), unused[worst]))

    def _keep(self, kept: Ints) -> None:
        self.usage.keep(kept)
        self.owner = self.owner[kept]
        self.serial = self.serial[kept]
        self.cost = self.cost[kept]
        self.centre = self.centre[kept]
        self.store.keep(self.serial)

    def reduced(self, prices: Floats) -> Floats:
        """Each plan's cost + λ·usage."""
        return self.cost + self.usage.worth(prices)

    def least(self, reduced: Floats) -> Floats:
        """For each block, the least of its plans' values; infinite if it has none."""
        least = np.full(len(self.blocks), np.inf)
        lower_to_least(self.owner, reduced, least)
        return least

    def regret(self, reduced: Floats) -> Floats:
        """How much dearer each plan is than its block's best."""
        return reduced - self.least(reduced)[self.owner]

    def first_least(self, values: Floats) -> Ints:
        """For each block with a pool, its first plan of least value."""
        ties = np.flatnonzero(self.regret(values) == 0)
        return ties[np.unique(self.owner[ties], return_index=True)[1]]

    def mixed(self) -> int:
        """How many blocks have weight on several plans at the centre."""
        return int(np.count_nonzero(np.bincount(self.owner[self.centre > 0]) > 1))

    def recentre(self, prices: Floats, alpha: float) -> None:
        """Move the centre to the answer at these prices."""
        self.centre, _ = self._minimiser(self.reduced(prices), alpha)

    def choose_cheapest(self) -> None:
        """Put all of each block's weight on its cheapest plan."""
        self.centre = np.zeros(len(self))
        self.centre[self.first_least(self.cost)] = 1.0

    def respond(self, reduced: Floats, alpha: float) -> Response:
        """The pools' answer to these reduced costs."""
        weights, proximal = self._minimiser(reduced, alpha)
        cost = float(self.cost @ weights) + proximal
        return Response(cost, self.usage.total(weights), self._factor(weights, alpha))

    def _minimiser(self, reduced: Floats, alpha: float) -> tuple[Floats, float]:
        """The weights, and their proximal term."""
        weights = np.empty(len(self))
        rate = self.softness / alpha
        proximal = smoothed_weights(self.owner, reduced, self.centre, rate, POOLS.weight_rounding, weights)
        return weights, proximal

    def _factor(self, weights: Floats, alpha: float) -> Table | None:
        """Of Σ softness · ZᵀZ / α, where Z is the usage of a mixed block's plans in use, less their mean."""
        shared = np.flatnonzero((weights > 0) & (weights < 1))
        counts = np.bincount(self.owner[shared], minlength=len(self.blocks))
        mixed: Ints = np.flatnonzero(counts > 1)
        mixed, stands_for = sample(mixed, 1.0 / self.softness[mixed], self.usage.rows)
        if not len(mixed):
            return None
        drawn = np.zeros(len(self.blocks), dtype=bool)
        drawn[mixed] = True
        plans = shared[drawn[self.owner[shared]]]
        plans = plans[np.argsort(self.owner[plans], kind="stable")]
        return self.usage.contrasts(plans, counts[mixed], np.sqrt(stands_for * self.softness[mixed] / alpha))
