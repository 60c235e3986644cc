"""The arithmetic of a primal agent of Algorithm 1, whose tick is z ← Π[z − γ(c + αz + Aᵀλ)].

An agent of the paper's layout has a few columns, on which a call of NumPy costs far more than its sums.
"""

from typing import Any

import cython
import numpy as np
from cython import Py_ssize_t as Index
from cython import double
from numpy.typing import NDArray


@cython.final
@cython.cclass
class Steps:
    """Ticks that move `point` in place.

    Parameters
    ----------
    blocks
        Has each column's `cost`, `lower` and `upper`, and `usage`, which is A as CSR.
    point
        z.
    reduced
        Gets c + Aᵀλ in each epoch.
    """

    cost: cython.const[double][::1]
    lower: cython.const[double][::1]
    upper: cython.const[double][::1]
    row_start: cython.const[cython.longlong][::1]
    column: cython.const[cython.int][::1]
    value: cython.const[double][::1]
    point: double[::1]
    reduced: double[::1]
    before: double[::1]  # z as the epoch found it
    shrink: double
    gamma: double

    def __init__(self, blocks: Any, point: NDArray[np.float64], reduced: NDArray[np.float64]) -> None:
        self.cost = np.ascontiguousarray(blocks.cost)
        self.lower = np.ascontiguousarray(blocks.lower)
        self.upper = np.ascontiguousarray(blocks.upper)
        self.row_start = np.ascontiguousarray(blocks.usage.indptr, np.int64)
        self.column = np.ascontiguousarray(blocks.usage.indices, np.int32)
        self.value = np.ascontiguousarray(blocks.usage.data)
        self.point = point
        self.reduced = reduced
        self.before = point.copy()
        self.shrink = 1.0
        self.gamma = 0.0

    def begin(self, prices: cython.const[double][:], alpha: double, gamma: double) -> None:
        """Open an epoch. Its prices hold throughout, so all of the gradient but αz is known now."""
        row: Index
        entry: Index
        column: Index
        if prices.shape[0] != self.row_start.shape[0] - 1:
            raise ValueError("there must be a price for each coupling row")
        self.shrink = 1.0 - gamma * alpha
        self.gamma = gamma
        for column in range(self.point.shape[0]):
            self.reduced[column] = 0.0
            self.before[column] = self.point[column]
        for row in range(prices.shape[0]):
            for entry in range(self.row_start[row], self.row_start[row + 1]):
                self.reduced[self.column[entry]] += self.value[entry] * prices[row]
        for column in range(self.point.shape[0]):
            self.reduced[column] += self.cost[column]

    def descend(self, clipped: cython.bint) -> None:
        """Take a step against the gradient. If it is `clipped` to the bounds, that projects it on a box."""
        column: Index
        for column in range(self.point.shape[0]):
            target: double = self.shrink * self.point[column] - self.gamma * self.reduced[column]
            self.point[column] = (
                min(max(target, self.lower[column]), self.upper[column]) if clipped else target
            )

    def finish(self, usage: double[::1]) -> tuple[float, float]:
        """Write Az to `usage`. Returns the square of the distance that z moved in the epoch, and c·z."""
        row: Index
        entry: Index
        column: Index
        squared_move: double = 0.0
        cost: double = 0.0
        for row in range(self.row_start.shape[0] - 1):
            total: double = 0.0
            for entry in range(self.row_start[row], self.row_start[row + 1]):
                total += self.value[entry] * self.point[self.column[entry]]
            usage[row] = total
        for column in range(self.point.shape[0]):
            move: double = self.point[column] - self.before[column]
            squared_move += move * move
            cost += self.cost[column] * self.point[column]
        return squared_move, cost
