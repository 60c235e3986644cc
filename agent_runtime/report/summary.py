"""The closing summary of a run."""

from pathlib import Path

from agent_runtime.model.result import Result


def summary(result: Result, folder: Path | None) -> str:
    return (
        f"{result.status} ({result.stop_reason}): objective {result.objective}, bound {result.bound}, "
        f"gap {result.gap}, {result.epochs} epochs, {result.seconds:.2f} s, by {result.found_by}"
    )
