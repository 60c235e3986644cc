"""Problems whose blocks stay with the agents."""

import json
import os
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from agent_runtime import InputError, Problem, RunError, generate, solve, verify
from agent_runtime.agents import mover
from agent_runtime.applications import FAMILIES
from agent_runtime.applications.assignment import generate as assignments
from agent_runtime.audit import audit
from agent_runtime.formats.solution import read_solution_file
from agent_runtime.model import source
from agent_runtime.model.sourcing import gathered
from agent_runtime.recovery import core
from agent_runtime.storage.checkpoint import model_digest
from tests.running import Command
from tests.runtime import sources
from tests.runtime.simulation.test_simulated import random_schedule
from tests.truth import optimum

SIMULATED = {"simulate": True, "primal_agents": 3}


def crates(count, function="crates", limit=1.3, **more):
    path = f"tests.runtime.sources:{function}"
    return Problem.from_source(
        path, blocks=count, upper=[limit * count] * sources.ROWS, maximize=True, **more
    )


def whole(count, seed=0, **more):
    return Problem.from_blocks(sources.crates(0, count, seed), upper=1.3 * count, maximize=True, **more)


@pytest.fixture
def small_cores(monkeypatch):
    """Most blocks are then rounded by the agents, and each agent has several pieces."""
    monkeypatch.setattr(core, "PARAMETERS", replace(core.PARAMETERS, least_blocks=45))
    monkeypatch.setattr(source, "PIECE", 32)


def test_a_small_source_is_solved_to_its_optimum():
    result = solve(crates(12, offset=5), gap=0, **SIMULATED)
    assert result.status == "solved" and result.blocks == 12
    assert result.objective == pytest.approx(optimum(whole(12, offset=5)))
    assert verify(result.problem, result.x).objective == pytest.approx(result.objective)
    assert result.values["block11.x5"] == result.block(11)[5] == result.x[-1]


@pytest.mark.parametrize("seed", [1, 2])
def test_the_agents_round_and_verify_what_the_core_leaves_out(seed, small_cores, tmp_path):
    result = solve(crates(300, options={"seed": seed}), gap=2e-3, out=tmp_path, **SIMULATED)
    truth = whole(300, seed)
    stored = read_solution_file(truth, tmp_path / "solution.sol")
    verdict = verify(truth, stored.x)
    assert result.status == "solved" and not result.whole_model
    assert verdict.feasible and verdict.objective == pytest.approx(result.objective) == stored.objective
    assert np.array_equal(stored.x, result.x)
    assert result.bound >= solve(truth, gap=2e-4, simulate=True).objective
    review = json.loads((tmp_path / "review.json").read_text())
    assert review["rows"]["usage"] == pytest.approx((truth.A @ stored.x)[-sources.ROWS :])
    assert not list(tmp_path.glob(".*"))


@pytest.mark.parametrize("at", [0.002, 0.02, 0.1])
def test_a_lost_agents_blocks_are_built_again(at, small_cores):
    network = {"latency_ms": 1, "loss": 0.02, "crash": [{"agents": "primal:1", "at": at}]}
    result = solve(crates(200), gap=1e-3, network=network, **SIMULATED)
    assert result.runtime["restarts"] == 1
    assert result.status == "solved" and verify(whole(200), result.x).feasible


@pytest.mark.parametrize(("slowdown", "carried"), [(3, 1000), (3, 0), (1000, 1000)])
def test_blocks_move_away_from_a_slow_agent_and_are_built_by_the_others(
    slowdown, carried, small_cores, monkeypatch, tmp_path
):
    monkeypatch.setattr(mover, "PARAMETERS", replace(mover.PARAMETERS, most_carried=carried))
    network = {"tick_ms": 5, "agent": [{"agents": "primal:1", "slowdown": slowdown}]}
    result = solve(crates(300), gap=2e-3, network=network, out=tmp_path, **SIMULATED)
    truth = whole(300)
    assert result.runtime["blocks_moved"] > 30
    assert result.status == "solved" and result.bound >= solve(truth, gap=2e-4, simulate=True).objective
    stored = read_solution_file(truth, tmp_path / "solution.sol").x
    assert np.array_equal(stored, result.x) and verify(truth, stored).objective == pytest.approx(
        result.objective
    )
    assert verify(truth, stored).feasible


@pytest.mark.parametrize("seed", range(6))
def test_a_source_stays_sound_under_a_random_schedule_with_moves(seed, small_cores):
    network = random_schedule(np.random.default_rng(seed), 3, 1, True)
    network["agent"] = [{"agents": f"primal:{seed % 3}", "slowdown": 4 ** (1 + seed % 4)}]
    result = solve(crates(120), gap=5e-3, network=network, seed=seed, max_restarts=50, **SIMULATED)
    assert result.status == "solved" and verify(whole(120), result.x).feasible
    assert result.bound >= near_optimum(120)


@cache
def near_optimum(count):
    return solve(whole(count), gap=2e-4, simulate=True).objective


def test_the_bound_of_a_source_can_be_audited(small_cores, tmp_path):
    result = solve(crates(70), gap=0.02, out=tmp_path, **SIMULATED)
    finding = audit(crates(70), tmp_path)
    assert finding.outcome == "confirmed" and finding.proved == pytest.approx(result.bound)
    for other in (crates(70, options={"seed": 5}), crates(70, offset=50), crates(71)):
        with pytest.raises(InputError, match="another model"):
            audit(other, tmp_path)


def test_a_source_that_returns_problems_gets_the_names_of_one_that_returns_blocks(small_cores, tmp_path):
    result = solve(crates(70, "nameless"), gap=0.02, out=tmp_path, **SIMULATED)
    truth = whole(70)
    assert list(gathered(result.problem).row_names) == list(truth.row_names)
    assert list(result.values) == list(truth.names)
    assert np.array_equal(read_solution_file(truth, tmp_path / "solution.sol").x, result.x)


def test_all_blocks_are_gathered_a_piece_at_a_time(small_cores, tmp_path):
    log = tmp_path / "calls"
    found = gathered(crates(70, offset=3, options={"log": str(log)}))
    truth = whole(70, offset=3)
    assert len(log.read_text().split()) == 3
    assert model_digest(found) == model_digest(truth)
    for name in ("names", "row_names", "block_names", "blocks", "row_blocks"):
        assert list(getattr(found, name)) == list(getattr(truth, name))


def test_a_resumed_run_has_its_solution_verified_again(small_cores, tmp_path):
    first = solve(crates(150), max_epochs=3, out=tmp_path, **SIMULATED)
    assert first.status == "feasible"
    seen = []
    again = solve(
        crates(150), gap=3e-3, resume=tmp_path, simulate=True, primal_agents=2, progress=seen.append
    )
    assert next(now.objective for now in seen if now.objective) == pytest.approx(first.objective)
    assert again.status == "solved" and again.epochs > first.epochs
    assert verify(whole(150), read_solution_file(whole(150), tmp_path / "solution.sol").x).feasible

    np.save(tmp_path / "ones.npy", np.ones(len(again.x)))
    os.replace(tmp_path / "ones.npy", tmp_path / "solution.npy")
    third = solve(crates(150), gap=3e-3, resume=tmp_path, **SIMULATED)
    assert "does not fit" in third.warnings[0] and verify(whole(150), third.x).feasible
    with pytest.raises(InputError, match="another model"):
        solve(crates(151), resume=tmp_path, **SIMULATED)


@pytest.mark.parametrize(
    ("function", "error", "words"),
    [
        ("failing", InputError, "failed: OSError: the database is down"),
        ("short", InputError, "returned 3 blocks; return 4"),
        ("too_many_rows", InputError, "usage of 4 coupling rows"),
        ("no_blocks", InputError, "other than a list of Blocks"),
        ("missing", InputError, "cannot be imported"),
        ("unseeded", RunError, "must return the same each time"),
    ],
)
def test_a_faulty_source_is_named(function, error, words):
    with pytest.raises(error, match=f"the source 'tests.runtime.sources:{function}'.*{words}"):
        solve(crates(12, function), **SIMULATED)


@pytest.mark.parametrize(
    ("problem", "words"), [(crates(90, limit=0.1), "coupling row"), (crates(6, "impossible"), "block '#")]
)
def test_infeasibility_is_proved(problem, words, small_cores):
    result = solve(problem, **SIMULATED)
    assert result.status == "infeasible" and words in result.message


@pytest.mark.parametrize("setting", [{"method": "uzawa"}, {"rounding": "nearest"}])
def test_a_setting_that_needs_all_blocks_is_refused(setting):
    with pytest.raises(InputError, match="cannot be used with a source"):
        solve(crates(6), simulate=True, **setting)


@pytest.mark.parametrize(
    ("family", "options"),
    [
        ("ev", {"vehicles": 70, "v2g": True, "slots": 8}),
        ("paper-binding", {"blocks": 70, "rows": 4}),
        ("assignment", {"tasks": 70, "robots": 3}),
        ("assignment", {"tasks": 70, "robots": 3, "kind": "d"}),
        ("assignment", {"tasks": 70, "robots": 3, "kind": "e"}),
        ("unit-commitment", {"units": 32, "hours": 2}),
        ("robots", {"robots": 4}),
    ],
)
def test_a_family_on_the_agents_is_the_same_problem(family, options, small_cores, monkeypatch, tmp_path):
    monkeypatch.setattr(assignments, "PAGE", 25)
    usual = generate(family, seed=3, **options)
    problem = generate(family, seed=3, on_agents=True, **options)
    assert sorted(gathered(problem).names) == sorted(usual.names)
    if FAMILIES[family].sharer is not None:
        assert model_digest(gathered(problem)) == model_digest(usual)
    result = solve(problem, gap=0.05, out=tmp_path, **SIMULATED)
    verdict = verify(usual, read_solution_file(usual, tmp_path / "solution.sol").x)
    assert verdict.feasible and verdict.objective == pytest.approx(result.objective)


def test_only_the_agents_call_the_source_of_a_configuration(tmp_path):
    config, log, out = tmp_path / "run.toml", tmp_path / "calls", tmp_path / "out"
    config.write_text(
        '[problem]\nsource = "tests.runtime.sources:crates"\nblocks = 60\nupper = [78, 78, 78]\n'
        f'maximize = true\noptions = {{ log = "{log}" }}\n[solver]\ngap = 0.01\n[agents]\nprimal = 2\n'
    )
    with Command("solve", config, "--out", out) as run:
        assert run.finish() == 0, run.stderr
    agents = json.loads((out / "agents.json").read_text())
    assert set(map(int, log.read_text().split())) == {one["pid"] for one in agents if one["role"] == "primal"}
    for command in (("check", config, out / "solution.sol"), ("report", out)):
        with Command(*command) as run:
            assert run.finish() == 0, run.stderr


def test_a_source_may_have_no_coupling_rows():
    problem = Problem.from_source("tests.runtime.sources:loners", blocks=4, upper=[], maximize=True)
    result = solve(problem, gap=0, **SIMULATED)
    assert result.status == "solved" and result.objective == pytest.approx(optimum(gathered(problem)))
