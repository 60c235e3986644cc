"""The coordinator's side of moving blocks between primal agents.

A planned move is made just before a pass. The donors send copies of the blocks' pools (`Release`), and then
every agent whose share changes is told its new one (`Assign`). No epoch opens until those with blocks have
confirmed, so each block counts exactly once at every barrier. An agent that is left idle is not waited for.

An agent that is far too late to be asked for anything is *evicted*. Its blocks go to the others with the
last collected iterate, and the epoch is dropped, as if it had died.
"""

import logging
import math
from collections import Counter
from collections.abc import Generator
from dataclasses import dataclass
from typing import Any

import numpy as np

from agent_runtime.agents import messages as m
from agent_runtime.agents.balance import PARAMETERS as BALANCE
from agent_runtime.agents.balance import Balance, Plan
from agent_runtime.agents.gauges import Gauges
from agent_runtime.agents.holdings import Holdings, runs_of
from agent_runtime.agents.messages import Address, Message, Outgoing
from agent_runtime.agents.rounds import BarrierRound, RetryPolicy, Round
from agent_runtime.agents.trace import Trace
from agent_runtime.decomposition.blockset import BlockSet
from agent_runtime.decomposition.iterate import Iterate
from agent_runtime.methods.protocol import Directive, Share
from agent_runtime.model.arrays import Ints

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class MoverParameters:
    """When an agent is evicted, and when an idle one is tried again. All are empirical."""

    late_factor: float = 3.0  # an agent is late at this many times the usual agent's time,
    pools_passes: float = 2.0  # plus a move's cost, plus so many passes for the pools that would be lost
    # That is enough if its trials are slow or its host silent. Else it may have met a hard block, so it gets
    silent_factor: float = 15.0  # this many times the longest epoch so far,
    silent_seconds: float = 1.0  # and at least this.
    many_blocks: int = 50  # An agent with fewer gets longer, as its pass is more a matter of luck.
    patience_growth: float = 2.0  # each eviction makes the next wait so many times as long
    retrial_seconds: float = 0.25  # before an idle agent's first trial,
    retrial_growth: float = 2.0  # and the pause grows by this factor each time,
    longest_retrial: float = 30.0  # up to this
    repeat_factor: float = 5.0  # a move's messages are large, so they are repeated this much more seldom
    most_carried: int = 20_000  # blocks of a source that move with their pools; more begin without


PARAMETERS = MoverParameters()
Rounds = Generator[Round[Any], None, None]


class Mover:
    """Watches the barriers, and makes the moves that `Balance` finds due. It sends what is put in `out`."""

    def __init__(self, blocks: BlockSet | None, holdings: Holdings, trace: Trace, retry: RetryPolicy) -> None:
        """`blocks` is None if the agents build them from a source."""
        self.out: list[Outgoing] = []
        self.ready: set[Address] = set()  # the primal agents that have been set up
        self._blocks = blocks
        self._holdings = holdings
        self._trace = trace
        self._retry = RetryPolicy(PARAMETERS.repeat_factor * retry.least, share=1.0)
        self._gauges = Gauges()
        sizes: Ints = np.ones(len(holdings.owner), dtype=np.int8)
        if blocks is not None:
            sizes = blocks.sizes + np.diff(blocks.local.indptr[blocks.row_start])
        self.balance = Balance(holdings, self._gauges, sizes)
        self._released: dict[range, Iterate] = {}  # pools on their way
        self._trials_due = True  # for the active agents
        self._retrial_at: dict[Address, float] = {}  # for each idle one
        self._retrials: Counter[Address] = Counter()
        self._evictions = 0
        self._last_pass: int | None = None  # its epoch
        self._longest_epoch = 0.0
        self._in_pass = False
        self._watched: tuple[Round[Any] | None, int, float] = (None, 0, math.inf)  # see `evict_at`

    def added(self, agent: Address) -> None:
        """A new agent has joined the run, with no blocks."""
        self.balance.newcomers.add(agent)
        self._retrial_at[agent] = 0.0

    def replaced(self, agent: Address) -> None:
        """The agent is gone. Its successor is set up with its share as that then is."""
        self.ready.discard(agent)
        self._gauges.forget(agent)
        self._trials_due = True
        self._holdings.confirm(agent, self._holdings.version)

    def suspect(self, agents: list[Address]) -> None:
        """Count these agents as slow, until they answer a trial."""
        self._gauges.unanswered.update(agents)
        self._trials_due = True
        self._watched = (None, 0, math.inf)

    def on_trial(self, agent: Address, result: m.TrialResult, now: float) -> None:
        """Take in a trial's result."""
        self._gauges.on_result(agent, result, now)

    def before_epoch(self, epoch: int, directive: Directive, now: float) -> None:
        """Send the trials that are due. They go ahead of the order, so that no tick delays them."""
        self._in_pass = directive.movable
        due = self._holdings.active if self._trials_due else []
        self._trials_due = False
        for agent in due:
            self.out += self._gauges.trials_for(agent, epoch, now)
        for agent in [agent for agent, at in self._retrial_at.items() if at <= now]:
            if agent not in self.ready:
                continue
            self._postpone_retrial(agent, now)
            self._dismiss(agent, epoch)
            self.out += self._gauges.trials_for(agent, epoch, now)

    def after_epoch(self, barrier: BarrierRound, directive: Directive, now: float) -> None:
        """Learn from a closed barrier."""
        self._in_pass = False
        if directive.movable or not self._trials_due:  # or an agent was late with an easy answer
            self._longest_epoch = max(self._longest_epoch, now - barrier.began)
        for agent, report in barrier.answers.items():
            self._gauges.on_answer(agent, barrier.answered_at[agent] - barrier.began, report.seconds)
        if directive.movable:
            reports = [barrier.answers[agent] for agent in self._holdings.active]
            seconds = np.array([report.seconds * directive.ticks / report.ticks for report in reports])
            epochs = barrier.epoch - (self._last_pass or barrier.epoch - 1)
            self._trials_due |= self.balance.record(seconds, epochs, self.ready)
            self._last_pass = barrier.epoch

    def carries_pools(self, plan: Plan) -> bool:
        """Pools travel through the coordinator, which with a source is to stay small however many move."""
        moving = int(np.count_nonzero(self._holdings.owner != plan.owner))
        return self._blocks is not None or moving <= PARAMETERS.most_carried

    def release(self, plan: Plan, epoch: int) -> Rounds:
        """Fetch the pools of the blocks that are to move."""
        owner = self._holdings.owner
        moving = [run for run in _stretches(owner, plan.owner) if owner[run[0]] != plan.owner[run[0]]]
        wanted: dict[Address, list[range]] = {}
        for run in moving:
            wanted.setdefault(Address("primal", int(owner[run[0]])), []).append(run)
        requests: dict[Address, Message] = {
            a: m.Release(epoch, m.table_of(runs)) for a, runs in wanted.items()
        }
        asked = Round(epoch, requests, m.Released, self._retry)
        yield asked
        self._trace.count_repeats(asked)
        self._released = {}
        for agent, runs in wanted.items():
            self._released.update(zip(runs, asked.answers[agent].starts, strict=True))

    def adopt(self, plan: Plan, epoch: int, now: float) -> bool:
        """Give the blocks their new owners; `hand_out` must follow before any epoch.

        Returns False, and does nothing, if an idle agent that was to get some has been lost since the plan.
        """
        before = self._holdings.owner
        was_active = self._holdings.active
        moved = before != plan.owner
        takers = {Address("primal", number) for number in np.unique(plan.owner[moved]).tolist()}
        if not takers <= {*self.ready, *was_active}:
            self._released = {}
            return False
        pairs, counts = np.unique([before[moved], plan.owner[moved]], axis=1, return_counts=True)
        for (source, target), count in zip(pairs.T.tolist(), counts.tolist(), strict=True):
            donor = Address("primal", source)
            taker = Address("primal", target)
            usual = "its share took longer than the others'" if taker in was_active else f"{taker} had none"
            why = plan.reasons.get(donor, usual)
            logger.info("epoch %d: %d blocks move from %s to %s, as %s", epoch, count, donor, taker, why)
            self._trace.move(donor, taker, count, why, now)
        self._holdings.change(plan.owner)
        self.balance.moved()
        for agent in self._holdings.active:
            self._retrial_at.pop(agent, None)
        for agent in sorted(set(was_active) - set(self._holdings.active)):
            self._gauges.forget(agent)
            self._postpone_retrial(agent, now)
            self._dismiss(agent, epoch)
        return True

    def hand_out(self, epoch: int, fallback: Iterate | None) -> Rounds:
        """Tell the agents their new shares. Blocks whose pools were not released start from `fallback`."""
        holdings = self._holdings
        self._in_pass = False
        untold = [agent for agent in holdings.active if agent in holdings.unconfirmed]
        if untold:
            requests: dict[Address, Message] = {a: self._assignment(a, epoch, fallback) for a in untold}
            asked = Round(epoch, requests, m.Assigned, self._retry)
            yield asked
            self._trace.count_repeats(asked)
        self._released = {}

    def evict_at(self, waiting: Round[Any]) -> float:
        """When to give up on those that a round still waits for."""
        watched, answers, at = self._watched
        if watched is not waiting or answers != len(waiting.answers):
            at = self._deadline(waiting)
            self._watched = waiting, len(waiting.answers), at
        return at

    def evict(self, waiting: Round[Any], now: float) -> bool:
        """Give the blocks of the agents that are overdue to others. Returns whether any moved."""
        waited = now - waiting.began
        overdue = self._suspects(waiting) if waited < self._silence_allowed(waiting) else waiting.missing
        reasons = dict.fromkeys(overdue, f"it had not answered after {waited:.2f} s")
        plan = self.balance.plan_without(reasons, self.ready) if reasons else None
        if plan is None:
            self._trials_due = True
            later = waiting.began + self._silence_allowed(waiting)
            self._watched = waiting, len(waiting.answers), later if later > now else math.inf
            return False
        self._evictions += 1
        return self.adopt(plan, waiting.epoch, now)

    def _deadline(self, waiting: Round[Any]) -> float:
        if waiting.wanted in (m.Released, m.Assigned, m.HostSum):  # few are asked, and for unequal work
            usual = self.balance.move_seconds
        elif waiting.wanted in (m.Report, m.Collected) and len(waiting.answered_at) >= len(waiting.missing):
            times = list(waiting.answered_at.values())
            usual = times[(len(times) + len(waiting.missing) - 1) // 2] - waiting.began
        else:
            return math.inf
        cost = self.balance.move_seconds + PARAMETERS.pools_passes * self.balance.pass_seconds
        growth = PARAMETERS.patience_growth**self._evictions
        return waiting.began + growth * (PARAMETERS.late_factor * usual + cost)

    def _silence_allowed(self, waiting: Round[Any]) -> float:
        """How long to wait for an agent that is not known to be slow."""
        if self._last_pass is None:  # nothing tells yet how long its blocks may take
            return math.inf
        longest = max(self._longest_epoch, self.balance.move_seconds)
        seconds = max(PARAMETERS.silent_factor * longest, PARAMETERS.silent_seconds)
        if self._in_pass:
            fewest = min(sum(map(len, self._holdings.ranges(agent))) for agent in waiting.missing)
            seconds *= max(PARAMETERS.many_blocks / fewest, 1.0)
        return seconds * PARAMETERS.patience_growth**self._evictions

    def _suspects(self, waiting: Round[Any]) -> list[Address]:
        """Those of the missing agents that are known to be slow."""
        slowness = self._gauges.slowness()
        known = self._gauges.unanswered | self.balance.far_links().keys()
        return [a for a in waiting.missing if a in known or slowness.get(a, 1.0) > BALANCE.very_slow]

    def _postpone_retrial(self, agent: Address, now: float) -> None:
        pause = PARAMETERS.retrial_seconds * PARAMETERS.retrial_growth ** self._retrials[agent]
        self._retrials[agent] += pause < PARAMETERS.longest_retrial
        self._retrial_at[agent] = now + min(pause, PARAMETERS.longest_retrial)

    def _dismiss(self, agent: Address, epoch: int) -> None:
        """Until an idle agent hears that it is, it works on every order in vain."""
        if agent in self._holdings.unconfirmed:
            self.out.append((agent, self._assignment(agent, epoch, None)))

    def _assignment(self, agent: Address, epoch: int, fallback: Iterate | None) -> m.Assign:
        pieces = self._holdings.pieces(agent)
        gained = [share for run, sure in pieces if not sure for share in self._shares(run, fallback)]
        kept = m.table_of([run for run, sure in pieces if sure])
        return m.Assign(epoch, self._holdings.version, kept, gained)

    def _shares(self, run: range, fallback: Iterate | None) -> list[Share | m.UnbuiltShare]:
        """These blocks with their pools. Only here does a move read the blocks themselves."""
        within = sorted((r for r in self._released if r[0] in run and r[-1] in run), key=lambda r: r[0])
        starts: dict[range, Iterate | None] = {part: self._released[part] for part in within}
        if sum(map(len, within)) < len(run):
            starts = {run: None}
            if fallback is not None and self._blocks is not None:
                starts[run] = fallback.share(self._blocks, run.start, run.stop)
        if self._blocks is None:
            return [m.UnbuiltShare(r.start, r.stop, start) for r, start in starts.items()]
        return [Share(self._blocks.take(np.arange(r.start, r.stop)), start) for r, start in starts.items()]


def _stretches(before: Ints, after: Ints) -> list[range]:
    """The ranges of blocks that have one old owner and one new."""
    return runs_of(before * (int(after.max()) + 1) + after)
