"""Large neighbourhood search on knapsacks: empty some related rows, or all, and pack them again by a dive."""

from dataclasses import dataclass

import numpy as np

from agent_runtime.model.arrays import Bools, Floats
from agent_runtime.recovery.core import Core
from agent_runtime.recovery.dives import DiveJob, DiveOutcome
from agent_runtime.recovery.followers import Followers
from agent_runtime.recovery.knapsacks import Knapsacks
from agent_runtime.recovery.searches import Search, Submit, Work, log_uniform


@dataclass(frozen=True)
class RepackingParameters:
    """The size of a neighbourhood, and the work that is spent on it. All are empirical."""

    promise: float = 0.04  # see `Search`; its gains are rare, but larger than the other searches'
    least_rows: float = 4.0
    whole_share: float = 0.5  # of the neighbourhoods, which hold every row
    attraction: float = 2.0  # the power of a row's ties to the chosen rows, in its chance to join them
    turn_cells: int = 600_000_000
    seconds: float = 10.0  # that another host is given for a dive
    most_per_turn: int = 20
    least_gain: float = 1e-7  # relative; a smaller one counts as none
    whole_gain: float = 0.99  # the least gain where costs are whole numbers: 1, less room for rounding


PARAMETERS = RepackingParameters()


class Repacking(Search):
    """Each turn repacks several neighbourhoods, one after another. The first of all holds every row."""

    name = "repacking"
    promise = PARAMETERS.promise
    parallel = True

    def __init__(self, core: Core, model: Knapsacks) -> None:
        self.core = core
        self._model = model
        self._begun = False

    def prepare(self, rng: np.random.Generator) -> Work:
        """Start from the core's best solution."""
        core = self.core
        start = core.best
        prices = core.prices
        first_turn = not self._begun
        self._begun = True

        def work(submit: Submit) -> None:
            if start is None:
                return
            x = start
            gap = core.cost_of(x) - self._model.lagrangian(prices)
            model = self._model.only((self._model.regrets(prices) <= gap) | self._model.taken_at(x))
            cells = 0
            for _ in range(min(PARAMETERS.most_per_turn, len(model.cost))):
                if core.attempt.over or cells > PARAMETERS.turn_cells:
                    break
                whole = (first_turn and not cells) or rng.random() < PARAMETERS.whole_share
                rows = len(model.room)
                count = rows if whole else round(log_uniform((PARAMETERS.least_rows, rows), rng))
                outcome = self._repack(model, x, prices, count, rng)
                cells += outcome.cells
                if outcome.x is not None and submit(Followers.of(core).settled(outcome.x)):
                    x = outcome.x

        return work

    def _repack(
        self, model: Knapsacks, x: Floats, prices: Floats, count: int, rng: np.random.Generator
    ) -> DiveOutcome:
        """Look for a better point that differs from `x` only in `count` rows."""
        attempt = self.core.attempt
        taken = model.taken_at(x)
        rows = _related_rows(model, taken, model.regrets(prices), count, rng)
        freed = rows[model.row[taken]][model.group]
        left = model.only(taken | (freed & rows[model.row]))
        value = self.core.cost_of(x)
        integral = attempt.decomposition.integral_objective
        gain = max(PARAMETERS.whole_gain * integral, PARAMETERS.least_gain * abs(value))
        job = DiveJob(PARAMETERS.seconds, left, prices, value, gain, int(rng.integers(2**62)))
        return attempt.delegate(job) or job.dive(lambda: attempt.over)


def _related_rows(
    model: Knapsacks, taken: Bools, regrets: Floats, count: int, rng: np.random.Generator
) -> Bools:
    """The row that weighs nothing, and `count` others between which groups can move at little regret."""
    rows = len(model.room)
    if count >= rows - 1:
        return np.ones(rows, dtype=bool)
    present = model.row[taken][model.group]
    loss = np.maximum(regrets - regrets[taken][model.group], 0.0)
    ease = 1.0 / (1.0 + loss / max(float(regrets[taken].sum()) / rows, np.finfo(float).tiny ** 0.5)) ** 2
    chosen = np.arange(rows) == rows - 1
    ties = np.zeros(rows)
    for _ in range(count):
        chances = (ties**PARAMETERS.attraction + np.finfo(float).eps) * ~chosen
        row = rng.choice(rows, p=chances / chances.sum())
        chosen[row] = True
        leaving = present == row
        arriving = model.row == row
        ties += np.bincount(model.row[leaving], ease[leaving], rows)
        ties += np.bincount(present[arriving], ease[arriving], rows)
    return chosen
