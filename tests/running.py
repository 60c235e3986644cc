"""The command as a user runs it: a real process, with deadlines, that must leave nothing behind."""

import contextlib
import json
import os
import subprocess
import sys
import tempfile
import time
import uuid
from collections.abc import Callable, Sequence
from pathlib import Path

import psutil

ROOT = Path(__file__).resolve().parents[1]
MARK = "AGENT_RUNTIME_TEST_RUN"


def wait_for(condition: Callable[[], object], what: str, seconds: float = 60.0):
    """The first true value of `condition`."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"no sign of {what} after {seconds} s"
        time.sleep(0.02)
    return value


def read_trace(folder: Path) -> list[dict]:
    """The whole lines so far."""
    path = folder / "trace.jsonl"
    return [json.loads(line) for line in path.read_text().split("\n")[:-1]] if path.exists() else []


class Command:
    """`agent-runtime ARGUMENTS`, started at once. Use it in a `with`, which ends whatever is left of it.

    `prefix` is a command that runs it, such as `nsenter`.
    """

    def __init__(
        self,
        *arguments: object,
        env: dict[str, str] | None = None,
        prefix: Sequence[str] = (),
        **popen: object,
    ) -> None:
        words = [str(argument) for argument in arguments]
        self.out = Path(words[words.index("--out") + 1]) if "--out" in words else None
        self._mark = uuid.uuid4().hex
        self._streams = [tempfile.TemporaryFile(), tempfile.TemporaryFile()]  # noqa: SIM115
        self.process = subprocess.Popen(
            [*prefix, sys.executable, "-m", "agent_runtime", *words],
            stdin=subprocess.DEVNULL,
            stdout=self._streams[0],
            stderr=self._streams[1],
            env=os.environ | {MARK: self._mark, "PYTHONPATH": str(ROOT)} | (env or {}),
            **popen,
        )

    def __enter__(self) -> "Command":
        return self

    def __exit__(self, *_: object) -> None:
        for process in self.processes():
            with contextlib.suppress(psutil.Error):
                process.kill()
        self.process.wait(10)

    @property
    def stdout(self) -> str:
        return self._text(0)

    @property
    def stderr(self) -> str:
        return self._text(1)

    def processes(self) -> list[psutil.Process]:
        """All that are alive and descend from this command, by the mark in their environment."""
        found = []
        for process in psutil.process_iter():
            with contextlib.suppress(psutil.Error):
                if process.environ().get(MARK) == self._mark and process.status() != psutil.STATUS_ZOMBIE:
                    found.append(process)
        return found

    def agents(self) -> list[dict]:
        """agents.json, once it is there."""
        self._await(lambda: (self.out / "agents.json").exists(), "agents.json")
        return json.loads((self.out / "agents.json").read_text())

    def await_trace(self, condition: Callable[[dict], object]) -> None:
        """Wait for a trace line that meets the condition."""
        self._await(lambda: any(map(condition, read_trace(self.out))), "such a trace line")

    def finish(self, seconds: float = 120.0) -> int:
        """The exit code. No process may be left, and no traceback of the command's own."""
        code = self.process.wait(seconds)
        wait_for(lambda: not self.processes(), "the end of all its processes", 5.0)
        assert not self.stderr.startswith("Traceback"), self.stderr
        assert "agent_runtime/cli/" not in self.stderr, self.stderr
        return code

    def result(self) -> dict:
        """From the run folder, or else from --json."""
        return json.loads((self.out / "result.json").read_text() if self.out else self.stdout)

    def _await(self, condition: Callable[[], object], what: str) -> None:
        wait_for(lambda: condition() or self.process.poll() is not None, what)
        assert condition(), f"the command ended with {self.process.returncode} before {what}: {self.stderr}"

    def _text(self, stream: int) -> str:
        return os.pread(self._streams[stream].fileno(), 1 << 26, 0).decode()


def finished(*arguments: object, **options: object) -> Command:
    """Run the command to its end; its exit code is `.process.returncode`."""
    with Command(*arguments, **options) as command:
        command.finish()
    return command
