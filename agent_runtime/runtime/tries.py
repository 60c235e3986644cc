"""Tries at recovery that run beside the agents, so that a solution comes early and then improves."""

import logging
import math
import sys
import time
from dataclasses import dataclass

from agent_runtime.agents.coordinator import Coordinator, DriverTask, TaskKind
from agent_runtime.methods.protocol import Steering
from agent_runtime.recovery import Recovery
from agent_runtime.runtime.recovery_thread import STOP_SECONDS, RecoveryThread

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class TryParameters:
    """When the run tries for a solution unasked, and for how long. All are empirical."""

    wanted_seconds: float = 2.0  # a run that starts quickly should have a solution by this age
    # In any other, the first try is made once the relaxation is expected to last so many tries.
    worth: float = 4.0
    try_seconds: float = 0.3  # a try takes this long,
    try_setups: float = 1.0  # plus this many times the agents' set-up, as it compiles some oracles again
    equality_factor: float = 2.0  # and this many times longer where levelling leaves equalities to repair
    passes: float = 20.0  # the relaxation lasts this many times as long as it took to its first iterate,
    spans: float = 3.0  # or this many times as long as it has lasted so far

    # After a try comes a pause of so many times its length, which bounds what tries take from the agents.
    pause_without_solution: float = 2.0
    pause_with_solution: float = 9.0
    growth: float = 2.0  # once there is a solution, the run's age also grows by this factor between tries,
    longest_share: float = 0.25  # and a try lasts at most this share of that age
    # The coordinator gives up the interpreter's lock many times in an epoch, and each time a try keeps it
    # for this long. Python's own 5 ms would leave the agents waiting.
    switch_seconds: float = 2e-4


PARAMETERS = TryParameters()


def first_try_at(
    agents_started: float, first_epoch: float, first_iterate: float, *, equalities: bool = False
) -> float:
    """When the first early try is due. All are ages of the run. A short relaxation is left in peace."""
    cost = PARAMETERS.try_seconds + PARAMETERS.try_setups * (first_epoch - agents_started)
    cost *= PARAMETERS.equality_factor if equalities else 1.0
    if PARAMETERS.passes * (first_iterate - first_epoch) >= PARAMETERS.worth * cost:
        return first_iterate
    if first_iterate < PARAMETERS.wanted_seconds and not equalities:
        return max(first_iterate, PARAMETERS.wanted_seconds - cost)
    return first_epoch + PARAMETERS.worth * cost / PARAMETERS.spans


def next_try_at(began: float, ended: float, *, has_solution: bool) -> float:
    """When an early try is due, after any try that began and ended at these ages of the run."""
    if has_solution:
        return max(ended + PARAMETERS.pause_with_solution * (ended - began), PARAMETERS.growth * ended)
    return ended + PARAMETERS.pause_without_solution * (ended - began)


class Tries:
    """One brief try at a time. The method asks for some; the others are *early*, and come by the clock.

    It is made when the agents start. `began` is the start of the run, on the clock of `time.monotonic`.
    """

    def __init__(self, recovery: Recovery, steering: Steering, began: float) -> None:
        self.seconds = 0.0  # of all tries that have ended
        self._recovery = recovery
        self._steering = steering
        self._began = began
        self._agents_started = self._age()
        self._thread: RecoveryThread | None = None
        self._thread_began = 0.0
        self._usual_switch = sys.getswitchinterval()
        self._first_at: float | None = None  # when the first early try is due
        self._next_at = 0.0

    @property
    def running(self) -> bool:
        """Whether a try is under way."""
        return self._thread is not None

    def tend(self, coordinator: Coordinator) -> None:
        """Notice the end of a try, or ask for an iterate if one is due. Raises what recovery raised."""
        if self._thread is not None:
            self.done_within(0.0)
        elif self._steering.has_iterate and self._steering.settings.rounding == "repair":
            if self._first_at is None:
                limits = self._steering.decomposition
                self._first_at = first_try_at(
                    self._agents_started,
                    coordinator.began_at or 0.0,
                    self._age(),
                    equalities=bool((limits.lower == limits.upper).any()),
                )
            if self._age() >= max(self._first_at, self._next_at):
                coordinator.request(TaskKind.EARLY)

    def begin(self, task: DriverTask, deadline: float | None) -> None:
        """Begin a try, unless the method's last is still under way."""
        if self._steering.recovering:
            return
        self.stop(0.0)
        self._thread_began = age = self._age()
        if task.kind is TaskKind.EARLY:
            logger.info("an early try for a solution, after %.2f s", age)
            if self._steering.incumbent.best is not None:
                deadline = min(time.monotonic() + PARAMETERS.longest_share * age, deadline or math.inf)
        self._thread = RecoveryThread(self._recovery, task, self._steering, deadline)
        sys.setswitchinterval(min(PARAMETERS.switch_seconds, self._usual_switch))
        self._steering.recovering = task.kind is not TaskKind.EARLY

    def done_within(self, seconds: float) -> bool:
        """Wait at most this long for the try to end, if there is one. Raises what recovery raised."""
        if self._thread is not None and self._thread.done_within(seconds):
            self.stop()
        return self._thread is None

    def stop(self, seconds: float = STOP_SECONDS) -> None:
        """End the try, if there is one, and wait at most this long for what it has."""
        if self._thread is None:
            return
        self._thread.stop(seconds)
        self._thread = None
        sys.setswitchinterval(self._usual_switch)
        self._steering.recovering = False
        age = self._age()
        self.seconds += age - self._thread_began
        has_solution = self._steering.incumbent.best is not None
        self._next_at = next_try_at(self._thread_began, age, has_solution=has_solution)

    def _age(self) -> float:
        return time.monotonic() - self._began
