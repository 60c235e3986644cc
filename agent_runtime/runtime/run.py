"""A whole run: its folder, hosts and result, with nothing left behind however it ends."""

import contextlib
import logging
import time
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path

from agent_runtime.agents.layout import Layout
from agent_runtime.decomposition.decompose import decompose
from agent_runtime.decomposition.incumbent import Incumbent
from agent_runtime.decomposition.iterate import Iterate
from agent_runtime.decomposition.sourced import Outline, SourcedIncumbent
from agent_runtime.kernels import are_compiled
from agent_runtime.methods import method_named
from agent_runtime.methods.protocol import Steering
from agent_runtime.model.errors import InputError, NoOptimum, RunError
from agent_runtime.model.problem import Problem
from agent_runtime.model.result import Result
from agent_runtime.model.status import Status, StopReason
from agent_runtime.recovery import never_whole
from agent_runtime.runtime.budget import Budget
from agent_runtime.runtime.cluster import Cluster
from agent_runtime.runtime.driver import Driver
from agent_runtime.runtime.hand_over import waiting_highs
from agent_runtime.runtime.launcher import Launcher
from agent_runtime.runtime.outcome import Facts, result_of, result_of_proof
from agent_runtime.runtime.recorder import Listener, Recorder
from agent_runtime.runtime.simulation.simulator import Simulator
from agent_runtime.runtime.sourced import SourcedCheckpoints, check_settings
from agent_runtime.runtime.start import Checkpoints, check_model, start_from_lp, warm_start
from agent_runtime.runtime.transport import Transport
from agent_runtime.settings import Settings
from agent_runtime.storage import run_folder
from agent_runtime.storage.checkpoint import model_digest, read_checkpoint
from agent_runtime.storage.config import config_text
from agent_runtime.storage.run_folder import RunFolder
from agent_runtime.storage.spool import FileSpool

logger = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class Run:
    """One solve, as `solve`, the command and a sweep all make it.

    `source` is the [problem] table for config.toml. The time limit counts from `began` (monotonic).
    A `study` of the method, such as a sweep's run, gives HiGHS the whole model only as a last resort.
    """

    problem: Problem
    settings: Settings
    launcher: Callable[[], Launcher]
    out: Path | None = None
    resume: Path | None = None
    warm_start: Result | None = None
    listener: Listener | None = None
    source: Mapping[str, object] = field(default_factory=dict)
    study: bool = False
    began: float = field(default_factory=time.monotonic)

    def execute(self) -> Result:
        """Solve. Raises `InputError`, or `RunError` with the result so far, which is saved like any other."""
        _tell_if_interpreted()
        folder = self._claim_folder()
        budget = Budget(self.settings, self.began)
        try:
            with contextlib.ExitStack() as signals:
                result = self._solve(folder, budget, signals)
                result = replace(result, seconds=time.monotonic() - self.began)
                if folder is not None:
                    result = _stored(result, folder)
        except (InputError, KeyboardInterrupt):
            if folder is not None:
                folder.discard()
            raise
        finally:
            if folder is not None:
                folder.close()
        logger.info("ended at epoch %d: %s (%s)", result.epochs, result.status, result.stop_reason)
        if result.stop_reason == StopReason.FAILURE:
            error = RunError(result.message)
            error.result = result
            raise error
        return result

    def _claim_folder(self) -> RunFolder | None:
        if self.resume is not None and not (self.resume / run_folder.CHECKPOINT).is_file():
            raise InputError(
                f"{self.resume}: it holds no checkpoint; name the --out folder of an earlier run"
            )
        if self.resume is not None and (self.out is None or self.out.resolve() == self.resume.resolve()):
            return RunFolder(self.resume, again=True)
        return None if self.out is None else RunFolder(self.out)

    def _solve(self, folder: RunFolder | None, budget: Budget, signals: contextlib.ExitStack) -> Result:
        sourced = self.problem.source is not None
        settings = self.settings
        if sourced:
            check_settings(settings)
        try:
            decomposition = Outline.of(self.problem) if sourced else decompose(self.problem)
        except NoOptimum as proof:
            return self._proved_at_once(proof, folder)
        logger.info(
            "%d blocks, and %d coupling rows that can bind; the method is %s",
            len(decomposition.labels),
            len(decomposition.lower),
            settings.method,
        )
        incumbent = (SourcedIncumbent if sourced else Incumbent)(decomposition, settings.gap)
        steering = method_named(settings.method).steering(decomposition, settings, incumbent)
        spool = None
        if sourced:
            spool = signals.enter_context(contextlib.closing(FileSpool(folder.path if folder else None)))
        checkpoints = Checkpoints(steering) if spool is None else SourcedCheckpoints(steering, spool)
        start, epoch = self._start(checkpoints, folder)
        recorder = Recorder(checkpoints, folder, self.listener, self.began)
        recorder.note_settings(self.source, settings)
        never = settings.whole_model == "never"
        if never and not sourced and never_whole.agents_take_whole_model(decomposition, settings.rounding):
            return result_of(steering, StopReason.NO_IMPROVEMENT, never_whole.ONE_BLOCK, Facts())
        signals.enter_context(budget.hearing_signals())
        facts = Facts(history=recorder.history)

        def on_layout(layout: Layout) -> None:
            facts.primal_agents = len(layout.primals)
            facts.dual_agents = len(layout.duals)
            if folder is not None:
                folder.withdraw_result()
            resolved = replace(
                settings, primal_agents=facts.primal_agents or None, dual_agents=facts.dual_agents or None
            )
            recorder.note_settings(self.source, resolved)

        driver: Driver | None = None
        ending: StopReason | NoOptimum | RunError
        with waiting_highs(steering, study=self.study) as highs, contextlib.ExitStack() as hosts:
            try:
                transport = self._transport(steering, budget, hosts)
                driver = Driver(
                    steering, transport, budget, recorder, study=self.study, highs=highs, spool=spool
                )
                ending = driver.run(start, epoch, on_layout)
            except (NoOptimum, RunError) as error:
                ending = error
            if driver is not None and driver.coordinator is not None:
                facts.epochs = driver.coordinator.epoch
                facts.runtime = driver.figures()
                recorder.save(driver.coordinator)
        if isinstance(ending, NoOptimum | RunError):
            return self._result_of_error(ending, steering, budget, facts)
        assert driver is not None
        return result_of(steering, ending, driver.recovery.message if incumbent.best is None else None, facts)

    def _proved_at_once(self, proof: NoOptimum, folder: RunFolder | None) -> Result:
        """The decomposition itself showed that there is no optimum, so no agent is started."""
        if self.resume is not None:
            path = self.resume / run_folder.CHECKPOINT
            check_model(read_checkpoint(path), model_digest(self.problem), path)
        if folder is not None:
            with contextlib.suppress(OSError):
                folder.write(run_folder.CONFIG, config_text(self.source, self.settings))
        return result_of_proof(self.problem, self.settings, proof, Facts())

    def _result_of_error(
        self, error: NoOptimum | RunError, steering: Steering, budget: Budget, facts: Facts
    ) -> Result:
        incumbent = steering.incumbent
        # A verified solution refutes a proof of infeasibility, which is then a failure like any other.
        if isinstance(error, NoOptimum) and (error.status == Status.UNBOUNDED or incumbent.best is None):
            result = result_of_proof(self.problem, self.settings, error, facts)
            return replace(result, warnings=steering.warnings, whole_model=incumbent.whole_model)
        # A batch system signals the nodes too, and their end is then no fault.
        if isinstance(error, RunError) and budget.stop_reason == StopReason.INTERRUPTED:
            return result_of(steering, StopReason.INTERRUPTED, None, facts)
        return result_of(steering, StopReason.FAILURE, str(error), facts)

    def _start(self, checkpoints: Checkpoints, folder: RunFolder | None) -> tuple[Iterate | None, int]:
        if self.resume is None and self.warm_start is not None:
            return warm_start(checkpoints.steering, self.warm_start), 0
        if self.resume is None:
            return None if self.study else start_from_lp(checkpoints.steering, self.began), 0
        assert folder is not None
        path = self.resume / run_folder.CHECKPOINT
        checkpoint = read_checkpoint(path)
        logger.info("resuming from the checkpoint of epoch %d", checkpoint.epoch)
        return checkpoints.restore(checkpoint, path), folder.continue_trace(checkpoint.epoch)

    def _transport(self, steering: Steering, budget: Budget, hosts: contextlib.ExitStack) -> Transport:
        if self.settings.simulate:
            return Simulator(steering.settings, budget.too_late_for_agents)
        blocks = steering.decomposition.blocks
        # A matrix entry is a value and an index; a column is a cost, two bounds and a flag.
        block_bytes = 12 * (blocks.local.nnz + blocks.usage.nnz) + 25 * len(blocks.cost)
        return hosts.enter_context(
            contextlib.closing(Cluster(self.launcher(), steering.settings, self.began, block_bytes))
        )


@cache
def _tell_if_interpreted() -> None:
    """Once in a process."""
    if not are_compiled():
        warnings.warn(
            "the kernels are not compiled, so reading and pricing are many times slower; "
            "install a C compiler, and then install agent-runtime again",
            RuntimeWarning,
            stacklevel=4,
        )


def _stored(result: Result, folder: RunFolder) -> Result:
    try:
        folder.write_result(result)
    except OSError as error:
        message = f"cannot write {error.filename}: {error.strerror}"
        if (folder.path / run_folder.CHECKPOINT).exists():
            message += "; make room, and --resume goes on from the last checkpoint"
        return replace(result, stop_reason=StopReason.FAILURE, message=message)
    return result
