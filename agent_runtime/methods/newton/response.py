"""How blocks answer prices: their usage, and its curvature."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from agent_runtime.methods.protocol import Curvature
from agent_runtime.model.arrays import Floats

# A dense array or a CSR matrix, with a row for each plan or column and a column for each coupling row.
Table = Any

DENSE_ROWS = 256
CHUNK = 1 << 14  # rows of a dense table that are copied at a time


@dataclass(frozen=True, eq=False)
class Response:
    """The minimum of the regularised Lagrangian over some blocks, at one price vector."""

    cost: float  # with the proximal term
    usage: Floats
    curvature: Table | None  # how fast usage falls as prices rise


def suits_dense(rows: int, items: int, entries: int) -> bool:
    """Whether a table of `items` plans or columns, made from `entries` coefficients, is best kept dense."""
    return rows <= DENSE_ROWS and rows * items <= max(100_000, 4 * entries)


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
