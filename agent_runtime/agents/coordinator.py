"""The coordinator: it sets the problem, runs the method's epochs through the barrier, and collects iterates.

Its logic is one generator, `_flow`, that yields whatever it waits for: a `Round` of answers, or a task for
the driver. One epoch is `_epoch`, which ends with the closed barrier, and then `_dual_step` if the method
asks for one. When a primal agent is replaced or evicted, the flow is dropped and begun again in a new epoch.
"""

import logging
import math
from collections.abc import Generator
from dataclasses import asdict, dataclass, replace
from enum import Enum, auto
from typing import Any, TypeVar

import numpy as np

from agent_runtime.agents import messages as m
from agent_runtime.agents.holdings import Holdings
from agent_runtime.agents.host_sums import HostSums
from agent_runtime.agents.layout import Layout
from agent_runtime.agents.messages import Address, Message, Outgoing
from agent_runtime.agents.mover import Mover
from agent_runtime.agents.relay import snapshots
from agent_runtime.agents.rounds import Answer, BarrierRound, RetryPolicy, Round, SetupRound
from agent_runtime.agents.sourced_recovery import SourcedCore, SourcedRecovery, Spool, core_sizes
from agent_runtime.agents.trace import Trace
from agent_runtime.decomposition.iterate import Iterate
from agent_runtime.methods import method_named, rebalances
from agent_runtime.methods.protocol import Barrier, Directive, DualStep, Steering, Stepped
from agent_runtime.model.errors import InputError, NoOptimum, RunError
from agent_runtime.model.status import Status, StopReason

logger = logging.getLogger(__name__)

T = TypeVar("T")
CROWD = 64  # primal agents; see `BarrierRound.debounce`
DEBOUNCE_SECONDS = 0.005
COLLECT_RETRY = RetryPolicy(least=5.0, share=1.0)  # an iterate is large, so it is asked for again seldom


class TaskKind(Enum):
    """What the driver does with a collected iterate."""

    CHECKPOINT = auto()  # save the state
    EARLY = auto()  # try briefly for a solution, though the method has not asked for it
    RECOVER = auto()  # try briefly for a solution
    FIRST_SOLUTION = auto()  # try until there is one
    FINISH = auto()  # try for as long as it pays


_BY_URGENCY = (TaskKind.RECOVER, TaskKind.EARLY, TaskKind.CHECKPOINT)  # one iterate serves only the first


@dataclass(frozen=True, eq=False)
class DriverTask:
    """Work for the driver between two epochs; it calls `Coordinator.task_done` afterwards."""

    kind: TaskKind
    iterate: Iterate | None
    core: SourcedCore | None = None  # what the iterate is of, if the blocks stay with the agents


Flow = Generator[Round[Any] | DriverTask, None, T]


class Coordinator:
    """A driver passes on what it hears, then sends what `advance` returns, until `stop_reason` is set."""

    def __init__(
        self,
        steering: Steering,
        layout: Layout,
        start: Iterate | None = None,
        epoch: int = 0,
        spool: Spool | None = None,
    ) -> None:
        self.steering = steering
        self.layout = layout
        self.epoch = epoch
        self.iterate = start  # the last one collected; a replacement starts from it
        self.trace = Trace(layout, steering)
        self.finishing = False  # the last task has begun, so the agents are no longer needed
        self.stop_reason: StopReason | None = None
        self.collect_seconds = 0.0  # how long the last collection of iterates took
        self.began_at: float | None = None  # when the first epoch opened
        self._settings = settings = steering.settings
        self._last_epoch = math.inf if settings.max_epochs is None else epoch + settings.max_epochs
        self._swaps = method_named(settings.method).swaps_sums and len(layout.duals) > 1
        self._retry = RetryPolicy.under(settings.network, len(layout.primals))
        self._holdings = Holdings(layout)
        blocks = steering.decomposition.blocks
        takes_sums = method_named(settings.method).takes_host_sums
        self._host_sums = HostSums(blocks, len(layout.primals), allowed=takes_sums)
        held = blocks if spool is None else None
        self._mover = Mover(held, self._holdings, self.trace, self._retry) if rebalances(settings) else None
        self.sourced = (
            None
            if spool is None
            else SourcedRecovery(steering.incumbent, self._holdings, spool, settings.seed)
        )
        self._rounded: Iterate | None = None  # the agents' own roundings of `iterate`
        self._collected_in = -1  # the epoch of `iterate`
        self._requested: set[TaskKind] = set()
        self._joined: set[Address] = set()
        self._not_ready = {*layout.primals, *layout.duals}
        self._out: list[Outgoing] = []
        self._now = 0.0
        self._start_over = False  # a primal agent was replaced, so the epoch must be dropped
        self._waiting: Round[Any] | DriverTask | None = None
        self._steps = self._flow()

    @property
    def task(self) -> DriverTask | None:
        """What the driver must do before the flow can go on."""
        return self._waiting if isinstance(self._waiting, DriverTask) else None

    @property
    def working(self) -> list[Address]:
        """The primal agents that hold blocks. Those that proved too slow or too far away hold none."""
        return self._holdings.active

    @property
    def wake_at(self) -> float:
        """When `advance` must be called even if nothing is heard."""
        if not isinstance(self._waiting, Round):
            return math.inf
        return min(self._waiting.wake_at, self._evict_at(self._waiting))

    def added(self, agent: Address, why: str, now: float) -> None:
        """A further primal agent will join. It is idle until blocks move to it."""
        assert self._mover is not None
        self._not_ready.add(agent)
        self._mover.added(agent)
        self.trace.busy[agent] = 0.0
        self.trace.event("join", agent, why, now)

    def joined(self, agent: Address, host: int | None = None) -> None:
        """The agent can be reached, for the first time or again. It can reach the others of its `host`."""
        self._host_sums.host_of[agent] = host
        if agent in self._not_ready and agent not in self._joined:
            self._out.append((agent, self._setup_of(agent)))
        elif agent in self._not_ready and agent.role == "primal" and not self._holdings.ranges(agent):
            self._out.append((agent, m.Ping(self.epoch)))  # no round would ask an idle one again
        self._joined.add(agent)

    def replaced(self, agent: Address) -> None:
        """The agent is gone, and a new one that knows nothing will join in its place."""
        self._joined.discard(agent)
        self._not_ready.add(agent)
        # A dual agent keeps no state, so the repeated request is all that a new one needs.
        self._start_over |= bool(self._holdings.ranges(agent))
        if self._mover is not None and agent.role == "primal":
            self._mover.replaced(agent)

    def suspect(self, agents: list[Address]) -> None:
        """These agents may be out of reach, so that a late answer is not for being busy."""
        if self._mover is not None:
            self._mover.suspect([agent for agent in agents if agent.role == "primal"])

    def receive(self, sender: Address, message: Message, now: float) -> None:
        """Take in an agent's message. Raises `NoOptimum` or `RunError` if a block has failed."""
        if isinstance(message, m.PeerBlock):
            self._out.append((m.PRIMALS, message))
        elif isinstance(message, m.BlockFailed) and message.block == m.SOURCE:
            if message.infeasible:
                raise NoOptimum(Status.INFEASIBLE, message.text)
            raise (InputError if self.began_at is None else RunError)(message.text)
        elif isinstance(message, m.BlockFailed):
            decomposition = self.steering.decomposition
            name = decomposition.block_name(message.block)
            if message.infeasible:
                why = message.text + decomposition.block_hint(message.block)
                raise NoOptimum(Status.INFEASIBLE, f"block '{name}' is infeasible by itself: {why}")
            raise RunError(f"block '{name}': {message.text}")
        elif isinstance(message, m.Ready):
            if message.has_setup:
                self._not_ready.discard(sender)
                if self._mover is not None and sender.role == "primal":
                    self._mover.ready.add(sender)
                if isinstance(self._waiting, Round):
                    self._out += self._waiting.on_ready(sender)
            elif sender in self._not_ready:
                self._out.append((sender, self._setup_of(sender)))
        elif isinstance(message, m.HostSum):
            self._host_sums.on_sum(sender, message, now)
        elif isinstance(message, m.TrialResult) and self._mover is not None:
            self._mover.on_trial(sender, message, now)
        elif isinstance(message, m.Assigned) and not self._holdings.confirm(sender, message.version):
            logger.debug("%s confirmed a share that has changed since", sender)
        elif isinstance(self._waiting, Round):
            self._waiting.accept(sender, message, now)

    def request(self, kind: TaskKind) -> None:
        """Ask for a checkpoint, a recovery or the finish, at the next gap between two epochs."""
        self._requested.add(kind)

    def task_done(self) -> None:
        """The driver has done `task`."""
        self._waiting = None

    def abandon(self) -> None:
        """Stop waiting for the agents, and finish from the last iterate that they gave."""
        if self.sourced is not None:  # there is no solution without them
            self.request(TaskKind.FINISH)
            return
        self.steering.has_iterate = False
        logger.info("epoch %d: no time is left to wait for the agents", self.epoch)
        self._steps = self._finish(TaskKind.FINISH, StopReason.TIME_LIMIT)
        self._waiting = None
        self.finishing = True

    def advance(self, now: float) -> list[Outgoing]:
        """Run the flow as far as what was received allows. Returns the messages to send."""
        self._now = now
        waiting = self._waiting
        if isinstance(waiting, Round) and not self._start_over and now >= self._evict_at(waiting):
            assert self._mover is not None
            self._start_over = self._mover.evict(waiting, now)
        if self._start_over and self.task is None and not self.finishing:
            self.trace.end(now)
            logger.debug("epoch %d is dropped, as a primal agent was replaced or evicted", self.epoch)
            self._start_over = False
            self._waiting = None
            self._steps = self._flow()
        while self.stop_reason is None and self.task is None:
            waiting = self._waiting
            if isinstance(waiting, Round) and waiting.missing:
                self._out += self._as_deliverable(waiting.due(now))
                break
            try:
                self._waiting = next(self._steps)
            except StopIteration as stop:
                self.stop_reason = stop.value
            else:
                if isinstance(self._waiting, Round):
                    self._out += self._waiting.open(now)
        out = self._out
        self._out = []
        if self._mover is not None:
            out = self._mover.out + out
            self._mover.out = []
        return out

    def _evict_at(self, waiting: Round[Any]) -> float:
        if self._mover is None or not waiting.missing or self.epoch >= self._last_epoch:
            return math.inf
        return self._mover.evict_at(waiting)

    def _as_deliverable(self, repeats: list[Outgoing]) -> list[Outgoing]:
        """An agent that is not ready is asked only whether its set-up came."""
        return [
            (agent, m.Ping(self.epoch) if agent in self._not_ready else message)
            for agent, message in repeats
            if agent in self._joined or agent.number == m.EVERY
        ]

    def _flow(self) -> Flow[StopReason]:
        """Wait for the agents, then do what the method's steering asks for, step by step."""
        needed = self._not_ready & {*self._holdings.active, *self.layout.duals}
        setup = SetupRound(self.epoch, dict.fromkeys(sorted(needed), m.Ping(self.epoch)), m.Ready)
        yield setup
        self.steering.has_iterate = False
        if self._mover is not None:
            if self.began_at is None:
                self._mover.balance.setup_seconds = self._now - setup.began
            yield from self._mover.hand_out(self.epoch, self.iterate)
        if self.sourced is not None:
            yield from self.sourced.begin(self.epoch)
        steps = self.steering.run()
        reply: Barrier | Stepped | None = None
        reports: list[m.Report] = []
        while True:
            try:
                step = steps.send(reply)
            except StopIteration:
                return (yield from self._finish(TaskKind.FINISH, StopReason.NO_IMPROVEMENT))
            if isinstance(step, DualStep):
                assert isinstance(reply, Barrier), "a dual step follows a barrier"
                reply = yield from self._dual_step(reply, reports, step)
                continue
            if not isinstance(step, Directive):
                self.request(TaskKind.RECOVER)
            if (reason := (yield from self._between_epochs())) is not None:
                return reason
            reply = None
            if isinstance(step, Directive):
                if step.movable and not (yield from self._move_blocks()):
                    return (yield from self._flow())  # which hands out the shares, and has plans found anew
                reports = yield from self._epoch(step)
                senders = [agent.number for agent in self._holdings.active]
                everyone = senders[-1] == len(senders) - 1
                reply = replace(
                    _barrier_of(reports), closed_at=self._now, senders=None if everyone else senders
                )

    def _move_blocks(self) -> Flow[bool]:
        """Make the move that is due, if there is one. Returns whether all blocks still have their pools."""
        mover = self._mover
        if (
            mover is None
            or not self.steering.has_iterate
            or (plan := mover.balance.plan(mover.ready)) is None
        ):
            return True
        if not mover.carries_pools(plan):
            moved = mover.adopt(plan, self.epoch, self._now)
            return not moved
        yield from mover.release(plan, self.epoch)
        if mover.adopt(plan, self.epoch, self._now):
            yield from mover.hand_out(self.epoch, self.iterate)
        return True

    def _between_epochs(self) -> Flow[StopReason | None]:
        """Do the tasks that were requested. Returns why the run ends here, if it does."""
        steering = self.steering
        self.trace.end(self._now)
        if self.epoch >= self._last_epoch:
            return (yield from self._finish(TaskKind.FIRST_SOLUTION, StopReason.MAX_EPOCHS))
        if steering.has_iterate and TaskKind.FINISH in self._requested:
            return (yield from self._finish(TaskKind.FINISH, StopReason.TIME_LIMIT))
        if steering.has_iterate and self._requested and not steering.incumbent.solved:
            iterate = None if self.sourced else (yield from self._collect())
            kind = next(kind for kind in _BY_URGENCY if kind in self._requested)
            self._requested -= set(_BY_URGENCY)
            if self.sourced is None or kind is TaskKind.CHECKPOINT:
                yield DriverTask(kind, iterate)
            else:
                yield from self._recover_on_cores(self.sourced, kind)
        return StopReason.GAP if steering.incumbent.solved else None

    def _epoch(self, directive: Directive) -> Flow[list[m.Report]]:
        """Broadcast the order, and wait for the barrier to close. Returns the reports in sender order."""
        self.epoch += 1
        if self.began_at is None:
            self.began_at = self._now
        logger.debug("epoch %d: %s, with a tick limit of %d", self.epoch, directive.kind, directive.ticks)
        self.trace.begin(self.epoch, directive, self._now)
        order = m.Order(self.epoch, directive, summers=self._host_sums.summers(self._holdings.active))
        orders: dict[Address, Message] = dict.fromkeys(self._holdings.active, order)
        sums = self._host_sums.expect(order, self._retry)
        if self._mover is not None:
            self._mover.before_epoch(self.epoch, directive, self._now)
        must_call = directive.ticks > 1 and not self._settings.synchronous
        debounce = DEBOUNCE_SECONDS if len(orders) > CROWD and not self._settings.simulate else 0.0
        barrier = BarrierRound(
            self.epoch,
            orders,
            m.Report,
            self._retry,
            shared=True,
            must_call=must_call,
            debounce=debounce,
            patience=directive.patience,
        )
        yield barrier
        if sums is not None:
            yield sums
            self.trace.count_repeats(sums)
        self.trace.barrier(barrier)
        if self._mover is not None:
            self._mover.after_epoch(barrier, directive, self._now)
        return self._host_sums.merged({primal: barrier.answers[primal] for primal in self._holdings.active})

    def _dual_step(self, barrier: Barrier, reports: list[m.Report], step: DualStep) -> Flow[Stepped]:
        """Send each dual agent its snapshot of the barrier, and join the prices that come back."""
        requests = snapshots(self.epoch, barrier, step, self.layout)
        sums: list[m.Sums] = []
        if self._swaps:
            sums = yield from self._ask_duals(requests, m.Sums, shared=False)
            requests = dict.fromkeys(requests, m.Swap(self.epoch, step, [part.sums for part in sums]))
        blocks = yield from self._ask_duals(requests, m.PriceBlock, shared=self._swaps)
        self.trace.dual_step([report.usage_checksums[step.usage] for report in reports], sums, blocks)
        self.trace.host_sums(self._host_sums.checksums(step.usage))
        prices = np.concatenate([np.zeros(0), *(block.prices for block in blocks)])
        return Stepped(prices, [block.data for block in blocks])

    def _ask_duals(
        self, requests: dict[Address, Message], wanted: type[Answer], *, shared: bool
    ) -> Flow[list[Answer]]:
        asked = Round(self.epoch, dict(requests), wanted, self._retry, shared=shared)
        yield asked
        self.trace.count_repeats(asked)
        return [asked.answers[dual] for dual in self.layout.duals]

    def _collect(self) -> Flow[Iterate | None]:
        """The iterate for recovery: the agents' own roundings, if they made them."""
        if self.steering.has_iterate and self._collected_in != self.epoch:
            requests: dict[Address, Message] = dict.fromkeys(self._holdings.active, m.Collect(self.epoch))
            asked = Round(self.epoch, requests, m.Collected, COLLECT_RETRY, shared=True)
            yield asked
            self.collect_seconds = self._now - asked.began
            parts = {primal: asked.answers.pop(primal) for primal in self._holdings.active}
            sizes = self.steering.decomposition.blocks.sizes
            self.iterate = self._holdings.joined_iterate(
                {a: part.iterate for a, part in parts.items()}, sizes
            )
            self._collected_in = self.epoch
            if self._settings.rounding == "nearest":
                rounded = {agent: part.rounded for agent, part in parts.items() if part.rounded is not None}
                self._rounded = Iterate.of(self._holdings.joined_columns(rounded, sizes), len(sizes))
        return self._rounded if self._settings.rounding == "nearest" else self.iterate

    def _finish(self, kind: TaskKind, reason: StopReason) -> Flow[StopReason]:
        """End the relaxation with one last recovery, unless the gap is already met."""
        self.trace.end(self._now)
        if self.sourced is not None:
            yield from self._recover_on_cores(self.sourced, kind)
        elif not self.steering.incumbent.solved:
            iterate = yield from self._collect()
            self.finishing = True
            yield DriverTask(kind, iterate)
        return StopReason.GAP if self.steering.incumbent.solved else reason

    def _recover_on_cores(self, sourced: SourcedRecovery, kind: TaskKind) -> Flow[None]:
        """Recover where the blocks stay with the agents. A last attempt tries ever larger cores."""
        steering = self.steering
        incumbent = steering.incumbent
        for size in core_sizes(len(steering.prices)):
            enough = incumbent.solved or (kind is TaskKind.FIRST_SOLUTION and incumbent.best is not None)
            if enough or not steering.has_iterate:
                return
            core = yield from sourced.divide(self.epoch, steering.prices, size)
            yield DriverTask(kind, core.iterate, core)
            last = kind in (TaskKind.FINISH, TaskKind.FIRST_SOLUTION)
            pressed = self._settings.time_limit is not None and incumbent.best is None
            yield from sourced.conclude(self.epoch, core, needed=last or pressed)
            if core.complete or not last:
                return

    def _setup_of(self, agent: Address) -> Message:
        decomposition = self.steering.decomposition
        settings = asdict(self._settings)
        if agent.role == "dual":
            rows = self.layout.rows_of(agent)
            alone = len(self.layout.duals) == 1
            return m.DualSetup(
                self.epoch, settings, rows.start, decomposition.lower[rows], decomposition.upper[rows], alone
            )
        ranges = self._holdings.ranges(agent)
        if (source := decomposition.problem.source) is not None:
            return m.SourceSetup(self.epoch, settings, source, m.table_of(ranges))
        blocks = decomposition.blocks
        usual = self.layout.usual_columns(agent, blocks)
        if not ranges:
            return m.PrimalSetup(self.epoch, settings, None, None, usual)
        own = blocks.take(np.concatenate([np.arange(held.start, held.stop) for held in ranges]))
        iterate = self.iterate
        start = iterate and Iterate.join([iterate.share(blocks, held.start, held.stop) for held in ranges])
        return m.PrimalSetup(self.epoch, settings, own, start, usual)


def _barrier_of(reports: list[m.Report]) -> Barrier:
    return Barrier(
        [report.contribution for report in reports],
        [report.ticks for report in reports],
        [report.updates for report in reports],
        [report.seconds for report in reports],
    )
