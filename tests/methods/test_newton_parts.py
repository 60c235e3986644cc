"""The pieces of the newton method, each against its definition."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from agent_runtime import generate, solve
from agent_runtime.decomposition.limits import Limits
from agent_runtime.kernels.pools import smoothed_weights
from agent_runtime.methods.newton import iterates, primal, table
from agent_runtime.methods.newton import pools as pools_module
from agent_runtime.methods.newton.parameters import POOLS, RESPONSE
from agent_runtime.methods.newton.payloads import LineSearchRequest
from agent_runtime.methods.newton.quadratic import maximise_model
from agent_runtime.methods.newton.response import sample
from agent_runtime.methods.newton.store import PackedPlans, PlanStore
from agent_runtime.methods.protocol import Directive
from agent_runtime.model.block import Block
from agent_runtime.model.problem import Problem
from tests.methods.harness import Harness
from tests.truth import optimum, random_problem

seeds = st.integers(0, 10**6)


@given(seeds)
def test_projection_meets_its_optimality_conditions(seed):
    rng = np.random.default_rng(seed)
    owner = rng.permutation(np.repeat(np.arange(6), rng.integers(1, 9, 6)))
    target = rng.normal(0, rng.choice([0.1, 3]), len(owner))
    centre = rng.random(len(owner))
    centre /= np.bincount(owner, centre)[owner]
    rate = rng.uniform(0.5, 2, 7)
    reduced = (centre - target) / rate[owner]
    weights = np.empty(len(owner))
    proximal = smoothed_weights(owner, reduced, centre, rate, 1e-12, weights)
    assert proximal == pytest.approx(((weights - centre) ** 2 / rate[owner]).sum() / 2)
    for block in range(6):
        own, cut = weights[owner == block], (target - weights)[owner == block]
        assert own.sum() == pytest.approx(1) and own.min() >= 0
        assert cut[own > 0] == pytest.approx(cut.max())


@given(seeds, st.booleans())
def test_the_newton_step_is_the_models_maximum(seed, as_sparse):
    rng = np.random.default_rng(seed)
    factor = rng.normal(size=(rng.integers(1, 20), 12))
    matrix = factor.T @ factor + 0.01 * np.eye(12)
    limits = Limits(np.tile([-np.inf, -1, 0, -1], 3), np.tile([1, np.inf, 0, 1], 3))
    start, slope = rng.uniform(np.tile([0, -1, -1, -1], 3), np.tile([1, 0, 1, 1], 3)), rng.normal(0, 3, 12)
    prices, gain = maximise_model(sparse.csr_array(matrix) if as_sparse else matrix, slope, start, limits)

    def model(at):
        return slope @ (at - start) - (at - start) @ matrix @ (at - start) / 2 - limits.support(at)

    assert gain == pytest.approx(model(prices) - model(start))
    best = prices.copy()
    for row in np.tile(np.arange(12), 30):  # exact ascent along each row in turn can gain next to nothing
        usage = slope[row] - matrix[row] @ (best - start) + matrix[row, row] * best[row]
        best[row] = (usage - np.clip(usage, limits.lower[row], limits.upper[row])) / matrix[row, row]
    assert model(best) - model(prices) <= 1e-3 * gain


@pytest.mark.parametrize("dense", [True, False])
def test_curvature_is_the_slope_of_usage(dense, monkeypatch):
    monkeypatch.setattr(table, "RESPONSE", replace(RESPONSE, dense_speed=10**9 * dense, first_room=1))
    harness = Harness(random_problem(1, blocks=20))
    harness.run(max_epochs=15)
    step = np.random.default_rng(0).normal(size=4)
    data = LineSearchRequest(step, np.array([0, 1e-7]), alpha=20.0)
    directive = Directive("respond", harness.steering.prices, data=data)
    harness.primals[0].tick(directive, 0)
    here, there = harness.primals[0].contribute(directive).usages
    upper = np.zeros((4, 4))
    upper[here.curvature.rows, here.curvature.columns] = here.curvature.values
    assert (here.rows - there.rows) / 1e-7 == pytest.approx((upper + np.triu(upper, 1).T) @ step, rel=1e-4)


def dense_of(usage: table.Table) -> np.ndarray:
    return sparse.csr_array((usage.value, usage.row, usage.start), (len(usage), usage.rows)).toarray()


@given(seeds, st.sampled_from([0.0, 0.1, 0.9]))
def test_a_table_agrees_with_dense_algebra(seed, fill):
    rng = np.random.default_rng(seed)
    matrix = rng.integers(-2, 3, (12, 30)) * (rng.random((12, 30)) < fill) / 3
    prices, weights, items = rng.normal(size=30), rng.integers(0, 3, 12) / 2, rng.permutation(12)[:7]
    columns = table.column_table(sparse.csr_array(matrix.T))
    assert columns.worth(prices) == pytest.approx(matrix @ prices)
    assert columns.total(weights) == pytest.approx(weights @ matrix)
    assert dense_of(columns.take(items, weights[:7])) == pytest.approx(matrix[items] * weights[:7, None])

    usage = table.stacked([columns.take(np.arange(5)), columns.take(np.arange(5, 12))])
    plans = usage.combined(np.array([6, 1]), np.array([0, 4, 12]), weights)
    assert dense_of(plans) == pytest.approx(np.array([weights[:4] @ matrix[6:10], weights[4:] @ matrix[1:9]]))

    curvature = usage.contrasts(items, np.array([2, 5]), np.array([3.0, 1.0])).gram()
    found = np.zeros((30, 30))
    found[curvature.rows, curvature.columns] = curvature.values
    scatter = [np.cov(matrix[group].T) * (len(group) - 1) for group in (items[:2], items[2:])]
    assert found == pytest.approx(np.triu(9 * scatter[0] + scatter[1]))

    usage.keep(np.sort(items))
    assert np.array_equal(dense_of(usage), matrix[np.sort(items)])


def test_the_store_gives_back_what_it_keeps():
    store = PlanStore()
    plans = [[1, 0], [-3], [0.5, 2, 1], [300], [1, 1], [0]]
    for some in (plans[:2], plans[2:4], plans[4:]):
        store.add(PackedPlans.of(np.array([len(plan) for plan in some]), np.concatenate(some).astype(float)))
    store.keep(np.array([0, 1, 2, 3, 5]))
    read = [(places.tolist(), values.tolist()) for places, values in store.read(np.array([5, 2, 1, 3]))]
    assert read == [([2], [-3]), ([1, 3], [0.5, 2, 1, 300]), ([0], [0])]
    assert not list(store.read(np.array([4])))


def test_a_block_whose_prices_stay_is_not_priced_again(monkeypatch):
    pick_one = {"integrality": 1, "bounds": (0, 1), "constraints": ([[1, 1]], 1, 1)}
    busy = [Block([1, 2 + i], usage=[[1, 0], [0, 0]], **pick_one) for i in range(4)]
    quiet = [Block([2, 1], usage=[[0, 0], [1, 0]], **pick_one) for _ in range(3)]
    harness = Harness(Problem.from_blocks(busy + quiet, upper=[2, 2]))
    oracle, calls = harness.primals[0].oracle, np.zeros(7)
    minimise = oracle.minimise

    def counting(cost, chosen=None, **options):
        calls[slice(None) if chosen is None else chosen] += 1
        return minimise(cost, chosen, **options)

    monkeypatch.setattr(oracle, "minimise", counting)
    assert harness.run() == "converged"
    assert calls[:4].min() > 1 == calls[4:].max()
    assert harness.incumbent.bound == optimum(harness.problem)


def test_a_sample_stands_for_the_whole():
    sizes = np.random.default_rng(0).lognormal(0, 2, 100_000)
    drawn, stands_for = sample(np.arange(len(sizes)), sizes, rows=10)
    assert len(drawn) < 3000
    assert stands_for @ sizes[drawn] == pytest.approx(sizes.sum(), rel=0.05)


@given(seeds)
def test_the_store_gives_back_every_kind_of_value(seed):
    rng = np.random.default_rng(seed)
    store, plans = PlanStore(), []
    for _ in range(3):
        sizes = rng.integers(1, 6, 8)
        values = rng.choice([0, 1, -127, 127, -128, 128, 1e9, 0.5, -128.5], sizes.sum())
        store.add(PackedPlans.of(sizes, values))
        plans += np.split(values, np.cumsum(sizes)[:-1])
    kept = rng.permutation(24)[:10]
    store.keep(kept)
    read = list(store.read(kept))
    assert sorted(np.concatenate([places for places, _ in read])) == list(range(10))
    for places, values in read:
        assert np.array_equal(values, np.concatenate([plans[serial] for serial in kept[places]]))


def test_a_fleet_too_large_to_hand_over_whole_is_sampled_and_still_solved(monkeypatch):
    problem = generate("ev", vehicles=3000)
    options = {"simulate": True, "primal_agents": 2}
    usual = solve(problem, **options)
    monkeypatch.setattr(pools_module, "POOLS", replace(POOLS, piece=700))
    monkeypatch.setattr(iterates, "POOLS", replace(POOLS, handed_mixed=100, handed_mixed_per_row=0))
    sampled, mixed = iterates.iterate_of, []

    def watched(pools, *others):
        iterate = sampled(pools, *others)
        mixed.append((pools.mixed(), len(np.unique(iterate.plan_block[iterate.plan_weight > 0]))))
        return iterate

    monkeypatch.setattr(primal, "iterate_of", watched)
    result = solve(problem, **options)
    assert max(had for had, _ in mixed) > 400 and max(given for _, given in mixed) < 130
    assert result.status == "solved" and not result.whole_model
    assert result.bound <= usual.objective and usual.bound <= result.objective
