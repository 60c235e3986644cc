"""A pilot: the method is first run on a few of the blocks, each of which stands for many.

Most passes of a large model only bring the prices near their optimum, and the usage of a random few tells
that nearly as well as all blocks do. A pilot proves nothing, and only its prices are kept.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from agent_runtime.decomposition.blockset import BlockSet
from agent_runtime.decomposition.iterate import Iterate
from agent_runtime.methods.newton.parameters import PILOT
from agent_runtime.methods.newton.payloads import PilotRequest
from agent_runtime.methods.newton.primal import NewtonPrimal
from agent_runtime.methods.protocol import (
    Contribution,
    Directive,
    Ending,
    Payload,
    Recover,
    Share,
    Steps,
)
from agent_runtime.model.arrays import Floats, Ints
from agent_runtime.model.errors import NoOptimum
from agent_runtime.settings import Settings


def pilot_share(blocks: int, rows: int) -> float | None:
    """The share of the blocks for a pilot; None if that is too large to save anything."""
    share = (PILOT.blocks + PILOT.blocks_per_row * rows) / blocks
    return share if rows and share <= PILOT.largest_share else None


def as_pilot(steps: Steps[Ending], share: float, stalled: Callable[[], bool], seconds: float) -> Steps[bool]:
    """Make a steering's `steps` on this share of the blocks. Says whether its prices came near their optimum.

    It is given up once it has `stalled`, or after so many `seconds`. The few blocks may be infeasible where
    all are not, so a proof of that only ends the pilot too.
    """
    reply = None
    closed_at: list[float] = []
    while not stalled() and len(closed_at) < PILOT.most_epochs:
        try:
            step = steps.send(reply)
        except StopIteration as stop:
            return stop.value == Ending.CONVERGED
        except NoOptimum:
            return False
        if isinstance(step, Recover):
            return True
        if isinstance(step, Directive):
            if closed_at and closed_at[-1] - closed_at[0] > seconds:
                return False
            assert isinstance(step.data, Payload)
            reply = yield Directive(
                "pilot", step.prices, data=PilotRequest(share, step.data), iterating=False
            )
            closed_at.append(reply.closed_at)
        else:
            reply = yield step
    return False


class PilotedPrimal(NewtonPrimal):
    """A primal agent's work on all its blocks, and while a pilot lasts, on a few of them."""

    def __init__(self, blocks: BlockSet, settings: Settings, start: Iterate | None) -> None:
        super().__init__(blocks, settings, start)
        self._few: NewtonPrimal | None = None
        self._settings = settings

    def tick(self, directive: Directive, number: int) -> float:
        """A tick of whichever the directive is for."""
        request = directive.data
        if not isinstance(request, PilotRequest):
            self._few = None
            return super().tick(directive, number)
        if self._few is None:
            few = stand_ins(self.blocks, request.share, self._settings.seed)
            self._few = NewtonPrimal(few, self._settings, None)
        return request.share * self._few.tick(replace(directive, data=request.inner), number)

    def contribute(self, directive: Directive) -> Contribution:
        """The answer, likewise."""
        if not isinstance(directive.data, PilotRequest):
            return super().contribute(directive)
        assert self._few is not None
        return self._few.contribute(replace(directive, data=directive.data.inner))

    def move(self, blocks: BlockSet, gained: Sequence[Share]) -> None:
        """A pilot begins anew."""
        self._few = None
        super().move(blocks, gained)


def stand_ins(blocks: BlockSet, share: float, seed: int) -> BlockSet:
    """About this share of the blocks, each with its cost and usage times the number that it stands for."""
    rng = np.random.default_rng([seed, int(blocks.ids[0])])
    chosen, stands_for = _drawn(_chances(blocks, share), rng)
    few = blocks.take(chosen)
    factor = stands_for[few.block_of]
    usage = few.usage.copy()
    usage.data *= factor[usage.indices]
    return replace(few, cost=factor * few.cost, usage=usage)


def _chances(blocks: BlockSet, share: float) -> Floats:
    """A block's chance follows its part in the rows, so a slack or a large plant is sure of a place."""
    width = np.minimum(blocks.upper - blocks.lower, PILOT.widest)
    part = np.zeros(len(blocks))
    usage = blocks.usage
    for first, last in zip(usage.indptr[:-1].tolist(), usage.indptr[1:].tolist(), strict=True):
        columns = usage.indices[first:last]
        reach = np.abs(usage.data[first:last]) * width[columns]
        if (total := reach.sum()) > 0:
            np.add.at(part, blocks.block_of[columns], reach / total)
    even = PILOT.even_share + (1 - PILOT.even_share) * part / (part.mean() or 1.0)
    return np.minimum(share * even, 1.0)


def _drawn(chances: Floats, rng: np.random.Generator) -> tuple[Ints, Floats]:
    """Systematic sampling in a random order: the number drawn is as expected, and at least one."""
    chances = chances / min(chances.sum(), 1.0)
    order = rng.permutation(len(chances))
    marks = np.floor(np.concatenate([[0.0], chances[order].cumsum()]) + rng.uniform(0.01, 0.99))
    chosen = np.sort(order[np.diff(marks) > 0])
    return chosen, 1.0 / chances[chosen]
