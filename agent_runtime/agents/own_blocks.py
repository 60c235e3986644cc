"""A primal agent's side of recovery, for blocks from a source. `sourced_recovery.py` has the steps."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from agent_runtime.agents import messages as m
from agent_runtime.decomposition.blockset import BlockSet
from agent_runtime.decomposition.conditioning import SmallLimits
from agent_runtime.decomposition.iterate import Iterate
from agent_runtime.decomposition.sourced import SourcedShares
from agent_runtime.formats.solution import solution_lines
from agent_runtime.methods.protocol import PrimalWork
from agent_runtime.model.arrays import Floats
from agent_runtime.model.errors import BlockError, InputError, NoOptimum
from agent_runtime.model.source import Source
from agent_runtime.model.sourcing import build
from agent_runtime.model.verify import verify
from agent_runtime.recovery.core import nearest_to_a_tie
from agent_runtime.recovery.rounding import round_outside


class OwnBlocks:
    """Builds blocks, and answers for those that its agent holds. It raises `BlockError` for `m.SOURCE`."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._shares = SourcedShares(source)
        self._iterate: Iterate | None = None  # from `Weigh` until `Divide`
        self._rounded: Floats | None = None  # from `Divide` until the last `Verify`
        self._last: m.SourceAnswer | None = None

    def build(self, ranges: Sequence[range]) -> BlockSet:
        """The blocks of these ascending ranges."""
        try:
            return self._shares.build(ranges)
        except (InputError, NoOptimum) as error:
            raise BlockError(m.SOURCE, str(error), infeasible=isinstance(error, NoOptimum)) from error

    def forget(self) -> None:
        """The agent's share has changed, so a recovery that was under way is void."""
        self._iterate = self._rounded = None

    def answer(self, request: m.SourceRequest, blocks: BlockSet, method: PrimalWork) -> m.SourceAnswer | None:
        """Do what is asked, or repeat the last answer. None for a request that is older than that."""
        if self._last is None or request.number > self._last.number:
            if isinstance(request, m.Weigh):
                self._last = self._weigh(request, blocks, method)
            elif isinstance(request, m.Divide):
                self._last = self._divide(request, blocks)
            elif isinstance(request, m.Verify):
                self._last = self._verify(request, blocks)
            else:
                assert isinstance(request, m.Measure)
                ends = blocks.column_start[blocks.ids.searchsorted(request.pieces)]
                self._last = m.Measured(request.epoch, request.number, ends[:, 1] - ends[:, 0])
        return self._last if self._last.number == request.number else None

    def _weigh(self, request: m.Weigh, blocks: BlockSet, method: PrimalWork) -> m.Weighed:
        self._rounded = None
        self._iterate = method.iterate()
        return m.Weighed(request.epoch, request.number, blocks.usage @ self._iterate.point(blocks))

    def _divide(self, request: m.Divide, blocks: BlockSet) -> m.Divided:
        assert self._iterate is not None
        # Recovery takes a block's id for its position.
        own = replace(self._iterate, plan_block=blocks.ids.searchsorted(self._iterate.plan_block))
        self._iterate = None
        rng = np.random.default_rng(request.seed)
        inside = nearest_to_a_tie(blocks, own, request.prices, request.size, rng)
        x = round_outside(blocks, own, inside, lambda: request.correction, rng)
        np.rint(x, out=x, where=blocks.integer)
        chosen = np.flatnonzero(inside)
        columns = blocks.columns_of(chosen)
        listed = inside[own.plan_block]
        start = Iterate(
            own.x[columns],
            own.margin[chosen],
            np.searchsorted(chosen, own.plan_block[listed]),
            own.plan_weight[listed],
            own.plan_values[np.repeat(listed, blocks.sizes[own.plan_block])],
        )
        x[columns] = 0.0
        self._rounded = x
        core = blocks.take(chosen)
        return m.Divided(request.epoch, request.number, core, start, blocks.usage @ x, float(blocks.cost @ x))

    def _verify(self, request: m.Verify, blocks: BlockSet) -> m.Verified:
        """Against the source's own rows, which are built anew, and not against those that were priced."""
        wanted = range(request.first, request.last)
        try:
            problem = build(self._source, wanted)
        except InputError as error:
            raise BlockError(m.SOURCE, str(error)) from error
        ends = blocks.column_start[blocks.ids.searchsorted([wanted.start, wanted.stop])]
        columns = slice(*ends)
        if not np.array_equal(-problem.c if problem.maximize else problem.c, blocks.cost[columns]):
            raise BlockError(
                m.SOURCE,
                f"{self._source} returned other blocks when it was asked again for {wanted.start} up to "
                f"{wanted.stop}; it must return the same each time, so seed whatever is random in it",
            )
        x = np.zeros(len(problem.c)) if self._rounded is None else self._rounded[columns].copy()
        x[blocks.columns_of(blocks.ids.searchsorted(request.given)) - ends[0]] = request.values
        x += 0.0  # no negative zeros
        if ends[1] == len(blocks.cost):
            self._rounded = None
        verdict = verify(problem, x)
        fault = verdict.fault
        if fault is None and self._shares.has_small_limits:
            fault = SmallLimits.of(problem).fault(x)
        terms = blocks.cost[columns] * x
        text = b"".join(solution_lines(problem, x)) if request.with_text and fault is None else b""
        return m.Verified(
            request.epoch,
            request.number,
            fault=fault,
            violation=verdict.max_violation,
            cost=float(terms.sum()),
            terms=float(np.abs(terms).sum()),
            usage=(problem.A @ x)[problem.A.shape[0] - self._source.rows :],
            x=x,
            text=np.frombuffer(text, np.uint8),
        )
