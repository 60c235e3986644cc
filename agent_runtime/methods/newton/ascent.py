"""Newton steps on the prices, over the pools as they stand. Each step is one epoch, its line search included."""

from dataclasses import dataclass

import numpy as np

from agent_runtime.methods.newton.limits import Limits
from agent_runtime.methods.protocol import Barrier, Directive, DualStep, Stepped, Steps
from agent_runtime.model.arrays import Floats

MOST_STEPS = 8
ENOUGH = 1e-2  # the steps have converged when the gain in sight is this share of the gain made
LADDER = (1.0, 0.4, 0.12)  # the step lengths that one epoch tries, as shares of the longest
REGROWTH = 6.0  # the next longest, in units of the last length taken


@dataclass(frozen=True, eq=False)
class Point:
    """Prices, with the entry of the last barrier that answers them."""

    prices: Floats
    entry: int
    value: float


@dataclass(frozen=True, eq=False)
class Ascent:
    """The regularised dual function of one round."""

    limits: Limits
    centre: Floats
    stiffness: Floats  # δ for each row
    alpha: float

    def point(self, barrier: Barrier, entry: int, prices: Floats) -> Point:
        usage = np.sum([part.usages[entry].rows for part in barrier.contributions], axis=0)
        cost = sum(float(part.data["costs"][entry]) for part in barrier.contributions)
        away = prices - self.centre
        value = cost + prices @ (usage - self.limits.pressed(prices)) - 0.5 * away @ (self.stiffness * away)
        return Point(prices, entry, float(value))

    def visit(self, prices: Floats) -> Steps[Point]:
        """One epoch that answers just these prices."""
        return (yield from self._search(prices, np.zeros(len(prices)), np.ones(1)))[0]

    def climb(self, point: Point, negligible: float) -> Steps[tuple[Floats, bool]]:
        """From a point of the last barrier. Returns the prices reached, and whether they converged."""
        start, longest = point.value, 1.0
        step = None
        for number in range(MOST_STEPS + 1):
            if step is None:
                pull = self.stiffness * (point.prices - self.centre)
                data = {"pull": pull, "stiffness": self.stiffness}
                stepped: Stepped = yield DualStep(point.prices, point.entry, data)
                step, gain = stepped.prices - point.prices, stepped.data[0]["gain"]
                if gain <= max(negligible, ENOUGH * (point.value - start)):
                    return point.prices, True
            if number == MOST_STEPS:
                break
            lengths = longest * np.array(LADDER)
            trials = yield from self._search(point.prices, step, lengths)
            best = max(trials, key=lambda trial: trial.value)
            if best.value > point.value:
                point, step = best, None
                longest = min(1.0, REGROWTH * lengths[best.entry])
            else:
                longest = lengths[-1] / 4
        return point.prices, False

    def _search(self, prices: Floats, step: Floats, lengths: Floats) -> Steps[list[Point]]:
        data = {"step": step, "lengths": lengths, "alpha": self.alpha}
        barrier = yield Directive("respond", prices, data=data)
        return [self.point(barrier, entry, prices + length * step) for entry, length in enumerate(lengths)]
