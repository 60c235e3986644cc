"""Decompositions of a problem with a source: an agent's share, the coordinator's outline, and a core."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from agent_runtime.decomposition import conditioning, magnitudes, scaling
from agent_runtime.decomposition.blockset import BlockSet
from agent_runtime.decomposition.decompose import Decomposition, decompose
from agent_runtime.decomposition.incumbent import Incumbent, Solution
from agent_runtime.model.arrays import Floats, rows_of
from agent_runtime.model.errors import InputError
from agent_runtime.model.names import LazyNames
from agent_runtime.model.problem import Problem
from agent_runtime.model.source import Source, pieces
from agent_runtime.model.sourcing import build
from agent_runtime.model.structure import Structure, structure_of


class SourcedShares:
    """Builds an agent's blocks. Their columns are the source's, in its order."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.has_small_limits = False  # in any block so far; see `SmallLimits`

    def build(self, ranges: Sequence[range]) -> BlockSet:
        """The blocks of these ascending ranges. Raises as `decompose` does."""
        wanted = [piece for held in ranges for piece in pieces(held.start, held.stop)]
        return BlockSet.join(_Lazy(wanted, self._piece))

    def _piece(self, wanted: range) -> BlockSet:
        """A big-M is left as it is: how far it may shrink depends on the other blocks, through the limits."""
        source = self.source
        problem = build(source, wanted)
        decomposition = decompose(problem, keep_big_ms=True)
        if len(decomposition.columns) != len(problem.c):
            raise InputError(
                f"{source} returned blocks that share a variable; tie copies of it by coupling rows"
            )
        self.has_small_limits |= len(decomposition.small_limits) > 0
        height = problem.A.shape[0]
        usage = rows_of(problem.A, slice(height - source.rows, height))
        return replace(decomposition.blocks, ids=np.arange(wanted.start, wanted.stop), usage=usage)


@dataclass(frozen=True)
class _Lazy(Sequence[BlockSet]):
    """Each piece is built when it is read."""

    wanted: list[range]
    make: Callable[[range], BlockSet]

    def __len__(self) -> int:
        return len(self.wanted)

    def __getitem__(self, index: Any) -> Any:
        return self.make(self.wanted[index])

    def __iter__(self) -> Iterator[BlockSet]:
        return map(self.make, self.wanted)


@dataclass(frozen=True, eq=False)
class Outline(Decomposition):
    """What the coordinator knows of a problem with a source: its coupling rows, and no block or column."""

    @classmethod
    def of(cls, problem: Problem) -> "Outline":
        """The outline of a problem from `Problem.from_source`."""
        assert problem.source is not None
        rows = problem.source.rows
        none = np.zeros(0, dtype=np.int64)
        empty = np.zeros(0)
        start = np.zeros(1, dtype=np.int64)
        usage = sparse.csr_array((rows, 0))
        blocks = BlockSet(
            none, start, start, empty, empty, empty, none > 0, usage[:0], empty, empty, usage, [], none
        )
        unscaled = scaling.Constraints(empty, empty, usage, problem.row_lower, problem.row_upper, none > 0)
        return cls(
            problem=problem,
            structure=Structure(np.full(rows, -1), none, none, none),
            blocks=blocks,
            lower=problem.row_lower,
            upper=problem.row_upper,
            columns=none,
            rows=np.arange(rows),
            labels=np.broadcast_to(0, problem.source.blocks),  # it tells only how many there are
            small_limits=conditioning.SmallLimits(problem, scaling.Scaled(unscaled, np.ones(rows), empty)),
        )

    @property
    def integral_objective(self) -> bool:
        """It is not known to be."""
        return False

    def block_name(self, block: int) -> str:
        """Only the agents know a block's name, so this gives its number in the source."""
        return f"#{block}"


def core_of(outline: Outline, parts: Sequence[BlockSet], used: Floats, cost: float) -> Decomposition:
    """These blocks as a minimised problem of their own, with the others' usage and cost taken as given."""
    blocks = BlockSet.join(parts)
    ids = blocks.ids
    count = len(blocks)
    rows = len(used)
    # Recovery works from the rows alone. The agents' own oracles may not be importable here.
    blocks = replace(blocks, ids=np.arange(count), oracle_paths=[], oracle_of=np.full(count, -1, np.int32))
    lower, upper = outline.lower - used, outline.upper - used
    names = outline.problem.row_names
    height = blocks.local.shape[0]
    problem = Problem(
        blocks.cost,
        integrality=blocks.integer,
        bounds=(blocks.lower, blocks.upper),
        constraints=[(blocks.local, blocks.row_lower, blocks.row_upper), (blocks.usage, lower, upper)],
        blocks=blocks.block_of,
        row_blocks=np.repeat([*range(count), -1], [*np.diff(blocks.row_start), rows]),
        offset=outline.offset + cost,
        row_names=LazyNames(height + rows, lambda row: names[row - height] if row >= height else f"#{row}"),
        block_names=LazyNames(count, lambda block: outline.block_name(int(ids[block]))),
    )
    magnitudes.check_coefficients(problem)
    return Decomposition(
        problem=problem,
        structure=structure_of(problem),
        blocks=blocks,
        lower=lower,
        upper=upper,
        columns=np.arange(len(blocks.cost)),
        rows=height + np.arange(rows),
        labels=blocks.ids,
        small_limits=conditioning.SmallLimits.of(problem),
    )


@dataclass(frozen=True, eq=False)
class SummedSolution(Solution):
    """A solution that the agents verified, with the sums that they reported. `x` is mapped from a file."""

    terms: float  # the sum of the sizes of the objective's terms
    usage: Floats


class SourcedIncumbent(Incumbent):
    """It cannot verify a point itself, as it has no block."""

    def adopt(self, solution: SummedSolution) -> None:
        """Keep a solution whose blocks and coupling rows have all been verified."""
        with self._lock:
            self.best = solution
            self._drop_refuted()

    def _terms_and_usage(self) -> tuple[float, Floats]:
        assert isinstance(self.best, SummedSolution)
        return self.best.terms, self.best.usage
