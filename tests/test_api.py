"""`solve` from Python."""

import os
import subprocess
import sys

import numpy as np
import pytest
from scipy.optimize import linprog

from agent_runtime import Block, InputError, Problem, RunError, generate, solve
from tests.running import ROOT
from tests.truth import optimum, random_problem


def pick_one(cost, block):
    return np.eye(len(cost))[np.argmin(cost)]


def fail(cost, block):
    raise KeyError("no such charger")


def cheat(cost, block):
    return np.ones(len(cost))


def tasks(oracle: str | None = None, seed: int = 0, count: int = 12) -> Problem:
    rng = np.random.default_rng(seed)
    blocks = [
        Block(
            rng.integers(1, 20, 3),
            usage=np.diag(rng.integers(1, 9, 3)),
            integrality=1,
            bounds=(0, 1),
            constraints=([1, 1, 1], 1, 1),
            name=f"task{i}",
            names=["a", "b", "c"],
            oracle=oracle if i >= 3 else None,
        )
        for i in range(count)
    ]
    return Problem.from_blocks(blocks, upper=1.4 * count, coupling_names=["a", "b", "c"])


def test_a_script_with_no_main_guard_solves_twice(tmp_path):
    (tmp_path / "oracles_of_mine.py").write_text("def best(cost, block):\n    return (cost < 0) * 1.0\n")
    (tmp_path / "script.py").write_text(
        "from agent_runtime import Block, Problem, solve\n"
        "print('begun')\n"
        "one = dict(usage=[[2]], integrality=1, bounds=(0, 1), oracle='oracles_of_mine:best')\n"
        "for limit in (3, 5):\n"
        "    blocks = [Block([-i], **one) for i in (1, 2, 3)]\n"
        "    print(solve(Problem.from_blocks(blocks, upper=limit)).objective)\n"
    )
    env = os.environ | {"PYTHONPATH": str(ROOT)}
    done = subprocess.run(
        [sys.executable, tmp_path / "script.py"], capture_output=True, text=True, timeout=90, env=env
    )
    assert (done.stdout.split(), done.stderr) == (["begun", "-3.0", "-5.0"], "")


def test_results_by_block_and_by_name():
    problem = tasks(f"{__name__}:pick_one")
    result = solve(problem, gap=0)
    assert result.objective == optimum(problem)
    assert result.block("task5").tolist() == result.block(5).tolist() == result.x[15:18].tolist()
    assert [result.values[f"task5.{name}"] for name in "abc"] == result.x[15:18].tolist()
    assert list(result.prices_by_name) == ["a", "b", "c"]
    with pytest.raises(InputError, match="no block 'task99'"):
        result.block("task99")


@pytest.mark.parametrize("maximize", [False, True])
def test_prices_are_what_one_more_unit_is_worth(maximize):
    rng = np.random.default_rng(0)
    cost, matrix = -rng.uniform(1, 5, 60), np.vstack([rng.uniform(0, 1, (2, 60)), np.ones(60)])
    limits = np.array([10, 12, 1000])
    problem = Problem(
        -cost if maximize else cost,
        bounds=(0, 1),
        constraints=(matrix * [[1], [-1], [1]], [-np.inf, -12, -np.inf], [10, np.inf, 1000]),
        blocks=np.arange(60),
        maximize=maximize,
    )
    expected = -linprog(cost, matrix, limits, bounds=(0, 1)).ineqlin.marginals * [1, -1, 1]
    assert solve(problem, gap=1e-7, simulate=True).prices == pytest.approx(expected, abs=1e-2)


@pytest.mark.parametrize(
    ("oracle", "message"),
    [
        (f"{__name__}:fail", "no such charger"),
        (f"{__name__}:cheat", "row"),
        ("no_such_module:f", "no_such_module"),
    ],
)
def test_a_failing_oracle_comes_back_with_its_blocks_name(oracle, message):
    with pytest.raises(RunError, match=f"(?s)block 'task3'.*{message}"):
        solve(tasks(oracle), primal_agents=1)


def test_the_callback_sees_progress_and_stops_the_run():
    seen = []
    result = solve(
        generate("ev", vehicles=100), gap=0, progress=lambda now: seen.append(now) or now.epoch >= 10
    )
    assert result.stop_reason == "callback"
    assert 10 <= result.epochs <= 12
    assert [now.epoch for now in seen] == sorted(now.epoch for now in seen)
    assert seen[-1].bound == result.bound


def test_a_warm_start_saves_epochs_on_a_changed_problem():
    first = solve(generate("ev", vehicles=300), simulate=True)
    changed = generate("ev", vehicles=300, limit_kw=0.98)
    cold, warm = solve(changed, simulate=True), solve(changed, simulate=True, warm_start=first)
    assert warm.status == "solved"
    assert warm.epochs < cold.epochs
    assert warm.bound <= cold.objective


def test_a_warm_start_from_an_unrelated_problem_does_no_harm():
    problem = tasks(seed=2)
    for other in (random_problem(1), tasks(seed=1), tasks(count=5)):
        earlier = solve(other, simulate=True)
        assert solve(problem, gap=0, simulate=True, warm_start=earlier).objective == optimum(problem)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"timelimit": 3}, "did you mean 'time_limit'"),
        ({"gap": -1}, "gap must be"),
        ({"gap": float("nan")}, "gap must be"),
        ({"primal_agents": 2.5}, "primal_agents must be a whole number"),
        ({"method": "Newton"}, "did you mean 'newton'"),
        ({"tightening": "paper"}, "'uzawa'"),
        ({"network": {"los": 0.1}}, "did you mean 'loss'"),
        ({"warm_start": [1]}, "warm_start must be"),
        ({"progress": True}, "progress must be"),
    ],
)
def test_a_bad_option_is_named(options, message):
    with pytest.raises(InputError, match=message):
        solve(tasks(), **options)


def test_an_infeasible_block_with_no_name_is_told_by_a_variable():
    rows = ([[1, 1, 0, 0], [0, 0, 2, 2], [1, 0, 1, 0]], [1, 1, 0], [1, 1, 1])
    names = ["a", "b", "odd", "even"]
    problem = Problem(
        [1] * 4, integrality=1, bounds=(0, 1), constraints=rows, blocks=[0, 0, 1, 1], names=names
    )
    result = solve(problem, simulate=True)
    assert result.status == "infeasible" and "it holds the variable 'odd'" in result.message
