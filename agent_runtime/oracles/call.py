"""What passes between `Oracle.minimise` and the groups of parts that do the work."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from agent_runtime.model.arrays import Floats, Ints, spans

# Some of a group's parts. A part's place in its group's arrays is its lane.
Lanes = slice | Ints


@dataclass(frozen=True, eq=False)
class Call:
    """A request to minimise over some blocks, with room for the answer."""

    chosen: Ints
    columns: slice | Ints  # the chosen blocks' columns in the set
    start: Ints  # where each chosen block begins in `cost` and `x`
    cost: Floats
    x: Floats
    doubt: Floats  # for each chosen block, how far its minimum may be below its plan's cost
    gap: float
    deadline: float | None  # on time.monotonic()

    def select(self, owner: Ints) -> tuple[Ints, Ints]:
        """Of the parts with these ascending owners: those of chosen blocks, and their blocks' places."""
        first, last = self.chosen.searchsorted([owner[0], owner[-1] + 1])
        wanted = self.chosen[first:last]
        begin = owner.searchsorted(wanted)
        counts = owner.searchsorted(wanted, side="right") - begin
        return spans(begin, counts), np.repeat(np.arange(first, last), counts)

    def tiles(self, owner: Ints, size: int) -> Iterator[tuple[Lanes, Ints]]:
        """As `select`, at most `size` parts at a time, and as a slice where they are consecutive."""
        lanes, places = self.select(owner)
        count = -(-len(lanes) // size)
        for tile in range(count):
            begin, end = tile * len(lanes) // count, (tile + 1) * len(lanes) // count
            consecutive = lanes[end - 1] - lanes[begin] == end - 1 - begin
            some = slice(lanes[begin], lanes[end - 1] + 1) if consecutive else lanes[begin:end]
            yield some, places[begin:end]


class Group(Protocol):
    """Parts that are solved in the same way."""

    def minimise(self, call: Call) -> None:
        """Write the plans of the chosen parts to `call.x`, and add to `call.doubt` where not exact."""
