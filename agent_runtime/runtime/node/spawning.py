"""Start agent processes: by fork on Linux, and elsewhere as fresh interpreters."""

import contextlib
import ctypes
import gc
import json
import multiprocessing
import os
import signal
import sys
import time
from collections.abc import Sequence
from dataclasses import asdict
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from typing import NoReturn

from agent_runtime.methods.protocol import Data
from agent_runtime.runtime.node.worker import import_payloads, run_worker
from agent_runtime.runtime.sockets.connection import ConnectionInfo
from agent_runtime.runtime.sockets.node_messages import ProcessSpec
from agent_runtime.settings import Settings

# Elsewhere fork is missing, or unsafe with the system's own libraries.
FORKS = sys.platform == "linux" and not os.environ.get("AGENT_RUNTIME_NO_FORK")
NICENESS = 10  # above the node's, for agents that give way
_PR_SET_PDEATHSIG = 1
_prctl = ctypes.CDLL(None).prctl if sys.platform == "linux" else None


class _Forked:
    """The part of `multiprocessing.Process` that the node uses. That class costs each child a megabyte."""

    def __init__(self, pid: int) -> None:
        self.pid = pid
        self.exitcode: int | None = None

    def kill(self) -> None:
        if self.exitcode is None:
            os.kill(self.pid, signal.SIGKILL)

    def join(self, timeout: float) -> None:
        deadline = time.monotonic() + timeout
        while self.exitcode is None:
            pid, status = os.waitpid(self.pid, os.WNOHANG)
            if pid:
                self.exitcode = os.waitstatus_to_exitcode(status)
            elif time.monotonic() >= deadline:
                return
            else:
                time.sleep(0.001)


OsProcess = _Forked | BaseProcess


def start_workers(
    connection: ConnectionInfo, specs: list[ProcessSpec], table: Data, *, crowded: bool
) -> list[tuple[OsProcess, Connection]]:
    """A process and its lifeline for each spec. `crowded` agents give way to their node and coordinator."""
    pipes = [multiprocessing.Pipe() for _ in specs]
    processes: Sequence[OsProcess]
    if FORKS:
        settings = Settings(**table)
        import_payloads(connection, settings)  # once here, not in every agent
        if crowded:  # few models need it, but a copy in each of a crowd would fill the memory
            import scipy.sparse.csgraph  # noqa: F401
        # Before glibc 2.34 a range of descriptors is closed one by one, so it must have a near end.
        descriptors = max(map(int, os.listdir("/proc/self/fd"))) + 1
        gc.freeze()  # objects that the collector never touches stay shared with the children
        # A page that the node writes between two forks is not shared, so this loop does nothing else.
        pids = [
            os.fork() or _be_forked(connection, spec, settings, far, descriptors, crowded)
            for spec, (_, far) in zip(specs, pipes, strict=True)
        ]
        processes = [_Forked(pid) for pid in pids]
    else:
        spawn = multiprocessing.get_context("spawn")
        processes = spawned = [
            spawn.Process(
                target=_be_spawned, args=(json.dumps([asdict(connection), asdict(spec), table]), far)
            )
            for spec, (_, far) in zip(specs, pipes, strict=True)
        ]
        for process in spawned:
            process.start()
    for _, far in pipes:
        far.close()
    return [(process, near) for process, (near, _) in zip(processes, pipes, strict=True)]


def lower_priority(pid: int) -> None:
    """Let the process yield to others, where the system allows that."""
    if sys.platform != "win32":
        with contextlib.suppress(OSError):
            os.setpriority(os.PRIO_PROCESS, pid, os.getpriority(os.PRIO_PROCESS, 0) + NICENESS)


def _be_forked(
    connection: ConnectionInfo,
    spec: ProcessSpec,
    settings: Settings,
    lifeline: Connection,
    descriptors: int,
    crowded: bool,
) -> NoReturn:
    try:
        # Held open here, the node's own descriptors would hide its death from the agents and the coordinator.
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        os.closerange(3, lifeline.fileno())
        os.closerange(lifeline.fileno() + 1, descriptors)
        _tie_to_node()
        if crowded:
            with contextlib.suppress(OSError):
                # On one core, an agent's threads hand over messages with no interrupt between cores.
                cores = sorted(os.sched_getaffinity(0))
                os.sched_setaffinity(0, [cores[spec.agents[0].number % len(cores)]])
                os.nice(NICENESS)
                os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
        run_worker(connection, spec, settings, lifeline)
    finally:
        os._exit(1)


def _be_spawned(arguments: str, lifeline: Connection) -> None:
    _tie_to_node()
    connection, spec, table = json.loads(arguments)
    run_worker(ConnectionInfo(**connection), ProcessSpec(**spec), Settings(**table), lifeline)


def _tie_to_node() -> None:
    """In a group of its own, the agent is ended together with whatever its oracle has started."""
    if sys.platform != "win32":
        os.setpgid(0, 0)
    # The lifeline cannot end an agent that is stopped, or holds the interpreter's lock.
    if _prctl is not None:
        _prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
