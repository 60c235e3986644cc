"""Newton steps on the prices, over the pools as they stand. A step and its line search take one epoch."""

from dataclasses import dataclass

import numpy as np

from agent_runtime.methods.newton.limits import Limits
from agent_runtime.methods.protocol import Barrier, Directive, DualStep, Stepped, Steps
from agent_runtime.model.arrays import Floats

MOST_STEPS = 8
ENOUGH = 1e-2  # the steps have converged when the gain in sight is this share of the gain made
LADDER = (1.0, 0.4, 0.12)  # the step lengths that one epoch tries
RGROW = 3.0
RKEEP = 2.0
RMEAN = 0.3
R0 = 3.0
RROUND = 2.0


@dataclass(frozen=True, eq=False)
class Point:
    """Prices, with the entry of the last barrier that answers them."""

    prices: Floats
    entry: int
    value: float
    usage: Floats


@dataclass(eq=False)
class Ascent:
    """The regularised dual function of one round."""

    limits: Limits
    unit: Floats
    centre: Floats
    stiffness: Floats  # δ for each row
    alpha: float
    radius: float

    def point(self, barrier: Barrier, entry: int, prices: Floats) -> Point:
        usage = np.sum([part.usages[entry].rows for part in barrier.contributions], axis=0)
        cost = sum(float(part.data["costs"][entry]) for part in barrier.contributions)
        away = prices - self.centre
        value = cost + prices @ (usage - self.limits.pressed(prices)) - 0.5 * away @ (self.stiffness * away)
        return Point(prices, entry, float(value), usage)

    def visit(self, prices: Floats) -> Steps[Point]:
        """One epoch that answers just these prices."""
        return (yield from self._search(prices, np.zeros(len(prices)), np.ones(1)))[0]

    def climb(self, point: Point, negligible: float) -> Steps[tuple[Floats, bool]]:
        """From a point of the last barrier. Returns the prices reached, and whether they converged."""
        start = point.value
        self.radius = max(self.radius * RROUND, R0 * self.alpha)
        for number in range(MOST_STEPS + 1):
            step, gain = yield from self._newton_step(point)
            stride = float(np.abs(step * self.unit).max())
            if gain <= negligible or (gain <= ENOUGH * (point.value - start) and stride < 0.5 * self.radius):
                return point.prices, True
            if number == MOST_STEPS:
                break
            lengths = np.array(LADDER)
            for _ in range(4):
                trials = yield from self._search(point.prices, step, lengths)
                best = max(trials, key=lambda trial: trial.value)
                if best.value > point.value:
                    break
                lengths = lengths * LADDER[-1] / 4
            else:
                break
            point, length = best, lengths[best.entry]
            self.radius = (
                max(self.radius, RGROW * stride) if length == 1 else RKEEP * length * min(stride, self.radius)
            )
        return point.prices, False

    def _newton_step(self, point: Point) -> Steps[tuple[Floats, float]]:
        pull = self.stiffness * (point.prices - self.centre)
        pressure = np.abs(self.limits.residual(point.usage - pull, point.prices)) / self.unit
        usual = pressure.sum() / max(np.count_nonzero(pressure), 1)
        damping = np.maximum(pressure, RMEAN * usual) * self.unit**2 / self.radius
        data = {"pull": pull, "stiffness": self.stiffness + damping}
        stepped: Stepped = yield DualStep(point.prices, point.entry, data)
        return stepped.prices - point.prices, stepped.data[0]["gain"]

    def _search(self, prices: Floats, step: Floats, lengths: Floats) -> Steps[list[Point]]:
        data = {"step": step, "lengths": lengths, "alpha": self.alpha}
        barrier = yield Directive("respond", prices, data=data)
        return [self.point(barrier, entry, prices + length * step) for entry, length in enumerate(lengths)]
