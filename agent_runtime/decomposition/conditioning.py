"""The problem in numbers that the oracles and HiGHS can be trusted with. Its rows and columns stay."""

import copy
import warnings
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from agent_runtime.decomposition import scaling
from agent_runtime.decomposition.big_m import shrink_big_ms
from agent_runtime.decomposition.scaling import Constraints, Scaled
from agent_runtime.model.arrays import Bools, Floats
from agent_runtime.model.errors import InputWarning
from agent_runtime.model.problem import Problem, coefficient_name
from agent_runtime.model.structure import structure_of
from agent_runtime.model.verify import excess


@dataclass(frozen=True)
class ConditioningParameters:
    """What counts as badly scaled. Both are empirical."""

    least_lift: float = 64.0  # a row or a column that is off by less is left to verification's tolerance
    tolerance: float = 1e-5  # in good units; above HiGHS's own, so that its points pass


PARAMETERS = ConditioningParameters()


def constraints_of(problem: Problem) -> Constraints:
    """All of the problem but its objective."""
    return Constraints(
        problem.lower, problem.upper, problem.A, problem.row_lower, problem.row_upper, problem.integrality
    )


def without_big_ms(problem: Problem) -> Problem:
    """A problem with the same optimum and smaller big-Ms; `problem` itself if it has none.

    Its solutions are solutions of `problem`. Blocks with a user's oracle are left as the user knows them.
    """
    given = constraints_of(problem)
    frozen = np.isin(structure_of(problem).column_block, list(problem.oracles)) if problem.oracles else None
    shrunk = shrink_big_ms(given, -problem.c if problem.maximize else problem.c, frozen=frozen)
    return problem if shrunk is given else _with(problem, shrunk)


def warn_of_big_m(problem: Problem, scaled: Scaled) -> None:
    """Name the largest big-M of a problem, which `scaled` has in good units, if it is beyond HiGHS."""
    if scaled.big_m < scaling.PARAMETERS.untrusted_big_m:
        return
    entry = int(scaling.big_m_ratios(constraints_of(problem), scaled.columns).argmax())
    warnings.warn(
        f"{coefficient_name(problem, entry)} is a big-M of {abs(problem.A.data[entry]):g} that no bounds "
        "shrink, which can leave the proved bound weak; give the other variables of that row tight bounds",
        InputWarning,
        stacklevel=2,
    )


def with_lifted_rows(problem: Problem, scaled: Scaled, liftable: Bools) -> Problem:
    """Multiply up each of these rows that is so small that a tolerance would void it."""
    factors = np.where(liftable & (scaled.rows >= PARAMETERS.least_lift), scaled.rows, 1.0)
    if (factors == 1).all():
        return problem
    matrix = problem.A
    data = matrix.data * np.repeat(factors, np.diff(matrix.indptr))
    lifted = Constraints(
        problem.lower,
        problem.upper,
        sparse.csr_array((data, matrix.indices, matrix.indptr), matrix.shape),
        problem.row_lower * factors,
        problem.row_upper * factors,
        problem.integrality,
    )
    return _with(problem, lifted)


class SmallLimits:
    """The rows and bounds that are so small that verification's absolute tolerance hardly checks them."""

    def __init__(self, problem: Problem, scaled: Scaled) -> None:
        self._problem = problem
        self._rows = np.flatnonzero(scaled.rows >= PARAMETERS.least_lift)
        self._columns = np.flatnonzero(scaled.columns <= 1 / PARAMETERS.least_lift)
        self._row_factors = scaled.rows[self._rows]
        self._column_factors = 1 / np.maximum(scaled.columns[self._columns], np.finfo(float).tiny)

    @classmethod
    def of(cls, problem: Problem) -> "SmallLimits":
        """Those of a problem whose good units are not yet known."""
        return cls(problem, scaling.scale(constraints_of(problem)))

    def __len__(self) -> int:
        return len(self._rows) + len(self._columns)

    def fault(self, x: Floats) -> str | None:
        """In words, one of them that `x` breaks once it is put in good units; or None."""
        problem = self._problem
        rows = self._rows
        columns = self._columns
        if len(rows):
            ends = problem.row_lower[rows], problem.row_upper[rows]
            if (worst := _worst((problem.A @ x)[rows], *ends, self._row_factors)) is not None:
                return f"row '{problem.row_names[rows[worst]]}' is broken by much, for its small size"
        ends = problem.lower[columns], problem.upper[columns]
        if (worst := _worst(x[columns], *ends, self._column_factors)) is not None:
            return (
                f"variable '{problem.names[columns[worst]]}' is far outside its bounds, for their small size"
            )
        return None


def _worst(values: Floats, lower: Floats, upper: Floats, factors: Floats) -> int | None:
    beyond = excess(values * factors, lower * factors, upper * factors)
    return int(beyond.argmax()) if beyond.max(initial=0.0) > PARAMETERS.tolerance else None


def _with(problem: Problem, constraints: Constraints) -> Problem:
    changed = copy.copy(problem)
    changed.lower = constraints.lower
    changed.upper = constraints.upper
    changed.A = constraints.matrix
    changed.row_lower = constraints.row_lower
    changed.row_upper = constraints.row_upper
    return changed
