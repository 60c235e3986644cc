"""The projections on conv(X_l) and on M_q."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from agent_runtime.decomposition.decompose import decompose
from agent_runtime.decomposition.iterate import Iterate
from agent_runtime.methods.uzawa.dual import project_on_ball
from agent_runtime.methods.uzawa.hulls import Hulls
from agent_runtime.model.block import Block
from agent_runtime.model.problem import Problem
from agent_runtime.oracles import Oracle
from tests.methods.test_uzawa_truth import corners, nearest_in_hull


class CountingOracle(Oracle):
    calls = 0

    def minimise(self, *arguments, **options):
        self.calls += 1
        return super().minimise(*arguments, **options)


def hulls_of(parts: list[Block]):
    blocks = decompose(Problem.from_blocks(parts)).blocks
    oracle = CountingOracle(blocks)
    return Hulls(blocks, oracle, Iterate.of(oracle.minimise(blocks.cost).x, len(blocks))), blocks, oracle


def random_blocks(rng, count: int, *, continuous: bool):
    """Of several widths, some with plain columns and some with no rows; and the points of each."""
    parts, points = [], []
    for _ in range(count):
        size = rng.integers(2, 6)
        integer = np.r_[np.ones(size - 1, dtype=bool), not continuous]
        lower = rng.integers(-1, 1, size)
        upper = lower + rng.integers(1, 3, size)
        matrix = rng.integers(-2, 5, (rng.integers(0, 3), size))
        limits = matrix @ rng.integers(lower, upper + 1) + rng.uniform(0.3, 2, len(matrix))
        points.append(corners(lower, upper, integer, matrix, limits))
        rows = (matrix, -np.inf, limits)
        parts.append(
            Block(rng.normal(size=size), integrality=integer, bounds=(lower, upper), constraints=rows)
        )
    return parts, points


def test_the_projection_is_on_the_hull_and_not_on_the_lp_relaxation():
    hulls, _, _ = hulls_of([Block([1, 1], integrality=1, bounds=(0, 1), constraints=([[2, 2]], -np.inf, 3))])
    np.testing.assert_allclose(hulls.project(np.array([0.75, 0.75])), [0.5, 0.5])  # the LP holds this target


def test_a_box_has_its_integer_bounds_rounded_inward_and_needs_no_oracle():
    hulls, _, oracle = hulls_of([Block([1, 1], integrality=[1, 0], bounds=(-1.5, 2.5))])
    assert hulls.project(np.array([9.0, 9.0])).tolist() == [2, 2.5]
    assert hulls.project(np.array([-9.0, 0.3])).tolist() == [-1, 0.3]
    assert oracle.calls == 1


@pytest.mark.parametrize(
    ("seed", "continuous"), [*((seed, False) for seed in range(8)), (8, True), (9, True)]
)
def test_a_sequence_of_projections_equals_least_squares_over_all_points(seed, continuous):
    rng = np.random.default_rng(seed)
    parts, points = random_blocks(rng, 4 if continuous else 12, continuous=continuous)
    hulls, blocks, _ = hulls_of(parts)
    target = np.zeros(len(blocks.cost))
    for jump in (0.3, 1e-5, 1.0, 0.0, 0.05, 3.0, 100.0):
        target = target + jump * rng.normal(size=len(target))
        expected = np.concatenate(
            list(map(nearest_in_hull, points, np.split(target, blocks.column_start[1:-1])))
        )
        np.testing.assert_allclose(hulls.project(target), expected, atol=1e-5 if continuous else 1e-8)


@pytest.mark.parametrize("seed", range(4))
def test_the_iterate_is_the_point_as_true_plans_and_starts_another_agent(seed):
    rng = np.random.default_rng(seed)
    parts, points = random_blocks(rng, 10, continuous=False)
    hulls, blocks, oracle = hulls_of(parts)
    for _ in range(3):
        z = hulls.project(rng.normal(size=len(blocks.cost)))
    iterate = hulls.iterate(blocks.cost)
    np.testing.assert_allclose(iterate.point(blocks), z, atol=1e-12)
    assert (iterate.plan_weight > 0).any()
    assert (np.diff(iterate.plan_block) >= 0).all()
    assert (iterate.margin >= 0).all()
    plans = np.split(iterate.plan_values, np.cumsum(blocks.sizes[iterate.plan_block])[:-1])
    for block, plan in zip(iterate.plan_block, plans, strict=True):
        shaped = ~blocks.plain[blocks.columns_of(np.array([block]))]
        assert (points[block][:, shaped] == plan[shaped]).all(axis=1).any()

    again, target = Hulls(blocks, oracle, iterate), rng.normal(size=len(z))
    np.testing.assert_allclose(again.point, z, atol=1e-12)
    np.testing.assert_allclose(again.project(target), hulls.project(target), atol=1e-9)


def test_a_warm_start_may_hold_repeated_and_dependent_plans():
    _, blocks, oracle = hulls_of([Block([1, 1], integrality=1, bounds=(0, 3), constraints=([[1, 1]], 0, 5))])
    plans = np.array([0.0, 0, 1, 1, 1, 1, 2, 2, 1, 0, 0, 1])
    start = Iterate(np.zeros(2), np.zeros(1), np.zeros(6, dtype=int), np.full(6, 1 / 7), plans)
    for target, expected in (([4, 4], [2.5, 2.5]), ([0.2, 2.9], [0.2, 2.9]), ([-1, -1], [0, 0])):
        found = Hulls(blocks, oracle, start).project(np.array(target, dtype=float))
        np.testing.assert_allclose(found, expected, atol=1e-9)


def test_ticks_along_one_face_ask_the_oracle_no_more():
    hulls, blocks, oracle = hulls_of(
        [Block([1, 1.1, 9], integrality=1, bounds=(0, 1), constraints=([[1, 1, 1]], 1, 1))]
    )
    z, calls = hulls.point.copy(), []
    for _ in range(6):
        before, z = z, hulls.project(z - 0.1 * (blocks.cost + z))
        assert z[1] > before[1]
        calls.append(oracle.calls)
    assert calls[0] == calls[-1]


@given(st.lists(st.floats(-10, 10), min_size=1, max_size=6), st.floats(0, 20))
def test_the_projection_on_the_price_ball_equals_least_squares(prices, radius):
    prices = np.array(prices)
    tips = radius * np.vstack([np.eye(len(prices)), -np.eye(len(prices))])
    projected = project_on_ball(prices, radius)
    np.testing.assert_allclose(projected, nearest_in_hull(tips, prices), atol=1e-6)
    assert (projected * prices >= 0).all()
