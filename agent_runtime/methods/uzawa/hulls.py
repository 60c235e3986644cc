"""The exact projection on conv(X_l) for a set of blocks: a clip for plain columns, Wolfe for the rest."""

import numpy as np

from agent_runtime.decomposition.blockset import BlockSet
from agent_runtime.decomposition.iterate import Iterate
from agent_runtime.methods.uzawa.wolfe import Wolfe
from agent_runtime.model.arrays import Floats, Ints, spans, starts_of
from agent_runtime.oracles import Oracle


class Hulls:
    """Holds a `point`, which moves in place from `start` to each projection, and the plans behind it."""

    def __init__(self, blocks: BlockSet, oracle: Oracle, start: Iterate) -> None:
        self._blocks = blocks
        widths = np.bincount(blocks.block_of[~blocks.plain], minlength=len(blocks))
        # A batch is padded to its widest block, so keep widths within a factor of two.
        classes = np.frexp(widths)[1]
        self._batches = [
            _Batch(blocks, oracle, np.flatnonzero(classes == size), start)
            for size in np.unique(classes[widths > 0])
        ]
        self.point = np.clip(start.x, blocks.lower, blocks.upper)
        for batch in self._batches:
            self.point[batch.columns] = batch.wolfe.point[batch.real]

    def project(self, target: Floats) -> Floats:
        """Move to the nearest point to `target` in the product of the blocks' hulls, and return it."""
        point = np.minimum(np.maximum(target, self._blocks.lower), self._blocks.upper)
        for batch in self._batches:
            point[batch.columns] = batch.wolfe.project(batch.padded(target))[batch.real]
        self.point[:] = point
        return point

    def iterate(self, reduced_cost: Floats) -> Iterate:
        """`point` as plans and weights, with margins judged at `reduced_cost`."""
        blocks = self._blocks
        x = self.point.copy()
        margin = np.full(len(blocks), np.inf)
        if not self._batches:
            return Iterate.of(x, len(blocks))
        listed = [batch.describe(x, margin, reduced_cost) for batch in self._batches]
        owners, weights, values = (np.concatenate(part) for part in zip(*listed, strict=True))
        order = np.argsort(owners, kind="stable")
        sizes = blocks.sizes[owners]
        columns = blocks.columns_of(owners)
        plans = x[columns]
        plans[~blocks.plain[columns]] = values
        plans = plans[spans(starts_of(sizes)[order], sizes[order])]
        return Iterate(x, margin, blocks.ids[owners[order]], weights[order], plans)


class _Batch:
    """Blocks of like width as the rows of one array, which holds their columns that are not plain."""

    def __init__(self, blocks: BlockSet, oracle: Oracle, members: Ints, start: Iterate) -> None:
        self._blocks = blocks
        self._oracle = oracle
        self._members = members
        columns = blocks.columns_of(members)
        self.columns = columns[~blocks.plain[columns]]
        widths = np.bincount(blocks.block_of[self.columns])[members]
        self.real = np.arange(widths.max()) < widths[:, None]
        self.wolfe = Wolfe(self._cheapest, *self._plans_of(start))

    def padded(self, values: Floats) -> Floats:
        """This batch's share of a vector over all columns."""
        rows = np.zeros(self.real.shape)
        rows[self.real] = values[self.columns]
        return rows

    def describe(self, x: Floats, margin: Floats, reduced_cost: Floats) -> tuple[Ints, Floats, Floats]:
        """Write the heaviest plans into `x`, and `margin`. Returns the others' blocks, weights and values."""
        plans = self.wolfe.plans
        weights = self.wolfe.weights
        hulls = np.arange(len(plans))
        slots = np.arange(plans.shape[1])
        listed = slots < self.wolfe.filled[:, None]
        for slot in slots[1:]:  # a dropped plan may have been found again
            repeated = (plans[:, :slot] == plans[:, slot, None]).all(axis=2).any(axis=1)
            listed[:, slot] &= ~repeated | (weights[:, slot] > 0)
        if len(slots) > 1:
            costs = np.where(listed, (plans @ self.padded(reduced_cost)[:, :, None])[:, :, 0], np.inf)
            costs.sort(axis=1)
            margin[self._members] = costs[:, 1] - costs[:, 0]
        heaviest = weights.argmax(axis=1)
        x[self.columns] = plans[hulls, heaviest][self.real]
        listed[hulls, heaviest] = False
        owners = np.nonzero(listed)[0]
        return self._members[owners], weights[listed], plans[listed][self.real[owners]]

    def _cheapest(self, hulls: Ints, costs: Floats) -> Floats:
        chosen = self._members[hulls]
        real = self.real[hulls]
        columns = self._blocks.columns_of(chosen)
        shaped = ~self._blocks.plain[columns]
        cost = np.zeros(len(self._blocks.cost))
        plans = np.zeros_like(costs)
        cost[columns[shaped]] = costs[real]
        plans[real] = self._oracle.minimise(cost, chosen).x[shaped]
        return plans

    def _plans_of(self, start: Iterate) -> tuple[Floats, Floats]:
        """The plans that `start` uses, and their weights, in the form that `Wolfe` takes."""
        blocks = self._blocks
        owners = np.searchsorted(blocks.ids, start.plan_block)
        wanted = np.isin(owners, self._members) & (start.plan_weight > 0)
        entries = np.repeat(wanted, blocks.sizes[owners]) & ~blocks.plain[blocks.columns_of(owners)]
        hulls = np.searchsorted(self._members, owners[wanted])
        slots = 1 + np.arange(len(hulls)) - np.searchsorted(hulls, hulls)
        others = np.zeros((len(hulls), self.real.shape[1]))
        others[self.real[hulls]] = start.plan_values[entries]
        weights = np.zeros((len(self.real), slots.max(initial=0) + 1))
        plans = np.zeros((*weights.shape, self.real.shape[1]))
        plans[hulls, slots] = others
        weights[hulls, slots] = start.plan_weight[wanted]
        plans[:, 0] = self.padded(start.x)
        weights[:, 0] = 1 - weights.sum(axis=1)
        return plans, weights
