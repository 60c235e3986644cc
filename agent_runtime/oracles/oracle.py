"""One oracle for a set of blocks: it finds each block's fastest exact method from the matrix alone."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Protocol

import numpy as np

from agent_runtime.decomposition.blockset import BlockSet
from agent_runtime.model.arrays import Floats, Ints, starts_of
from agent_runtime.model.errors import BlockError
from agent_runtime.oracles.box import Box
from agent_runtime.oracles.parts import split
from agent_runtime.oracles.protocol import Group, Kind, Request
from agent_runtime.oracles.registry import ORACLES
from agent_runtime.oracles.user import UserBlocks

SECTION = 2**19  # columns and entries that are compiled or priced at a time; it bounds temporary memory


def _names(oracles: Sequence[Kind]) -> tuple[str, ...]:
    """Each name once. The first five keep their places, by which programs may know them."""
    return tuple(
        dict.fromkeys(["box", "diagram", "highs", "user", "search", *(kind.name for kind in oracles)])
    )


class Costs(Protocol):
    """A cost for each column: an array, or what works out only those that are asked for."""

    def __getitem__(self, columns: slice | Ints, /) -> Floats: ...


@dataclass(frozen=True, eq=False)
class Priced:
    """The chosen blocks' plans one after another; for each, its cost and a proved bound on the minimum."""

    x: Floats
    value: Floats
    bound: Floats
    fractional: bool = False  # whether some are only points of their LP, which `relax` allows


class Oracle:
    """Minimises linear costs over each of a set's blocks.

    Parameters
    ----------
    blocks
        The blocks to price.
    oracles
        The oracles to choose from, in order.

    Attributes
    ----------
    names
        The oracles' names. `KINDS` has those of the usual oracles.
    kinds
        For each block, a place in `names`. A block whose parts get different oracles counts as the last.
    """

    KINDS = _names(ORACLES)

    def __init__(self, blocks: BlockSet, oracles: Sequence[Kind] = ORACLES) -> None:
        self.blocks = blocks
        self.names = _names(oracles)
        self.kinds = np.full(len(blocks), self.names.index("box"), dtype=np.int8)
        self._oracles = oracles
        self._impossible = np.zeros(len(blocks), dtype=bool)
        work = blocks.column_start[:-1] + blocks.local.indptr[blocks.row_start[:-1]]
        self._edges = np.append(np.flatnonzero(np.diff(work // SECTION, prepend=-1)), len(blocks))
        self._sections = [self._compile(first, last) for first, last in pairwise(self._edges.tolist())]

    def minimise(
        self,
        cost: Costs,
        chosen: Ints | None = None,
        *,
        gap: float = 0.0,
        seconds: float | None = None,
        cheap: bool = False,
        relax: bool = False,
    ) -> Priced:
        """Price the blocks at the ascending positions `chosen`, or all. `cost` covers all of the set.

        HiGHS may stop at the relative `gap`, and shares `seconds` among its blocks; each still gets a plan.
        If `cheap`, it does little more than solve the LPs, and with `relax` their optima may be the plans.
        A block that is unbounded gets a far plan and the bound -inf. Raises `BlockError` for a block with
        no plan, or whose own oracle fails.
        """
        blocks = self.blocks
        chosen = np.arange(len(blocks)) if chosen is None else np.asarray(chosen, dtype=np.int64)
        if self._impossible[chosen].any():
            block = int(blocks.ids[chosen[self._impossible[chosen].argmax()]])
            raise BlockError(block, "its fixed variables break one of its rows", infeasible=True)
        end = None if seconds is None else time.monotonic() + seconds
        start = starts_of(blocks.sizes[chosen])
        x, value, error = np.empty(start[-1]), np.empty(len(chosen)), np.zeros(len(chosen))
        fractional = np.zeros(len(chosen), dtype=bool)
        cuts = chosen.searchsorted(self._edges).tolist()
        for groups, (first, last) in zip(self._sections, pairwise(cuts), strict=True):
            if first == last:
                continue
            some, own_x = chosen[first:last], x[start[first] : start[last]]
            columns: slice | Ints
            if some[-1] - some[0] == len(some) - 1:
                columns = slice(blocks.column_start[some[0]], blocks.column_start[some[-1] + 1])
            else:
                columns = blocks.columns_of(some)
            deadline = self._deadline(end, chosen[first:], len(some))
            own_start = start[first : last + 1] - start[first]
            own_cost = np.asarray(cost[columns], dtype=float)
            marks = fractional[first:last] if relax else None
            request = Request(
                some,
                columns,
                own_start,
                own_cost,
                own_x,
                error[first:last],
                gap,
                deadline,
                cheap or relax,
                marks,
            )
            for group in groups:
                group.minimise(request)
            value[first:last] = np.add.reduceat(own_cost * own_x, own_start[:-1])
        return Priced(x, value, value - error, bool(fractional.any()))

    def _deadline(self, end: float | None, waiting: Ints, count: int) -> float | None:
        """The end of the time for the first `count` of the waiting blocks. Only HiGHS needs any."""
        if end is None or count == len(waiting):
            return end
        slow, now = self.kinds[waiting] == self.names.index("highs"), time.monotonic()
        return now + (end - now) * (slow[:count].sum() + 1) / (slow.sum() + 1)

    def _compile(self, first: int, last: int) -> list[Group]:
        """The groups that between them set every column of the blocks at positions `first:last`."""
        blocks = self.blocks
        parts, plain, impossible = split(blocks, first, last)
        self._impossible[impossible] = True
        groups: list[Group] = [Box(blocks, int(blocks.column_start[first]), plain)] if plain.any() else []
        for kind in self._oracles:
            if len(parts):
                found, taken = kind.compile(parts, blocks)
                groups += found
                self.kinds[parts.owner[taken]] = self.names.index(kind.name)
                parts = parts.take(~taken)
        assert not len(parts), "the last oracle must take any part"
        own = first + np.flatnonzero(blocks.oracle_of[first:last] >= 0)
        if len(own):
            groups.append(UserBlocks(blocks, own))
            self.kinds[own] = self.names.index("user")
        return groups
