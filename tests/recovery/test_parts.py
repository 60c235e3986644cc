"""Balanced rounding, the pool, swaps and neighbourhoods, each on its own."""

import numpy as np
import pytest

from agent_runtime.applications import generate
from agent_runtime.decomposition.decompose import decompose
from agent_runtime.decomposition.iterate import Iterate
from agent_runtime.model.block import Block
from agent_runtime.model.problem import Problem
from agent_runtime.recovery import milp, neighbourhoods
from agent_runtime.recovery.crossover import solve_master
from agent_runtime.recovery.local_search import Pace, Walk
from agent_runtime.recovery.pool import Pool
from agent_runtime.recovery.rounding import round_outside, to_the_limits
from agent_runtime.recovery.searches import SubMipSearch
from tests.recovery.support import Relaxation, by_newton, core_of, rough
from tests.truth import random_problem


def knapsacks(count):
    weights = np.random.default_rng(0).uniform(1, 9, (4, count))
    rows = (weights, -np.inf, weights.sum(axis=1) / 2)
    return Problem(-weights.mean(0), integrality=1, bounds=(0, 1), constraints=rows, blocks=np.arange(count))


@pytest.mark.parametrize(
    "make", [lambda: generate("assignment", tasks=20_000, robots=4), lambda: knapsacks(20_000)]
)
def test_rounding_many_mixed_blocks_errs_like_rounding_a_few(make):
    relaxation = rough(make())
    decomposition = relaxation.decomposition
    blocks = relaxation.decomposition.blocks
    x = round_outside(
        blocks,
        relaxation.iterate,
        np.zeros(len(blocks), dtype=bool),
        lambda: to_the_limits(decomposition, relaxation.iterate),
        np.random.default_rng(0),
    )
    assert np.array_equal(x, x.round())
    assert np.all(blocks.local @ x == blocks.row_upper)
    # Independent draws would be out by about fifty times the largest coefficient.
    wanted = np.clip(
        blocks.usage @ relaxation.iterate.point(blocks), decomposition.lower, decomposition.upper
    )
    error = blocks.usage @ x - wanted
    assert np.abs(error).max() < 6 * blocks.usage.max()


def test_a_pool_keeps_each_plan_once_and_under_one_number():
    block = Block([1.0, 2.0], integrality=1, bounds=(0, 1), constraints=([[1, 1]], 0, 1))
    pool = Pool.empty(decompose(Problem.from_blocks([block, block])).blocks)
    pool, first = pool.with_plans(np.arange(2), np.zeros(4))
    pool, second = pool.with_plans(np.array([1, 0, 1]), np.array([0.0, 1, 0, 0, 0, 1]))
    assert (first.tolist(), second.tolist()) == ([0, 1], [2, 0, 2])
    assert pool.cost.tolist() == [0, 0, 2]


def test_crossover_leaves_no_more_mixed_blocks_than_rows():
    core = core_of(rough(generate("assignment", tasks=300, robots=4), plans=12))
    solve_master(core)
    assert core.master_value < np.inf
    weights = core.relaxed.weights
    assert np.sum(weights[core.pool.heaviest(weights)] < 1 - 1e-9) <= 4
    assert not core.broken(weights @ core.pool.plans).any()


def test_a_search_bears_a_bound_a_hair_above_its_solution():
    core = core_of(rough(knapsacks(10)))
    assert core.offer(np.zeros(10), "repair")
    core.attempt.incumbent.prove(0.0, "relaxation")
    core.value -= 1e-14  # the core sums the cost in another order than verification does
    found = []
    work = SubMipSearch(core, neighbourhoods.free_blocks).prepare(np.random.default_rng(0))
    work(lambda x: found.append(x) or True)
    assert found


def test_a_swap_gains_where_no_shift_fits():
    # Each of two full robots holds the task that the other does more cheaply.
    blocks = [
        Block(cost, usage=np.eye(2), integrality=1, bounds=(0, 1), constraints=([[1, 1]], 1, 1))
        for cost in ([5.0, 1.0], [1.0, 5.0])
    ]
    decomposition = decompose(Problem.from_blocks(blocks, upper=1))
    x = np.array([1.0, 0, 0, 1])
    iterate = Iterate(x, np.zeros(2), np.arange(2), np.zeros(2), 1 - x)
    core = core_of(Relaxation(decomposition, iterate, np.zeros(2)))
    found = []
    Walk(core, x, np.full(2, 1e6), np.random.default_rng(0), 100).run(Pace(1000, 1.0, 0.0), found.append)
    assert found[-1].tolist() == [0, 1, 1, 0]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "neighbourhood",
    [
        neighbourhoods.restricted_master,
        neighbourhoods.restricted_master_by_rows,
        neighbourhoods.rins,
        neighbourhoods.free_blocks,
        neighbourhoods.free_rows,
        neighbourhoods.disputed_blocks,
        neighbourhoods.NearPrices,
    ],
)
def test_a_neighbourhood_holds_its_centre_and_only_solutions(neighbourhood, seed):
    relaxation = by_newton(random_problem(seed, blocks=10))
    core = core_of(relaxation)
    solution = Relaxation(relaxation.decomposition, None, relaxation.prices)
    assert core.offer(solution.recover(gap=0.5).incumbent.best.x, "repair")
    neighbourhood = neighbourhood() if isinstance(neighbourhood, type) else neighbourhood
    restriction = neighbourhood(core, core.best, 8, np.random.default_rng(seed))
    assert restriction.point(restriction.start) == pytest.approx(core.best, abs=1e-5)
    highs = restriction.model.load()
    verdict = core.attempt.incumbent.offer(restriction.point(milp.run(core.attempt, highs)), "improvement")
    assert verdict.feasible
    assert verdict.objective == pytest.approx(highs.objective, abs=1e-4)
    assert verdict.objective <= core.value + 1e-2
