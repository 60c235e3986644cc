"""One node on this host."""

import contextlib
import os
import signal
import subprocess
import sys
import tempfile
from dataclasses import replace

from agent_runtime.runtime.launcher import Launcher, Seat
from agent_runtime.runtime.ticket import Ticket


class LocalLauncher(Launcher):
    """The node is started at once, so that it loads its libraries while the caller reads the model."""

    def __init__(self) -> None:
        self.seats = [Seat()]
        self._started = False
        # With the caller's import path the agents find this package, and a user's oracle, as the caller does.
        path = os.pathsep.join(os.path.abspath(entry) for entry in sys.path)
        self._errors = tempfile.TemporaryFile()  # noqa: SIM115
        self._node = subprocess.Popen(
            [sys.executable, "-P", "-m", "agent_runtime", "node", "-"],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=self._errors,
            env=os.environ | {"PYTHONPATH": path},
            start_new_session=True,  # Ctrl-C is for the coordinator, which ends the run in good order
        )

    def address(self) -> None:
        return None

    def start(self, ticket: Ticket) -> None:
        self._started = True
        assert self._node.stdin is not None
        with contextlib.suppress(OSError):  # `ended` will tell
            self._node.stdin.write(replace(ticket, node=0).to_line().encode())
            self._node.stdin.flush()

    def ended(self) -> dict[int, str]:
        if self._node.poll() is None:
            return {}
        self._errors.seek(0)
        said = self._errors.read().decode(errors="replace").strip()[-2000:]
        return {0: said or f"its node ended with code {self._node.returncode}"}

    def stop(self) -> None:
        assert self._node.stdin is not None
        with contextlib.suppress(OSError):
            self._node.stdin.close()
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._node.wait(2.0 if self._started else 0.0)
        if self._node.poll() != 0:
            with contextlib.suppress(OSError):
                os.killpg(self._node.pid, signal.SIGKILL) if os.name == "posix" else self._node.kill()
            with contextlib.suppress(subprocess.TimeoutExpired):
                self._node.wait(2.0)
        self._errors.close()
