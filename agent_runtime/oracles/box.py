"""Columns that have only bounds: each goes to the bound that its cost prefers."""

import numpy as np

from agent_runtime.model.arrays import Floats, Ints

# How far along an unbounded direction a plan goes. A whole number, so that integers stay integers.
FAR = 1e6


def minimise_box(cost: Floats, lower: Floats, upper: Floats) -> tuple[Floats, Ints]:
    """A finite minimiser, and the columns that the cost pulls toward an infinite bound."""
    x = np.where(cost < 0, upper, lower)
    endless = np.flatnonzero(np.isinf(x))
    pull = np.sign(cost[endless])
    x[endless] = np.clip(0.0, lower[endless], upper[endless]) - FAR * pull
    return x, endless[pull != 0]
