"""A dual agent of Algorithm 1. Its step is λ_q ← Π_Mq[λ_q + β(Az − b + ρ − δλ)_q]."""

from collections.abc import Sequence

import numpy as np

from agent_runtime.methods.protocol import Curvature, Data, DualStep, DualWork
from agent_runtime.model.arrays import Floats


class Ascent(DualWork):
    """A lower limit is the paper's row −Az <= −b. Its multiplier is kept as a negative price."""

    def __init__(self, first_row: int, lower: Floats, upper: Floats) -> None:
        self._rows = slice(first_row, first_row + len(lower))
        self._lower, self._upper = lower, upper

    def reduce(self, usage: Floats, curvature: Curvature | None, step: DualStep) -> Data:
        return {"usage": usage.sum(axis=0)}

    def update(self, sums: Sequence[Data], step: DualStep) -> tuple[Floats, Data]:
        usage, prices = sums[0]["usage"], step.prices[self._rows]
        beta, rho = step.data["beta"], step.data["rho"][self._rows]
        gradient = usage - step.data["delta"] * prices
        on_upper = np.maximum(prices + beta * (gradient - self._upper + rho), 0.0)
        on_lower = np.minimum(prices + beta * (gradient - self._lower - rho), 0.0)
        return project_on_ball(on_upper + on_lower, step.data["Lambda"]), {"usage": usage}


def project_on_ball(prices: Floats, radius: float | None) -> Floats:
    """The nearest point with ‖λ‖₁ <= `radius`. No sign changes, so this is also the projection on M_q."""
    sizes = np.abs(prices)
    if radius is None or sizes.sum() <= radius:
        return prices
    falling = np.sort(sizes)[::-1]
    cut = ((falling.cumsum() - radius) / np.arange(1, len(sizes) + 1)).max()
    return np.sign(prices) * np.maximum(sizes - cut, 0.0)
