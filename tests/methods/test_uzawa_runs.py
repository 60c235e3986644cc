"""Algorithm 1 on the runtime: simulated and real agents, under delays."""

import numpy as np
import pytest

from agent_runtime import solve
from agent_runtime.applications import generate
from agent_runtime.model.errors import InputError
from tests.methods.test_uzawa import PAPER, choices
from tests.methods.test_uzawa_truth import binding
from tests.truth import optimum

GIVEN = {"method": "uzawa", "alpha": 1.0, "delta": 0.5, "gamma": 0.5, "gap": 0, "barrier_ticks": 4}
AGENTS = {"primal_agents": 4, "dual_agents": 2}
LOSSY = {"latency_ms": 1, "jitter_ms": 1, "loss": 0.1, "duplicate": 0.1, "reorder": 0.1}
UNEVEN = {
    "agent": [{"agents": "primal:0", "slowdown": 10}, {"agents": "primal:1-2", "update_probability": 0.4}]
}


@pytest.mark.parametrize(
    "options",
    [
        {"simulate": True, "network": LOSSY | {"latency_ms": 200, "loss": 0.5}},
        {"simulate": True, "network": UNEVEN, "exchange": True},
        {"simulate": True, "network": LOSSY | {"crash": [{"agents": "primal:1", "at": 0.1}]}},
        {"network": LOSSY | UNEVEN},
    ],
    ids=["half lost", "uneven", "crash", "real processes"],
)
def test_under_delay_the_agents_reach_the_same_saddle_point(options):
    instance = binding(0, blocks=6, shaped=2)
    result = solve(instance.problem, **GIVEN, **AGENTS, **options)
    z, prices = instance.saddle(1.0, 0.5)
    np.testing.assert_allclose(result.prices, prices, atol=1e-5)
    assert result.details["relaxed_objective"] == pytest.approx(instance.c @ z, abs=1e-4)
    best = optimum(instance.problem)
    assert result.bound <= best + 1e-6
    assert best <= result.objective + 1e-6
    if "agent" in options["network"]:
        assert 1 < result.details["observed_B"] <= 4


@pytest.mark.parametrize("family", ["paper", "paper-binding"])
@pytest.mark.parametrize("given", [{}, PAPER], ids=["open", "the paper's"])
def test_the_papers_instance_is_solved_to_the_gap(family, given):
    result = solve(generate(family), method="uzawa", simulate=True, primal_agents=2, **given)
    assert result.status == "solved"
    assert not result.whole_model


def test_with_the_papers_tightening_the_agents_own_rounding_is_feasible():
    problem = generate("paper-binding", blocks=40, rows=3)
    result = solve(problem, method="uzawa", simulate=True, tightening="paper", rounding="nearest", **AGENTS)
    assert (result.status, result.found_by) == ("feasible", "nearest")
    assert result.details["relaxed_objective"] - optimum(problem) <= result.details["theorem_1_bound"]


def test_too_tight_a_rho_reaches_the_caller_as_bad_input():
    with pytest.raises(InputError, match="leaves nothing feasible"):
        solve(choices(10, upper=[6, 6]), method="uzawa", simulate=True, tightening="paper")


@pytest.mark.parametrize("option", ["exchange", "combined"])
def test_neither_the_exchange_nor_the_combined_layout_changes_an_iterate(option):
    problem, options = binding(0, blocks=6, shaped=2).problem, {"synchronous": True, "max_epochs": 12}
    plain, other = (
        solve(problem, simulate=True, **GIVEN, **AGENTS, **options, **{option: on}) for on in (False, True)
    )
    assert plain.prices.any()
    assert plain.prices.tolist() == other.prices.tolist()
    assert plain.details == other.details
