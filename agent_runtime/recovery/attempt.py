"""One call of recovery: what it is asked for, where its results go, and how it is cut short."""

import math
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from agent_runtime.decomposition.incumbent import Incumbent, relative_gap
from agent_runtime.machine import usable_cores
from agent_runtime.model.arrays import Floats
from agent_runtime.model.status import BoundSource, Stage
from agent_runtime.oracles.highs_model import Solver
from agent_runtime.recovery.remote import Job, Outcome, Remote


@dataclass(frozen=True)
class AttemptParameters:
    """How an attempt is timed. All are empirical."""

    poll_seconds: float = 0.02  # between two looks at whether the attempt should end
    grace_seconds: float = 0.25  # for cancelled work to hand in what it has
    measurable_seconds: float = 0.02  # a shorter call of HiGHS says nothing of the machine's load
    remote_share: float = 0.7  # of the time that is left, which another host may take and still be heard
    largest_slowdown: float = 10.0  # the most that the load may stretch a time limit


PARAMETERS = AttemptParameters()


class Attempt:
    """Shared by all the threads of one call. Once it is closed, nothing more reaches the incumbent.

    Parameters
    ----------
    incumbent
        Takes the solutions and bounds.
    rng
        The source of all chance in the attempt.
    final
        Whether to use every stage. Otherwise the attempt is brief.
    repeatable
        Whether to count work instead of seconds, so that the result follows from the seed.
    deadline
        A value of `time.monotonic`, or None for no limit.
    first_solution
        Whether any solution ends the attempt, whatever its gap.
    early
        Whether the iterate is far from converged. A repeatable attempt is never early.
    afresh
        Whether to repair the iterate's own rounding though there is a solution. One that came from an early
        iterate or from HiGHS may be far from the optimum, and so a poor point to search around.
    lumpy
        Whether a few large blocks decide the cost, so that walks have ended far from the bound and sub-MIPs
        do much better. An attempt that starts afresh finds that out for itself.
    allow_whole_model
        Whether HiGHS may be given the whole model, or nearly all of it.
    cores
        How many cores the searches may keep busy now. HiGHS may take one for the whole model at any time.
    remote
        Where jobs go first, if the run has other hosts that are idle.
    """

    def __init__(
        self,
        incumbent: Incumbent,
        rng: np.random.Generator,
        *,
        final: bool,
        repeatable: bool,
        deadline: float | None,
        first_solution: bool = False,
        early: bool = False,
        afresh: bool = False,
        lumpy: bool = False,
        allow_whole_model: bool = True,
        cores: Callable[[], int] = usable_cores,
        remote: Remote | None = None,
    ) -> None:
        self.incumbent = incumbent
        self.decomposition = incumbent.decomposition
        self.rng = rng
        self.final = final
        self.repeatable = repeatable
        self.deadline = deadline
        self.first_solution = first_solution
        self.early = early
        self.afresh = afresh
        self.lumpy = lumpy
        self.allow_whole_model = allow_whole_model
        self.cores = cores
        self.remote = remote
        self.fault: str | None = None  # why the last point failed
        self._slowdown = 1.0  # wall seconds for each second of computing, as the machine's load makes it
        self._cancelled = False
        self._closed = False
        self._running: set[Solver] = set()
        self._lock = threading.Lock()

    @property
    def seconds_left(self) -> float:
        """The time until the deadline; infinite with none."""
        return math.inf if self.deadline is None else max(self.deadline - time.monotonic(), 0.0)

    @property
    def goal_met(self) -> bool:
        """Whether the incumbent is all that this attempt was asked for."""
        return self.incumbent.solved or (self.first_solution and self.incumbent.best is not None)

    @property
    def over(self) -> bool:
        """Whether all work should end."""
        return self._cancelled or self.goal_met or not self.seconds_left

    @property
    def sufficient_value(self) -> float:
        """A solution of at most this value would end the attempt."""
        if self.first_solution:
            return sys.float_info.max
        bound = self.incumbent.bound
        gap = self.incumbent.target_gap
        return bound + gap * abs(bound) / (1 + gap) if math.isfinite(bound) else bound

    def meets_gap(self, value: float) -> bool:
        """Whether a solution of this value would end the run."""
        bound = self.incumbent.bound
        return value <= bound or relative_gap(value, bound) <= self.incumbent.target_gap

    def offer(self, x: Floats, found_by: Stage) -> bool:
        """Whether `x` was verified. Late offers are ignored, so that a race cannot change the result."""
        if self._closed or self.goal_met:
            return False
        verdict = self.incumbent.offer(x, found_by)
        if verdict.fault:
            self.fault = f"a point failed because {verdict.fault}"
        return verdict.feasible

    def prove(self, bound: float, by: BoundSource = BoundSource.WHOLE_MODEL) -> None:
        """Take a bound on the whole model."""
        if not (self._closed or self.goal_met):
            self.incumbent.prove(bound, by)

    def delegate(self, job: Job[Outcome]) -> Outcome | None:
        """The outcome from another host, if one is free and answers. Otherwise the caller does the job."""
        if self.remote is None:
            return None
        seconds = min(job.seconds, PARAMETERS.remote_share * self.seconds_left)
        return self.remote.solve(replace(job, seconds=seconds), lambda: self.over)

    @contextmanager
    def limiting(self, highs: Solver, seconds: float) -> Iterator[None]:
        """While inside, `highs` stops after about `seconds` of computing, at the deadline, or on `cancel`."""
        wall_began = time.monotonic()
        cpu_began = time.thread_time()
        with self._lock:
            limit = 0.0 if self._cancelled else min(seconds * self._slowdown, self.seconds_left)
            highs.set(time_limit=limit)
            self._running.add(highs)
        try:
            yield
        finally:
            with self._lock:
                self._running.remove(highs)
            self._note_load(time.monotonic() - wall_began, time.thread_time() - cpu_began)

    def cancel(self) -> None:
        """Ask all work to end.

        HiGHS reads its time limit as it goes, in presolve too. An interrupt callback would miss presolve, and
        would wait for the interpreter's lock at every node.
        """
        with self._lock:
            self._cancelled = True
            for highs in self._running:
                highs.set(time_limit=0.0)

    def close(self) -> None:
        """Cancel, and ignore whatever abandoned work still offers."""
        self.cancel()
        self._closed = True

    def _note_load(self, wall_seconds: float, cpu_seconds: float) -> None:
        """HiGHS counts wall time, so on a busy machine a limit must stretch to buy the same work."""
        if cpu_seconds > PARAMETERS.measurable_seconds:
            latest = min(wall_seconds / cpu_seconds, PARAMETERS.largest_slowdown)
            self._slowdown = (self._slowdown + latest) / 2
