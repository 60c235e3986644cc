"""Fixing by reduced cost never rules out a good solution, and never proves a false bound."""

import itertools
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from scipy import sparse

from agent_runtime import solve
from agent_runtime.applications import generate
from agent_runtime.model.block import Block
from agent_runtime.model.problem import Problem
from agent_runtime.recovery import dives, fixing, probing, repacking
from agent_runtime.recovery.fixing import HighsProof, KnapsackProof
from agent_runtime.recovery.knapsacks import Knapsacks
from agent_runtime.recovery.milp import Milp
from agent_runtime.recovery.probing import Probes
from tests.recovery.support import by_newton, core_of, rough
from tests.truth import optimum, random_problem, shuffled


def choices(seed, groups=7, rows=3):
    """Knapsacks in many guises: any units, either sense and sign, and groups that may take nothing."""
    rng = np.random.default_rng(seed)
    unit = rng.choice([1.0, 0.1, -1.0, -2.5], rows)
    cost_unit = rng.choice([1.0, 1.0, 0.37])
    maximize = bool(rng.integers(2))
    used = np.zeros(rows)
    blocks = []
    for _ in range(groups):
        weights = rng.integers(1, 12, rows)
        cost = (rng.integers(0, 6, rows) - 2 * weights) * cost_unit * (-1 if maximize else 1)
        row = rng.integers(rows)
        used[row] += weights[row]
        one = (np.ones((1, rows)), rng.integers(2), 1)
        blocks.append(
            Block(cost, usage=np.diag(weights * unit), integrality=1, bounds=(0, 1), constraints=one)
        )
    limit = (used + rng.choice([0, 0.5, 2], rows)) * unit
    lower, upper = np.where(unit < 0, limit, -np.inf), np.where(unit > 0, limit, np.inf)
    problem = Problem.from_blocks(
        blocks, lower=lower, upper=upper, maximize=maximize, offset=rng.normal(0, 30)
    )
    return shuffled(problem, seed)


def small_integers(seed):
    """Blocks with general integers, a local row and a plain column, under rows of every sense."""
    rng = np.random.default_rng(seed)
    usages = rng.integers(-2, 5, (3, 2, 3))
    inside = rng.integers(0, 2, (3, 3))
    blocks = []
    for usage, point in zip(usages, inside, strict=True):
        row = np.append(rng.integers(-2, 4, 2), 0)
        local = ([row], -np.inf, row @ point + 1)
        blocks.append(
            Block(rng.normal(size=3), usage=usage, integrality=1, bounds=(-1, 1), constraints=local)
        )
    used = np.einsum("brc,bc->r", usages, inside)
    return Problem.from_blocks(blocks, lower=used - [np.inf, rng.integers(3)], upper=used, offset=3.5)


def all_solutions(core):
    """By enumeration, with their values, the best first."""
    blocks = core.blocks
    points = np.zeros((1, 0))
    for block in range(len(blocks)):
        columns = blocks.columns_of(np.array([block]))
        ranges = [np.arange(blocks.lower[column], blocks.upper[column] + 1) for column in columns]
        plans = np.array(list(itertools.product(*ranges)))
        rows = slice(*blocks.row_start[block : block + 2])
        local = plans @ blocks.local[rows][:, columns].toarray().T
        plans = plans[np.all((local >= blocks.row_lower[rows]) & (local <= blocks.row_upper[rows]), axis=1)]
        points = np.hstack([np.repeat(points, len(plans), axis=0), np.tile(plans, (len(points), 1))])
    used = points @ blocks.usage.toarray().T
    points = points[np.all((used >= core.lower - 1e-9) & (used <= core.upper + 1e-9), axis=1)]
    values = points @ blocks.cost + core.offset
    return points[np.argsort(values)], np.sort(values)


def offer_any_solution(core):
    decomposition = core.attempt.decomposition
    highs = Milp.of(decomposition.problem).costless().load()
    highs.run()
    assert core.offer(highs.point()[decomposition.columns], "repair")


def bounds_proved(proof, turns):
    """The search's own bound after each turn, which the incumbent would hide if a solution refuted it."""
    core = proof.core
    bounds = []
    for _ in range(turns):
        if not core.attempt.over:
            proof.prepare(np.random.default_rng(0))(lambda x: core.offer(x, "improvement"))
            bounds.append(proof.proved)
            proof.conclude()
    return bounds


@pytest.mark.parametrize("seed", range(40))
def test_the_search_of_knapsacks_agrees_with_enumeration(seed):
    relaxation = rough(choices(seed))
    # Any prices will do, even those of the wrong sign.
    prices = np.random.default_rng(seed).normal(size=len(relaxation.prices))
    core = core_of(replace(relaxation, prices=prices))
    points, values = all_solutions(core)
    assert core.offer(points[-1], "repair")
    knapsacks = Knapsacks.of(core.blocks, core.lower, core.upper, core.offset)
    assert max(bounds_proved(KnapsackProof(core, knapsacks), 5)) == pytest.approx(values[0], abs=1e-6)
    assert core.value == pytest.approx(values[0])


@pytest.mark.parametrize(
    ("usage", "lower"),
    [
        ([[2, 3], [1, 0]], -np.inf),  # a column in two rows
        ([[2, -3], [0, 0]], -np.inf),  # both signs
        ([[2, np.pi], [0, 0]], -np.inf),  # no common unit
        ([[2, 3], [0, 0]], [4, -np.inf]),  # both limits can bind
    ],
)
def test_other_models_are_not_taken_for_knapsacks(usage, lower):
    block = Block([-1, -2], usage=usage, integrality=1, bounds=(0, 1), constraints=([[1, 1]], 0, 1))
    core = core_of(rough(Problem.from_blocks([block] * 4, lower=lower, upper=[5, 1])))
    assert Knapsacks.of(core.blocks, core.lower, core.upper, core.offset) is None


def test_probing_keeps_every_solution_within_the_cutoff():
    narrowed = 0
    for seed in range(12):
        core = core_of(by_newton(small_integers(seed)))
        points, values = all_solutions(core)
        for cutoff in values[:9:4]:
            probes = Probes.make(core.attempt, core.prices * (1 + 0.1 * (seed % 3)), cutoff)
            lower, upper = probes.bounds(cutoff)
            assert np.all((lower <= points[values <= cutoff]) & (points[values <= cutoff] <= upper))
            narrowed += np.sum((lower > core.blocks.lower) | (upper < core.blocks.upper))
    assert narrowed > 50


@pytest.mark.parametrize(
    "make",
    [small_integers, partial(choices, groups=12), partial(random_problem, blocks=4, senses="<=")],
    ids=["integers", "choices", "continuous"],
)
@pytest.mark.parametrize("seed", range(3))
def test_highs_on_what_is_left_proves_the_optimum_and_no_more(monkeypatch, make, seed):
    monkeypatch.setattr(fixing, "PARAMETERS", fixing.FixingParameters(most_free=1.0))
    monkeypatch.setattr(probing, "has_slow_oracle", lambda oracle: oracle.kinds < 0)
    problem = make(seed)
    relaxation = by_newton(problem)
    best = relaxation.decomposition.sign * optimum(problem)
    core = core_of(relaxation)
    offer_any_solution(core)
    assert max(bounds_proved(HighsProof(core), 4), default=best) <= best + 1e-5
    assert core.attempt.incumbent.bound == pytest.approx(best, abs=1e-4)
    assert not core.attempt.incumbent.warnings


def with_slacks(problem, most):
    """Each capacity as an equality, with a slack of at most `most`."""
    rows = int(np.sum(problem.row_blocks < 0))
    slacks = sparse.eye_array(problem.A.shape[0], rows, k=rows - problem.A.shape[0])
    lower = np.where(problem.row_blocks < 0, problem.row_upper, problem.row_lower)
    return Problem(
        np.pad(problem.c, (0, rows)),
        integrality=np.pad(problem.integrality, (0, rows)),
        bounds=(0, np.pad(problem.upper, (0, rows), constant_values=most)),
        constraints=(sparse.hstack([problem.A, 2 * slacks]), lower, problem.row_upper),
        row_blocks=problem.row_blocks,
    )


def at_least_one(problem, shift):
    """A task may take several robots, which pays only if `shift` makes some costs negative."""
    upper = np.where(problem.row_blocks < 0, problem.row_upper, np.inf)
    rows = (problem.A, problem.row_lower, upper)
    return Problem(
        problem.c + shift, integrality=1, bounds=(0, 1), constraints=rows, row_blocks=problem.row_blocks
    )


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("form", "number", "recognised"),
    [
        (with_slacks, np.inf, True),
        (with_slacks, 1.0, False),
        (at_least_one, 0, True),
        (at_least_one, -20, False),
    ],
)
def test_other_forms_of_an_assignment_are_knapsacks_only_where_that_is_exact(form, number, recognised, seed):
    problem = shuffled(form(generate("assignment", tasks=24, robots=3, seed=seed), number), seed)
    core = core_of(rough(problem))
    assert (Knapsacks.of(core.blocks, core.lower, core.upper, core.offset) is not None) == recognised
    result = solve(problem, gap=0, simulate=True, whole_model="never" if recognised else "auto")
    assert result.status == "solved" and result.objective == pytest.approx(optimum(problem))


def test_a_run_proves_an_optimum_that_the_prices_cannot():
    problem = generate("assignment", tasks=40, robots=4, seed=1)
    result = solve(problem, gap=0, simulate=True, whole_model="never")
    assert (result.status, result.bound_by) == ("solved", "reduced_costs")
    assert result.objective == result.bound == pytest.approx(optimum(problem))


@pytest.mark.parametrize("seed", range(4))
def test_a_dive_offers_only_better_solutions_and_comes_near_the_optimum(monkeypatch, seed):
    monkeypatch.setattr(dives, "PARAMETERS", dives.DiveParameters(exact_groups=(8, 12)))
    problem = choices(seed, groups=30)
    relaxation = by_newton(problem)
    core = core_of(relaxation)
    offer_any_solution(core)
    first = core.value
    search = repacking.Repacking(core, Knapsacks.of(core.blocks, core.lower, core.upper, core.offset))
    offered = []
    search.prepare(np.random.default_rng(seed))(lambda x: offered.append(x) or True)
    assert all(core.holds(x) for x in offered)
    assert np.all(np.diff([first, *map(core.cost_of, offered)]) < 0)
    best = relaxation.decomposition.sign * optimum(problem)
    assert core.cost_of(offered[-1]) - best <= 0.1 * (first - best)
