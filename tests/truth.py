"""Random small problems, and their optimum by HiGHS on the whole model."""

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from agent_runtime.model.block import Block
from agent_runtime.model.problem import Problem


def optimum(problem: Problem) -> float | None:
    """In the problem's own sense; None if it has none."""
    sign = -1 if problem.maximize else 1
    found = milp(
        sign * problem.c,
        integrality=problem.integrality,
        bounds=Bounds(problem.lower, problem.upper),
        constraints=LinearConstraint(problem.A, problem.row_lower, problem.row_upper),
        options={"mip_rel_gap": 0, "time_limit": 60},
    )
    assert found.status != 1, "HiGHS did not finish"
    return sign * found.fun + problem.offset if found.status == 0 else None


def random_problem(seed: int, *, blocks: int = 8, senses: str = "<>=r", maximize: bool = False) -> Problem:
    """Feasible mixed-integer blocks, with a coupling row for each of `senses` (r is a range)."""
    rng = np.random.default_rng(seed)
    parts, used = [], np.zeros(len(senses))
    for _ in range(blocks):
        size, height = rng.integers(2, 6), rng.integers(0, 3)
        integer = rng.random(size) < 0.7
        lower = rng.integers(-1, 1, size)
        upper = lower + rng.integers(1, 4, size)
        inside = np.where(integer, rng.integers(lower, upper + 1), rng.uniform(lower, upper))
        matrix = rng.integers(-2, 5, (height, size))
        usage = rng.integers(0, 5, (len(senses), size))
        used += usage @ inside
        parts.append(
            Block(
                rng.uniform(-5, 5, size).round(2),
                usage=usage,
                integrality=integer,
                bounds=(lower, upper),
                constraints=(matrix, -np.inf, matrix @ inside + rng.uniform(0, 2, height)),
            )
        )
    below = {"<": np.inf, ">": 1.0, "=": 0.0, "r": 2.0}
    above = {"<": 1.0, ">": np.inf, "=": 0.0, "r": 2.0}
    return Problem.from_blocks(
        parts,
        lower=used - [below[sense] for sense in senses],
        upper=used + [above[sense] for sense in senses],
        maximize=maximize,
        offset=float(rng.integers(-20, 20)),
    )


def shuffled(problem: Problem, seed: int = 0, *, keep_blocks: bool = True) -> Problem:
    """The same model with its rows and columns in another order."""
    rng = np.random.default_rng(seed)
    rows, columns = rng.permutation(problem.A.shape[0]), rng.permutation(len(problem.c))
    return Problem(
        problem.c[columns],
        integrality=problem.integrality[columns],
        bounds=(problem.lower[columns], problem.upper[columns]),
        constraints=(problem.A[rows][:, columns], problem.row_lower[rows], problem.row_upper[rows]),
        blocks=problem.blocks[columns] if keep_blocks and problem.blocks is not None else None,
        row_blocks=problem.row_blocks[rows] if keep_blocks and problem.row_blocks is not None else None,
        maximize=problem.maximize,
        offset=problem.offset,
        names=[problem.names[i] for i in columns],
        row_names=[problem.row_names[i] for i in rows],
    )
