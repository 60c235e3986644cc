import json
import shutil

import numpy as np
import pytest

from agent_runtime import solve
from agent_runtime.applications import generate
from agent_runtime.model.problem import Problem
from agent_runtime.report.history import read_history
from agent_runtime.report.run_page import run_page
from agent_runtime.report.timeline import Totals, straggler
from agent_runtime.report.words import number
from tests.report.support import HOSTILE, Page, command
from tests.running import read_trace
from tests.truth import random_problem


@pytest.fixture
def run(troubled_run, tmp_path):
    return shutil.copytree(troubled_run, tmp_path / "run")


def write_trace(folder, epochs, agents, clock=0.0):
    """Epochs of one second, in which the last agent computes for 0.8 s and the others for 0.1 s."""
    busy = [0.1] * (agents - 1) + [0.8]
    primal = {"ticks": [2] * agents, "busy": busy, "answered": busy}
    with (folder / "trace.jsonl").open("a") as trace:
        for i, epoch in enumerate(epochs):
            line = {"format": 1, "epoch": epoch, "began": clock + i, "seconds": clock + i + 1, "method": {}}
            line |= {"primal": primal, "dual": {"rows": [2]}, "prices": [np.sin(i), 1], "bound": -1 / epoch}
            print(json.dumps(line), file=trace)


def test_the_page_has_every_item_and_names_stay_text(capsys, run):
    said = command(capsys, "report", run)
    page = Page.of(run / "report.html")
    assert said.code == 0 and str(run / "report.html") in said.out
    page.assert_inert()
    result = json.loads((run / "result.json").read_text())
    for words in (
        HOSTILE,
        number(result["objective"]),
        "Bound and best solution",
        "Worst violation",
        "Prices by epoch",
        "Usage of each coupling row",
        "The straggler is primal:2: its ticks took 10.0 times",
        "Ticks in an epoch",
        "Losses and restarts",
        "the delay script killed it",
        "simulated seconds",
        "solver.max_epochs",
    ):
        assert words in page.text
    assert [tag for tag, _ in page.tags].count("img") == 1


def test_a_run_that_was_cut_short_in_the_middle_of_a_line(run):
    for name in ("result.json", "review.json", "solution.sol", "picture.svg"):
        (run / name).unlink()
    trace = run / "trace.jsonl"
    trace.write_bytes(trace.read_bytes()[:-40])
    text = Page.of(run_page(run)).text
    assert "cut short" in text and "--resume" in text and "The straggler is primal:2" in text
    assert f"epochs\n{read_trace(run)[-1]['epoch']}\n" in text


def test_a_run_that_was_cut_short_before_its_first_epoch(tmp_path):
    (tmp_path / "trace.jsonl").touch()
    assert "did not finish an epoch" in run_page(tmp_path)


def test_a_resumed_run_with_other_agents_is_on_one_clock_and_its_old_result_is_not_shown(run):
    before = read_history(run)
    write_trace(run, [100, 101], agents=7)
    after = read_history(run)
    assert after.ended[-1] == pytest.approx(before.ended[-1] + 2) and after.ticks.shape[1] == 7
    assert "cut short" in run_page(run)


def test_waits_are_summed_by_agent(tmp_path):
    write_trace(tmp_path, range(1, 11), agents=3)
    totals = Totals.of(read_history(tmp_path))
    assert totals.ticks.tolist() == [20, 20, 20]
    assert totals.waited == pytest.approx([7, 7, 0]) and totals.held == pytest.approx([0, 0, 7])


@pytest.mark.parametrize(
    ("network", "named"),
    [({"jitter_ms": 1}, None), ({"link": [{"sender": "primal:1", "latency_ms": 30}]}, 1)],
)
def test_a_slow_link_makes_a_straggler_and_chance_does_not(tmp_path, network, named):
    problem = generate("paper", blocks=8, rows=2)
    settings = {"primal_agents": 4, "max_epochs": 30, "gap": 0, "rounding": "nearest"}
    solve(problem, method="uzawa", simulate=True, network=network, out=tmp_path, **settings)
    assert straggler(Totals.of(read_history(tmp_path)))[0] == named


def test_a_slow_agent_that_held_up_no_one_is_no_straggler():
    ticks, busy, waited = np.full(3, 100.0), np.array([1.0, 2.5, 1.0]), np.full(3, 50.0)
    assert straggler(Totals(ticks, busy, waited, held=np.array([1.0, 0.0, 1.0])))[0] is None
    assert straggler(Totals(ticks, busy, waited, held=np.array([0.0, 1.5, 0.0])))[0] == 1


@pytest.mark.parametrize(("epochs", "agents"), [(300, 300), (20_000, 2)])
def test_the_page_stays_small_with_many_agents_or_epochs(tmp_path, epochs, agents):
    write_trace(tmp_path, range(1, epochs + 1), agents)
    page = run_page(tmp_path)
    assert len(page) < 300_000 and f"The straggler is primal:{agents - 1}" in page


@pytest.mark.parametrize(
    ("problem", "words"),
    [
        (random_problem(1, maximize=True), "lower limit"),
        (Problem([1, -1], bounds=(0, 1), blocks=[0, 1]), "proved optimal"),
        (Problem([1, 1], bounds=(0, 1), constraints=([[1, 1]], 5, 9), blocks=[0, 1]), "Infeasible"),
    ],
)
def test_other_kinds_of_run(tmp_path, problem, words):
    solve(problem, simulate=True, out=tmp_path)
    page = run_page(tmp_path)
    assert words in Page.of(page).text and "nan" not in Page.of(page).text.split()


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("result.json", '{"format": 99}', "format is 99"),
        ("result.json", "[1, 2", "result.json: this is damaged"),
        ("review.json", "{}", "review.json: this is damaged"),
        ("trace.jsonl", "oops\n{}\n", "trace.jsonl, line 1"),
        ("trace.jsonl", '{"epoch": 1, "began": "x", "seconds": 1, "method": {}}\n', "damaged"),
    ],
)
def test_damaged_files_are_named(capsys, run, name, content, words):
    (run / name).write_text(content)
    said = command(capsys, "report", run)
    assert said.code == 2 and words in said.err and not (run / "report.html").exists()


def test_a_folder_with_no_run_is_refused(capsys, tmp_path):
    assert "holds no run" in command(capsys, "report", tmp_path).err
    assert "no such folder" in command(capsys, "report", tmp_path / "absent").err
