"""The searches that take turns on the core. Each adapts to how its last turn went."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property

import numpy as np

from agent_runtime.model.arrays import Floats
from agent_runtime.oracles.highs_model import Status
from agent_runtime.recovery import milp
from agent_runtime.recovery.attempt import spawn
from agent_runtime.recovery.core import Core
from agent_runtime.recovery.neighbourhoods import Neighbourhood
from agent_runtime.recovery.scout import Scout
from agent_runtime.recovery.swaps import Swaps

# Takes a point, and says whether it stands up to verification.
Report = Callable[[Floats], bool]
Job = Callable[[Report], None]

NODES = 200
SECONDS, SECONDS_A_NONZERO = 1.0, 3e-5


class Search(ABC):
    @abstractmethod
    def prepare(self, rng: np.random.Generator) -> Job:
        """The next turn, to be run in any thread. Only this part may add to the core's pool."""


class SwapSearch(Search):
    """Shifts and swaps. Each turn but the first begins with more plans from the oracles."""

    def __init__(self, core: Core) -> None:
        self.core = core
        self.last: Swaps | None = None
        self.turns = 0

    @cached_property
    def scout(self) -> Scout:
        return Scout(self.core)

    def prepare(self, rng: np.random.Generator) -> Job:
        core, last, x = self.core, self.last, self.core.reference()
        if last is not None:
            strain = last.strain()
            self.scout.relief(strain, rng)
            for _ in range(2):
                self.scout.near_best(rng)
            if core.best is None or self.turns % 4:
                x = strain.x
        swaps = self.last = Swaps(core, x, None if last is None else last.surcharge, rng)
        self.turns += 1
        patience = min(100 * self.turns + 2 * min(len(core.lower), 100), 2000)

        def job(report: Report) -> None:
            found = swaps.search(patience, 5 * patience + len(core.lower))
            if found is not None:
                report(found)

        return job


class MilpSearch(Search):
    """HiGHS on a neighbourhood, which widens while it is easy and narrows when it is not."""

    def __init__(self, core: Core, neighbourhood: Neighbourhood) -> None:
        self.core = core
        self.neighbourhood = neighbourhood
        self.size = 100.0 + 4 * min(len(core.lower), 100)

    def prepare(self, rng: np.random.Generator) -> Job:
        core, attempt, first = self.core, self.core.attempt, self.core.best is None
        restriction = self.neighbourhood(core, core.reference(), int(self.size), rng)
        model, before, bound = restriction.model, core.value, attempt.incumbent.bound
        seed = int(rng.integers(2**31))
        seconds = math.inf if attempt.repeatable else SECONDS + SECONDS_A_NONZERO * model.matrix.nnz

        def job(report: Report) -> None:
            def found(values: Floats) -> None:
                if not report(restriction.point(values)) and not attempt.over:
                    # This may be inside a callback, and HiGHS keeps state for each thread.
                    polished = spawn(lambda: milp.polish(attempt, model, values)).result()
                    if polished is not None:
                        report(restriction.point(polished))

            if not len(model.cost):
                return
            highs = model.load(
                None if first else restriction.start,
                mip_max_nodes=NODES,
                mip_rel_gap=attempt.incumbent.target_gap / 4 if first else 0.0,
                mip_abs_gap=0.02 * (before - bound) if math.isfinite(before - bound) else 1e-6,
                mip_allow_restart=False,
                mip_pscost_minreliable=0,
                mip_heuristic_run_feasibility_jump=first,
                random_seed=seed,
            )
            values = milp.run(attempt, highs, found, seconds * (3 if first else 1))
            if values is not None:
                found(values)
            self._resize(highs.getModelStatus(), values is not None, highs.getObjectiveValue() < before)

        return job

    def _resize(self, status: Status, feasible: bool, gained: bool) -> None:
        if status == Status.kInfeasible:
            factor = 2.5
        elif status == Status.kOptimal:
            factor = 1.1 if gained else 1.5
        else:
            factor = 0.7 if feasible else 1.5
        most = len(self.core.blocks.cost) + len(self.core.pool)
        self.size = min(max(factor * self.size, 20.0), most)
