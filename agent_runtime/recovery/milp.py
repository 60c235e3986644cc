"""The LPs and MILPs that recovery hands to HiGHS."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from agent_runtime.decomposition.scaling import Constraints
from agent_runtime.model.arrays import Bools, Floats
from agent_runtime.model.problem import Problem
from agent_runtime.oracles import highs_model
from agent_runtime.oracles.highs_model import Option, Solver
from agent_runtime.recovery.attempt import Attempt
from agent_runtime.recovery.sub_mip import SubMip, SubMipOutcome
from agent_runtime.recovery.threads import spawn

TIGHT_TOLERANCE = 1e-9  # on feasibility, where HiGHS's own has let a false point through; empirical


@dataclass(frozen=True, eq=False)
class Milp:
    """Minimise `cost @ x + offset` with `row_lower <= matrix @ x <= row_upper`, within the bounds."""

    cost: Floats
    lower: Floats
    upper: Floats
    matrix: sparse.csr_array
    row_lower: Floats
    row_upper: Floats
    integer: Bools
    offset: float

    @classmethod
    def of(cls, problem: Problem) -> "Milp":
        """The whole model as its author wrote it, but minimised."""
        sign = -1.0 if problem.maximize else 1.0
        return cls(
            cost=sign * problem.c,
            lower=problem.lower,
            upper=problem.upper,
            matrix=problem.A,
            row_lower=problem.row_lower,
            row_upper=problem.row_upper,
            integer=problem.integrality,
            offset=sign * problem.offset,
        )

    @property
    def constraints(self) -> Constraints:
        """All but the objective."""
        return Constraints(self.lower, self.upper, self.matrix, self.row_lower, self.row_upper, self.integer)

    def relaxed(self) -> "Milp":
        """The LP relaxation."""
        return replace(self, integer=np.zeros_like(self.integer))

    def costless(self) -> "Milp":
        """The model that asks only for a feasible point."""
        return replace(self, cost=np.zeros(len(self.cost)))

    def load(self, start: Floats | None = None, **options: Option) -> Solver:
        """A new solver with these HiGHS options that holds the model, and a solution to `start` from."""
        rows = self.matrix, self.row_lower, self.row_upper
        highs = highs_model.load(
            self.cost, self.lower, self.upper, *rows, self.integer, self.offset, **options
        )
        if start is not None:
            highs.set_start(start)
        return highs


def run(
    attempt: Attempt,
    highs: Solver,
    found: Callable[[Floats], None] | None = None,
    seconds: float = math.inf,
) -> Floats | None:
    """The best point that HiGHS reaches. `found` gets each improving point of a MILP as it comes."""
    if found is not None:
        highs.on_solution(found)
    with attempt.limiting(highs, seconds):
        highs.run()
    return highs.point()


def search(
    attempt: Attempt,
    model: Milp,
    start: Floats | None,
    options: dict[str, Option],
    seconds: float,
    found: Callable[[Floats], None],
) -> SubMipOutcome:
    """Solve a sub-MIP on another host if one is free, and else here. `found` gets its best point at least."""
    outcome = attempt.delegate(SubMip(seconds, model.constraints, model.cost, model.offset, start, options))
    if outcome is None:
        highs = model.load(start, **options)
        run(attempt, highs, found, seconds)
        outcome = SubMipOutcome.of(highs)
    if outcome.x is not None:
        found(outcome.x)
    return outcome


def polish(attempt: Attempt, model: Milp, x: Floats) -> Floats | None:
    """The best point with the integers of `x` rounded exactly, to a tighter tolerance than HiGHS's own."""
    if model.integer.all():
        return None
    rounded = x.round()
    fixed = replace(
        model.relaxed(),
        lower=np.where(model.integer, rounded, model.lower),
        upper=np.where(model.integer, rounded, model.upper),
    )
    # The caller may be inside a callback, and HiGHS keeps state for each thread.
    return spawn(lambda: run(attempt, fixed.load(primal_feasibility_tolerance=TIGHT_TOLERANCE))).result()
