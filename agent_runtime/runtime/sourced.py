"""What a run does otherwise when its problem has a source: its settings, checkpoints and cores."""

import math
import time
from dataclasses import dataclass, replace
from pathlib import Path
from typing import cast

import numpy as np

from agent_runtime.agents.sourced_recovery import SourcedCore
from agent_runtime.decomposition.iterate import Iterate
from agent_runtime.model.errors import InputError
from agent_runtime.model.status import Stage
from agent_runtime.recovery import Recovery
from agent_runtime.runtime.start import Checkpoints, check_model
from agent_runtime.settings import Settings
from agent_runtime.storage.checkpoint import Checkpoint, proof_digest
from agent_runtime.storage.spool import FileSpool, stored_values

VERIFYING_SETUPS = 3.0  # verifying and writing a solution may take this many times as long as the set-up,
VERIFYING_SECONDS = 0.5  # plus this
CORE_SHARE = 0.5  # of the time that is left, for a core that a larger one may follow
NO_CORE_SOLVED = (
    "no solution was found by changing some of the blocks, and none was ruled out; raise the time limit, or "
    "loosen the coupling rows"
)


def check_settings(settings: Settings) -> None:
    """Raises `InputError` for a setting that needs the coordinator to hold the blocks."""
    for refused, what in (
        (settings.method != "newton", f"the method '{settings.method}'"),
        (settings.rounding != "repair", f"rounding = '{settings.rounding}'"),
    ):
        if refused:
            raise InputError(
                f"{what} needs all blocks at the coordinator, so it cannot be used with a source"
            )


def core_recovery(core: SourcedCore, settings: Settings) -> Recovery:
    """HiGHS as the last resort is for the whole model. A core that resists is given up for a larger one."""
    own = settings if core.complete else replace(settings, whole_model="never")
    return Recovery(core.incumbent.decomposition, own, core.incumbent)


def core_deadline(core: SourcedCore, deadline: float | None, setup_seconds: float) -> float | None:
    """When recovery must leave a core, so that the agents can still verify what it found."""
    if deadline is None:
        return None
    now = time.monotonic()
    left = deadline - now
    left = max(left - VERIFYING_SETUPS * setup_seconds - VERIFYING_SECONDS, left / 4)
    return now + left * (1.0 if core.complete else CORE_SHARE)


@dataclass
class SourcedCheckpoints(Checkpoints):
    """They hold the prices. The solution is in the folder's solution.npy.

    The source may have changed between two runs. So a resumed run proves its bound anew, in its first pass,
    and has the agents verify the solution.
    """

    spool: FileSpool

    def write_proof(self, folder: Path) -> None:
        """Store the prices that proved the bound. Raises `OSError`."""
        self.proofs.write(folder, proof_digest(self.steering.decomposition.problem))

    def make(self, epoch: int, iterate: Iterate | None) -> Checkpoint:
        """The state of the run now."""
        steering = self.steering
        best = steering.incumbent.best
        earlier = self.spool.earlier
        return Checkpoint(
            model=self._model,
            epoch=epoch,
            prices=steering.prices,
            rows=np.arange(len(steering.prices)),
            bound=-math.inf,
            bound_by=None,
            x=None,
            found_by=best.found_by if best else earlier[1] if earlier else None,
            whole_model=steering.incumbent.whole_model,
            layout=self._model,
            all_prices=steering.prices,
            iterate=None,
            method=steering.settings.method,
            steering=steering.save(),
        )

    def restore(self, checkpoint: Checkpoint, path: Path) -> None:
        """Put the prices back, and give the spool the solution."""
        check_model(checkpoint, self._model, path)
        self.steering.prices = checkpoint.all_prices
        self.steering.load(checkpoint.steering)
        self.steering.incumbent.whole_model = checkpoint.whole_model
        if (x := stored_values(path.parent)) is not None:
            self.spool.earlier = x, cast(Stage, checkpoint.found_by or Stage.WARM_START)
