"""Problems that are far from the tidy case, against HiGHS on the whole model."""

import numpy as np
import pytest

from agent_runtime import Block, InputError, Problem, solve, verify
from tests.truth import optimum, random_problem

INF = np.inf


def changed(problem: Problem, **changes) -> Problem:
    arguments = {
        "c": problem.c,
        "integrality": problem.integrality,
        "bounds": (problem.lower, problem.upper),
        "constraints": (problem.A, problem.row_lower, problem.row_upper),
        "blocks": problem.blocks,
        "offset": problem.offset,
    }
    return Problem(**(arguments | changes))


def with_slacks(problem: Problem) -> Problem:
    """Each coupling row may be missed either way, at a cost, through unbounded columns in no block."""
    coupling = np.eye(problem.A.shape[0])[:, problem.row_blocks < 0]
    count = 2 * coupling.shape[1]
    return Problem(
        np.append(problem.c, np.full(count, 0.3)),
        integrality=np.append(problem.integrality, np.zeros(count)),
        bounds=(np.append(problem.lower, np.zeros(count)), np.append(problem.upper, np.full(count, INF))),
        constraints=(
            np.hstack([problem.A.toarray(), coupling, -coupling]),
            problem.row_lower,
            problem.row_upper,
        ),
        row_blocks=problem.row_blocks,
    )


def badly_scaled(problem: Problem) -> Problem:
    scale = np.resize([1e-5, 1e6, 1.0], problem.A.shape[0])
    rows = (problem.A.toarray() * scale[:, None], problem.row_lower * scale, problem.row_upper * scale)
    return changed(problem, c=problem.c * 1e4, constraints=rows)


BASE = random_problem(5)
BIN = Block(
    [1, 0, 0, 0], usage=np.eye(4)[1:], integrality=1, bounds=(0, 1), constraints=([-7, 3, 4, 5], -INF, 0)
)
OPEN = Block([-1, 1.5], usage=[[1, -1], [1, -2]], integrality=[1, 0], constraints=([1, -1], -INF, 2.5))
CASES = {
    "equalities": random_problem(1, senses="==="),
    "identical blocks": Problem.from_blocks([BIN] * 4, lower=1, upper=1),
    "unbounded slacks": with_slacks(BASE),
    "unbounded blocks": Problem.from_blocks([OPEN] * 3, lower=[-INF, 0], upper=[4.5, INF]),
    "shared variables": changed(BASE, blocks=None, row_blocks=np.arange(BASE.A.shape[0]) % 3),
    "fixed columns": changed(
        BASE, c=-BASE.c, bounds=(BASE.lower, np.where(BASE.blocks == 2, BASE.lower, BASE.upper))
    ),
    "all fixed": Problem([1, 2], bounds=([1, 2], [1, 2]), constraints=([1, 1], 0, 5), blocks=[0, 1]),
    "a pure LP": changed(BASE, integrality=0),
    "one block": changed(BASE, blocks=np.zeros(len(BASE.c), dtype=int)),
    "no blocks given": changed(BASE, blocks=None),
    "no coupling": changed(BASE, constraints=(BASE.A[:-4], BASE.row_lower[:-4], BASE.row_upper[:-4])),
    "no rows": Problem([1, -2], integrality=1, bounds=(-1.5, 2.5), offset=1e6),
    "no costs": changed(BASE, c=0 * BASE.c, offset=0),
    "bad scaling": badly_scaled(random_problem(6, senses="<>r")),
}


@pytest.mark.parametrize("name", CASES)
def test_it_is_solved(name):
    problem = CASES[name]
    best, result = optimum(problem), solve(problem, gap=1e-4, simulate=True)
    assert result.status == "solved"
    assert verify(problem, result.x).feasible
    assert result.objective == pytest.approx(best, rel=2e-4, abs=1e-6)
    assert result.bound <= best + 1e-6 * max(abs(best), 1)


@pytest.mark.parametrize("method", ["newton", "uzawa"])
def test_rows_that_cannot_hold_together_are_named(method):
    block = Block(
        [1, 2], usage=[[1, 0], [0, 1], [1, 2]], integrality=1, bounds=(0, 1), constraints=([1, 1], 1, 1)
    )
    problem = Problem.from_blocks([block] * 10, upper=[4, 4, 29], coupling_names=["left", "right", "roomy"])
    result = solve(problem, method=method, simulate=True)
    assert (result.status, result.x, result.whole_model) == ("infeasible", None, False)
    assert "left" in result.message and "right" in result.message and "roomy" not in result.message


def test_an_infeasible_block_is_named():
    odd = Block([1, 1], usage=[[1, 1]], integrality=1, bounds=(0, 9), constraints=([2, 2], 3, 3), name="odd")
    result = solve(Problem.from_blocks([Block([-1], usage=[[1]], bounds=(0, 9)), odd], upper=5))
    assert (result.status, result.stop_reason) == ("infeasible", "proof")
    assert "block 'odd'" in result.message


def test_infeasibility_that_only_the_integers_cause():
    even = Block([1], usage=[[2]], integrality=1, bounds=(0, 3))
    assert solve(Problem.from_blocks([even] * 3, lower=5, upper=5), simulate=True).status == "infeasible"


def test_unboundedness_is_proved_and_named():
    free = Block([-1, 0], usage=[[1, -1]], constraints=([1, -2], -INF, 1), name="free")
    result = solve(
        Problem.from_blocks([Block([1], usage=[[1]], bounds=(0, 1)), free], upper=5), simulate=True
    )
    assert (result.status, result.x, result.objective) == ("unbounded", None, None)
    assert "free" in result.message


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("scale", [1e-6, 1e-8])
def test_tiny_costs_prove_no_false_bound(scale, seed):
    problem = changed(random_problem(seed), offset=0)
    best = scale * optimum(problem)
    result = solve(changed(problem, c=scale * problem.c), simulate=True)
    assert result.bound <= best + 1e-6 * abs(best)
    assert result.objective == pytest.approx(best, rel=1.1e-3, abs=0)


@pytest.mark.parametrize("seed", range(4))
def test_variables_may_be_counted_in_tiny_units(seed):
    problem = random_problem(seed)
    best, units = optimum(problem), np.where(problem.integrality, 1.0, 1e-10)
    rows = problem.A.toarray() * units, problem.row_lower, problem.row_upper
    bounds = problem.lower / units, problem.upper / units
    result = solve(changed(problem, c=problem.c * units, constraints=rows, bounds=bounds), simulate=True)
    assert result.bound <= best + 1e-6 * abs(best)
    assert result.objective == pytest.approx(best, rel=1.1e-3)


@pytest.mark.parametrize(("coefficient", "upper"), [(1e16, 5), (1e-13, 1e14)])
def test_a_coefficient_beyond_highs_is_refused_by_name(coefficient, upper):
    problem = Problem([-1, -1], bounds=(0, upper), constraints=([[coefficient, 1]], -INF, 6))
    with pytest.raises(InputError, match="'x0' in row 'r0'"):
        solve(problem, simulate=True)


@pytest.mark.parametrize("seed", range(48, 60))
def test_rows_and_variables_in_all_kinds_of_units_prove_no_false_bound(seed):
    problem, rng = random_problem(seed, blocks=14), np.random.default_rng(seed)
    best, weights = optimum(problem), 10.0 ** rng.integers(-1, 6, len(problem.row_lower))
    units = np.where(problem.integrality, 1.0, 10.0 ** rng.integers(-5, 5, len(problem.c)))
    rows = (
        problem.A.toarray() * units * weights[:, None],
        problem.row_lower * weights,
        problem.row_upper * weights,
    )
    bounds = problem.lower / units, problem.upper / units
    result = solve(
        changed(problem, c=problem.c * units, constraints=rows, bounds=bounds), simulate=True, gap=1e-6
    )
    assert result.bound <= best + 1e-5 * abs(best)
    assert result.objective == pytest.approx(best, rel=1e-4)
