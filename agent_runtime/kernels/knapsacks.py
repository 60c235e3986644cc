"""Branch and bound for choices that fill knapsacks: each group takes one item, and an item weighs on one row.

The agents put prices on the rows and keep the groups whole. This search does the reverse. It pays each
group's *multiplier* for taking an item of that group, and packs every row exactly, by dynamic programming.
That bound knows that weights come in whole pieces, so it is the stronger one. A subgradient method raises it
at each node.

A forward and a backward table give what it costs to force any item into its row, or out of it. An item that
would lift the bound above the cutoff is dropped, which is fixing by reduced cost once more.
"""

from typing import Any

import cython
import numpy as np
from cython import Py_ssize_t as Index
from cython import double
from numpy.typing import NDArray

from agent_runtime.kernels.knapsack.rows import INFINITY, RowPacker


@cython.final
@cython.cclass
class Tree:
    """A depth-first search for choices that cost at most `cutoff`, which can be paused.

    Parameters
    ----------
    model
        Has `group_start`, each row's `room`, and each item's `cost`, `row` and `weight`.
    multipliers
        For each group, to begin with.
    cutoff
        It may be lowered later.
    margin
        How far above the cutoff the subgradient method aims.
    tuning
        Has the fields of `TreeParameters`.
    """

    group: cython.int[::1]
    group_start: cython.int[::1]
    cost: double[::1]
    row: cython.int[::1]
    weight: cython.int[::1]
    by_row: cython.int[::1]  # the items, row after row

    # The node: what is decided, and how to undo it.
    room: cython.int[::1]
    alive: cython.uchar[::1]
    taken: cython.int[::1]  # for each group, its item or -1
    spent: double
    trail: cython.int[::1]  # an item that was dropped, or -1 less one that was taken
    trail_length: Index
    branches: cython.int[:, ::1]  # for each depth, the trail's length and the item that was taken
    saved: double[:, ::1]  # and the multipliers
    depth: Index

    # What is still open at the node.
    open_groups: cython.int[::1]
    open_count: Index
    open_items: cython.int[::1]
    open_start: cython.int[::1]  # for each row, in `open_items`

    multipliers: double[::1]
    best_multipliers: double[::1]
    direction: double[::1]
    times_packed: cython.int[::1]  # for each group
    packed: cython.int[::1]  # for each group, an item of it that a row has packed
    share: double[::1]  # for each item, how often it was packed lately
    loss_in: double[::1]
    loss_out: double[::1]
    packer: RowPacker
    answer: cython.int[::1]

    margin: double
    least_steps: Index
    steps_per_group: double
    root_factor: Index
    least_patience: Index
    patience_share: double
    shrink: double
    deflection: double
    memory: double

    cutoff = cython.declare(double, visibility="public")
    finished = cython.declare(cython.bint, visibility="readonly")
    nodes = cython.declare(cython.longlong, visibility="readonly")

    def __init__(
        self, model: Any, multipliers: NDArray[np.float64], cutoff: double, margin: double, tuning: Any
    ) -> None:
        groups = len(multipliers)
        items = len(model.cost)
        self.group = np.repeat(np.arange(groups, dtype=np.int32), np.diff(model.group_start))
        self.group_start = model.group_start.astype(np.int32)
        self.cost = model.cost
        self.row = model.row.astype(np.int32)
        self.weight = model.weight.astype(np.int32)
        self.by_row = np.argsort(model.row, kind="stable").astype(np.int32)
        self.room = model.room.astype(np.int32)
        self.alive = np.ones(items, dtype=np.uint8)
        self.taken = np.full(groups, -1, dtype=np.int32)
        self.trail = np.zeros(items + groups, dtype=np.int32)
        self.branches = np.zeros((groups, 2), dtype=np.int32)
        self.saved = np.empty((groups, groups))
        self.open_groups = np.zeros(groups, dtype=np.int32)
        self.open_items = np.zeros(items, dtype=np.int32)
        self.open_start = np.zeros(len(model.room) + 1, dtype=np.int32)
        self.multipliers = multipliers.copy()
        self.best_multipliers = multipliers.copy()
        self.direction = np.zeros(groups)
        self.times_packed = np.zeros(groups, dtype=np.int32)
        self.packed = np.zeros(groups, dtype=np.int32)
        self.share = np.zeros(items)
        self.loss_in = np.zeros(items)
        self.loss_out = np.zeros(items)
        most_items = int(np.bincount(model.row).max(initial=0))
        self.packer = RowPacker(len(model.room), most_items + 1, int(model.room.max(initial=0)))
        self.answer = np.zeros(groups, dtype=np.int32)
        self.cutoff = cutoff
        self.margin = margin
        self.least_steps = tuning.least_steps
        self.steps_per_group = tuning.steps_per_group
        self.root_factor = tuning.root_factor
        self.least_patience = tuning.least_patience
        self.patience_share = tuning.patience_share
        self.shrink = tuning.shrink
        self.deflection = tuning.deflection
        self.memory = tuning.memory
        self.spent = 0.0
        self.trail_length = 0
        self.depth = 0
        self.nodes = 0
        self.finished = bool(model.room.min(initial=0) < 0)

    @property
    def work(self) -> int:
        """The cells that the last `run` or `relax` filled."""
        return self.packer.work

    def run(self, work: cython.longlong) -> NDArray[np.integer] | None:
        """Search until about `work` cells are filled. Returns each group's item at the next solution."""
        found: cython.bint = False
        with cython.nogil:
            self.packer.work = 0
            while not (self.finished or found) and self.packer.work < work:
                found = self._visit()
        return np.array(self.answer) if found else None

    def relax(self, steps: Index, reach: double) -> tuple[double, NDArray[np.float64], NDArray[np.float64]]:
        """Raise the root's bound, aiming `reach` above the best so far. This is in the place of a search.

        Returns the bound, the multipliers, and how often each item was packed lately.
        """
        bound: double = INFINITY
        item: Index
        with cython.nogil:
            self.packer.work = 0
            if not self.finished and self._propagate():
                self._list_open()
                bound = self._ascend(steps, reach)
            for item in range(self.share.shape[0]):
                if self.taken[self.group[item]] == item:
                    self.share[item] = 1.0
        return bound, np.array(self.multipliers), np.array(self.share)

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def _visit(self) -> cython.bint:
        """Work on the node, and go to the next. True if that left a solution in `answer`."""
        self.nodes += 1
        if not self._propagate():
            self._backtrack()
            return False
        self._list_open()
        steps: Index = max(self.least_steps, cython.cast(Index, self.steps_per_group * self.open_count))
        bound: double = self._ascend(steps * (self.root_factor if self.nodes == 1 else 1), INFINITY)
        if bound > self.cutoff:
            self._backtrack()
            return False
        group: Index
        if self._squared_subgradient() == 0:  # so the packing is the best solution below this node
            for group in range(self.taken.shape[0]):
                self.answer[group] = self.taken[group] if self.taken[group] >= 0 else self.packed[group]
            self._backtrack()
            return True
        self._drop_dear_items(bound)
        if self._propagate():
            self._branch()
        else:
            self._backtrack()
        return False

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def _ascend(self, steps: Index, reach: double) -> double:
        """Raise the bound by Polyak's steps. Returns the best, and leaves its multipliers and packing."""
        best: double = -INFINITY
        pace: double = 1.0
        idle: Index = 0
        patience: Index = max(self.least_patience, cython.cast(Index, self.patience_share * steps))
        place: Index
        group: Index
        for place in range(self.open_count):
            self.direction[self.open_groups[place]] = 0.0
        _: Index
        for _ in range(steps):
            bound: double = self._pack_all()
            if bound > self.cutoff or self._squared_subgradient() == 0:
                return bound
            idle += 1
            if bound > best:
                best = bound
                idle = 0
                for place in range(self.open_count):
                    group = self.open_groups[place]
                    self.best_multipliers[group] = self.multipliers[group]
            elif idle % patience == 0:
                pace *= self.shrink
            norm: double = 0.0
            for place in range(self.open_count):
                group = self.open_groups[place]
                self.direction[group] = self.deflection * self.direction[group] + 1 - self.times_packed[group]
                norm += self.direction[group] * self.direction[group]
            length: double = pace * min(self.cutoff + self.margin - best, reach) / max(norm, 1.0)
            for place in range(self.open_count):
                group = self.open_groups[place]
                self.multipliers[group] += length * self.direction[group]
        for place in range(self.open_count):
            group = self.open_groups[place]
            self.multipliers[group] = self.best_multipliers[group]
        return self._pack_all()

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def _squared_subgradient(self) -> Index:
        total: Index = 0
        place: Index
        for place in range(self.open_count):
            lack: Index = 1 - self.times_packed[self.open_groups[place]]
            total += lack * lack
        return total

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def _pack_all(self) -> double:
        """The bound at the multipliers."""
        bound: double = self.spent
        place: Index
        row: Index
        for place in range(self.open_count):
            bound += self.multipliers[self.open_groups[place]]
            self.times_packed[self.open_groups[place]] = 0
        for row in range(self.room.shape[0]):
            count: Index = self._load_row(row)
            bound -= self.packer.pack(row, count, self.room[row])
            for place in range(count):
                item: Index = self.open_items[self.open_start[row] + place]
                packed: cython.int = self.packer.packed[place]
                self.share[item] = self.memory * self.share[item] + (1 - self.memory) * packed
                if packed:
                    self.times_packed[self.group[item]] += 1
                    self.packed[self.group[item]] = item
        return bound

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def _load_row(self, row: Index) -> Index:
        """Give the packer the row's open items, and return how many they are."""
        first: Index = self.open_start[row]
        count: Index = self.open_start[row + 1] - first
        place: Index
        for place in range(count):
            item: Index = self.open_items[first + place]
            self.packer.profit[place] = self.multipliers[self.group[item]] - self.cost[item]
            self.packer.weight[place] = self.weight[item]
        return count

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def _drop_dear_items(self, bound: double) -> cython.void:
        """To take an item is to force it into its row, and the others of its group out of theirs."""
        row: Index
        place: Index
        item: Index
        for row in range(self.room.shape[0]):
            count: Index = self._load_row(row)
            self.packer.find_losses(count, self.room[row])
            for place in range(count):
                item = self.open_items[self.open_start[row] + place]
                self.loss_in[item] = self.packer.loss_in[place]
                self.loss_out[item] = self.packer.loss_out[place]
        for place in range(self.open_count):
            group: Index = self.open_groups[place]
            all_out: double = 0.0
            for item in range(self.group_start[group], self.group_start[group + 1]):
                if self.alive[item]:
                    all_out += self.loss_out[item]
            for item in range(self.group_start[group], self.group_start[group + 1]):
                if (
                    self.alive[item]
                    and bound + all_out - self.loss_out[item] + self.loss_in[item] > self.cutoff
                ):
                    self._drop(item)

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def _branch(self) -> cython.void:
        """Take the favourite item of the group whose doubt weighs most. Its other side is to drop that."""
        chosen: Index = -1
        highest: double = -INFINITY
        place: Index
        item: Index
        for place in range(self.open_count):
            group: Index = self.open_groups[place]
            if self.taken[group] >= 0:
                continue
            favourite: Index = -1
            for item in range(self.group_start[group], self.group_start[group + 1]):
                if self.alive[item] and (favourite < 0 or self.share[item] > self.share[favourite]):
                    favourite = item
            merit: double = (1.0 - self.share[favourite]) * (1 + self.weight[favourite])
            if merit > highest:
                highest = merit
                chosen = favourite
        if chosen >= 0:
            self.branches[self.depth, 0] = self.trail_length
            self.branches[self.depth, 1] = chosen
            for place in range(self.multipliers.shape[0]):
                self.saved[self.depth, place] = self.multipliers[place]
            self.depth += 1
            self._take(chosen)

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def _backtrack(self) -> cython.void:
        if self.depth == 0:
            self.finished = True
            return
        self.depth -= 1
        while self.trail_length > self.branches[self.depth, 0]:
            self.trail_length -= 1
            item: Index = self.trail[self.trail_length]
            if item >= 0:
                self.alive[item] = True
            else:
                item = -1 - item
                self.taken[self.group[item]] = -1
                self.room[self.row[item]] += self.weight[item]
        group: Index
        for group in range(self.multipliers.shape[0]):
            self.multipliers[group] = self.saved[self.depth, group]
        self._drop(self.branches[self.depth, 1])

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def _propagate(self) -> cython.bint:
        """Drop what no longer fits, and take what is a group's last. False if a group has none left."""
        changed: cython.bint = True
        group: Index
        item: Index
        while changed:
            changed = False
            self.packer.work += self.cost.shape[0] + 1
            for group in range(self.taken.shape[0]):
                if self.taken[group] >= 0:
                    continue
                left: Index = 0
                last: Index = -1
                for item in range(self.group_start[group], self.group_start[group + 1]):
                    if self.alive[item] and self.weight[item] > self.room[self.row[item]]:
                        self._drop(item)
                    if self.alive[item]:
                        left += 1
                        last = item
                if left == 0:
                    return False
                if left == 1:
                    self._take(last)
                    changed = True
        return True

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def _list_open(self) -> cython.void:
        group: Index
        row: Index
        place: Index = 0
        count: Index = 0
        self.open_count = 0
        self.spent = 0.0
        for group in range(self.taken.shape[0]):
            if self.taken[group] < 0:
                self.open_groups[self.open_count] = group
                self.open_count += 1
            else:
                self.spent += self.cost[self.taken[group]]
        for row in range(self.room.shape[0]):
            while place < self.by_row.shape[0] and self.row[self.by_row[place]] == row:
                item: Index = self.by_row[place]
                if self.alive[item] and self.taken[self.group[item]] < 0:
                    self.open_items[count] = item
                    count += 1
                place += 1
            self.open_start[row + 1] = count

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def _take(self, item: Index) -> cython.void:
        self.taken[self.group[item]] = item
        self.room[self.row[item]] -= self.weight[item]
        self.trail[self.trail_length] = -1 - item
        self.trail_length += 1

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def _drop(self, item: Index) -> cython.void:
        self.alive[item] = False
        self.trail[self.trail_length] = item
        self.trail_length += 1
