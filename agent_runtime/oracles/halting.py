"""Cut short agents that work on the caller's own thread, as simulated ones do. Real ones are killed."""

import contextlib
from collections.abc import Callable, Iterator
from contextvars import ContextVar

import highspy

_wanted: ContextVar[Callable[[], bool] | None] = ContextVar("halt", default=None)


class Halted(Exception):
    """The work was abandoned half done, so its agent is of no more use."""


@contextlib.contextmanager
def halting_when(wanted: Callable[[], bool]) -> Iterator[None]:
    """Inside this, `run` raises `Halted` soon after `wanted` turns true."""
    token = _wanted.set(wanted)
    try:
        yield
    finally:
        _wanted.reset(token)


def run(highs: highspy.Highs, *, branching: bool) -> None:
    """`highs.run()`. The callback also lets Python's signal handlers run during a long search."""
    wanted = _wanted.get()
    if wanted is not None and branching:
        highs.cbMipInterrupt.subscribe(lambda event: event.interrupt(wanted()))
    highs.run()
    if wanted is not None and wanted():
        raise Halted
