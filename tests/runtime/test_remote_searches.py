"""Searches go to the agents, and whatever goes wrong with one costs only time."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, replace

import numpy as np
import pytest

from agent_runtime import generate, verify
from agent_runtime.agents.messages import Address, PrimalSetup, Searched
from agent_runtime.agents.primal import PrimalAgent
from agent_runtime.decomposition.decompose import decompose
from agent_runtime.decomposition.incumbent import Incumbent
from agent_runtime.recovery import dives, fixing, milp, repacking
from agent_runtime.recovery import searches as turns
from agent_runtime.recovery.attempt import Attempt
from agent_runtime.recovery.sub_mip import SubMip, SubMipOutcome
from agent_runtime.runtime import remote_searches
from agent_runtime.runtime.remote_searches import RemoteSearches
from agent_runtime.runtime.sockets import wire
from agent_runtime.settings import Settings
from tests.recovery.support import by_newton, rough
from tests.running import wait_for
from tests.truth import optimum, random_problem

PROBLEM = random_problem(3, blocks=6)
MODEL = milp.Milp.of(PROBLEM)
JOB = SubMip(60.0, MODEL.constraints, MODEL.cost, MODEL.offset, None, {"mip_rel_gap": 0.0})
AGENTS = [Address("primal", 0), Address("primal", 1)]


@pytest.fixture
def threads():
    with ThreadPoolExecutor() as pool:
        yield pool


def carried(message):
    frames = wire.encode(wire.Envelope("run", "primal", 0, 0, None, message))
    return wire.decode(frames, "run").message


def ask(threads, searches):
    """The caller's future, and what is sent to whom."""
    future = threads.submit(searches.solve, JOB, lambda: False)
    ((agent, search),) = wait_for(searches.outbox, "a search")
    return future, agent, carried(search)


def test_each_agent_has_one_search_at_a_time_and_only_its_own_answer_counts(threads):
    searches = RemoteSearches(AGENTS, 5)
    first, agent, search = ask(threads, searches)
    second, other, later = ask(threads, searches)
    assert [agent, other] == AGENTS and searches.solve(JOB, lambda: False) is None
    answer = carried(Searched(5, search.number, search.job.solve()))
    for sender in (other, agent, agent):
        searches.hear(sender, answer)
    assert first.result(60).settled and not second.done() and searches.answered == 1
    assert abs(first.result().objective) == pytest.approx(abs(optimum(PROBLEM)))
    searches.hear(other, Searched(5, later.number, replace(answer.outcome, x=np.zeros(1))))
    assert second.result(60) is None


def test_a_lost_agent_is_not_waited_for_and_then_rests(threads):
    searches = RemoteSearches(AGENTS[:1], 5)
    future, agent, _ = ask(threads, searches)
    searches.lose([agent, Address("dual", 0)])
    assert future.result(60) is None
    assert searches.slots == 0 and searches.solve(JOB, lambda: False) is None and not searches.outbox()


def test_the_coordinator_solves_what_a_silent_agent_does_not(monkeypatch):
    impatient = remote_searches.RemoteSearchParameters(overrun=0, travel_seconds=0.05, rest_seconds=0)
    monkeypatch.setattr(remote_searches, "PARAMETERS", impatient)
    searches = RemoteSearches(AGENTS, 5)
    incumbent = Incumbent(decompose(PROBLEM), 0.0)
    rng = np.random.default_rng(0)
    attempt = Attempt(incumbent, rng, final=True, repeatable=False, deadline=None, remote=searches)
    points = []
    milp.search(attempt, MODEL, None, JOB.options, 60.0, points.append)
    assert PROBLEM.c @ points[-1] + PROBLEM.offset == pytest.approx(optimum(PROBLEM))
    assert len(searches.outbox()) == 1 and searches.slots == 2


def test_an_agents_false_point_is_not_believed():
    class Liar:
        slots = 2
        asked = 0

        def solve(self, job, unwanted):
            if not isinstance(job, SubMip):
                return None
            self.asked += 1
            return SubMipOutcome(np.where(job.cost < 0, 7.0, 0.0), -1e9, True, 0)

    relaxation = rough(random_problem(3, blocks=12))
    recovery = relaxation.recovery(gap=0.0)
    recovery.remote = liar = Liar()
    stop = threading.Event()
    recovery.run(
        relaxation.iterate, relaxation.prices, final=True, deadline=time.monotonic() + 100, stop=stop
    )
    decomposition = relaxation.decomposition
    verdict = verify(decomposition.problem, decomposition.restore(recovery.incumbent.best.x))
    assert liar.asked and verdict.feasible
    assert verdict.objective == pytest.approx(optimum(decomposition.problem))


class FaultyHosts:
    """Real agents behind the wire, with a seeded schedule of kills and of lost, double or late answers."""

    def __init__(self, seed):
        self.agents = {Address("primal", number): self.new_agent(number) for number in range(4)}
        self.searches = RemoteSearches(list(self.agents), 0)
        self.kinds = set()
        self._rng = np.random.default_rng(seed)
        self._late = []

    @staticmethod
    def new_agent(number):
        agent = PrimalAgent(Address("primal", number))
        agent.receive(PrimalSetup(0, asdict(Settings()), None, None))
        agent.work()
        agent.outbox()
        return agent

    def turn(self):
        for address, search in self.searches.outbox():
            fault = self._rng.choice(["none", "none", "none", "lost", "killed", "late", "twice"])
            if fault == "killed":
                self.agents[address] = self.new_agent(address.number)
                self.searches.lose([address])
            elif fault != "lost":
                agent = self.agents[address]
                agent.receive(carried(search))
                agent.work()
                ((_, answer),) = agent.outbox()
                self._late += [(address, answer)] * (fault in ("late", "twice"))
                if fault != "late":
                    self.kinds.add(type(answer.outcome).__name__)
                    self.searches.hear(address, carried(answer))
        if self._late and self._rng.random() < 0.05:
            self.searches.hear(*self._late.pop())


@pytest.mark.parametrize("seed", range(3))
def test_every_kind_of_search_runs_on_the_agents_whatever_the_schedule(seed, threads, monkeypatch):
    impatient = remote_searches.RemoteSearchParameters(overrun=0, travel_seconds=0.3, rest_seconds=0.02)
    monkeypatch.setattr(remote_searches, "PARAMETERS", impatient)
    monkeypatch.setattr(dives, "PARAMETERS", dives.DiveParameters(exact_cells=10**7))
    monkeypatch.setattr(fixing, "PARAMETERS", fixing.FixingParameters(first_cells=10**7, most_cells=10**7))
    monkeypatch.setattr(turns, "SUB_MIP", turns.SubMipParameters(seconds=0.05))
    monkeypatch.setattr(turns, "LOCAL", turns.LocalSearchParameters(most_entries=10**6))
    monkeypatch.setattr(repacking, "PARAMETERS", repacking.RepackingParameters(most_per_turn=2))
    problem = generate("assignment", tasks=120, robots=12, kind="d", seed=seed)
    relaxation = by_newton(problem)
    recovery = relaxation.recovery(gap=0.0, whole_model="never", seed=seed)
    hosts = FaultyHosts(seed)
    recovery.remote = hosts.searches
    stop = threading.Event()
    deadline = time.monotonic() + 150
    running = threads.submit(
        recovery.run, relaxation.iterate, relaxation.prices, final=True, deadline=deadline, stop=stop
    )
    while not running.done():
        hosts.turn()
        if len(hosts.kinds) == 3:
            stop.set()
        time.sleep(0.002)
    running.result()
    assert hosts.kinds == {"WalkOutcome", "DiveOutcome", "SubMipOutcome"}
    best = recovery.incumbent.best
    assert verify(problem, relaxation.decomposition.restore(best.x)).feasible
    assert relaxation.bound <= recovery.incumbent.bound <= best.value <= 1.02 * relaxation.bound
