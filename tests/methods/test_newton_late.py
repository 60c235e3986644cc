"""Passes that a slow agent finishes late, or never: the barrier goes on, and the bound stays true."""

from dataclasses import asdict, replace
from functools import cache

import numpy as np
import pytest

from agent_runtime import generate, solve
from agent_runtime.agents import messages as m
from agent_runtime.agents.primal import PrimalAgent
from agent_runtime.decomposition.decompose import decompose
from agent_runtime.methods.newton.payloads import LineSearchRequest, PricingRequest
from agent_runtime.methods.newton.primal import NewtonPrimal
from agent_runtime.methods.newton.scales import Scales
from agent_runtime.methods.protocol import Directive, Patience
from agent_runtime.settings import Settings
from tests import guarantees
from tests.agents.test_roles import said
from tests.running import read_trace

SLOW = {"tick_ms": 5, "agent": [{"agents": "primal:0", "slowdown": 12}]}
PASS_SECONDS = 0.005 * 10 * 12  # of the slow agent


@cache
def problem():
    return generate("ev", vehicles=96, slots=8)


def traced(folder, network=SLOW, **options):
    usual = {
        "simulate": True,
        "primal_agents": 3,
        "rounding": "nearest",
        "max_epochs": 30,
        "gap": 0,
        "rebalance": False,
    }
    solve(problem(), network=network, out=folder, **usual | options)
    return read_trace(folder)


def test_only_the_first_pass_is_waited_for_and_bounds_come_late(tmp_path):
    trace = traced(tmp_path)
    first, *later = [line["seconds"] - line["began"] for line in trace]
    assert first >= PASS_SECONDS > 2 * max(later)
    late = [line for line in trace if "bound_pass" in line["method"]]
    assert late and all(line["method"]["bound_pass"] < line["method"]["passes"] for line in late)
    assert late[-1]["bound"] > trace[0]["bound"]
    guarantees.check_guarantees(trace, problem(), barrier_ticks=10)
    guarantees.check_own_pace(trace, straggler=0)


def test_a_called_agent_prices_on_between_epochs_and_its_answers_stand_still():
    decomposition = decompose(problem())
    scales = Scales.of(decomposition.blocks)
    zero = np.zeros(len(decomposition.lower))
    prices = np.linspace(0, 0.01, len(zero))
    request = PricingRequest(scales.unit, scales.total, zero, None, 0.1, [0.1], 0.0, 1.0, 0.0, None)
    patience = Patience(1.0, 0.0, 0.0, step=0.5)
    directives = [
        Directive("price", zero, 1, request),
        Directive("price", prices, 8, request, patience=patience),
        Directive("respond", prices, 1, LineSearchRequest(zero, np.ones(1), 0.1)),
        Directive("price", 2 * prices, 8, replace(request, earlier=prices)),
    ]

    def answers(*, called: bool, idle_time: bool):
        agent = PrimalAgent(m.Address("primal", 0))
        agent.receive(m.PrimalSetup(0, asdict(Settings()), decomposition.blocks, None))
        said(agent)
        for epoch, directive in enumerate(directives, 1):
            agent.receive(m.Order(epoch, directive, called))
            while agent.busy and not (reports := agent.outbox()):
                agent.work()
                agent.spent(1.0)
            yield (reports or agent.outbox())[0][1].contribution
            if idle_time:
                said(agent)

    _, whole, _, _ = answers(called=False, idle_time=True)
    _, cut, answer, late = answers(called=True, idle_time=True)
    _, _, undisturbed, never = answers(called=True, idle_time=False)
    assert cut.data.bound is None and never.data.earlier_bound is None
    assert late.data.earlier_bound == pytest.approx(whole.data.bound)
    assert np.array_equal(answer.usages[0].rows, undisturbed.usages[0].rows)
    assert late.data.plans > never.data.plans


def test_7_an_earlier_pass_that_is_finished_at_the_newest_prices(tmp_path, monkeypatch):
    sound = NewtonPrimal._costs
    monkeypatch.setattr(NewtonPrimal, "_costs", lambda agent, _: sound(agent, agent.prices))
    with pytest.raises(AssertionError, match="guarantee 7"):
        guarantees.check_bounds(traced(tmp_path), problem())
