"""Local search by ejection chains, over counts of items that share some rows.

Items come in *groups*. A *move* takes one from an item's count and gives it to another of the same group. The
search minimises the items' cost plus a penalty on each broken row.

One move seldom gains, as it overfills some rows and leaves room in others. A *chain* therefore goes on: it
takes the row that has suffered most, and makes the move that mends this row best, in the hope that a later
move mends what that one breaks. A chain is kept as soon as its total passes a threshold, as in simulated
annealing, and is otherwise undone.

The prices split the objective so that harm shows where it is done. An item is charged its reduced cost. A row
is *charged* the worth of its unused room, or, where it is broken, a *surcharge* on the excess.
"""

from typing import Any

import cython
import numpy as np
from cython import Py_ssize_t as Index
from cython import double
from cython.cimports.libc.math import log
from numpy.typing import NDArray

INFINITY = cython.declare(double, float("inf"))
MULTIPLIER = cython.declare(cython.ulonglong, 0x5DEECE66D)
MASK = cython.declare(cython.ulonglong, 0xFFFFFFFFFFFF)

# The columns of `Chains.rows`, which keeps all that is known of a row side by side.
USED = cython.declare(Index, 0)
LOWER = cython.declare(Index, 1)
UPPER = cython.declare(Index, 2)
PRICE = cython.declare(Index, 3)
SURCHARGE = cython.declare(Index, 4)
TOLL = cython.declare(Index, 5)  # counts as excess in a broken row, so that a tiny excess matters too
CHARGE = cython.declare(Index, 6)
BEFORE = cython.declare(Index, 7)  # the charge when the chain first touched the row; infinite until then


@cython.final
@cython.cclass
class Chains:
    """The state of a search.

    Parameters
    ----------
    items
        Has `group_start`, and for each item its `cost`, `count` and `most`, and `usage` as items by rows.
    lower, upper
        How far each row's usage may move from where `items.count` puts it.
    prices, surcharge, toll
        For each row.
    tuning
        Has the fields of `ChainParameters`.
    seed
        Decides all chance.
    """

    group: cython.int[::1]
    group_start: cython.int[::1]
    cost: double[::1]
    reduced: double[::1]
    count: cython.int[::1]
    most: cython.int[::1]
    best: cython.int[::1]
    locked: cython.uchar[::1]  # the items that the chain has moved
    item_start: cython.int[::1]
    item_row: cython.int[::1]
    item_value: double[::1]
    row_start: cython.int[::1]
    row_item: cython.int[::1]
    row_value: double[::1]
    rows: double[:, ::1]
    first_surcharge: double[::1]

    broken: cython.int[::1]  # the first `broken_count` are the broken rows
    broken_place: cython.int[::1]  # for each row, its place there or -1
    touched: cython.int[::1]  # the rows that the chain has changed
    touched_count: Index
    trail: cython.int[:, ::1]  # the chain's moves, as giver and taker
    length: Index
    total: double  # what the chain has added to the objective

    # The best moves of a scan: to end the chain with, and to go on from.
    closing: double
    closing_giver: Index
    closing_taker: Index
    opening: double
    opening_giver: Index
    opening_taker: Index
    hope: double  # the share of the harm to untouched rows that later moves are expected to mend

    state: cython.ulonglong
    work: cython.longlong
    calm_chains: Index
    longest: Index
    breadth: Index
    skipped: double
    doubt: double
    mending: double
    rise: double
    calm_per_fall: Index
    surcharge_range: double

    broken_count = cython.declare(Index, visibility="readonly")
    value = cython.declare(double, visibility="readonly")  # the cost, less that of the first counts
    best_value = cython.declare(double, visibility="public")  # only a cheaper feasible point is kept

    def __init__(
        self,
        items: Any,
        lower: NDArray[np.float64],
        upper: NDArray[np.float64],
        prices: NDArray[np.float64],
        surcharge: NDArray[np.float64],
        toll: NDArray[np.float64],
        tuning: Any,
        seed: int,
    ) -> None:
        by_row = items.usage.tocsc()
        sizes = np.diff(items.group_start)
        self.group = np.repeat(np.arange(len(sizes), dtype=np.int32), sizes)
        self.group_start = items.group_start.astype(np.int32)
        self.cost = items.cost
        self.reduced = items.cost + items.usage @ prices
        self.count = items.count.astype(np.int32)
        self.most = items.most.astype(np.int32)
        self.best = items.count.astype(np.int32)
        self.locked = np.zeros(len(items.cost), dtype=np.uint8)
        self.item_start = items.usage.indptr.astype(np.int32)
        self.item_row = items.usage.indices.astype(np.int32)
        self.item_value = items.usage.data
        self.row_start = by_row.indptr.astype(np.int32)
        self.row_item = by_row.indices.astype(np.int32)
        self.row_value = by_row.data
        zeros = np.zeros(len(lower))
        self.rows = np.column_stack([zeros, lower, upper, prices, surcharge, toll, zeros, zeros + np.inf])
        self.first_surcharge = surcharge.copy()
        self.broken = np.zeros(len(lower), dtype=np.int32)
        self.broken_place = np.full(len(lower), -1, dtype=np.int32)
        self.touched = np.zeros(len(lower), dtype=np.int32)
        self.trail = np.zeros((tuning.longest_chain, 2), dtype=np.int32)
        self.longest = tuning.longest_chain
        self.breadth = tuning.breadth
        self.skipped = tuning.skipped
        self.doubt = tuning.doubt
        self.mending = tuning.mending
        self.calm_per_fall = tuning.calm_chains_per_fall
        self.surcharge_range = tuning.surcharge_range
        self.state = seed
        self.broken_count = 0
        self.touched_count = 0
        self.length = 0
        self.work = 0
        self.calm_chains = 0
        self.value = 0.0
        self.best_value = INFINITY
        for row in range(len(lower)):
            self.rows[row, CHARGE] = self._charge(row, 0.0)
            self._note_state(row)

    def counts(self) -> NDArray[np.integer]:
        """Where the search stands."""
        return np.array(self.count)

    def best_counts(self) -> NDArray[np.integer]:
        """The point of `best_value`."""
        return np.array(self.best)

    def surcharges(self) -> NDArray[np.float64]:
        """Each row's surcharge, as the search has adapted it."""
        return np.array(self.rows)[:, SURCHARGE]

    def run(self, work: cython.longlong, temperature: double, rise: double, enough: double) -> None:
        """Try chains until about `work` entries have been read, or `best_value` is at most `enough`.

        `rise` is the factor by which a surcharge goes up or down.
        """
        item: Index
        self.rise = rise
        with cython.nogil:
            self.work = 0
            while self.work < work and self.best_value > enough:
                if self.broken_count and self._random() < self.mending:
                    self._mend(self.broken[self._below(self.broken_count)])
                else:
                    self._explore(temperature)
                if self.broken_count:
                    continue
                if self.value < self.best_value:
                    self.best_value = self.value
                    for item in range(self.count.shape[0]):
                        self.best[item] = self.count[item]
                    self.work += self.count.shape[0] // 8
                self.calm_chains += 1
                if self.calm_chains >= self.calm_per_fall:
                    self._lower_surcharges()

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def _mend(self, row: Index) -> cython.void:
        """A chain from a broken row. If it fails, breaking the row gets dearer."""
        self.total = 0.0
        self._touch(row)
        if not self._extend(row, -1e-9 * self.rows[row, SURCHARGE] * self.rows[row, TOLL]):
            most: double = self.first_surcharge[row] * self.surcharge_range
            self.rows[row, SURCHARGE] = min(self.rows[row, SURCHARGE] * self.rise, most)
            self.rows[row, CHARGE] = self._charge(row, self.rows[row, USED])

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def _explore(self, temperature: double) -> cython.void:
        """A chain from a random move."""
        self.work += 4
        taker: Index = self._below(self.count.shape[0])
        if self.count[taker] == self.most[taker]:
            return
        first: Index = self.group_start[self.group[taker]]
        size: Index = self.group_start[self.group[taker] + 1] - first
        place: Index = self._below(size)
        tried: Index
        for tried in range(size):
            giver: Index = first + (place + tried) % size
            if self.count[giver] and giver != taker:
                self.total = 0.0
                self._move(giver, taker)
                self._extend(self._worst_row(), -temperature * log(1.0 - self._random()))
                return

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def _extend(self, row: Index, threshold: double) -> cython.bint:
        """Go on from this row until the total is below `threshold`. Otherwise undo the chain."""
        kept: cython.bint = self.length > 0 and self.total < threshold
        longest: Index = 2 + self._below(self.longest - 1)
        self.hope = 1.0 - self.doubt * self._random()
        while not kept and row >= 0 and self.length < longest:
            self._scan(row)
            if self.total + self.closing < threshold:
                self._move(self.closing_giver, self.closing_taker)
                kept = True
            elif self.opening < INFINITY and self.length + 1 < longest:
                self._move(self.opening_giver, self.opening_taker)
                row = self._worst_row()
            else:
                break
        self._end_chain(kept)
        return kept

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def _scan(self, row: Index) -> cython.void:
        """Find the best of some moves that lower this row's charge."""
        used: double = self.rows[row, USED]
        wanted: double = 1.0  # the sign of the change
        if used > self.rows[row, UPPER] or (used >= self.rows[row, LOWER] and self.rows[row, PRICE] < 0):
            wanted = -1.0
        self.closing = INFINITY
        self.opening = INFINITY
        first: Index = self.row_start[row]
        last: Index = self.row_start[row + 1]
        entry: Index = first + self._below(last - first)
        until: cython.longlong = self.work + self.breadth
        self.work += 4
        _: Index
        for _ in range(last - first):
            entry = entry + 1 if entry + 1 < last else first
            item: Index = self.row_item[entry]
            self.work += 1
            if self.row_value[entry] * wanted > 0:
                if self.count[item] < self.most[item]:
                    self._pair(item, 1.0, row, wanted)
            elif self.count[item]:
                self._pair(item, -1.0, row, wanted)
            if self.work > until:
                break

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def _pair(self, item: Index, sign: double, focus: Index, wanted: double) -> cython.void:
        """Value each move in which this item takes (`sign` is 1) or gives, if it moves `focus` as wanted."""
        if self.locked[item] or self._random() < self.skipped:
            return
        entry: Index
        other: Index
        row: Index
        change: double
        own: double = sign * self.reduced[item]
        own_fresh: double = 0.0  # the part of it that is on untouched rows
        own_effect: double = 0.0
        for entry in range(self.item_start[item], self.item_start[item + 1]):
            row = self.item_row[entry]
            change = self._add(row, sign * self.item_value[entry])
            own += change
            if self.rows[row, BEFORE] == INFINITY:
                own_fresh += change
            if row == focus:
                own_effect = sign * self.item_value[entry]

        for other in range(self.group_start[self.group[item]], self.group_start[self.group[item] + 1]):
            if (
                self.count[other] == (0 if sign > 0 else self.most[other])
                or self.locked[other]
                or other == item
            ):
                continue
            loss: double = own - sign * self.reduced[other]
            fresh: double = own_fresh
            effect: double = own_effect
            for entry in range(self.item_start[other], self.item_start[other + 1]):
                row = self.item_row[entry]
                change = self._charge(row, self.rows[row, USED] - sign * self.item_value[entry])
                change -= self.rows[row, CHARGE]
                loss += change
                if self.rows[row, BEFORE] == INFINITY:
                    fresh += change
                elif row == focus:
                    effect -= sign * self.item_value[entry]
            self.work += 1 + self.item_start[other + 1] - self.item_start[other]
            if effect * wanted <= 0:
                continue
            if loss < self.closing:
                self.closing = loss
                self.closing_giver = other if sign > 0 else item
                self.closing_taker = item if sign > 0 else other
            loss -= self.hope * max(fresh, 0.0)
            if loss < self.opening:
                self.opening = loss
                self.opening_giver = other if sign > 0 else item
                self.opening_taker = item if sign > 0 else other
        self._shift(item, -sign)

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def _move(self, giver: Index, taker: Index) -> cython.void:
        entry: Index
        for entry in range(self.item_start[giver], self.item_start[giver + 1]):
            self._touch(self.item_row[entry])
        for entry in range(self.item_start[taker], self.item_start[taker + 1]):
            self._touch(self.item_row[entry])
        self.total += self._shift(giver, -1.0)
        self.total += self._shift(taker, 1.0)
        self.count[giver] -= 1
        self.count[taker] += 1
        self.locked[giver] = True
        self.locked[taker] = True
        self.trail[self.length, 0] = giver
        self.trail[self.length, 1] = taker
        self.length += 1

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def _end_chain(self, kept: cython.bint) -> cython.void:
        place: Index
        for place in range(self.length):
            giver: Index = self.trail[place, 0]
            taker: Index = self.trail[place, 1]
            self.locked[giver] = False
            self.locked[taker] = False
            if kept:
                self.value += self.cost[taker] - self.cost[giver]
            else:
                self._shift(taker, -1.0)
                self._shift(giver, 1.0)
                self.count[giver] += 1
                self.count[taker] -= 1
        for place in range(self.touched_count):
            self.rows[self.touched[place], BEFORE] = INFINITY
            self._note_state(self.touched[place])
        self.length = 0
        self.touched_count = 0

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def _worst_row(self) -> Index:
        """The row whose charge the chain has raised most, or -1."""
        worst: Index = -1
        most: double = 0.0
        place: Index
        for place in range(self.touched_count):
            row: Index = self.touched[place]
            harm: double = self.rows[row, CHARGE] - self.rows[row, BEFORE]
            if harm > most:
                worst = row
                most = harm
        self.work += self.touched_count
        return worst

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def _lower_surcharges(self) -> cython.void:
        """No row is broken, so no charge changes."""
        row: Index
        for row in range(self.rows.shape[0]):
            least: double = self.first_surcharge[row] / self.surcharge_range
            self.rows[row, SURCHARGE] = max(self.rows[row, SURCHARGE] / self.rise, least)
        self.work += self.rows.shape[0]
        self.calm_chains = 0

    @cython.cfunc
    @cython.inline
    @cython.nogil
    @cython.exceptval(check=False)
    def _shift(self, item: Index, sign: double) -> double:
        """Add an item to the rows, or take it out. Returns the change in the objective."""
        change: double = sign * self.reduced[item]
        entry: Index
        for entry in range(self.item_start[item], self.item_start[item + 1]):
            change += self._add(self.item_row[entry], sign * self.item_value[entry])
        self.work += 2 * (1 + self.item_start[item + 1] - self.item_start[item])
        return change

    @cython.cfunc
    @cython.inline
    @cython.nogil
    @cython.exceptval(check=False)
    def _add(self, row: Index, amount: double) -> double:
        before: double = self.rows[row, CHARGE]
        self.rows[row, USED] += amount
        self.rows[row, CHARGE] = self._charge(row, self.rows[row, USED])
        return self.rows[row, CHARGE] - before

    @cython.cfunc
    @cython.inline
    @cython.nogil
    @cython.exceptval(check=False)
    def _charge(self, row: Index, used: double) -> double:
        """Up to a constant."""
        price: double = self.rows[row, PRICE]
        excess: double = max(used - self.rows[row, UPPER], self.rows[row, LOWER] - used)
        penalty: double = abs(price) * excess + self.rows[row, SURCHARGE] * (excess + self.rows[row, TOLL])
        return (penalty if excess > 0 else 0.0) - price * used

    @cython.cfunc
    @cython.inline
    @cython.nogil
    @cython.exceptval(check=False)
    def _touch(self, row: Index) -> cython.void:
        if self.rows[row, BEFORE] == INFINITY:
            self.rows[row, BEFORE] = self.rows[row, CHARGE]
            self.touched[self.touched_count] = row
            self.touched_count += 1

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def _note_state(self, row: Index) -> cython.void:
        """Put the row on the list of broken rows, or take it off."""
        place: Index = self.broken_place[row]
        if self.rows[row, LOWER] <= self.rows[row, USED] <= self.rows[row, UPPER]:
            if place >= 0:
                self.broken_count -= 1
                self.broken[place] = self.broken[self.broken_count]
                self.broken_place[self.broken[place]] = place
                self.broken_place[row] = -1
        elif place < 0:
            self.broken[self.broken_count] = row
            self.broken_place[row] = self.broken_count
            self.broken_count += 1

    @cython.cfunc
    @cython.inline
    @cython.nogil
    @cython.exceptval(check=False)
    def _random(self) -> double:
        """From 0 up to 1, by the 48-bit linear congruential generator of POSIX."""
        self.state = (self.state * MULTIPLIER + 11) & MASK
        return cython.cast(double, cython.cast(cython.longlong, self.state)) * 2.0**-48

    @cython.cfunc
    @cython.inline
    @cython.nogil
    @cython.exceptval(check=False)
    def _below(self, count: Index) -> Index:
        return cython.cast(Index, self._random() * count)
