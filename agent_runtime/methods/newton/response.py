"""How blocks answer prices: their usage, and its curvature."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from agent_runtime.methods.protocol import Curvature
from agent_runtime.model.arrays import Floats, Ints

# A dense array or a CSR matrix, with a row for each plan or column and a column for each coupling row.
Table = Any

GOLDEN = 0.6180339887498949  # its multiples spread evenly over [0, 1) and follow no period of the model
DENSE_ROWS = 256
SAMPLE = 2000  # mixed blocks or columns that tell the curvature well enough
SAMPLE_PER_ROW = 40


@dataclass(frozen=True, eq=False)
class Response:
    """The minimum of the regularised Lagrangian over some blocks, at one price vector."""

    cost: float  # with the proximal term
    usage: Floats
    curvature: Table | None  # how fast usage falls as prices rise


def suits_dense(rows: int, items: int, entries: int) -> bool:
    """Whether a table of `items` plans or columns, made from `entries` coefficients, is best kept dense."""
    return rows <= DENSE_ROWS and rows * items <= max(100_000, 4 * entries)


def sample(items: Ints, sizes: Floats, rows: int) -> tuple[Ints, Floats]:
    """Some of very many `items`, the large ones more surely, and how many each stands for.

    Curvature only aims a step, which the line search then values exactly, so an estimate will do. An
    item's luck is fixed by its number: runs repeat, and the sample changes little from step to step.
    """
    wanted = SAMPLE + SAMPLE_PER_ROW * rows
    if len(items) <= wanted:
        return items, np.ones(len(items))
    chance = np.minimum(sizes * (wanted / sizes.sum()), 1.0)
    luck = items * GOLDEN
    drawn = luck - np.floor(luck) < chance
    return items[drawn], 1.0 / chance[drawn]


def gram(factor: Table) -> Table:
    """factorᵀ factor."""
    if sparse.issparse(factor) and factor.nnz > 0.1 * factor.shape[0] * factor.shape[1]:
        factor = factor.toarray()
    return factor.T @ factor


def scaled_rows(table: Table, scales: Floats) -> Table:
    """Multiply each row of `table` by its scale, in place."""
    if sparse.issparse(table):
        table.data *= np.repeat(scales, np.diff(table.indptr))
    else:
        table *= scales[:, None]
    return table


def upper_triangle(parts: list[Table | None]) -> Curvature | None:
    """The sum of symmetric matrices, in as few bytes as the wire allows."""
    present = [part for part in parts if part is not None]
    if not present:
        return None
    total = sum(present[1:], present[0])
    if sparse.issparse(total):
        entries = total.tocoo()
        upper = entries.row <= entries.col
        rows, columns, values = entries.row[upper], entries.col[upper], entries.data[upper]
    else:
        rows, columns = np.nonzero(total)
        upper = rows <= columns
        rows, columns = rows[upper], columns[upper]
        values = total[rows, columns]
    index = np.int16 if total.shape[0] < 2**15 else np.int32
    return Curvature(rows.astype(index), columns.astype(index), values)
