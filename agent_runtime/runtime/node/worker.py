"""An agent's own process: sockets, delays and a clock around the role."""

import math
import os
import signal
import time
import traceback
from importlib import import_module
from multiprocessing.connection import Connection
from typing import NoReturn

from agent_runtime.agents.messages import COORDINATOR, Message, Order
from agent_runtime.agents.primal import PrimalAgent
from agent_runtime.methods import method_named
from agent_runtime.runtime.node.agent_sockets import AgentSockets
from agent_runtime.runtime.node.lifeline import LONGEST_ERROR, Lifeline
from agent_runtime.runtime.simulation.delays import TimerQueue
from agent_runtime.runtime.simulation.scripted_agent import ScriptedAgent
from agent_runtime.runtime.sockets.connection import ConnectionInfo
from agent_runtime.runtime.sockets.node_messages import ProcessSpec
from agent_runtime.settings import Settings
from agent_runtime.settings.network import Network

LISTEN_SECONDS = 0.0005  # listening costs more than a small tick, and nothing arrives faster


def run_worker(
    connection: ConnectionInfo, spec: ProcessSpec, settings: Settings, pipe: Connection
) -> NoReturn:
    """The process's main function. `pipe` leads to its node."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    lifeline = Lifeline(pipe)
    try:
        lifeline.start(pause=min(settings.agent_timeout / 4, 2.0))
        _Worker(connection, spec, settings, lifeline).run()
    except BaseException:
        lifeline.send(traceback.format_exc(limit=-4).strip().encode(errors="replace")[-LONGEST_ERROR:])
    finally:
        os._exit(1)


def import_payloads(connection: ConnectionInfo, settings: Settings) -> None:
    """The wire knows a payload only once its module is imported. Only other hosts are sent searches."""
    method_named(settings.method)
    if connection.on_tcp:
        import_module("agent_runtime.recovery")


class _Worker:
    def __init__(
        self, connection: ConnectionInfo, spec: ProcessSpec, settings: Settings, lifeline: Lifeline
    ) -> None:
        import_payloads(connection, settings)
        self._agents = {
            address: ScriptedAgent(address, settings.network, settings.seed, 0.0) for address in spec.agents
        }
        self._has_script = settings.network != Network()
        self._held: TimerQueue[tuple[ScriptedAgent, Message]] = TimerQueue()  # delayed by the script
        self._origin: float | None = None  # when the delay script began, on this host's clock
        self._lifeline = lifeline
        self._sockets = AgentSockets(connection, spec, lifeline)

    def run(self) -> None:
        """Until the node ends this process, or dies.

        With hundreds of agents to a core, each wakes with cold caches and pays for every line that it runs.
        So the usual epoch is one receive, its ticks, and one send.
        """
        busy = False
        while True:
            self._listen(wait=not busy)
            busy = False
            for address, scripted in self._agents.items():
                busy |= self._work_to_script(scripted) if self._has_script else self._work(scripted)
                for _, message in scripted.agent.outbox():
                    self._sockets.send(address, message)
                if isinstance(scripted.agent, PrimalAgent) and scripted.agent.summer.on_duty:
                    self._sockets.listen_for_parts()

    def _listen(self, *, wait: bool) -> None:
        """Hand the agents what has arrived. With nothing to do, first wait for something."""
        if wait and not self._held:
            if isinstance(self._read(), Order):
                return  # whatever follows it can wait for the first tick
        elif wait:
            seconds = self._held.next_at - time.monotonic()
            if seconds > 0.001:
                self._sockets.wait(seconds)
            elif seconds > 0:
                time.sleep(seconds)
        suspicion = self._lifeline.suspicion
        while self._sockets.waiting():
            self._read()
        if suspicion is not None:
            self._sockets.heed(suspicion)
        for scripted, message in self._held.due(time.monotonic()):
            scripted.agent.receive(message)

    def _read(self) -> Message | None:
        """Take one message. Returns it, if its agent got it at once."""
        if (arrival := self._sockets.receive()) is None:
            return None
        receiver, envelope = arrival
        scripted = self._agents[receiver]
        message = envelope.message
        if not self._has_script:
            scripted.agent.receive(message)
            return message
        now = time.monotonic()
        if envelope.clock is not None:
            # The message that travelled fastest tells the time best.
            self._origin = min(now - envelope.clock, self._origin or math.inf)
        for delay in scripted.script.delays(COORDINATOR, message, envelope.clock or 0.0):
            self._held.add(now + delay, (scripted, message))
        return None

    def _work(self, scripted: ScriptedAgent) -> bool:
        """Work until it is time to listen again. Returns whether there is more to do."""
        agent = scripted.agent
        began = now = time.monotonic()
        while agent.busy and now < began + LISTEN_SECONDS:
            agent.work()
            now = time.monotonic()
        agent.spent(now - began)
        return agent.busy

    def _work_to_script(self, scripted: ScriptedAgent) -> bool:
        """Make one step, as slowly as the script says. Returns whether there is more to do."""
        began = time.monotonic()
        clock = None if self._origin is None else began - self._origin
        if clock is not None and (pause := scripted.script.pause(clock)):
            time.sleep(pause)
            return True
        if scripted.agent.busy:
            step = scripted.work(clock)
            measured = time.monotonic() - began
            duration = step.duration(measured)
            if duration > measured:
                time.sleep(duration - measured)
            scripted.agent.spent(duration)
        return scripted.agent.busy
