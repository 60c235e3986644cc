"""A user's oracle is called as documented, and never believed blindly."""

import numpy as np
import pytest

from agent_runtime.model.errors import BlockError
from agent_runtime.oracles import Oracle
from tests.oracles.blocks import block, joined, kinds

COST = np.array([3.0, 1.0, 2.0])
answers = []


def cheapest(cost, block):
    assert block.A.toarray().tolist() == [[1, 1, 1]]
    assert block.id == 101
    cost -= cost.min()
    return (cost == 0) - 1e-9


def scripted(cost, block):
    return answers.pop(0)


def failing(cost, block):
    block.lower[0] = 1


def leaving(cost, block):
    raise SystemExit(3)


def oracle_of(name, *script):
    answers[:] = script
    return Oracle(joined([block([1, 1, 1], 1, 1, oracle=name if ":" in name else f"{__name__}:{name}")]))


def test_it_works_beside_other_blocks():
    own = block([1, 1, 1], 1, 1, oracle=f"{__name__}:cheapest")
    oracle, cost = Oracle(joined([block([1, 1, 1], 2, 2), own])), np.tile(COST, 2)
    priced = oracle.minimise(cost)
    assert kinds(oracle) == {"diagram", "user"}
    assert priced.x.tolist() == [0, 1, 1, 0, 1, 0]
    assert priced.bound.tolist() == priced.value.tolist() == [3, 1]


@pytest.mark.parametrize("bound", [0.5, -np.inf])
def test_a_plan_with_a_bound(bound):
    priced = oracle_of("scripted", ([0, 0, 1], bound)).minimise(COST)
    assert (priced.value, priced.bound) == (2, bound)


@pytest.mark.parametrize(
    ("name", "answer", "message"),
    [
        ("no_such_module:f", None, "cannot be imported .*no_such_module.*PYTHONPATH"),
        ("missing", None, "cannot be imported .*missing"),
        ("COST", None, "is not a function"),
        ("failing", None, r"raised ValueError: .*read-only \(test_user.py, line \d+\)"),
        ("leaving", None, "raised SystemExit"),
        ("scripted", None, "returned None; return 3 numbers"),
        ("scripted", "plan", "returned 'plan'"),
        ("scripted", [0, 1], r"shape \(2,\)"),
        ("scripted", [0, np.nan, 0], "variable 1 is nan"),
        ("scripted", [0.5, 0.5, 0], "variable 0 is 0.5, not an integer"),
        ("scripted", [0, 2, -1], r"variable 1 is 2, outside \[0, 1\]"),
        ("scripted", [1, 1, 0], r"row 0 is 2, outside \[1, 1\]"),
        ("scripted", ([0, 1, 0], np.nan), "returned the bound nan"),
        ("scripted", ([0, 1, 0], 1.5), "claimed a bound of 1.5, but one of its own plans costs 1"),
    ],
)
def test_failures_name_the_block_and_the_cause(name, answer, message):
    oracle = oracle_of(name, answer)
    with pytest.raises(BlockError, match=message) as caught:
        oracle.minimise(COST)
    assert (caught.value.block, caught.value.infeasible) == (100, False)


def test_a_minimum_that_an_earlier_plan_beats_is_refused():
    oracle = oracle_of("scripted", [0, 1, 0], [1, 0, 0])
    oracle.minimise(COST)
    with pytest.raises(BlockError, match="claimed a minimum of 3, but one of its own plans costs 1"):
        oracle.minimise(COST)
