"""Adaptive large neighbourhood search: searches take turns, most often those that have lately gained most.

A turn's gain is the share of the gap that it closed. Its effort is its seconds, or 1 in a repeatable run. The
next search is drawn with a chance in proportion to its gain for its effort.
"""

import logging
import math
import time
from concurrent.futures import ALL_COMPLETED, FIRST_COMPLETED, Future, wait
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from agent_runtime.model.arrays import Floats
from agent_runtime.model.status import Stage
from agent_runtime.recovery.core import Core
from agent_runtime.recovery.fixing import HighsProof, KnapsackProof
from agent_runtime.recovery.knapsacks import Knapsacks
from agent_runtime.recovery.local_search import suits_walks
from agent_runtime.recovery.neighbourhoods import disputed_blocks, suited_to
from agent_runtime.recovery.repacking import Repacking
from agent_runtime.recovery.searches import LocalSearch, Search, SubMipSearch
from agent_runtime.recovery.threads import spawn

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class PortfolioParameters:
    """How turns are shared out. All are empirical."""

    repeatable_threads: int = 2  # fixed, so that a run is the same on every machine
    most_threads: int = 16  # on the coordinator's own cores
    most_turns: int = 64  # at a time, with those on other hosts; the coordinator must cut them all
    slots_per_walker: int = 3  # a walk goes on from the last, so other hosts get further walkers of their own
    memory: float = 0.6  # the share of a search's record that outlives its next turn
    gain_credit: float = 0.003  # added to every gain, so that a search without luck still gets turns
    win_credit: float = 0.02  # added for each win, as late gains are small and rare
    win_memory: float = 0.9  # the share of its wins that outlives its next turn
    exhausted_chance: float = 0.02  # the factor on the chance of a search with nothing new to try
    least_seconds: float = 0.02  # the effort of a turn that was quicker still
    assumed_gap: float = 0.1  # relative, to measure gains while there is no bound
    least_gap: float = 1e-12  # absolute; it only prevents a division by zero


PARAMETERS = PortfolioParameters()


class Patience(NamedTuple):
    """A stopping rule: end when this many `turns` in a row together close less of the gap than `gain`."""

    turns: float
    gain: float


ONE_TURN = Patience(1, math.inf)
UNTIL_OVER = Patience(math.inf, math.inf)


@dataclass(eq=False)
class _Record:
    """How a search has done lately."""

    search: Search
    gain: float = 0.0
    wins: float = 0.0  # turns that improved the solution
    effort: float = 0.0
    running: int = 0


@dataclass(eq=False)
class _Turn:
    record: _Record
    before: float  # the core's value when the turn began
    after: float = math.inf  # the value of the turn's best verified point
    began: float = field(default_factory=time.monotonic)
    held_back: list[Floats] = field(default_factory=list)  # a repeatable run offers them in a fixed order


class Portfolio:
    """The searches that suit a core, with their records."""

    def __init__(self, core: Core) -> None:
        self.core = core
        self.attempt = core.attempt
        self._sub_mips = [_Record(SubMipSearch(core, neighbourhood)) for neighbourhood in suited_to(core)]
        remote = 0 if self.attempt.remote is None else self.attempt.remote.slots
        walkers = 1 + min(remote, PARAMETERS.most_turns) // PARAMETERS.slots_per_walker
        self._local = [_Record(LocalSearch(core)) for _ in range(walkers)] if suits_walks(core) else []
        self._threads = PARAMETERS.repeatable_threads if self.attempt.repeatable else PARAMETERS.most_turns
        self._exact: list[_Record] = []  # these need a solution to start from
        self.has_knapsacks = False  # known once those are added

    def add_exact_searches(self) -> None:
        """Let the searches that prove bounds take turns too."""
        core = self.core
        if not (core.complete and len(core.lower) and core.blocks.integer.any()):
            return
        knapsacks = Knapsacks.of(core.blocks, core.lower, core.upper, core.offset)
        if knapsacks is None:
            self._exact = [_Record(HighsProof(core))]
        else:
            self._exact = [_Record(KnapsackProof(core, knapsacks)), _Record(Repacking(core, knapsacks))]
        self.has_knapsacks = knapsacks is not None

    def add_walker(self) -> None:
        """Let one more walk run at a time. Much depends on a walker's luck, so two do far better than one."""
        if self._local:
            self._local.append(_Record(LocalSearch(self.core)))

    def search_exactly(self, patience: Patience) -> None:
        """Run the exact searches and local search in parallel."""
        if self.core.best is not None:
            self._run(self._exact + self._local, self._threads, patience)

    def repair(self, local_turns: int, sub_mip_turns: int) -> None:
        """Until the core has a solution: local search, then the likeliest neighbourhood, wider each time.

        Where usage is continuous, that neighbourhood is likelier to succeed, so it also goes first.
        """
        first = min(sub_mip_turns, self.core.continuous_usage)
        sub_mip = [self._sub_mips[:1]]
        for records in sub_mip * first + [self._local] * local_turns + sub_mip * (sub_mip_turns - first):
            if self.core.best is None:
                self._run(records, 1, ONE_TURN)
        self.core.afresh = False
        self.core.adopt_incumbent()

    def round_by_sub_mip(self) -> None:
        """Where usage is continuous, this mostly beats what walks have found, unless it has had its turn.

        On a lumpy model, a later attempt would only find again what the first has found.
        """
        core = self.core
        record = self._sub_mips[0]
        if self.attempt.lumpy and core.best is not None and not self.attempt.afresh:
            record.effort = 1.0
        if core.continuous_usage and not record.effort:
            self._run([record], 1, ONE_TURN)

    def search_disputed_blocks(self, patience: Patience) -> None:
        """Improve the core's solution by that neighbourhood alone."""
        if self.core.best is not None:
            records = [record for record in self._sub_mips if record.search.name == disputed_blocks.__name__]
            self._run(records, self._threads, patience)

    def search_locally(self, patience: Patience) -> None:
        """Improve the core's solution by local search alone."""
        if self.core.best is not None:
            self._run(self._local, len(self._local), patience)

    def improve(self, patience: Patience, beside: Future[None] | None = None) -> None:
        """Run all the searches in parallel. With `beside`, they end when it does."""
        self._run(self._local + self._sub_mips + self._exact, self._threads, patience, beside)

    def _run(
        self, records: list[_Record], threads: int, patience: Patience, beside: Future[None] | None = None
    ) -> None:
        attempt = self.attempt
        core = self.core
        others = [] if beside is None else [beside]
        running: dict[Future[None], _Turn] = {}
        idle_turns = 0  # since the value was `last_value`
        last_value = core.value
        last_bound = attempt.incumbent.bound
        while records and not attempt.over and not any(other.done() for other in others):
            core.adopt_incumbent()
            at_once = threads if attempt.repeatable else min(threads, self._room())
            while len(running) < at_once and not attempt.over:
                choices = records if idle_turns + len(running) < patience.turns else self._fillers(running)
                if not choices:
                    break
                turn = _Turn(self._pick(choices), core.value)
                running[self._start(turn)] = turn
            if not running:
                return
            until = ALL_COMPLETED if attempt.repeatable else FIRST_COMPLETED
            done, _ = wait([*running, *others], return_when=until)
            for future in [future for future in running if future in done]:
                future.result()
                self._finish(running.pop(future))
                idle_turns += 1
            if self._share_closed(last_value, core.value) + self._share_proved(last_bound) >= patience.gain:
                idle_turns = 0
                last_bound = attempt.incumbent.bound
                last_value = core.value

    def _room(self) -> int:
        """How many turns may run now. Beside those on other hosts, the coordinator makes one of its own."""
        attempt = self.attempt
        remote = 0 if attempt.remote is None else attempt.remote.slots
        return max(min(attempt.cores(), PARAMETERS.most_threads), remote + 1)

    def _fillers(self, running: dict[Future[None], _Turn]) -> list[_Record]:
        """What may still run when patience is at an end: sub-MIPs, for as long as an exact search's turn."""
        held_up = any(turn.record in self._exact for turn in running.values())
        return self._sub_mips if held_up and not self.attempt.repeatable else []

    def _pick(self, records: list[_Record]) -> _Record:
        """A search that has had no turn yet, or else one drawn by its record."""
        records = [record for record in records if not record.running or record.search.parallel]
        for record in records:
            if not record.effort and not record.running:
                return record
        gains = np.array([record.gain + record.search.promise + PARAMETERS.gain_credit for record in records])
        gains += [PARAMETERS.win_credit * record.wins for record in records]
        rates = gains / [record.effort or 1.0 for record in records]
        rates[[record.search.exhausted for record in records]] *= PARAMETERS.exhausted_chance
        return records[self.attempt.rng.choice(len(records), p=rates / rates.sum())]

    def _start(self, turn: _Turn) -> Future[None]:
        work = turn.record.search.prepare(self.attempt.rng.spawn(1)[0])
        turn.record.running += 1

        def submit(x: Floats) -> bool:
            if self.attempt.repeatable:
                turn.held_back.append(x)
                return self.core.holds(x)
            return self._offer(turn, x)

        return spawn(lambda: work(submit))

    def _offer(self, turn: _Turn, x: Floats) -> bool:
        sound = self.core.offer(x, Stage.REPAIR if self.core.best is None else Stage.IMPROVEMENT)
        if sound:
            turn.after = min(turn.after, self.core.cost_of(x))
        return sound

    def _finish(self, turn: _Turn) -> None:
        for x in sorted(turn.held_back, key=self.core.cost_of):
            self._offer(turn, x)
        seconds = max(time.monotonic() - turn.began, PARAMETERS.least_seconds)
        effort = 1.0 if self.attempt.repeatable else seconds
        gain = 0.0 if turn.before == math.inf else self._share_closed(turn.before, turn.after)
        record = turn.record
        record.wins = PARAMETERS.win_memory * record.wins + (gain > 0)
        bound = self.attempt.incumbent.bound
        record.search.conclude()
        gain += self._share_proved(bound)
        record.gain = PARAMETERS.memory * record.gain + gain
        record.effort = PARAMETERS.memory * record.effort + effort
        record.running -= 1
        logger.debug(
            "after %.2f s of %s the gap is %.3g", seconds, record.search.name, self.attempt.incumbent.gap
        )

    def _share_proved(self, before: float) -> float:
        """The share of the gap that the bound has closed since it was `before`."""
        bound = self.attempt.incumbent.bound
        if bound <= before or not math.isfinite(before):
            return 0.0
        return (bound - before) / max(self.core.value - before, bound - before)

    def _share_closed(self, before: float, after: float) -> float:
        """The share of the gap that a fall in value from `before` to `after` closes."""
        if after >= before:
            return 0.0
        if before == math.inf:
            return 1.0
        gap = before - self.attempt.incumbent.bound
        if not math.isfinite(gap):
            gap = PARAMETERS.assumed_gap * abs(before)
        return min((before - after) / max(gap, PARAMETERS.least_gap), 1.0)
