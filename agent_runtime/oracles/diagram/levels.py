"""Continuous columns that follow from the integers through equalities, such as a battery's level."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from agent_runtime.model.arrays import Floats, Ints, spans
from agent_runtime.oracles.parts import Parts, keep_entries, row_sums, segment_of

MOST_LEVELS = 2000


@dataclass(frozen=True, eq=False)
class Levels:
    """The parts' rows in terms of steps: each column's distance from `base`.

    At `base` every integer is at its lower bound and every level follows. A row that defines a level is
    solved for it, so its sum is the level's step, and its limits come from the level's bounds.
    """

    base: Floats
    row: Ints  # for each column, the row that defines it, or -1
    turn: Ints  # for each level, its place in an order in which its part's levels can be computed
    matrix: sparse.csr_array
    low: Floats
    high: Floats
    size: Floats  # for each row, the size of its sum at `base`
    depth: Ints  # for each row, the length of the longest chain of levels that leads to it


def find_levels(parts: Parts) -> Levels:
    """Solve equalities with one unknown, one in each part at a time, for as long as there are any."""
    matrix, (height, width) = parts.matrix, parts.matrix.shape
    base = np.where(parts.integer, parts.lower, 0.0)
    total = matrix @ base
    row, turn = np.full(width, -1), np.full(width, -1)
    depth = np.zeros(height, dtype=np.int64)
    if parts.integer.all():
        low, high = parts.row_lower - total, parts.row_upper - total
        return Levels(base, row, turn, matrix, low, high, np.abs(total), depth)

    continuous = keep_entries(matrix, ~parts.integer[matrix.indices])
    by_column = continuous.tocsc()
    unknowns = np.diff(continuous.indptr).astype(np.int64)
    # The sum of a row's unknown columns is the unknown column, once only one is left.
    which = row_sums(continuous, continuous.indices).astype(np.int64)
    equality = parts.row_lower == parts.row_upper
    scale = np.ones(height)
    ready = np.flatnonzero(equality)
    for step in range(MOST_LEVELS):
        ready = ready[unknowns[ready] == 1]
        if not len(ready):
            break
        rows = ready[np.unique(parts.row_part[ready], return_index=True)[1]]
        columns = which[rows]
        counts = by_column.indptr[columns + 1] - by_column.indptr[columns]
        entries = spans(by_column.indptr[columns], counts)
        touched, values = by_column.indices[entries], by_column.data[entries]
        source = np.repeat(np.arange(len(rows)), counts)
        own = touched == rows[source]
        row[columns], turn[columns], scale[rows] = rows, step, -1 / values[own]
        base[columns] = (parts.row_lower[rows] - total[rows]) / values[own]
        total[touched] += values * base[columns][source]
        unknowns[touched] -= 1
        which[touched] -= columns[source]
        depth[touched] = np.maximum(depth[touched], depth[rows][source] + ~own)
        # Newly touched rows go first, so that a chain with two known ends is followed from only one.
        ready = np.concatenate([touched[equality[touched]], ready])

    low, high = parts.row_lower - total, parts.row_upper - total
    found = np.flatnonzero(row >= 0)
    low[row[found]], high[row[found]] = parts.lower[found] - base[found], parts.upper[found] - base[found]
    total[row[found]] = base[found]
    entry_row = segment_of(matrix.indptr)
    solved = sparse.csr_array((matrix.data * scale[entry_row], matrix.indices, matrix.indptr), matrix.shape)
    solved = keep_entries(solved, row[matrix.indices] != entry_row)
    return Levels(base, row, turn, solved, low, high, np.abs(total), depth)
