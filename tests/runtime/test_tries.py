"""Tries at recovery come early, and run beside the agents."""

import sys
import threading

import pytest

from agent_runtime import generate, solve
from agent_runtime.recovery import Recovery
from agent_runtime.runtime import tries
from tests.guarantees import check_guarantees
from tests.running import read_trace

PROBLEM = generate("paper-binding", blocks=21, rows=3)


@pytest.fixture
def eager(monkeypatch):
    monkeypatch.setattr(tries, "PARAMETERS", tries.TryParameters(worth=0))


def test_a_solution_comes_before_the_method_asks_and_changes_no_iterate(eager, tmp_path):
    """With a gap of 0, uzawa never asks for a solution. With one tick an epoch, its iterates repeat."""
    options = {"method": "uzawa", "gap": 0, "barrier_ticks": 1, "primal_agents": 2, "time_limit": 100}
    seen = []

    def until_solution(progress):
        seen.append(progress)
        return progress.objective is not None and progress.epoch > 40

    result = solve(PROBLEM, out=tmp_path / "real", max_epochs=10**6, progress=until_solution, **options)
    assert result.stop_reason == "callback"
    assert "recovery" not in {progress.phase for progress in seen}
    assert result.runtime["first_epoch_at"] < result.runtime["first_solution_at"] <= result.seconds
    trace = read_trace(tmp_path / "real")
    check_guarantees(trace, PROBLEM, barrier_ticks=1)
    solve(PROBLEM, out=tmp_path / "simulated", max_epochs=10**6, simulate=True, **options,
          progress=lambda progress: progress.epoch > len(trace))  # fmt: skip
    simulated = read_trace(tmp_path / "simulated")[: len(trace)]
    assert [line["prices"] for line in trace] == [line["prices"] for line in simulated]


def test_the_agents_go_on_while_a_try_of_the_methods_lasts(monkeypatch):
    """The try is held back until more epochs have been made, so a run that waited for it would never end."""
    monkeypatch.setattr(tries, "PARAMETERS", tries.TryParameters(worth=1e9, wanted_seconds=0))
    asked = threading.Event()
    went_on = threading.Event()
    epochs = set()
    run = Recovery.run

    def held_back(*arguments, **options):
        asked.set()
        went_on.wait(60)
        run(*arguments, **options)

    def count(progress):
        if asked.is_set():
            epochs.add(progress.epoch)
        if len(epochs) > 2:
            went_on.set()

    monkeypatch.setattr(Recovery, "run", held_back)
    usual = sys.getswitchinterval()
    result = solve(PROBLEM, gap=0.01, whole_model="never", time_limit=50, progress=count)
    assert went_on.is_set() and result.status == "solved"
    assert sys.getswitchinterval() == usual


def test_a_repeatable_run_makes_no_early_try(eager):
    seen = []
    result = solve(
        generate("paper-binding", blocks=6, rows=2),
        method="uzawa",
        gap=0,
        max_epochs=40,
        simulate=True,
        progress=seen.append,
    )
    assert {progress.objective for progress in seen if progress.epoch < 40} == {None}
    assert result.runtime["first_solution_at"] == next(
        line["seconds"] for line in result.history if line["objective"] is not None
    )


def test_the_first_try_comes_at_once_only_if_passes_are_slow_beside_it():
    assert tries.first_try_at(1.0, 1.1, 1.3) == 1.3
    assert tries.first_try_at(3.0, 3.1, 3.12) > 3.6
    assert tries.first_try_at(1.0, 2.0, 2.2) > 3.7


def test_a_run_that_starts_quickly_tries_just_in_time_for_a_solution_at_two_seconds():
    assert tries.first_try_at(0.6, 0.7, 0.72) == pytest.approx(1.6)
    assert tries.first_try_at(1.2, 1.7, 1.75) == 1.75
    assert tries.first_try_at(1.2, 1.7, 1.75, equalities=True) > 3


def test_tries_take_less_of_the_time_once_there_is_a_solution():
    assert tries.next_try_at(3.0, 4.0, has_solution=False) == 6.0
    assert tries.next_try_at(3.0, 4.0, has_solution=True) == 13.0
    assert tries.next_try_at(30.0, 30.1, has_solution=True) == 60.2
