"""Many blocks as a few flat arrays: a decomposition's, or one agent's share."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from agent_runtime.decomposition.growing import Growing, GrowingLines
from agent_runtime.model.arrays import Bools, Floats, Ints, rows_of, spans, starts_of

_VECTORS = ("ids", "cost", "lower", "upper", "integer", "row_lower", "row_upper")


@dataclass(frozen=True, eq=False)
class BlockSet:
    """Blocks side by side, always minimising.

    Block l has the columns `column_start[l]:column_start[l + 1]` (at least one) and likewise the rows of
    `local`, which is block diagonal. Integer columns have integer bounds. Any bound may be infinite.
    """

    ids: Ints  # each block's number in the decomposition, ascending
    column_start: Ints
    row_start: Ints
    cost: Floats
    lower: Floats
    upper: Floats
    integer: Bools
    local: sparse.csr_array
    row_lower: Floats
    row_upper: Floats
    usage: sparse.csr_array  # coupling rows by columns
    oracle_paths: list[str]
    oracle_of: Ints  # for each block, its own oracle's place in `oracle_paths`, or -1

    @classmethod
    def join(cls, parts: Sequence["BlockSet"]) -> "BlockSet":
        """Sets side by side. Each is read once, so a lazy sequence need not hold them all."""
        if len(parts) == 1:
            return parts[0]
        vectors = {name: Growing(len(parts)) for name in (*_VECTORS, "widths", "heights", "oracle_of")}
        local = GrowingLines(len(parts))
        usage = GrowingLines(len(parts))  # by columns
        paths: list[str] = []
        for part in parts:
            local.add(part.local, shift=len(vectors["cost"]))
            usage.add(part.usage.tocsc(), shift=0)
            paths += [path for path in part.oracle_paths if path not in paths]
            renumbered = np.array([*map(paths.index, part.oracle_paths), -1], dtype=np.int32)
            vectors["oracle_of"].add(renumbered[part.oracle_of])
            vectors["widths"].add(part.sizes)
            vectors["heights"].add(np.diff(part.row_start))
            for name in _VECTORS:
                vectors[name].add(getattr(part, name))
        joined = {name: vector.finished() for name, vector in vectors.items()}
        width = len(joined["cost"])
        return cls(
            column_start=starts_of(joined.pop("widths")),
            row_start=starts_of(joined.pop("heights")),
            local=sparse.csr_array(local.finished(), (len(joined["row_lower"]), width)),
            usage=sparse.csc_array(usage.finished(), (part.usage.shape[0], width)).tocsr(),
            oracle_paths=paths,
            **joined,
        )

    def __len__(self) -> int:
        return len(self.ids)

    @cached_property
    def sizes(self) -> Ints:
        """The number of columns of each block."""
        return np.diff(self.column_start)

    @cached_property
    def block_of(self) -> Ints:
        """For each column, its block's position in this set."""
        return np.repeat(np.arange(len(self), dtype=np.int32), self.sizes)

    @cached_property
    def plain(self) -> Bools:
        """The columns that have only bounds: in no local row, and not under a user's oracle."""
        plain = np.repeat(self.oracle_of < 0, self.sizes)
        plain[self.local.indices] = False
        return plain

    def columns_of(self, blocks: Ints) -> Ints:
        """The columns of the blocks at these positions, block after block."""
        return spans(self.column_start[blocks], self.sizes[blocks])

    def take(self, blocks: Ints) -> "BlockSet":
        """The blocks at these ascending positions. Consecutive ones share this set's vectors."""
        heights = self.row_start[blocks + 1] - self.row_start[blocks]
        column_start = starts_of(self.sizes[blocks])
        row_start = starts_of(heights)
        columns: slice | Ints
        rows: slice | Ints
        if len(blocks) and blocks[-1] - blocks[0] == len(blocks) - 1:
            columns = slice(self.column_start[blocks[0]], self.column_start[blocks[-1] + 1])
            rows = slice(self.row_start[blocks[0]], self.row_start[blocks[-1] + 1])
        else:
            columns = self.columns_of(blocks)
            rows = spans(self.row_start[blocks], heights)
        local = rows_of(self.local, rows)
        # The rows hold only their own block's columns, so renumbering those is a shift for each block.
        shift = (self.column_start[blocks] - column_start[:-1]).astype(local.indices.dtype)
        indices = local.indices - np.repeat(shift, np.diff(local.indptr[row_start]))
        return BlockSet(
            ids=self.ids[blocks],
            column_start=column_start,
            row_start=row_start,
            cost=self.cost[columns],
            lower=self.lower[columns],
            upper=self.upper[columns],
            integer=self.integer[columns],
            local=sparse.csr_array((local.data, indices, local.indptr), (row_start[-1], column_start[-1])),
            row_lower=self.row_lower[rows],
            row_upper=self.row_upper[rows],
            usage=self.usage[:, columns],
            oracle_paths=self.oracle_paths,
            oracle_of=self.oracle_of[blocks],
        )
