"""The most profitable packing of one row, again and again, as the items' profits drift.

At a price for the row's room, an item's *lead* is its profit less its weight at that price. No packing makes
more than the room at that price plus all positive leads. One that goes against an item's lead falls short
by that lead. So only the *core*, the items whose leads are below the best packing's own shortfall, need
the dynamic programme. The price and the shortfall are guessed from the row's last packing.
"""

import cython
import numpy as np
from cython import Py_ssize_t as Index
from cython import double

INFINITY = cython.declare(double, float("inf"))
SPARE = cython.declare(double, 1.3)  # times a row's last shortfall, as the guess of its next; empirical
STRIDE = cython.declare(Index, 7919)  # a prime, by which a list is walked in no order of its own
ITEM_CELLS = cython.declare(Index, 12)  # what a look at an item counts as, in cells of the table; empirical


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def _add_item(
    table: double[:, ::1], line: Index, weight: Index, profit: double, first: Index, last: Index
) -> cython.void:
    """Fill the cells `first` to `last` of the line after this one, with a further item."""
    cell: Index
    for cell in range(first, min(weight, last + 1)):
        table[line + 1, cell] = table[line, cell]
    for cell in range(max(first, weight), last + 1):
        table[line + 1, cell] = max(table[line, cell], table[line, cell - weight] + profit)


@cython.final
@cython.cclass
class RowPacker:
    """Before each call, the caller writes a row's items to the start of `profit` and `weight`."""

    profit: double[::1]
    weight: cython.int[::1]
    packed: cython.uchar[::1]  # by `pack`
    loss_in: double[::1]  # by `find_losses`
    loss_out: double[::1]
    work: cython.longlong  # in cells

    price: double[::1]  # for each row
    shortfall: double[::1]
    core: cython.int[::1]
    table: double[:, ::1]  # the most profit from the first items, for each room; its first line stays 0
    backward: double[::1]

    def __init__(self, rows: int, most_items: int, most_room: int) -> None:
        self.profit = np.zeros(most_items)
        self.weight = np.zeros(most_items, dtype=np.int32)
        self.packed = np.zeros(most_items, dtype=np.uint8)
        self.loss_in = np.zeros(most_items)
        self.loss_out = np.zeros(most_items)
        self.work = 0
        self.price = np.zeros(rows)
        self.shortfall = np.zeros(rows)
        self.core = np.zeros(most_items, dtype=np.int32)
        self.table = np.zeros((most_items + 1, most_room + 1))
        self.backward = np.zeros(most_room + 1)

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def pack(self, row: Index, count: Index, room: Index) -> double:
        """Mark the best packing of `count` items in `packed`, and return its profit."""
        reach: double = SPARE * self.shortfall[row]  # the core's leads are no greater
        repriced: cython.bint = False
        sure: cython.bint = False
        item: Index
        while True:
            price: double = self.price[row]
            most: double = price * room
            profit: double = 0.0
            left: Index = room
            size: Index = 0
            core_weight: Index = 0
            for item in range(count):
                lead: double = self.profit[item] - price * self.weight[item]
                ahead: cython.int = lead > reach
                in_core: cython.int = (abs(lead) <= reach) & (self.profit[item] > 0)
                most += max(lead, 0.0)
                self.packed[item] = ahead
                profit += ahead * self.profit[item]
                left -= ahead * self.weight[item]
                self.core[size] = item
                size += in_core
                core_weight += in_core * self.weight[item]
            self.work += ITEM_CELLS * (count + 1)
            if not repriced and (left < 0 or (core_weight < left and price > 0)):
                for item in range(count):
                    self.core[item] = item
                self.price[row] = self._critical_price(count, room)
                repriced = True
                sure = False
            elif left < 0:  # by a rounding error in the price
                reach = INFINITY
            else:
                profit += self._pack_core(size, core_weight, left)
                if sure or most - profit <= reach:
                    self.shortfall[row] = max(most - profit, 0.0)
                    self.price[row] = self._critical_price(size, left) if core_weight > left else price
                    return profit
                reach = most - profit
                sure = True

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def _pack_core(self, size: Index, core_weight: Index, room: Index) -> double:
        place: Index
        item: Index
        profit: double = 0.0
        fits: cython.bint = core_weight <= room
        for place in range(0 if fits else size):
            item = self.core[place]
            core_weight -= self.weight[item]
            first: Index = max(room - core_weight, 0)  # the later items cannot reach back further
            _add_item(self.table, place, self.weight[item], self.profit[item], first, room)
            self.work += room - first + ITEM_CELLS
        for place in range(size - 1, -1, -1):
            if fits or self.table[place + 1, room] > self.table[place, room]:
                item = self.core[place]
                self.packed[item] = True
                profit += self.profit[item]
                room -= self.weight[item]
        return profit

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def _critical_price(self, size: Index, room: Index) -> double:
        """The least price at which those of the core that are ahead fit into the room."""
        low: double = 0.0
        high: double = INFINITY
        turn: Index
        place: Index
        for turn in range(size):
            item: Index = self.core[turn * STRIDE % size]
            if self.weight[item] and low * self.weight[item] < self.profit[item] < high * self.weight[item]:
                price: double = self.profit[item] / self.weight[item]
                ahead: Index = self.weight[item]
                for place in range(size):
                    other: Index = self.core[place]
                    level: cython.int = self.profit[other] >= price * self.weight[other]
                    ahead += level * (other != item) * self.weight[other]
                self.work += 2 * size
                if ahead > room:
                    low = price
                else:
                    high = price
        return low

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def find_losses(self, count: Index, room: Index) -> cython.void:
        """What the best profit falls by, with each item forced in, and forced out. Every item must fit."""
        item: Index
        cell: Index
        total: Index = 0
        for item in range(count):
            total += self.weight[item]
        room = min(room, total)
        for item in range(count):
            _add_item(self.table, item, self.weight[item], self.profit[item], 0, room)
        for cell in range(room + 1):
            self.backward[cell] = 0.0
        for item in range(count - 1, -1, -1):
            profit: double = self.profit[item]
            weight: Index = self.weight[item]
            without: double = 0.0
            beside: double = 0.0
            for cell in range(room + 1):
                without = max(without, self.table[item, cell] + self.backward[room - cell])
            for cell in range(room - weight + 1):
                beside = max(beside, self.table[item, cell] + self.backward[room - weight - cell])
            self.loss_out[item] = self.table[count, room] - without
            self.loss_in[item] = self.table[count, room] - beside - profit
            for cell in range(room, weight - 1, -1):
                self.backward[cell] = max(self.backward[cell], self.backward[cell - weight] + profit)
        self.work += 6 * count * room
