"""Recovery's front door: it runs the stages in a thread, ends them on time, and says why nothing came."""

import logging
import threading
from concurrent.futures import wait

import numpy as np

from agent_runtime.decomposition.decompose import Decomposition
from agent_runtime.decomposition.incumbent import Incumbent
from agent_runtime.decomposition.iterate import Iterate
from agent_runtime.machine import usable_cores
from agent_runtime.model.arrays import Floats
from agent_runtime.model.status import Stage
from agent_runtime.recovery.attempt import PARAMETERS, Attempt
from agent_runtime.recovery.remote import Remote
from agent_runtime.recovery.stages import run_stages
from agent_runtime.recovery.threads import spawn
from agent_runtime.recovery.whole_model import WholeModel
from agent_runtime.settings import Settings

logger = logging.getLogger(__name__)


class Recovery:
    """Turns iterates into verified solutions, which go to the incumbent."""

    def __init__(self, decomposition: Decomposition, settings: Settings, incumbent: Incumbent) -> None:
        self.decomposition = decomposition
        self.settings = settings
        self.incumbent = incumbent
        self.message: str | None = None  # why there is no solution, and what to use
        self.whole_model = WholeModel(incumbent)  # a final attempt ends it, and so must whoever starts it
        self.remote: Remote | None = None  # for the attempts from now on
        self._has_good_start = False  # an attempt from a good iterate has left a solution to search around
        self._lumpy = False  # as that attempt found
        self._seeds = np.random.default_rng(settings.seed)

    def run(
        self,
        iterate: Iterate | None,
        prices: Floats,
        *,
        final: bool,
        deadline: float | None,
        stop: threading.Event,
        first_solution: bool = False,
        early: bool = False,
    ) -> None:
        """Make one attempt.

        Parameters
        ----------
        iterate
            The agents' point of the relaxation, or None if they have none.
        prices
            The coupling rows' prices at that point.
        final
            Go on until the gap is met or stops closing. Otherwise try only briefly.
        deadline
            A value of `time.monotonic`, which ends the call at once, whatever it is doing.
        stop
            Ends the call likewise when it is set.
        first_solution
            End at the first solution, whatever its gap.
        early
            The iterate is far from converged, so later attempts should not build on what this one finds.

        Raises
        ------
        NoOptimum
            If the model is proved infeasible or unbounded.
        """
        if self.incumbent.solved:
            return
        if self.settings.rounding == "nearest":
            self._offer_nearest(iterate)
            return
        cores = usable_cores()
        attempt = Attempt(
            self.incumbent,
            self._seeds.spawn(1)[0],
            final=final,
            repeatable=self.settings.repeatable,
            deadline=deadline,
            first_solution=first_solution,
            early=early,
            afresh=early or not self._has_good_start,
            lumpy=self._lumpy,
            allow_whole_model=self.settings.whole_model != "never",
            cores=lambda: max(cores - self.whole_model.running, 1),
            remote=self.remote,
        )
        logger.info("a %s attempt at recovery begins", "final" if final else "brief")
        work = spawn(lambda: run_stages(attempt, iterate, prices, self.whole_model))
        try:
            while not (work.done() or stop.is_set() or attempt.over):
                wait([work], PARAMETERS.poll_seconds)
            attempt.cancel()
            if not attempt.goal_met:
                wait([work], PARAMETERS.grace_seconds)
        finally:
            attempt.close()
            if final:
                self.whole_model.close()
        if work.done():
            work.result()
        logger.info("the attempt ends with a gap of %.3g", self.incumbent.gap)
        self._lumpy = attempt.lumpy
        self._has_good_start |= not early and self.incumbent.best is not None
        self.message = None if self.incumbent.best else _advice(attempt, stop.is_set())

    def _offer_nearest(self, iterate: Iterate | None) -> None:
        if iterate is None:
            self.message = "the agents gave no point to round; allow more time or epochs"
        else:
            fault = self.incumbent.offer(iterate.x, Stage.NEAREST).fault
            self.message = (
                f"each agent's own rounding is not feasible: {fault}; "
                'use rounding = "repair", or with uzawa a tightening'
            )
        if self.incumbent.best is not None:
            self.message = None


def _advice(attempt: Attempt, stopped: bool) -> str:
    fault = f" ({attempt.fault})" if attempt.fault else ""
    if stopped:
        return f"the run was stopped before a solution was found{fault}"
    if attempt.final and not attempt.allow_whole_model:
        more_time = "give a time limit" if attempt.deadline is None else "raise the time limit"
        return (
            f'no solution was found, and none was ruled out{fault}, as whole_model = "never" forbids the '
            f'last resort, HiGHS on the whole model; use "auto", or {more_time}'
        )
    if not attempt.seconds_left:
        return f"time ran out before a solution was found{fault}; raise the time limit"
    return (
        f"no solution was found, and none was ruled out{fault}; "
        "give a time limit to search for longer, or loosen the coupling rows"
    )
