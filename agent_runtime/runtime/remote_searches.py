"""Recovery's searches on the agents, which have nothing else to do once the relaxation has ended.

A search is not repeated as an epoch's messages are. Its agent is rested instead, and the caller solves it.
"""

import logging
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import cast

from agent_runtime.agents.messages import Address, Outgoing, Search, Searched
from agent_runtime.methods.protocol import Payload
from agent_runtime.recovery.remote import Job, Outcome

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class RemoteSearchParameters:
    """How long an agent is waited for. All are empirical."""

    overrun: float = 3.0  # times a search's seconds, as HiGHS does not always heed its limit,
    travel_seconds: float = 3.0  # and this long for the two messages
    rest_seconds: float = 10.0  # with no search, for an agent that was lost or did not answer
    poll_seconds: float = 0.02  # between two looks at whether the answer is still wanted


PARAMETERS = RemoteSearchParameters()


@dataclass(eq=False)
class _Pending:
    number: int
    ended: threading.Event = field(default_factory=threading.Event)
    outcome: Payload | None = None


class RemoteSearches:
    """Recovery's threads call `solve`. The driver sends the `outbox`, and passes on what it hears.

    Attributes
    ----------
    answered
        How many searches the agents have solved.
    """

    def __init__(self, agents: Sequence[Address], epoch: int) -> None:
        self.answered = 0
        self._epoch = epoch
        self._free_from = dict.fromkeys(agents, 0.0)  # on the clock of `time.monotonic`
        self._pending: dict[Address, _Pending] = {}
        self._out: list[Outgoing] = []
        self._asked = 0
        self._lock = threading.Lock()

    def employ(self, agents: Sequence[Address]) -> None:
        """Give the searches to these agents from now on."""
        with self._lock:
            self._free_from = {agent: self._free_from.get(agent, 0.0) for agent in agents}

    @property
    def slots(self) -> int:
        """How many searches can run at a time."""
        with self._lock:
            now = time.monotonic()
            return sum(since <= now for since in self._free_from.values())

    def solve(self, job: Job[Outcome], unwanted: Callable[[], bool]) -> Outcome | None:
        """Have an agent solve it. None if none is free, if it does not answer, or once `unwanted` is true."""
        with self._lock:
            now = time.monotonic()
            idle = [agent for agent in self._free_from if agent not in self._pending]
            agent = min(idle, key=self._free_from.__getitem__, default=None)
            if agent is None or self._free_from[agent] > now:
                return None
            self._asked += 1
            self._pending[agent] = pending = _Pending(self._asked)
            self._out.append((agent, Search(self._epoch, pending.number, job)))
        until = now + PARAMETERS.overrun * job.seconds + PARAMETERS.travel_seconds
        while not (pending.ended.wait(PARAMETERS.poll_seconds) or unwanted() or time.monotonic() > until):
            pass
        outcome = cast(Outcome, pending.outcome) if pending.outcome and job.fits(pending.outcome) else None
        if outcome is None and not unwanted():
            logger.info("agent %s has not answered its search, which the coordinator takes over", agent)
        with self._lock:
            del self._pending[agent]
            self._free_from[agent] = time.monotonic() + (PARAMETERS.rest_seconds if outcome is None else 0.0)
        return outcome

    def outbox(self) -> list[Outgoing]:
        """Take the messages that are waiting to be sent."""
        with self._lock:
            out = self._out
            self._out = []
        return out

    def hear(self, agent: Address, answer: Searched) -> None:
        """Take an agent's answer, unless it is late or repeated."""
        with self._lock:
            pending = self._pending.get(agent)
            if pending is not None and pending.number == answer.number and not pending.ended.is_set():
                logger.debug(
                    "agent %s has solved search %d: %s", agent, answer.number, type(answer.outcome).__name__
                )
                self.answered += 1
                pending.outcome = answer.outcome
                pending.ended.set()

    def lose(self, agents: Sequence[Address]) -> None:
        """These agents are gone, and those that replace them need time to start."""
        with self._lock:
            for agent in self._free_from.keys() & set(agents):
                self._free_from[agent] = time.monotonic() + PARAMETERS.rest_seconds
                if agent in self._pending:
                    self._pending[agent].ended.set()
