"""The usage of many plans or columns, and the sums over it that the master needs."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from agent_runtime.kernels import usage as kernel
from agent_runtime.methods.newton.parameters import RESPONSE
from agent_runtime.methods.protocol import Curvature
from agent_runtime.model.arrays import Floats, Ints, starts_of


@dataclass(eq=False)
class Table:
    """A sparse matrix with a line for each *item*, a plan or a column, over `rows` coupling rows.

    It is laid out as CSR. SciPy's own class would spend longer on its checks than an epoch does on the sums.
    """

    rows: int
    start: Ints
    row: Ints
    value: Floats

    @classmethod
    def of_columns(cls, usage: sparse.csr_array) -> "Table":
        """The columns of a matrix of coupling rows, as items."""
        by_column = usage.tocsc()
        by_column.sum_duplicates()
        by_column.eliminate_zeros()
        start = by_column.indptr.astype(np.int64)
        return cls(usage.shape[0], start, by_column.indices.astype(np.int32, copy=False), by_column.data)

    @classmethod
    def blank(cls, rows: int, items: int = 0, entries: int = 0) -> "Table":
        """A table for a kernel to fill, with room for so many entries."""
        return cls(rows, np.zeros(items + 1, dtype=np.int64), np.empty(entries, np.int32), np.empty(entries))

    def __len__(self) -> int:
        return len(self.start) - 1

    def __abs__(self) -> "Table":
        return Table(self.rows, self.start, self.row, np.abs(self.value))

    def sizes(self, items: Ints) -> Ints:
        """How many entries each of these items has."""
        return self.start[items + 1] - self.start[items]

    def worth(self, prices: Floats) -> Floats:
        """Each item's λ·usage."""
        products = np.empty(len(self))
        kernel.products(self.start, self.row, self.value, np.ascontiguousarray(prices, float), products)
        return products

    def add_worth(self, prices: Floats, items: Ints, costs: Floats) -> None:
        """Add these items' λ·usage to their `costs`."""
        kernel.reduced_costs(*self._arrays, np.ascontiguousarray(prices, float), items, costs)

    def total(self, weights: Floats) -> Floats:
        """The weighted sum of the items' usage."""
        usage = np.zeros(self.rows)
        kernel.add_weighted(self.start, self.row, self.value, weights, usage)
        return usage

    def take(self, items: Ints, scales: Floats | None = None) -> "Table":
        """These items, each times its scale."""
        start = starts_of(self.sizes(items))
        new = Table(self.rows, start, np.empty(start[-1], np.int32), np.empty(start[-1]))
        scales = np.ones(len(items)) if scales is None else scales
        kernel.gather(self.start, self.row, self.value, items, scales, new.row, new.value)
        return new

    def combined(self, first: Ints, weight_start: Ints, weights: Floats) -> "Table":
        """New items, of which the i-th sums those from `first[i]` on, with the i-th segment of `weights`."""
        entries = self.start[first + np.diff(weight_start)] - self.start[first]
        new = Table.blank(self.rows, len(first), int(np.minimum(entries, self.rows).sum()))
        kernel.combine(*self._arrays, self.rows, first, weight_start, weights, *new._arrays)
        return new._trimmed()

    def contrasts(self, items: Ints, counts: Ints, scales: Floats) -> "Table":
        """A table with the `gram` of each group's deviations from its mean, times the group's scale."""
        group_start = starts_of(counts)
        widths = np.minimum(np.add.reduceat(self.sizes(items), group_start[:-1]), self.rows)
        new = Table.blank(self.rows, len(items) - len(counts), int(widths @ (counts - 1)))
        kernel.contrasts(*self._arrays, self.rows, items, group_start, scales, *new._arrays)
        return new._trimmed()

    def extend(self, others: Sequence["Table"]) -> None:
        """Add their items. The table grows in place, which spares a copy of an agent's largest."""
        ends = len(self.row) + starts_of(np.array([len(other.row) for other in others]))
        starts = (first + other.start[1:] for first, other in zip(ends, others, strict=False))
        self.start = np.concatenate([self.start, *starts])
        self._fit()
        np.concatenate([other.row for other in others], out=self.row[ends[0] :])
        np.concatenate([other.value for other in others], out=self.value[ends[0] :])

    def keep(self, items: Ints) -> None:
        """Drop all but these ascending items, in place."""
        kernel.gather(*self._arrays, items, np.ones(len(items)), self.row, self.value)
        self.start = starts_of(self.sizes(items))
        self._fit()

    def gram(self) -> Curvature:
        """The upper triangle of Σ usage · usageᵀ, in as few bytes as the wire allows."""
        sizes = np.diff(self.start)
        pairs = int(sizes @ sizes)
        if pairs * RESPONSE.dense_speed > (len(self) + RESPONSE.dense_overhead) * self.rows**2:
            rows, columns, values = self._dense_gram()
        else:
            rows, columns, values = self._sparse_gram(pairs)
        index = np.int16 if self.rows < 2**15 else np.int32
        return Curvature(rows.astype(index), columns.astype(index), values)

    def _dense_gram(self) -> tuple[Ints, Ints, Floats]:
        dense = np.zeros((len(self), self.rows))
        kernel.spread(*self._arrays, dense)
        product = dense.T @ dense
        rows, columns = np.nonzero(np.triu(product != 0))
        return rows, columns, product[rows, columns]

    def _sparse_gram(self, pairs: int) -> tuple[Ints, Ints, Floats]:
        room = min(pairs, RESPONSE.first_room) + self.rows
        while True:
            rows, columns = np.empty((2, room), dtype=np.int32)
            values = np.empty(room)
            count = kernel.outer_products(*self._arrays, self.rows, rows, columns, values)
            if count >= 0:
                return rows[:count], columns[:count], values[:count].copy()
            room *= 2

    @property
    def _arrays(self) -> tuple[Ints, Ints, Floats]:
        return self.start, self.row, self.value

    def _trimmed(self) -> "Table":
        return Table(self.rows, self.start, self.row[: self.start[-1]], self.value[: self.start[-1]])

    def _fit(self) -> None:
        # Only a table that began blank is resized, and nothing keeps a view of one.
        self.row.resize(self.start[-1], refcheck=False)
        self.value.resize(self.start[-1], refcheck=False)


class DenseTable:
    """Columns with an entry in most rows, for which dense products are several times quicker."""

    def __init__(self, usage: sparse.csr_array) -> None:
        self.rows = usage.shape[0]
        self._matrix = usage.toarray()

    def worth(self, prices: Floats) -> Floats:
        """Each column's λ·usage."""
        return prices @ self._matrix

    def total(self, weights: Floats) -> Floats:
        """The weighted sum of the columns' usage."""
        return self._matrix @ weights

    def take(self, items: Ints, scales: Floats | None = None) -> Table:
        """These columns, each times its scale."""
        taken = self._matrix.T[items] * (1.0 if scales is None else scales[:, None])
        nonzero = taken != 0
        row = np.nonzero(nonzero)[1].astype(np.int32)
        return Table(self.rows, starts_of(nonzero.sum(axis=1)), row, taken[nonzero])


def column_table(usage: sparse.csr_array) -> Table | DenseTable:
    """The columns of a matrix of coupling rows, in the form that suits them."""
    dense = usage.nnz > RESPONSE.dense_fill * usage.shape[0] * usage.shape[1]
    return DenseTable(usage) if dense else Table.of_columns(usage)


def stacked(tables: Sequence[Table]) -> Table:
    """The items of all these tables."""
    if len(tables) == 1:
        return tables[0]
    joined = Table.blank(tables[0].rows)
    joined.extend(tables)
    return joined
