"""The primal agent: between two barriers it ticks at its own pace, always at the epoch's prices."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, cast

import numpy as np

from agent_runtime.agents.agent import Agent
from agent_runtime.agents.checksums import MIXED, sent_checksum, version_of
from agent_runtime.agents.host_sums import NOBODY, Summer
from agent_runtime.agents.messages import (
    Address,
    Assign,
    Assigned,
    Call,
    Collect,
    Collected,
    Message,
    Order,
    Part,
    PeerBlock,
    PrimalSetup,
    Release,
    Released,
    Report,
    Search,
    Searched,
    Setup,
    SourceRequest,
    SourceSetup,
    Trial,
    TrialResult,
    UnbuiltShare,
    ranges_of,
)
from agent_runtime.decomposition.blockset import BlockSet
from agent_runtime.decomposition.iterate import Iterate
from agent_runtime.methods import method_named
from agent_runtime.methods.nearest import round_nearest
from agent_runtime.methods.protocol import Contribution, Directive, Share
from agent_runtime.settings import Settings

if TYPE_CHECKING:
    from agent_runtime.agents.own_blocks import OwnBlocks
    from agent_runtime.methods.protocol import Payload
    from agent_runtime.recovery.remote import Job

Chore = Collect | Release | Assign | SourceRequest

TRIAL_TICKS = 0.05  # what a trial counts as, where ticks are given a length
TRIAL_SIZE = 3000  # numbers that it sums in a plain loop, which takes about 0.1 ms


@dataclass
class _Epoch:
    number: int
    directive: Directive
    summer: int  # who is to get its usages
    ticks: int = 0
    updates: int = 0
    seconds: float = 0.0
    price_version: int = MIXED
    contribution: Contribution | None = None
    report: Report | None = None


class PrimalAgent(Agent):
    """It answers an `Order` with a `Report`, a `Collect` with its share of the iterate, and a `Search`.

    Each step of `work` is one tick, so that a `Call` can arrive between any two. It reports after the
    order's last tick or, once it is called, as soon as it has made one update. With nothing else
    to do, it lets the method catch up on what the call cut short.
    """

    def __init__(self, address: Address) -> None:
        super().__init__(address)
        self.peers: dict[int, PeerBlock] = {}  # the newest block heard from each other primal agent
        self.summer = Summer(address.number)
        self._epoch: _Epoch | None = None
        self._called = -1  # the last epoch whose barrier is known to be called
        self._search: Search | None = None  # it goes before all other work
        self._last_search = 0
        self._chores: list[Chore] = []  # at most one of a kind; they go before ticks
        self._trials: list[Trial] = []
        self._on_trial: Trial | None = None  # it has been computed, and its time is awaited
        self._holds_blocks = False
        self._own: OwnBlocks | None = None  # if its blocks are from a source
        self._usual_columns: int | None = None
        self._version = 0  # of its share
        self._catch_up_ticks = 0.0  # the size of a step between the epochs; 0 if there is nothing to do then

    def spent(self, seconds: float) -> None:
        """Add to the epoch's computing time, and report if that was its last step."""
        if self._on_trial is not None:
            self._send(TrialResult(self._on_trial.epoch, self._on_trial.sent_at, seconds))
            self._on_trial = None
            return
        epoch = self._epoch
        if epoch is None or epoch.report is not None:
            return
        epoch.seconds += seconds
        if epoch.contribution is not None:
            epoch.report = Report(
                epoch.number,
                epoch.contribution if epoch.summer == NOBODY else replace(epoch.contribution, usages=[]),
                epoch.ticks,
                epoch.updates,
                epoch.seconds,
                epoch.price_version,
                len(self.peers),
                [
                    sent_checksum(self.address.number, usage.rows, usage.curvature)
                    for usage in epoch.contribution.usages
                ],
            )
            self._send_report(epoch)
            patience = epoch.directive.patience
            if patience is not None and epoch.seconds > 0:
                self._catch_up_ticks = patience.step * epoch.ticks / epoch.seconds

    def _send_report(self, epoch: _Epoch) -> None:
        assert epoch.report is not None and epoch.contribution is not None
        self._send(epoch.report)
        if epoch.summer != NOBODY:
            part = Part(epoch.number, self.address.number, epoch.summer, epoch.contribution.usages)
            (self.summer.on_part if epoch.summer == self.address.number else self._send)(part)
        if self.summer.result is not None:
            self._send(self.summer.result)

    def _set_up(self, setup: Setup) -> None:
        self._settings = Settings(**setup.settings)
        self._newest = setup.epoch  # orders up to here were meant for the agent that this one replaces
        if isinstance(setup, SourceSetup):
            from agent_runtime.agents.own_blocks import OwnBlocks  # slow to import, and seldom needed

            self._own = OwnBlocks(setup.source)
            if len(setup.ranges):
                self._start(self._own.build(ranges_of(setup.ranges)), None)
                self._usual_columns = len(self._blocks.cost)
            return
        assert isinstance(setup, PrimalSetup)
        self._usual_columns = setup.usual_columns
        if setup.blocks is not None:
            self._start(setup.blocks, setup.start)

    def _start(self, blocks: BlockSet, start: Iterate | None) -> None:
        self._blocks = blocks
        self._method = method_named(self._settings.method).primal(blocks, self._settings, start)
        self._holds_blocks = True

    def _receive(self, message: Message) -> None:
        epoch = self._epoch
        if isinstance(message, Order):
            if message.called:
                self._called = max(self._called, message.epoch)
            if message.epoch > self._newest and self._holds_blocks:
                self._newest = message.epoch
                self._chores = [chore for chore in self._chores if isinstance(chore, Assign)]
                summer = self.summer.on_order(message.epoch, message.summers)
                self._epoch = _Epoch(message.epoch, message.directive, summer)
            elif epoch is not None and message.epoch == epoch.number and epoch.report is not None:
                self._send_report(epoch)
        elif isinstance(message, Part):
            self.summer.on_part(message)
        elif isinstance(message, Call):
            self._called = max(self._called, message.epoch)
        elif isinstance(message, Collect | Release):
            # An iterate is as large as the blocks, so a repeat makes it again rather than keeping it.
            if epoch is not None and message.epoch == epoch.number:
                self._add_chore(message)
        elif isinstance(message, Assign):
            if message.version > self._version:
                self._version = message.version
                self._add_chore(message)
            elif not self._chores:
                self._send(Assigned(message.epoch, self._version))
        elif isinstance(message, SourceRequest) and self._holds_blocks:
            self._add_chore(message)
        elif isinstance(message, Trial):
            self._trials.append(message)
        elif isinstance(message, Search) and message.number > self._last_search:
            self._last_search = message.number
            self._search = message
        elif isinstance(message, PeerBlock) and message.origin != self.address.number:
            known = self.peers.get(message.origin)
            if known is None or (message.epoch, message.tick) > (known.epoch, known.tick):
                self.peers[message.origin] = message

    def _add_chore(self, message: Chore) -> None:
        self._chores = [*(chore for chore in self._chores if type(chore) is not type(message)), message]

    def _busy(self) -> bool:
        if self._search is not None:
            return True
        epoch = self._epoch
        if self._on_trial is not None:  # nothing else may add to its time
            return False
        if self._trials or self._chores or self.summer.due:
            return True
        if epoch is None:
            return False
        return epoch.contribution is None or (epoch.report is not None and self._catch_up_ticks > 0)

    def _work(self, update: bool) -> float:
        if (search := self._search) is not None:
            self._search = None
            self._send(Searched(search.epoch, search.number, cast("Job[Payload]", search.job).solve()))
            return 0.0
        if self._trials:
            self._on_trial = self._trials.pop(0)
            sum(number * number for number in range(TRIAL_SIZE))
            return TRIAL_TICKS
        if self._chores:
            self._do(self._chores.pop())
            return 0.0
        if self.summer.due:
            self._send(self.summer.add_up())
            return 0.0
        columns = len(self._blocks.cost)  # a tick is as long as the share is large
        return self._work_on_epoch(update) * (columns / (self._usual_columns or columns))

    def _work_on_epoch(self, update: bool) -> float:
        epoch = self._epoch
        assert epoch is not None
        if epoch.contribution is not None:
            size = self._method.catch_up(self._catch_up_ticks)
            self._catch_up_ticks *= size > 0
            return size
        size = 0.0 if self._is_over(epoch) else self._tick(epoch, update)
        if self._is_over(epoch):
            epoch.contribution = self._method.contribute(epoch.directive)
        return size

    def _is_over(self, epoch: _Epoch) -> bool:
        return epoch.ticks >= epoch.directive.ticks or (self._called >= epoch.number and epoch.updates > 0)

    def _tick(self, epoch: _Epoch, update: bool) -> float:
        epoch.ticks += 1
        # The paper's Assumption 3: whatever the dice say, every epoch has an update.
        last_chance = not epoch.updates and (
            epoch.ticks == epoch.directive.ticks or self._called >= epoch.number
        )
        if not (update or last_chance):
            return 1.0
        size = self._update(epoch, epoch.directive)
        if self._settings.exchange and epoch.directive.iterating:
            point = self._method.iterate().point(self._blocks)
            self._send(PeerBlock(epoch.number, self.address.number, epoch.ticks, point))
        return size

    def _update(self, epoch: _Epoch, directive: Directive) -> float:
        """The method's own step. The prices' version is taken here, at each use, and not on their arrival."""
        version = version_of(epoch.number, directive.prices)
        epoch.price_version = version if not epoch.updates or version == epoch.price_version else MIXED
        size = self._method.tick(directive, epoch.updates)
        epoch.updates += 1
        return size

    def _do(self, chore: Chore) -> None:
        if isinstance(chore, SourceRequest):
            assert self._own is not None
            if (answer := self._own.answer(chore, self._blocks, self._method)) is not None:
                self._send(answer)
        elif isinstance(chore, Assign):
            self._take_share(chore)
            self._send(Assigned(chore.epoch, chore.version))
        elif self._epoch is not None and self._epoch.contribution is not None:
            iterate = self._method.iterate()
            blocks = self._blocks
            if isinstance(chore, Release):
                starts = [iterate.take(run, blocks.ids, blocks.sizes) for run in ranges_of(chore.ranges)]
                self._send(Released(chore.epoch, starts))
            else:
                nearest = self._settings.rounding == "nearest"
                rounded = round_nearest(blocks, iterate.point(blocks)) if nearest else None
                self._send(Collected(chore.epoch, iterate, rounded))

    def _take_share(self, assign: Assign) -> None:
        """Drop the epoch in hand, since no answer over the old share may count any more."""
        self._epoch = None
        self._newest = max(self._newest, assign.epoch)
        self._catch_up_ticks = 0.0
        self._chores = []
        if self._own is not None:
            self._own.forget()
        gained = [self._built(share) for share in assign.gained]
        if len(assign.kept):
            ends = self._blocks.ids.searchsorted(assign.kept).tolist()
            parts = [self._blocks.take(np.arange(first, last)) for first, last in ends]
        elif gained:
            first, *gained = gained
            self._start(first.blocks, first.start)
            parts = [first.blocks]
        else:
            if self._holds_blocks:
                del self._blocks, self._method
            self._holds_blocks = False
            return
        parts += [share.blocks for share in gained]
        self._blocks = BlockSet.join(sorted(parts, key=lambda part: part.ids[0]))
        self._method.move(self._blocks, gained)

    def _built(self, share: Share | UnbuiltShare) -> Share:
        if isinstance(share, Share):
            return share
        assert self._own is not None
        return Share(self._own.build([range(share.first, share.last)]), share.start)
