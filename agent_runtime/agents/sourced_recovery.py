"""The coordinator's side of recovery, where the blocks stay with the agents.

1. `Weigh`: the agents tell their iterates' usage.
2. `Divide`: each sends the blocks that are nearest to a tie, and rounds the others so that their usage stays.
3. The usual recovery solves that core as a problem of its own, in what the others leave of the limits.
4. `Verify`: a piece at a time, the agents check their blocks with the core's plans put in, and send the
   values, which go straight to a file. The coordinator checks the coupling rows from the sums.
"""

import logging
import math
from collections.abc import Callable, Generator, Mapping
from dataclasses import dataclass, replace
from itertools import accumulate, count, pairwise
from typing import Any, Protocol, TypeVar

import numpy as np

from agent_runtime.agents import messages as m
from agent_runtime.agents.holdings import Holdings
from agent_runtime.agents.messages import Address
from agent_runtime.agents.rounds import RetryPolicy, Round
from agent_runtime.decomposition.incumbent import Incumbent
from agent_runtime.decomposition.iterate import Iterate
from agent_runtime.decomposition.sourced import Outline, SourcedIncumbent, SummedSolution, core_of
from agent_runtime.model.arrays import Floats, Ints, starts_of
from agent_runtime.model.source import pieces
from agent_runtime.model.status import BoundSource, Stage
from agent_runtime.model.verify import TOLERANCE, excess
from agent_runtime.recovery.core import first_size
from agent_runtime.recovery.stages import PARAMETERS as STAGES

logger = logging.getLogger(__name__)

RETRY = RetryPolicy(least=5.0, share=1.0)  # the answers are large, so they are asked for again seldom
FEW_PIECES = 8  # of one agent
T = TypeVar("T")
A = TypeVar("A", bound=m.SourceAnswer)
Asking = Generator[Round[Any], None, T]
Given = Callable[[range], tuple[Ints, Floats]]  # for a piece: the blocks that are given, and their values


def core_sizes(rows: int) -> list[int]:
    """The blocks in each core that is tried, for this many coupling rows."""
    sizes = [first_size(rows)]
    while (larger := sizes[-1] * STAGES.core_growth) <= STAGES.largest_core:
        sizes.append(larger)
    return sizes


class Spool(Protocol):
    """Takes a solution a piece at a time. The last that was kept stays whole until the next is."""

    with_text: bool  # whether it wants the lines of solution.sol
    earlier: tuple[Floats, Stage] | None  # the solution of the run that this one resumes

    def begin(self, columns: int) -> None:
        """Drop what was written since the last `keep`, and start again."""

    def write(self, first_column: int, x: Floats, text: bytes) -> None:
        """Store a piece."""

    def keep(self, objective: float) -> Floats:
        """The solution is verified. Returns all its values, which are not read into memory."""


@dataclass(frozen=True, eq=False)
class SourcedCore:
    """The blocks `ids` as a problem of their own, for recovery to put solutions into `incumbent`."""

    ids: Ints
    incumbent: Incumbent
    iterate: Iterate
    complete: bool  # it has all blocks, so what is proved of it holds for the whole


class _Numbered(Round[A]):
    """Several rounds follow one epoch, so an answer must also be to this very request."""

    def accept(self, sender: Address, message: m.Message, now: float) -> None:
        asked = self.missing.get(sender)
        if isinstance(message, m.SourceAnswer) and getattr(asked, "number", None) == message.number:
            super().accept(sender, message, now)


class SourcedRecovery:
    """Its methods are steps of the coordinator's flow."""

    def __init__(self, incumbent: Incumbent, holdings: Holdings, spool: Spool, seed: int) -> None:
        assert isinstance(incumbent, SourcedIncumbent) and isinstance(incumbent.decomposition, Outline)
        self._incumbent = incumbent
        self._outline = incumbent.decomposition
        self._spool = spool
        self._rng = np.random.default_rng(seed)
        self._numbers = count(1)
        self._holdings = holdings

    @property
    def _pieces(self) -> dict[Address, list[range]]:
        """The blocks of each agent that has any, in the pieces in which they are verified."""
        holdings = self._holdings
        return {
            agent: [piece for held in holdings.ranges(agent) for piece in pieces(held.start, held.stop)]
            for agent in holdings.active
        }

    def begin(self, epoch: int) -> Asking[None]:
        """Verify the solution of an earlier run as any other."""
        if self._spool.earlier is None:
            return
        x, found_by = self._spool.earlier
        columns = yield from self._measure(epoch)
        if len(x) == max(own.stop for own in columns.values()):

            def given(piece: range) -> tuple[Ints, Floats]:
                return np.arange(piece.start, piece.stop), x[columns[piece]]

            yield from self._verify(epoch, given, found_by)
        if self._incumbent.best is None:
            self._incumbent.warnings.append("the stored solution does not fit what the source now returns")
        self._spool.earlier = None

    def divide(self, epoch: int, prices: Floats, size: int) -> Asking[SourcedCore]:
        """Have the agents round all but about `size` blocks, and make a problem of those."""
        outline = self._outline
        shares = {agent: sum(map(len, own)) / len(outline.labels) for agent, own in self._pieces.items()}
        weighed = yield from self._ask(dict.fromkeys(shares, m.Weigh(epoch, 0)), m.Weighed)
        used = np.sum([answer.usage for answer in weighed.values()], axis=0)
        correction = np.clip(used, outline.lower, outline.upper) - used
        asked = {
            agent: m.Divide(
                epoch, 0, prices, math.ceil(share * size), share * correction, int(self._rng.integers(2**62))
            )
            for agent, share in shares.items()
        }
        parts = list((yield from self._ask(asked, m.Divided)).values())
        before = starts_of(np.array([len(part.core) for part in parts]))
        starts = [
            replace(part.start, plan_block=part.start.plan_block + first)
            for part, first in zip(parts, before, strict=False)
        ]
        outside = np.sum([part.usage for part in parts], axis=0), sum(part.cost for part in parts)
        incumbent = Incumbent(
            core_of(outline, [part.core for part in parts], *outside), self._incumbent.target_gap
        )
        incumbent.prove(self._incumbent.bound, BoundSource.PRICES)
        ids = np.concatenate([part.core.ids for part in parts])
        logger.info("the agents have rounded all but %d blocks", len(ids))
        return SourcedCore(ids, incumbent, Iterate.join(starts), complete=len(ids) == len(outline.labels))

    def conclude(self, epoch: int, core: SourcedCore, *, needed: bool) -> Asking[None]:
        """Take over what recovery has found for the core.

        Verifying many pieces takes as long as many passes. So a point that misses the gap is then dropped,
        unless it is `needed`.
        """
        found = core.incumbent
        if core.complete and found.proof is not None and found.proof.by != BoundSource.PRICES:
            self._incumbent.prove(found.bound, found.proof.by)
        self._incumbent.whole_model |= core.complete and found.whole_model
        best = found.best
        if best is None or best.value >= self._incumbent.value:
            return
        if not (needed or found.solved or max(map(len, self._pieces.values())) <= FEW_PIECES):
            return
        column_start = found.decomposition.blocks.column_start

        def given(piece: range) -> tuple[Ints, Floats]:
            # The core has one agent's blocks after another's, so a piece's are consecutive in it.
            places = np.flatnonzero((piece.start <= core.ids) & (core.ids < piece.stop))
            first = places[0] if len(places) else 0
            return core.ids[places], best.x[column_start[first] : column_start[first + len(places)]]

        yield from self._verify(epoch, given, best.found_by)

    def _measure(self, epoch: int) -> Asking[dict[range, slice]]:
        """Each piece's columns in the whole solution."""
        held = self._pieces
        asked = {agent: m.Measure(epoch, 0, m.table_of(own)) for agent, own in held.items()}
        widths: dict[range, int] = {}
        for agent, answer in (yield from self._ask(asked, m.Measured)).items():
            widths.update(zip(held[agent], answer.widths.tolist(), strict=True))
        in_order = sorted(widths, key=lambda piece: piece.start)
        ends = pairwise(accumulate((widths[piece] for piece in in_order), initial=0))
        return {piece: slice(*own) for piece, own in zip(in_order, ends, strict=True)}

    def _verify(self, epoch: int, given: Given, found_by: Stage) -> Asking[None]:
        outline = self._outline
        spool = self._spool
        held = self._pieces
        columns = yield from self._measure(epoch)
        spool.begin(max(own.stop for own in columns.values()))
        usage = np.zeros(len(outline.lower))
        cost = terms = violation = 0.0
        for turn in range(max(map(len, held.values()))):
            due = {agent: own[turn] for agent, own in held.items() if turn < len(own)}
            asked = {
                agent: m.Verify(epoch, 0, piece.start, piece.stop, *given(piece), spool.with_text)
                for agent, piece in due.items()
            }
            for agent, answer in (yield from self._ask(asked, m.Verified)).items():
                if answer.fault is not None:
                    logger.info("the point is no solution: %s", answer.fault)
                    return
                spool.write(columns[due[agent]].start, answer.x, answer.text.tobytes())
                usage += answer.usage
                cost += answer.cost
                terms += answer.terms
                violation = max(violation, answer.violation)
        beyond = excess(usage, outline.lower, outline.upper)
        if not np.all(beyond <= TOLERANCE):
            logger.info("the point breaks coupling row '%s'", outline.row_name(int(beyond.argmax())))
        elif (value := cost + outline.offset) < self._incumbent.value:
            x = spool.keep(outline.sign * value)
            violation = max(violation, float(beyond.max(initial=0.0)))
            self._incumbent.adopt(SummedSolution(x, value, violation, found_by, terms, usage))

    def _ask(self, requests: Mapping[Address, m.SourceRequest], wanted: type[A]) -> Asking[dict[Address, A]]:
        """Give the requests their number. The answers are in the requests' order."""
        number = next(self._numbers)
        numbered: dict[Address, m.Message] = {
            agent: replace(request, number=number) for agent, request in requests.items()
        }
        asked = _Numbered(next(iter(requests.values())).epoch, numbered, wanted, RETRY)
        yield asked
        return {agent: asked.answers[agent] for agent in requests}
