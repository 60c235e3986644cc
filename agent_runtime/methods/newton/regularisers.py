"""How α and δ follow the run."""

from dataclasses import dataclass

import numpy as np

from agent_runtime.methods.newton.passes import Pass
from agent_runtime.methods.newton.scales import Scales

FIRST_ALPHA = 0.2  # of a column's usual cost
FIRST_STEP = 0.1  # of the usual price
WARM = 0.1  # times both, when the run starts from earlier prices


@dataclass
class Regularisers:
    """α holds the weights near their centre, and δ the prices near theirs. Each is 0 until it is set."""

    alpha: float = 0.0
    delta: float = 0.0

    def start_alpha(self, scales: Scales, warm: bool) -> None:
        self.alpha = self.alpha or FIRST_ALPHA * scales.cost * (WARM if warm else 1.0)

    def start_delta(self, scales: Scales, warm: bool, first: Pass) -> None:
        pressure = max(float(np.abs(first.residual / scales.total).max()), 1e-3)
        self.delta = self.delta or pressure / (FIRST_STEP * scales.cost * (WARM if warm else 1.0))

    def choices(self, converged: bool, least: float) -> list[float]:
        """The values that α may have after the next pass. A greater one makes the Newton steps easier."""
        return [self.alpha, max(self.alpha / 3, least) if converged else self.alpha * 2]

    def adapt_alpha(self, found: Pass, converged: bool, choices: list[float], floor: float) -> int:
        """Let smoothing cost about as much as the plans that the pools still lack. Returns the choice."""
        smoothing = found.iterate_value - found.expected
        lacking = max(found.expected - found.value, floor)
        lost = max(lacking, 0.1 * found.residual_worth)
        choice = int(smoothing > lacking if converged else smoothing < 0.3 * lost)
        self.alpha = choices[choice]
        return choice

    def adapt_delta(self, found: Pass, converged: bool, centre_value: float, floor: float) -> None:
        """Let the prices move as far as the pools foretell their gain."""
        gain, foretold = found.value - centre_value, found.expected - centre_value
        if gain > 0.5 * foretold if foretold > 0 else converged:
            self.delta = max(self.delta / 3, floor)
        elif gain < 0 and foretold - gain > 0.5 * found.residual_worth:
            # Only while the pools err by more than δ already costs. Identical blocks find one plan a
            # pass between them, so their many poor steps would otherwise bring the prices to a halt.
            self.delta *= 1.5
