"""A search's turn as plain data, so that an agent on any host can make it."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

from agent_runtime.methods.protocol import Payload

Outcome = TypeVar("Outcome", bound=Payload)


@dataclass(frozen=True, eq=False)
class Job(Payload, Generic[Outcome]):
    """Nothing in an agent's outcome is trusted: its points are verified, and the rest only steers."""

    seconds: float  # that an agent may take

    def solve(self) -> Outcome:
        """Do the work in this thread, within about `seconds`."""
        raise NotImplementedError

    def fits(self, outcome: Payload) -> bool:
        """Whether this has the kind and the shape of an outcome of the job."""
        raise NotImplementedError

    def timer(self) -> Callable[[], bool]:
        """A function that says whether `seconds` have passed since this call."""
        until = time.monotonic() + self.seconds
        return lambda: time.monotonic() > until


class Remote(Protocol):
    """Cores on other hosts that do jobs. Any thread may use it."""

    @property
    def slots(self) -> int:
        """How many can be done at a time."""

    def solve(self, job: Job[Outcome], unwanted: Callable[[], bool]) -> Outcome | None:
        """The outcome; None if the caller must do the job after all, or once `unwanted` is true."""
