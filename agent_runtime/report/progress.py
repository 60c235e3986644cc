"""Progress on standard error."""

import contextlib
import sys
from collections.abc import Callable, Iterator

from agent_runtime.model.result import Progress


@contextlib.contextmanager
def progress_display(*, quiet: bool) -> Iterator[Callable[[Progress], None] | None]:
    """A listener for a run."""
    last = [-1.0]

    def show(progress: Progress) -> None:
        for notice in progress.notices:
            print(f"warning: {notice}", file=sys.stderr)
        if progress.seconds > last[0] + 0.5:
            last[0] = progress.seconds
            figures = f"bound {progress.bound}  best {progress.objective}  gap {progress.gap}"
            print(
                f"{progress.seconds:.1f} s {progress.phase} epoch {progress.epoch}  {figures}",
                file=sys.stderr,
            )

    yield None if quiet else show
