"""What all plug-ins share: the tools' words for our settings, their logs, and how a run ended.

A plug-in turns its tool's model into a `Problem`, calls `solve_for_tool`, and hands the `Result` back.
"""

import contextlib
import math
import sys
import time
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from enum import Enum, auto
from typing import Any, TextIO

import numpy as np

from agent_runtime.api import solve
from agent_runtime.interfaces.start import solution_from
from agent_runtime.model.arrays import Floats
from agent_runtime.model.errors import InputError, RunError
from agent_runtime.model.problem import Problem
from agent_runtime.model.result import Progress, Result
from agent_runtime.model.status import Status, StopReason
from agent_runtime.report.progress import ProgressLines
from agent_runtime.report.summary import summary_for_python
from agent_runtime.report.words import printable
from agent_runtime.settings.schema import Rule

# The tools' and HiGHS's names for our settings, so that a script's options outlive the change of solver.
ALIASES = {
    "gapRel": "gap",
    "rel_gap": "gap",
    "mipgap": "gap",
    "mip_rel_gap": "gap",
    "gapAbs": "abs_gap",
    "mip_abs_gap": "abs_gap",
    "timeLimit": "time_limit",
    "timelimit": "time_limit",
    "threads": "primal_agents",
    "random_seed": "seed",
    "logPath": "log_file",
    "output_flag": "log_to_console",
    "disp": "log_to_console",
}
NO_TIME = 1e-9  # the tools allow a time limit of 0, and `solve` does not


class Ending(Enum):
    """How a run ended, in the distinctions that the tools make. The last four may come with a solution."""

    SOLVED = auto()
    INFEASIBLE = auto()
    UNBOUNDED = auto()
    TIME_LIMIT = auto()
    EPOCH_LIMIT = auto()
    INTERRUPTED = auto()
    STALLED = auto()


_BY_STATUS = {
    Status.SOLVED: Ending.SOLVED,
    Status.INFEASIBLE: Ending.INFEASIBLE,
    Status.UNBOUNDED: Ending.UNBOUNDED,
}
_BY_STOP_REASON = {
    StopReason.TIME_LIMIT: Ending.TIME_LIMIT,
    StopReason.MAX_EPOCHS: Ending.EPOCH_LIMIT,
    StopReason.CALLBACK: Ending.INTERRUPTED,
    StopReason.INTERRUPTED: Ending.INTERRUPTED,
}


def ending_of(result: Result) -> Ending:
    """What was proved, or else why the run stopped short."""
    return _BY_STATUS.get(result.status) or _BY_STOP_REASON.get(result.stop_reason, Ending.STALLED)


@contextlib.contextmanager
def errors_as(kind: type[Exception]) -> Iterator[None]:
    """Within this, bad input and a broken run raise the tool's own exception, with ours as its cause."""
    try:
        yield
    except (InputError, RunError) as error:
        raise kind(f"agent-runtime: {error}") from error


def in_our_words(*tables: Mapping[str, Any]) -> dict[str, Any]:
    """Join tables of options under our names. A later one wins, and None stands for the default."""
    return {
        ALIASES.get(name, name): value
        for table in tables
        for name, value in table.items()
        if value is not None
    }


def label_blocks(problem: Problem, labels: Sequence[Hashable]) -> None:
    """Give the problem a block for each distinct label of its variables. None stands for no block."""
    numbers: dict[Hashable, int] = {}
    try:
        blocks = [-1 if label is None else numbers.setdefault(label, len(numbers)) for label in labels]
    except TypeError as error:
        raise InputError(f"a block's label must be a string, a number or a tuple: {error}") from error
    names = list(map(str, numbers))
    problem.set_blocks(blocks=blocks, block_names=names if len(set(names)) == len(names) else None)


def solve_for_tool(
    problem: Problem, options: Mapping[str, Any], start: Floats | None = None, logs: Sequence[TextIO] = ()
) -> Result:
    """Call `solve` on a tool's behalf.

    Parameters
    ----------
    problem : Problem
        The tool's model.
    options : mapping
        The keywords of `solve`, their `ALIASES`, and `abs_gap`, `log_to_console` and `log_file`.
    start : ndarray, optional
        A value for each variable, with NaN where the user gave none.
    logs : sequence of text streams
        Where the log goes, besides what the options say.
    """
    settings = in_our_words(options)
    if settings.get("time_limit") == math.inf:
        del settings["time_limit"]
    elif settings.get("time_limit") == 0:
        settings["time_limit"] = NO_TIME
    if settings.get("primal_agents") == 0:  # HiGHS's way to say "choose for me"
        del settings["primal_agents"]
    abs_gap = settings.pop("abs_gap", None)
    if abs_gap is not None:
        Rule(float, least=0).checked("the absolute gap", abs_gap)
    watch = settings.pop("progress", lambda now: None)
    if not callable(watch):
        raise InputError("progress must be a function that takes a Progress")

    with _log(logs, settings.pop("log_to_console", False), settings.pop("log_file", None)) as write:
        if start is not None:
            settings = _with_start(problem, start, settings, write)
        with contextlib.closing(ProgressLines(write)) as lines:

            def listen(now: Progress) -> object:
                lines.show(now)
                answer = watch(now)
                return _is_within(now, abs_gap) or answer

            result = solve(problem, progress=listen, **settings)
        if result.status == Status.FEASIBLE and _is_within(result, abs_gap):
            result = replace(result, status=Status.SOLVED, stop_reason=StopReason.GAP)
            result = replace(result, summary=summary_for_python(result))
        write(result.summary)
    return result


def _is_within(figures: Progress | Result, abs_gap: float | None) -> bool:
    if abs_gap is None or figures.objective is None or figures.bound is None:
        return False
    return bool(abs(figures.objective - figures.bound) <= abs_gap)


def _with_start(
    problem: Problem, start: Floats, settings: dict[str, Any], write: Callable[[str], None]
) -> dict[str, Any]:
    """The settings with a `warm_start`, if the start gives one, and with the time that is then left."""
    if np.isnan(start).all():
        return settings
    began = time.monotonic()
    found = solution_from(problem, start, settings)
    if found is None:
        write("warning: the start is not used, as no solution was found with its values")
    else:
        settings = settings | {"warm_start": found}
    if "time_limit" in settings:
        left = settings["time_limit"] - (time.monotonic() - began)
        settings = settings | {"time_limit": max(left, NO_TIME)}
    return settings


@contextlib.contextmanager
def _log(streams: Sequence[TextIO], to_console: bool, path: str | None) -> Iterator[Callable[[str], None]]:
    """A function that writes a line to each stream, to standard output if asked, and to the file."""
    with contextlib.ExitStack() as files:
        everywhere = [*streams]
        if to_console and sys.stdout not in everywhere:
            everywhere.append(sys.stdout)
        if path:
            try:
                everywhere.append(files.enter_context(open(path, "w", encoding="utf-8")))
            except OSError as error:
                raise InputError(f"cannot write the log {path}: {error.strerror}") from None

        def write(line: str) -> None:
            for stream in everywhere:
                with contextlib.suppress(OSError):  # a reader that has gone away must not end the run
                    print(printable(line), file=stream, flush=True)

        yield write
