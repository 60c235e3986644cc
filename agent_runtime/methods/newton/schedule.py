"""When to try for a solution, and when to stop. Errors here are estimates, and never reported as gaps."""

import math
from typing import Literal

from agent_runtime.methods.newton.passes import Pass
from agent_runtime.model.incumbent import Incumbent
from agent_runtime.model.settings import Settings

Verdict = Literal["continue", "recover", "converged", "stalled"]

FIRST_TRY = 0.25  # of the gap: the rest is left for rounding
FEW_MIXED = 2000  # blocks, beyond what the rows need, that a crossover handles quickly
PATIENCE = 25  # passes in which the error must fall by a fifth
UNPROVED_PASSES = 8  # to wait for a bound that unbounded columns or blocks keep at -inf
SLOW_SECONDS = 8.0  # of pricing, after which a try on the way costs little beside it


class Schedule:
    """`magnitude` is always the size of the objective, to which gaps are relative."""

    def __init__(self, settings: Settings, incumbent: Incumbent, rows: int) -> None:
        self.incumbent = incumbent
        self.gap = settings.gap
        self.few_mixed = FEW_MIXED + 4 * rows
        self.target = max(FIRST_TRY * settings.gap, 1e-6)  # the relative error at which to try next
        self.finest = min(max(settings.gap / 100, 1e-8), 1e-5)
        self.next_try = SLOW_SECONDS
        self.restart()

    def restart(self) -> None:
        """Agents may have lost their pools, so the error may start again from far above."""
        self.record = math.inf
        self.best_value = -math.inf
        self.idle = 0.0
        self.unproved = 0

    def floor(self, found: Pass) -> float:
        """The relative error that smoothing need not go below."""
        return 0.1 * (self.target if found.mixed <= self.few_mixed else self.finest)

    def wants_bound(self, found: Pass, error: float, magnitude: float) -> bool:
        """Whether a complete pass would probably finish the job."""
        return not found.complete and self._ripe(found, 2 * error / magnitude)

    def judge(self, found: Pass, error: float, magnitude: float, spent: float) -> Verdict:
        """What to do after a pass. `spent` is the time that all passes have taken."""
        relative = error / magnitude
        if error < 0.8 * self.record or found.value > self.best_value + 0.2 * error:
            self.record, self.best_value, self.idle = error, max(self.best_value, found.value), 0.0
        self.idle += max(found.priced, 0.25)
        if found.complete and self._ripe(found, relative):
            proved = self.incumbent.bound - self.incumbent.decomposition.offset
            if not self._ripe(found, (found.iterate_value - proved) / magnitude):
                self.unproved += 1
                return "stalled" if self.unproved > UNPROVED_PASSES else "continue"
            self.unproved = 0
            return "converged" if relative <= self.finest else "recover"
        if self.idle > PATIENCE:
            return "stalled"
        if spent > self.next_try and relative < max(20 * self.gap, 0.02):
            self.next_try = 2 * spent
            return "recover"
        return "continue"

    def recovered(self, error: float, magnitude: float) -> bool:
        """After a try that did not end the run: set the next target, or say that none would pay."""
        relative = error / magnitude
        if relative > self.target:
            return False
        beyond = self.incumbent.gap - self.gap  # what the bound would have to gain
        if self.incumbent.best is not None and beyond > 4 * relative:
            return True
        self.target = max(relative / 5, self.finest)
        return False

    def _ripe(self, found: Pass, relative: float) -> bool:
        return relative <= (self.target if found.mixed <= self.few_mixed else min(self.target, self.finest))
