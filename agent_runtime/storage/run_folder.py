"""The folder named by --out. docs/files.md describes each file."""

import contextlib
import json
import math
import os
import sys
from pathlib import Path
from typing import IO, Any

import numpy as np

from agent_runtime.formats.solution import write_solution
from agent_runtime.formats.text import PathLike, write_atomic
from agent_runtime.model.errors import InputError
from agent_runtime.model.result import Result

AGENTS = "agents.json"
CHECKPOINT = "checkpoint.bin"
CONFIG = "config.toml"
MODEL = "model.npz"
PROOF = "bound.json"
RESULT = "result.json"
REVIEW = "review.json"
SOLUTION = "solution.sol"
TRACE = "trace.jsonl"
VALUES = "solution.npy"
REVIEW_FORMAT = 1
_OURS = (RESULT, SOLUTION, CHECKPOINT, TRACE, CONFIG, AGENTS, REVIEW, PROOF, MODEL, VALUES)


def to_json(value: object, indent: int | None = 2) -> str:
    """Strict JSON, in which a number that is not finite is null."""
    separators = (",", ":") if indent is None else None
    try:
        return json.dumps(value, indent=indent, separators=separators, allow_nan=False)
    except (ValueError, TypeError):
        return json.dumps(_plain(value), indent=indent, separators=separators)


def check_unused(path: PathLike) -> None:
    """Refuse a folder in which a run would overwrite something."""
    if os.path.lexists(path) and not os.path.isdir(path):
        raise InputError(f"{path}: this is a file; name a folder for --out")
    for name in _OURS:
        if os.path.lexists(Path(path, name)):
            raise InputError(
                f"{path}: it already holds {name}; choose another --out, or go on with --resume "
                "(in Python, `out` and `resume`)"
            )


class RunFolder:
    """One run's claim on a folder. With `again`, the folder is that of the run being resumed."""

    def __init__(self, path: PathLike, *, again: bool = False) -> None:
        self.path = Path(path)
        self._again = again
        self._made = not self.path.exists()
        if not again:
            check_unused(path)
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            mode = "r+b" if again and (self.path / TRACE).exists() else "x+b"
            self._trace: IO[bytes] = (self.path / TRACE).open(mode, buffering=0)
        except OSError as error:
            raise InputError(f"{path}: cannot write there: {error.strerror}; choose another --out") from None
        if not lock(self._trace):
            self._trace.close()
            raise InputError(f"{path}: a run is still using this folder; stop it first")

    def continue_trace(self, epoch: int) -> int:
        """Drop a half-written last line. Returns the trace's last epoch, or `epoch` if that is later."""
        end = 0
        with open(self.path / TRACE, "rb") as trace:
            for line in trace:
                if line.endswith(b"\n"):
                    end += len(line)
                    with contextlib.suppress(ValueError, LookupError, TypeError):
                        epoch = max(epoch, json.loads(line)["epoch"])
        self._trace.truncate(end)
        self._trace.seek(end)
        return epoch

    def append_trace(self, lines: list[dict[str, Any]]) -> None:
        """All of the lines or, on a full disk, none."""
        content = "".join(to_json(line, None) + "\n" for line in lines).encode()
        end = self._trace.tell()
        try:
            while content:
                content = content[self._trace.write(content) :]
        except OSError:
            self._trace.truncate(end)
            self._trace.seek(end)
            raise

    def write(self, name: str, content: str) -> None:
        """Replace one of the folder's files in one step."""
        write_atomic(self.path / name, content)

    def write_result(self, result: Result) -> None:
        """The result goes last, so that its presence means that the rest is complete."""
        problem = result.problem
        if problem is not None and problem.source is None and result.x is not None:  # else a spool wrote it
            write_solution(problem, result.x, self.path / SOLUTION)
            for name, text in (problem.application.files(result.x) if problem.application else {}).items():
                self.write(self._free_name(name, text), text)
        if problem is not None:
            review = {"format": REVIEW_FORMAT, "history": result.history, "rows": _coupling_rows(result)}
            self.write(REVIEW, to_json(review, None) + "\n")
        self.write(RESULT, to_json(result.to_json()) + "\n")

    def withdraw_result(self) -> None:
        """A resumed run has gone past its old result. The checkpoint still holds the best solution."""
        with contextlib.suppress(OSError):
            (self.path / RESULT).unlink()

    def discard(self) -> None:
        """After bad input, leave nothing that would stand in the way of the corrected command."""
        self.close()
        if not self._again:
            with contextlib.suppress(OSError):
                for name in _OURS:
                    (self.path / name).unlink(missing_ok=True)
                if self._made:
                    self.path.rmdir()

    def close(self) -> None:
        """Close the trace."""
        self._trace.close()

    def _free_name(self, name: str, text: str) -> str:
        """A file of the user's is never replaced. A resumed run knows its own by how they begin."""
        path = self.path / name
        number = 1
        head = text[:32].partition("\n")[0].encode()
        while path.exists() and not (self._again and _begins_with(path, head)):
            number += 1
            path = self.path / f"{Path(name).stem}-{number}{Path(name).suffix}"
        return path.name


def _begins_with(path: Path, head: bytes) -> bool:
    with contextlib.suppress(OSError), open(path, "rb") as file:
        return file.read(len(head) or 1) == head
    return False


def _coupling_rows(result: Result) -> dict[str, Any]:
    problem = result.problem
    rows = result.coupling
    assert problem is not None
    usage = result.usage
    if result.x is not None and usage is None:
        usage = (problem.A @ result.x)[rows]
    return {
        "name": [problem.row_names[row] for row in rows],
        "lower": problem.row_lower[rows],
        "upper": problem.row_upper[rows],
        "usage": usage,
        "price": result.prices,
    }


def lock(file: IO[bytes]) -> bool:
    """False if another run holds the lock. The system frees it when its holder dies."""
    if sys.platform == "win32":
        return True
    import fcntl

    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:  # some network file systems have no locks
        return not isinstance(error, BlockingIOError)
    return True


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
