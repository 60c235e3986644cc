"""Solve a problem to a verified solution with a proved gap. Flags override the configuration.

exit codes: 0 a verified solution, 1 none, 2 bad input, 3 the run broke, 130 interrupted"""

import argparse
import contextlib
import signal
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from agent_runtime.cli.exits import Exit
from agent_runtime.cli.imports import quickly
from agent_runtime.cli.inputs import Inputs, add_input_arguments, gather
from agent_runtime.launchers import launcher_name, make_launcher, overlay
from agent_runtime.launchers.local import LocalLauncher
from agent_runtime.model.errors import InputError, RunError
from agent_runtime.model.status import Status, StopReason
from agent_runtime.runtime.launcher import Launcher
from agent_runtime.settings import LAUNCHERS, METHODS, Settings

if TYPE_CHECKING:
    from agent_runtime.model.result import Result

EXAMPLES = """\
  agent-runtime solve fleet.mps --gap 1e-3 --time-limit 60 --out runs/fleet
  agent-runtime solve fleet.mps --method uzawa --config configs/delays/wan.toml
  agent-runtime solve fleet.mps --hosts hosts.toml
  agent-runtime solve --resume runs/fleet"""


def _share(text: str) -> float:
    """A number, or a percentage as the output shows it."""
    try:
        return float(text[:-1]) / 100 if text.endswith("%") else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"give a number such as 1e-3 or 0.1%, not '{text}'") from None


# Each flag that is a setting: its type, its value's name, and its help.
_SETTING_FLAGS: dict[str, tuple[Callable[[str], object], str, str]] = {
    "method": (str, "|".join(METHODS), "newton (the default) is fast; uzawa is the paper's Algorithm 1"),
    "gap": (_share, "G", "stop at this proved relative gap (default: 1e-3, or 0.1%%)"),
    "time_limit": (float, "SECONDS", "stop then, with the best solution so far (default: none)"),
    "max_epochs": (int, "N", "end the relaxation after this many epochs (default: no limit)"),
    "whole_model": (str, "auto|never", "whether HiGHS may be given the whole model (default: auto)"),
    "seed": (int, "N", "the seed of delays and of recovery (default: 0)"),
    "primal_agents": (int, "N", "default: one for each core or slot"),
    "dual_agents": (int, "N", "default: 1"),
    "barrier_ticks": (int, "B", "the most ticks between two barriers (default: 10)"),
    "hosts": (str, "FILE", "run on these hosts, through ssh"),
    "launcher": (str, "NAME", f"{', '.join(LAUNCHERS)}; manual is for nodes started by hand"),
    "scheduler": (str, "ADDRESS", "the Dask scheduler, for the dask launcher"),
    "nodes": (int, "N", "how many nodes the manual launcher waits for (default: 1)"),
    "connection_file": (str, "FILE", "where the manual launcher writes the connection file"),
    "address": (str, "ADDRESS", "this host's address as the others reach it (default: found out)"),
    "port": (int, "N", "listen on this port and the next two (default: any free ones)"),
    "start_timeout": (float, "SECONDS", "how long to wait for the hosts to join (default: 60)"),
}


class _OutOfTime(BaseException):
    """The time limit struck before the run had begun."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the arguments of `agent-runtime solve`."""
    add_input_arguments(parser, optional=True)
    parser.add_argument(
        "--config", metavar="FILE", action="append", default=[], help="settings or a delay script"
    )
    for name, (kind, metavar, about) in _SETTING_FLAGS.items():
        parser.add_argument(f"--{name.replace('_', '-')}", type=kind, metavar=metavar, help=about)
    parser.add_argument(
        "--simulate", action="store_true", default=None, help="one process, on a virtual clock"
    )
    parser.add_argument("--out", metavar="DIR", type=Path, help="write the solution, result and trace here")
    parser.add_argument("--resume", metavar="DIR", type=Path, help="go on from this run's last checkpoint")
    parser.add_argument("--json", action="store_true", help="print the result, and only that, as JSON")
    parser.add_argument("--quiet", action="store_true", help="show no progress and no summary")
    parser.add_argument(
        "--verbose", action="count", default=0, help="log phases, restarts and moves; twice, each epoch too"
    )


def execute(arguments: argparse.Namespace) -> int:
    """Solve the problem, tell the result, and give the exit code."""
    began = time.monotonic()
    flags = {name: getattr(arguments, name) for name in (*_SETTING_FLAGS, "simulate")}
    flags = {name: value for name, value in flags.items() if value is not None}
    for name in flags.keys() & {"hosts", "connection_file"}:  # config.toml must work from any folder
        flags[name] = str(Path(flags[name]).absolute())
    with contextlib.ExitStack() as stack:
        # Most runs are local. Started before NumPy is imported here, the node imports it meanwhile.
        standby: Launcher | None = None
        if (
            not flags.keys() & {"simulate", "hosts", "scheduler", "connection_file"}
            and flags.get("launcher", "local") == "local"
        ):
            standby = LocalLauncher()
            stack.callback(standby.stop)
        stored = arguments.resume and arguments.resume / "config.toml"
        if stored and not stored.is_file():
            raise InputError(f"{arguments.resume}: it holds no run; name the --out folder of an earlier one")
        with quickly():
            import agent_runtime.runtime.run  # noqa: F401
        inputs = gather(arguments, arguments.config, stored)
        settings = Settings(**overlay(inputs.settings, flags))
        remote = launcher_name(settings) != "local"
        if standby is not None and (remote or settings.simulate):
            standby.stop()
        if remote:  # now, so that a bad host file is not told only after a long read
            standby = make_launcher(settings)
            stack.callback(standby.stop)
        result = _solve(arguments, inputs, settings, standby, began)
    _print(result, arguments)
    if result.stop_reason in (StopReason.FAILURE, StopReason.INTERRUPTED):
        return Exit.BROKE if result.stop_reason == StopReason.FAILURE else Exit.INTERRUPTED
    return Exit.NO_SOLUTION if result.x is None else Exit.OK


def _solve(
    arguments: argparse.Namespace,
    inputs: Inputs,
    settings: Settings,
    standby: Launcher | None,
    began: float,
) -> "Result":
    from agent_runtime.applications import PATH_OPTIONS
    from agent_runtime.model.result import Result
    from agent_runtime.report.log import showing_log
    from agent_runtime.report.progress import progress_display, tell
    from agent_runtime.runtime.run import Run
    from agent_runtime.storage.run_folder import RunFolder, check_unused

    fresh = arguments.out is not None and arguments.resume is None
    if fresh:
        check_unused(arguments.out)
    try:
        with _cut_short_at(settings.time_limit, began):
            problem = inputs.problem(for_agents=True)
    except (_OutOfTime, KeyboardInterrupt) as stop:
        result = Result(
            status=Status.NO_SOLUTION,
            stop_reason=StopReason.TIME_LIMIT if isinstance(stop, _OutOfTime) else StopReason.INTERRUPTED,
            message="the run ended while its input was still being read",
            method=settings.method,
            seconds=time.monotonic() - began,
            name=str(arguments.input),
            target_gap=settings.gap,
        )
        if fresh:
            with contextlib.closing(RunFolder(arguments.out)) as folder:
                folder.write_result(result)
        return result
    if launcher_name(settings) == "manual" and not (arguments.quiet or settings.simulate):
        tell(
            f"Nodes to wait for: {settings.nodes}. Copy {settings.connection_file} to each host, and run "
            "`agent-runtime node` with it there."
        )
    paths = inputs.source.keys() & {"file", "dec", *PATH_OPTIONS}
    try:
        with (
            _cut_short_at(None, began),
            showing_log(arguments.verbose),
            progress_display(quiet=arguments.quiet) as listener,
        ):
            return Run(
                problem=problem,
                settings=settings,
                launcher=lambda: standby or make_launcher(settings),
                out=arguments.out,
                resume=arguments.resume,
                listener=listener,
                source=inputs.source | {key: str(Path(inputs.source[key]).absolute()) for key in paths},
                began=began,
            ).execute()
    except RunError as error:
        broken: Result = error.result
        return broken


@contextlib.contextmanager
def _cut_short_at(time_limit: float | None, began: float) -> Iterator[None]:
    """Reading or decomposing a huge model must heed SIGTERM, and reading also the time limit."""
    if threading.current_thread() is not threading.main_thread() or not hasattr(signal, "setitimer"):
        yield
        return

    def strike(number: int, _: object) -> None:
        raise _OutOfTime if number == signal.SIGALRM else KeyboardInterrupt

    numbers = [signal.SIGTERM, signal.SIGINT, *([signal.SIGALRM] if time_limit else [])]
    before = {number: signal.signal(number, strike) for number in numbers}
    if time_limit:
        signal.setitimer(signal.ITIMER_REAL, min(max(began + time_limit - time.monotonic(), 0.0) + 0.5, 1e8))
    try:
        yield
    finally:
        if time_limit:
            signal.setitimer(signal.ITIMER_REAL, 0)
        for number, handler in before.items():
            signal.signal(number, handler)


def _print(result: "Result", arguments: argparse.Namespace) -> None:
    from agent_runtime.report.progress import tell
    from agent_runtime.report.summary import summary
    from agent_runtime.storage.run_folder import to_json

    # Why there is no solution, or why the run broke, is never kept quiet, and is said only here.
    if result.message:
        label = "error" if result.stop_reason == StopReason.FAILURE else result.status.replace("_", " ")
        tell(f"{label}: {result.message}")
    if arguments.json:
        print(to_json(result.to_json()))
    elif not arguments.quiet:
        print(summary(result, arguments.out or arguments.resume))
