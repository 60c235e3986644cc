"""A pilot gives first prices from a few of the blocks, and proves nothing."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

from agent_runtime import Problem, generate, solve, verify
from agent_runtime.decomposition.decompose import decompose
from agent_runtime.methods.newton import pilot
from agent_runtime.methods.newton.payloads import SurveyRequest
from agent_runtime.methods.protocol import Barrier, Directive
from tests import guarantees
from tests.running import read_trace
from tests.truth import optimum, shuffled

SIMULATED = {"simulate": True, "primal_agents": 3, "whole_model": "never"}


@pytest.fixture
def small_pilots(monkeypatch):
    monkeypatch.setattr(pilot, "PILOT", replace(pilot.PILOT, blocks=100, blocks_per_row=0, largest_share=0.3))


def choices(count: int, needs: np.ndarray, limit: float) -> Problem:
    """Each block takes a cheap option that uses one shared row, or a dear one. `needs` is its least usage."""
    rng = np.random.default_rng(0)
    cost = np.column_stack([rng.uniform(1, 2, count), rng.uniform(3, 4, count)]).ravel()
    one_each = sparse.kron(sparse.eye_array(count), np.ones((1, 2)))
    usage = np.column_stack([needs + 1, needs]).reshape(1, -1)
    rows = [(one_each, 1, 1), (usage, -np.inf, limit)]
    return Problem(cost, integrality=1, bounds=(0, 1), constraints=rows, blocks=np.arange(2 * count) // 2)


def test_a_pilot_saves_passes_over_all_blocks_and_shows_no_bound_of_its_own(
    small_pilots, monkeypatch, tmp_path
):
    problem = shuffled(generate("assignment", tasks=900, robots=3), 0)
    result = solve(problem, out=tmp_path / "with", **SIMULATED)
    trace = read_trace(tmp_path / "with")
    guarantees.check_guarantees(trace, problem, barrier_ticks=10, synchronous=False)
    piloted = [line for line in trace if line["kind"] == "pilot"]
    assert piloted == trace[: len(piloted)] and piloted and all(line["bound"] is None for line in piloted)
    assert result.status == "solved" and result.bound <= optimum(problem) <= result.objective

    monkeypatch.setattr(pilot, "PILOT", replace(pilot.PILOT, largest_share=0.0))
    assert result.details["passes"] < solve(problem, **SIMULATED).details["passes"]


@pytest.mark.parametrize("seed", range(4))
def test_a_model_stays_feasible_where_its_pilot_is_not(seed, small_pilots):
    needs = np.random.default_rng(1).uniform(0, 1, 600) ** 4 * 50
    problem = choices(600, needs, needs.sum() + 2)
    result = solve(problem, seed=seed, **SIMULATED)
    assert result.status == "solved" and verify(problem, result.x).feasible
    assert result.bound <= optimum(problem) + 1e-9


def test_an_agent_that_is_lost_during_the_pilot_is_replaced(small_pilots, tmp_path):
    problem = choices(600, np.zeros(600), 200)
    network = {"latency_ms": 1, "crash": [{"agents": "primal:1", "at": 0.012}]}
    result = solve(problem, network=network, out=tmp_path, **SIMULATED)
    (kind,) = [line["kind"] for line in read_trace(tmp_path) if line["events"]]
    assert kind == "pilot" and result.status == "solved" and result.bound <= optimum(problem) + 1e-9


def test_a_pilot_that_cannot_settle_is_soon_given_up(small_pilots, tmp_path):
    """One column without a bound does all the work, so no sample is like the whole."""
    rng = np.random.default_rng(0)
    row = (rng.uniform(1, 2, (1, 1200)), 5000, np.inf)
    problem = Problem(rng.uniform(1, 2, 1200), integrality=1, constraints=row, blocks=np.arange(1200))
    result = solve(problem, out=tmp_path, **SIMULATED)
    assert result.status == "solved" and result.bound <= optimum(problem) + 1e-9
    assert sum(line["kind"] == "pilot" for line in read_trace(tmp_path)) <= pilot.PILOT.most_epochs


def test_a_pilot_ends_when_its_time_is_up():
    def endless():
        while True:
            yield Directive("price", np.zeros(1), data=SurveyRequest())

    steps = pilot.as_pilot(endless(), 0.1, lambda: False, seconds=2.5)
    next(steps)
    for now in (10.0, 11.0, 12.0):
        assert steps.send(Barrier([], [], [], [], closed_at=now)).kind == "pilot"
    with pytest.raises(StopIteration) as stop:
        steps.send(Barrier([], [], [], [], closed_at=13.0))
    assert stop.value.value is False


def test_an_agent_with_hard_blocks_is_not_evicted_during_the_pilot(small_pilots, monkeypatch, tmp_path):
    tick = pilot.PilotedPrimal.tick

    def slow_at_first(work, directive, number):
        hard = directive.kind == "pilot" and work.blocks.ids[0] == 0 and work._few is None
        return tick(work, directive, number) + 5000 * hard

    monkeypatch.setattr(pilot.PilotedPrimal, "tick", slow_at_first)
    result = solve(choices(600, np.zeros(600), 200), **SIMULATED)
    assert result.runtime["virtual_seconds"] > 5 and result.runtime["blocks_moved"] == 0


def test_stand_ins_use_about_as_much_as_all_blocks_and_a_giant_stands_for_itself():
    needs = np.append(np.ones(1999), 5000.0)
    blocks = decompose(choices(2000, needs, needs.sum() + 2)).blocks
    for seed in range(5):
        few = pilot.stand_ins(blocks, 0.1, seed)
        assert len(few) < 220 and few.usage.max() == 5001
        assert few.usage.sum() == pytest.approx(blocks.usage.sum(), rel=0.02)
        assert few.cost.sum() == pytest.approx(blocks.cost.sum(), rel=0.05)
