"""Models in which each block makes one choice, and each choice weighs on one coupling row, in whole units.

Assignment, packing and single-sourcing are of this form. `kernels/knapsacks.py` searches it exactly.
"""

from dataclasses import dataclass, replace

import numpy as np

from agent_runtime.decomposition.blockset import BlockSet
from agent_runtime.kernels.knapsacks import Tree
from agent_runtime.methods.protocol import Payload
from agent_runtime.model.arrays import Bools, Floats, Ints, starts_of
from agent_runtime.model.verify import TOLERANCE
from agent_runtime.recovery.tallies import Tallies


@dataclass(frozen=True)
class TreeParameters:
    """The subgradient method, and the largest search. All but `unit_error` are empirical."""

    least_steps: int = 25  # at a node,
    steps_per_group: float = 0.3  # or this many for each open group,
    root_factor: int = 6  # and at the root so many times that
    least_patience: int = 5  # steps without a better bound, after which the steps shrink,
    patience_share: float = 0.05  # or this share of all
    shrink: float = 0.7
    deflection: float = 0.85  # the share of the last direction in the next
    memory: float = 0.98  # of how often an item was packed, from one step to the next

    most_groups: int = 4000  # the search keeps their square in multipliers
    most_cells: int = 20_000_000  # in the tables of all rows
    most_units: int = 100_000  # in a weight
    unit_error: float = 1e-9  # derived: relative; above rounding errors, and far below one unit of a weight


PARAMETERS = TreeParameters()


@dataclass(frozen=True, eq=False)
class Knapsacks(Payload):
    """Groups of items, of which a solution takes one each. The last row is for items that weigh nothing.

    Attributes
    ----------
    base, offset
        The point and the cost before any item is taken.
    column
        The column that each item raises by one, or -1 for the item of taking none.
    number
        Each item's place in the model that `of` made, which `only` keeps.
    unit
        What a weight of 1 adds to each coupling row.
    """

    base: Floats
    offset: float
    group: Ints
    column: Ints
    number: Ints
    cost: Floats
    row: Ints
    weight: Ints
    room: Ints
    unit: Floats

    @classmethod
    def of(cls, blocks: BlockSet, lower: Floats, upper: Floats, offset: float) -> "Knapsacks | None":
        """The model with these limits on its coupling rows, if it has the form.

        Slacks are left out, and are 0 in its points. `Followers.settled` gives them their values.
        """
        blocks, lower, upper = _without_slacks(blocks, lower, upper)
        movable = blocks.lower < blocks.upper
        if not np.all(blocks.integer[movable] & (blocks.upper[movable] - blocks.lower[movable] == 1)):
            return None
        usage = blocks.usage[:, np.flatnonzero(movable)].tocoo()
        usage.eliminate_zeros()
        if np.bincount(usage.col).max(initial=0) > 1:
            return None
        base = blocks.lower
        groups = _groups(blocks, base)
        rows = _rows(usage.row, usage.data, lower, upper, blocks.usage @ base)
        if groups is None or rows is None:
            return None
        group, column = groups
        unit, room = rows
        # The extra place at the end is the one that the column -1 reads.
        row = np.full(len(base) + 1, len(room))
        weight = np.zeros(len(base) + 1, dtype=np.int64)
        weighing = np.flatnonzero(movable)[usage.col]
        row[weighing] = usage.row
        weight[weighing] = np.rint(usage.data / unit[usage.row])
        cost = np.append(blocks.cost, 0.0)[column]
        offset += float(blocks.cost @ base)
        number = np.arange(len(column))
        return cls(
            base, offset, group, column, number, cost, row[column], weight[column], np.append(room, 0), unit
        )

    @property
    def group_start(self) -> Ints:
        """Where each group's items begin, and their number last."""
        return starts_of(np.bincount(self.group))

    def reduced(self, prices: Floats) -> Floats:
        """Each item's reduced cost at these prices of the coupling rows."""
        return self.cost + self._weight_prices(prices)[self.row] * self.weight

    def least(self, values: Floats) -> Floats:
        """For each group, the least of its items' values."""
        return np.minimum.reduceat(values, self.group_start[:-1]) if len(values) else values

    def regrets(self, prices: Floats) -> Floats:
        """Each item's reduced cost, less the least of its group."""
        reduced = self.reduced(prices)
        return reduced - self.least(reduced)[self.group]

    def lagrangian(self, prices: Floats) -> float:
        """The bound that these prices prove."""
        return self.offset + float(
            self.least(self.reduced(prices)).sum() - self._weight_prices(prices) @ self.room
        )

    def terms(self, prices: Floats) -> float:
        """The size of what is summed in a bound, to which its rounding error is in proportion."""
        largest = -self.least(-np.abs(self.cost)).sum()
        return abs(self.offset) + float(largest + self._weight_prices(prices) @ np.abs(self.room))

    def _weight_prices(self, prices: Floats) -> Floats:
        return np.append(np.maximum(prices * self.unit, 0.0), 0.0)

    def only(self, kept: Bools) -> "Knapsacks":
        """The model with only these items, one or more of each group. A group's last item is taken."""
        forced = kept & (np.bincount(self.group, kept)[self.group] == 1)
        free = kept & ~forced
        weights = np.bincount(self.row[free], self.weight[free], len(self.room))
        room = self.room - np.bincount(self.row[forced], self.weight[forced], len(self.room))
        return replace(
            self,
            base=self.point(np.flatnonzero(forced)),
            offset=self.offset + float(self.cost[forced].sum()),
            group=np.unique(self.group[free], return_inverse=True)[1],
            column=self.column[free],
            number=self.number[free],
            cost=self.cost[free],
            row=self.row[free],
            weight=self.weight[free],
            room=np.minimum(room, weights).astype(np.int64),
        )

    def point(self, items: Ints) -> Floats:
        """The point at which these items are taken."""
        columns = self.column[items]
        x = self.base.copy()
        x[columns[columns >= 0]] += 1
        return x

    def taken_at(self, x: Floats) -> Bools:
        """The items of the solution `x`."""
        raised = np.append(x - self.base > 0.5, False)[self.column]
        raised[raised] = np.diff(self.group[raised], prepend=-1) != 0  # a group's further items are needless
        return raised | ((self.column < 0) & (np.bincount(self.group, raised)[self.group] == 0))

    def multipliers(self, prices: Floats) -> Floats:
        """For each group, those at which a tree's bound is at least the Lagrangian at these prices."""
        return self.least(self.reduced(prices))

    def tree(
        self, multipliers: Floats, cutoff: float, margin: float, tuning: TreeParameters = PARAMETERS
    ) -> Tree | None:
        """A search for solutions of at most `cutoff`, unless it would be too large."""
        cells = (int(np.bincount(self.row).max(initial=0)) + 1) * int(self.room.max())
        cells = max(cells, int(np.maximum(self.room, 0)[self.row].sum()))
        if len(multipliers) > PARAMETERS.most_groups or cells > PARAMETERS.most_cells:
            return None
        return Tree(self, multipliers, cutoff - self.offset, margin, tuning)


def _without_slacks(blocks: BlockSet, lower: Floats, upper: Floats) -> tuple[BlockSet, Floats, Floats]:
    """Fix at 0 each costless continuous column that is only in one equality, and widen that row for it."""
    columns = np.flatnonzero(
        blocks.plain & ~blocks.integer & (blocks.cost == 0) & (blocks.lower < blocks.upper)
    )
    entries = blocks.usage[:, columns].tocoo()
    entries.eliminate_zeros()
    alone = (np.bincount(entries.col)[entries.col] == 1) & (np.bincount(entries.row)[entries.row] == 1)
    alone &= (lower == upper)[entries.row]
    if not alone.any():
        return blocks, lower, upper
    slacks = columns[entries.col[alone]]
    rows = entries.row[alone]
    ends = entries.data[alone] * np.array([blocks.lower[slacks], blocks.upper[slacks]])
    lower = lower.copy()
    upper = upper.copy()
    lower[rows] -= ends.max(axis=0)
    upper[rows] -= ends.min(axis=0)
    is_slack = np.isin(np.arange(len(blocks.cost)), slacks)
    fixed = replace(
        blocks, lower=np.where(is_slack, 0.0, blocks.lower), upper=np.where(is_slack, 0.0, blocks.upper)
    )
    return fixed, lower, upper


def _groups(blocks: BlockSet, base: Floats) -> tuple[Ints, Ints] | None:
    """Each item's group and column, if every block is made of choices of one column, or of at most one."""
    tallies = Tallies.of(blocks)
    sums = tallies.sums(base)
    # Where a second column may be taken but cannot pay, some best solution takes none.
    paying = np.bincount(tallies.tally, blocks.cost[tallies.columns] < 0, len(tallies)) > 0
    one_serves = (tallies.most - sums > 1) & (tallies.least - sums <= 1) & ~paying
    if not tallies.covers.all() or not np.all((tallies.most - sums == 1) | one_serves):
        return None
    plain = np.flatnonzero(blocks.plain & (blocks.lower < blocks.upper))
    alone = len(tallies) + np.arange(len(plain))
    optional = np.concatenate([np.flatnonzero(tallies.least <= sums), alone])
    group = np.concatenate([tallies.tally, alone, optional])
    column = np.concatenate([tallies.columns, plain, np.full(len(optional), -1)])
    order = np.argsort(group, kind="stable")
    return group[order], column[order]


def _rows(
    row: Ints, entries: Floats, lower: Floats, upper: Floats, used: Floats
) -> tuple[Floats, Ints] | None:
    """Each row's unit and its room in those, if its entries have one sign and can break only one limit."""
    unit = np.ones(len(lower))
    room = np.zeros(len(lower), dtype=np.int64)
    starts = starts_of(np.bincount(row, minlength=len(lower)))
    entries = entries[np.argsort(row, kind="stable")]
    for index in range(len(lower)):
        own = entries[starts[index] : starts[index + 1]]
        sign = -1.0 if np.any(own < 0) else 1.0
        behind, ahead = sorted([sign * lower[index], sign * upper[index]])
        size = _common_unit(sign * own)
        if size is None or behind > sign * used[index]:
            return None
        unit[index] = sign * size
        # What verification would let pass must not be ruled out, unless it is a whole unit.
        leeway = min(TOLERANCE * max(abs(ahead), 1.0) / size, 0.5)
        room[index] = np.floor(min((ahead - sign * used[index]) / size, np.abs(own).sum() / size) + leeway)
    return unit, room


def _common_unit(weights: Floats) -> float | None:
    """The weights' greatest common divisor, by Euclid's algorithm. None if it is tiny."""
    if not len(weights):
        return 1.0
    largest = float(weights.max())
    unit = float(weights.min())
    while unit > 0 and unit * PARAMETERS.most_units >= largest:
        rests = np.abs(weights - unit * np.rint(weights / unit))
        rests = rests[rests > PARAMETERS.unit_error * largest]
        if not len(rests):
            return unit
        unit = float(rests.min())
    return None
