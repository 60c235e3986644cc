"""The coupling rows' limits, as the Lagrangian sees them."""

from dataclasses import dataclass

import numpy as np

from agent_runtime.model.arrays import Floats


@dataclass(frozen=True, eq=False)
class Limits:
    """A positive price presses on `upper`, a negative one on `lower`."""

    lower: Floats
    upper: Floats

    def pressed(self, prices: Floats) -> Floats:
        """The limit that each price presses on; 0 where there is no price."""
        return np.where(prices > 0, self.upper, np.where(prices < 0, self.lower, 0.0))

    def worth(self, prices: Floats) -> float:
        """σ(λ): what the limits are worth at these prices."""
        return float(prices @ self.pressed(prices))

    def residual(self, usage: Floats, prices: Floats) -> Floats:
        """How far each row's usage is above the limit that its price presses on, or else outside both."""
        return usage - np.where(prices == 0, np.clip(usage, self.lower, self.upper), self.pressed(prices))
