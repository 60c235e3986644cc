"""When to try for a solution, and when to stop."""

import math
from dataclasses import dataclass

HEADWAY = 0.8  # an error counts as smaller once it is this share of the best before it


@dataclass
class Watch:
    """Follows a run's error, which is measured in units of what would be good enough."""

    best: float = math.inf
    best_epoch: int = 0
    tried: float = math.inf  # the error at the last recovery
    tried_epoch: int = 0
    bound: float = -math.inf  # as it was when it last rose by much
    bound_epoch: int = 0

    def restart(self, epoch: int) -> None:
        """Forget the errors so far, as the problem has changed."""
        self.best, self.best_epoch = math.inf, epoch
        self.bound, self.bound_epoch = -math.inf, epoch
        self.tried = math.inf

    def stalled(self, epoch: int, error: float, patience: int) -> bool:
        """Whether the error has made no headway for `patience` epochs, and for a third of the run."""
        if error < HEADWAY * self.best:
            self.best, self.best_epoch = error, epoch
        return epoch - self.best_epoch > max(patience, epoch // 3)

    def ripe(self, epoch: int, error: float, bound: float, tolerance: float) -> bool:
        """Whether to recover now: the point is good, or the prices are, as the bound has stopped rising."""
        if bound > self.bound + 0.2 * tolerance:
            self.bound, self.bound_epoch = bound, epoch
        good_point = error < min(1.0, self.tried / 2) and epoch >= 1.2 * self.tried_epoch
        good_prices = epoch >= max(2 * self.bound_epoch + 50, 3 * self.tried_epoch)
        if good_point or good_prices:
            self.tried, self.tried_epoch = error, epoch
        return good_point or good_prices
