"""Loops over a table of usage, which has an *item*, a plan or a column, on each line.

Item i has the entries `start[i]:start[i + 1]`, each a coupling `row` and a `value`, in no order of rows.
"""

import cython
import numpy as np
from cython import Py_ssize_t as Index


def products(
    start: cython.const[cython.longlong][::1],
    row: cython.const[cython.int][::1],
    value: cython.const[cython.double][::1],
    prices: cython.const[cython.double][::1],
    out: cython.double[::1],
) -> None:
    """Write each item's λ·usage to `out`."""
    item: Index
    entry: Index
    with cython.nogil:
        for item in range(len(out)):
            total: cython.double = 0.0
            for entry in range(start[item], start[item + 1]):
                total += value[entry] * prices[row[entry]]
            out[item] = total


def reduced_costs(
    start: cython.const[cython.longlong][::1],
    row: cython.const[cython.int][::1],
    value: cython.const[cython.double][::1],
    prices: cython.const[cython.double][::1],
    items: cython.const[cython.longlong][::1],
    costs: cython.double[::1],
) -> None:
    """Add λ·usage to the costs of these items."""
    place: Index
    entry: Index
    with cython.nogil:
        for place in range(len(items)):
            total: cython.double = 0.0
            for entry in range(start[items[place]], start[items[place] + 1]):
                total += value[entry] * prices[row[entry]]
            costs[place] += total


def add_weighted(
    start: cython.const[cython.longlong][::1],
    row: cython.const[cython.int][::1],
    value: cython.const[cython.double][::1],
    weights: cython.const[cython.double][::1],
    out: cython.double[::1],
) -> None:
    """Add each item's usage, times its weight, to `out`."""
    item: Index
    entry: Index
    with cython.nogil:
        for item in range(len(weights)):
            weight: cython.double = weights[item]
            if weight != 0:
                for entry in range(start[item], start[item + 1]):
                    out[row[entry]] += weight * value[entry]


def gather(
    start: cython.const[cython.longlong][::1],
    row: cython.const[cython.int][::1],
    value: cython.const[cython.double][::1],
    items: cython.const[cython.longlong][::1],
    scales: cython.const[cython.double][::1],
    new_row: cython.int[::1],
    new_value: cython.double[::1],
) -> None:
    """Write the entries of these items, each times its scale. Ascending items may be moved in place."""
    place: Index
    entry: Index
    count: Index = 0
    with cython.nogil:
        for place in range(len(items)):
            for entry in range(start[items[place]], start[items[place] + 1]):
                new_row[count] = row[entry]
                new_value[count] = scales[place] * value[entry]
                count += 1


def combine(
    start: cython.const[cython.longlong][::1],
    row: cython.const[cython.int][::1],
    value: cython.const[cython.double][::1],
    rows: Index,
    first_item: cython.const[cython.longlong][::1],
    weight_start: cython.const[cython.longlong][::1],
    weights: cython.const[cython.double][::1],
    new_start: cython.longlong[::1],
    new_row: cython.int[::1],
    new_value: cython.double[::1],
) -> None:
    """Write new items, as a plan is made of its columns.

    New item i sums the items from `first_item[i]` on, with the weights `weight_start[i]:weight_start[i + 1]`.
    """
    place_of: cython.longlong[::1] = np.full(rows, -1, dtype=np.int64)  # each row's latest new entry
    new: Index
    term: Index
    entry: Index
    count: Index = 0
    with cython.nogil:
        for new in range(len(first_item)):
            first: Index = count
            for term in range(weight_start[new], weight_start[new + 1]):
                if weights[term] == 0:
                    continue
                item: Index = first_item[new] + term - weight_start[new]
                for entry in range(start[item], start[item + 1]):
                    if place_of[row[entry]] < first:
                        place_of[row[entry]] = count
                        new_row[count] = row[entry]
                        new_value[count] = 0.0
                        count += 1
                    new_value[place_of[row[entry]]] += weights[term] * value[entry]
            new_start[new + 1] = count


def contrasts(
    start: cython.const[cython.longlong][::1],
    row: cython.const[cython.int][::1],
    value: cython.const[cython.double][::1],
    rows: Index,
    items: cython.const[cython.longlong][::1],
    group_start: cython.const[cython.longlong][::1],
    scales: cython.const[cython.double][::1],
    new_start: cython.longlong[::1],
    new_row: cython.int[::1],
    new_value: cython.double[::1],
) -> None:
    """Write Helmert's contrasts of each group of `items`, times the group's scale.

    Each item but a group's first gives one: its usage less the mean of the j before it, times √(j / (j + 1)).
    Their outer products have the same sum as those of the deviations from the group's mean. But there is one
    fewer, and a row in which the items agree has no entry.
    """
    mean: cython.double[::1] = np.zeros(rows)
    own: cython.double[::1] = np.zeros(rows)
    met_in: cython.longlong[::1] = np.full(rows, -1, dtype=np.int64)  # the last group that had the row
    met: cython.int[::1] = np.empty(rows, dtype=np.int32)  # the group's rows so far
    ranks = np.arange(np.diff(group_start).max())
    length: cython.double[::1] = np.sqrt(ranks / (ranks + 1))
    group: Index
    before: Index
    entry: Index
    place: Index
    new: Index = 0
    count: Index = 0
    with cython.nogil:
        for group in range(len(scales)):
            width: Index = 0
            for before in range(group_start[group + 1] - group_start[group]):
                item: Index = items[group_start[group] + before]
                for entry in range(start[item], start[item + 1]):
                    own[row[entry]] = value[entry]
                    if met_in[row[entry]] != group:
                        met_in[row[entry]] = group
                        mean[row[entry]] = 0.0
                        met[width] = row[entry]
                        width += 1
                share: cython.double = 1.0 / (before + 1)
                scale: cython.double = scales[group] * length[before]
                for place in range(width):
                    difference: cython.double = own[met[place]] - mean[met[place]]
                    own[met[place]] = 0.0
                    mean[met[place]] += share * difference
                    if before and difference != 0:
                        new_row[count] = met[place]
                        new_value[count] = scale * difference
                        count += 1
                if before:
                    new += 1
                    new_start[new] = count


def spread(
    start: cython.const[cython.longlong][::1],
    row: cython.const[cython.int][::1],
    value: cython.const[cython.double][::1],
    dense: cython.double[:, ::1],
) -> None:
    """Write the table into a matrix of zeros."""
    item: Index
    entry: Index
    with cython.nogil:
        for item in range(dense.shape[0]):
            for entry in range(start[item], start[item + 1]):
                dense[item, row[entry]] = value[entry]


def outer_products(
    start: cython.const[cython.longlong][::1],
    row: cython.const[cython.int][::1],
    value: cython.const[cython.double][::1],
    rows: Index,
    out_row: cython.int[::1],
    out_column: cython.int[::1],
    out_value: cython.double[::1],
) -> int:
    """Write the upper triangle of Σ usage · usageᵀ, row by row. Returns its entries, or -1 for no room."""
    # A linked list of each row's entries stands for the transposed table.
    last_in: cython.longlong[::1] = np.full(rows, -1, dtype=np.int64)
    previous: cython.longlong[::1] = np.empty(len(row), dtype=np.int64)
    item_of: cython.longlong[::1] = np.empty(len(row), dtype=np.int64)
    place_of: cython.longlong[::1] = np.full(rows, -1, dtype=np.int64)
    item: Index
    entry: Index
    other: Index
    line: Index
    count: Index = 0
    with cython.nogil:
        for item in range(len(start) - 1):
            for entry in range(start[item], start[item + 1]):
                item_of[entry] = item
                previous[entry] = last_in[row[entry]]
                last_in[row[entry]] = entry
        for line in range(rows):
            if count + rows - line > len(out_value):
                count = -1
                break
            first: Index = count
            entry = last_in[line]
            while entry >= 0:
                for other in range(start[item_of[entry]], start[item_of[entry] + 1]):
                    column: cython.int = row[other]
                    if column < line:
                        continue
                    if place_of[column] < first:
                        place_of[column] = count
                        out_row[count] = line
                        out_column[count] = column
                        out_value[count] = 0.0
                        count += 1
                    out_value[place_of[column]] += value[entry] * value[other]
                entry = previous[entry]
    return count
