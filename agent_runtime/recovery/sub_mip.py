"""A small MILP that a search of recovery wants solved."""

import math
from dataclasses import dataclass

from agent_runtime.decomposition.scaling import Constraints
from agent_runtime.methods.protocol import Payload
from agent_runtime.model.arrays import Floats
from agent_runtime.oracles import highs_model
from agent_runtime.oracles.highs_model import Option, Solver, Status
from agent_runtime.recovery.remote import Job


@dataclass(frozen=True, eq=False)
class SubMipOutcome(Payload):
    """How a run of HiGHS ended."""

    x: Floats | None
    objective: float  # infinite with no point
    settled: bool  # HiGHS proved the point best, or that there is none
    iterations: int  # of the simplex method

    @classmethod
    def of(cls, highs: Solver) -> "SubMipOutcome":
        """That of the solver's last run."""
        x = highs.point()
        settled = highs.status in (Status.kOptimal, Status.kInfeasible)
        return cls(x, math.inf if x is None else highs.objective, settled, highs.iterations)


@dataclass(frozen=True, eq=False)
class SubMip(Job[SubMipOutcome]):
    """Minimise `cost @ x + offset` from `start`, with these options of HiGHS's."""

    constraints: Constraints
    cost: Floats
    offset: float
    start: Floats | None
    options: dict[str, Option]

    def solve(self) -> SubMipOutcome:
        """Run HiGHS in this thread."""
        model = self.constraints
        limits = model.lower, model.upper, model.matrix, model.row_lower, model.row_upper, model.integer
        highs = highs_model.load(self.cost, *limits, self.offset, **self.options, time_limit=self.seconds)
        if self.start is not None:
            highs.set_start(self.start)
        highs.run()
        return SubMipOutcome.of(highs)

    def fits(self, outcome: Payload) -> bool:
        """Its point, if it has one, must be of this model."""
        return isinstance(outcome, SubMipOutcome) and (
            outcome.x is None or outcome.x.shape == self.cost.shape
        )
