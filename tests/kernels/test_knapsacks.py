"""The knapsacks' bound, which packs only each row's core, against a dynamic programme over all items."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from agent_runtime.recovery.knapsacks import Knapsacks


def best_profit(profits, weights, room):
    most = np.zeros(room + 1)
    for profit, weight in zip(profits, weights, strict=True):
        most[weight:] = np.maximum(most[weight:], most[: room + 1 - weight] + profit)
    return most[room]


@given(
    seed=st.integers(0, 10**6),
    groups=st.integers(2, 60),
    heaviest=st.sampled_from([1, 3, 40]),
    noise=st.sampled_from([0.0, 0.3, 5.0]),  # with none, all items of a row tie
    steps=st.integers(1, 40),
)
def test_the_bound_is_that_of_exact_packings(seed, groups, heaviest, noise, steps):
    rng = np.random.default_rng(seed)
    rows = 3
    row = np.tile(np.arange(rows), groups)
    group = np.repeat(np.arange(groups), rows)
    weight = rng.integers(0, heaviest + 1, len(row))
    cost = 50.0 - weight + noise * rng.normal(size=len(row))
    room = np.maximum(np.bincount(row, weight) * rng.uniform(0.1, 0.5, rows), heaviest).astype(np.int64)
    items = np.arange(len(row))
    model = Knapsacks(np.zeros(len(row)), 0.0, group, items, items, cost, row, weight, room, np.ones(rows))
    bound, multipliers, _ = model.tree(rng.uniform(45, 55, groups), 1e9, 1.0).relax(steps, 5.0)
    profit = multipliers[group] - cost
    packed = sum(best_profit(profit[row == own], weight[row == own], room[own]) for own in range(rows))
    assert bound == pytest.approx(multipliers.sum() - packed, abs=1e-8)
