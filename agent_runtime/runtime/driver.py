"""One run, from waiting for the hosts to the last recovery: the loop that drives the coordinator."""

import contextlib
import logging
import math
import time
from collections.abc import Callable

from agent_runtime.agents.coordinator import Coordinator, DriverTask, TaskKind
from agent_runtime.agents.layout import Layout
from agent_runtime.agents.messages import Searched
from agent_runtime.agents.sourced_recovery import SourcedCore, Spool
from agent_runtime.decomposition.iterate import Iterate
from agent_runtime.methods import rebalances
from agent_runtime.methods.protocol import Steering
from agent_runtime.model.errors import NoOptimum, RunError
from agent_runtime.model.status import Phase, StopReason
from agent_runtime.recovery import Recovery
from agent_runtime.recovery.highs_process import HighsProcess
from agent_runtime.runtime.budget import GRACE_SECONDS, Budget
from agent_runtime.runtime.hand_over import HandOver, may_hand_over
from agent_runtime.runtime.head_start import HeadStart, has_head_start
from agent_runtime.runtime.recorder import CHECKPOINT_SHARE, Recorder
from agent_runtime.runtime.recovery_thread import RecoveryThread
from agent_runtime.runtime.remote_searches import RemoteSearches
from agent_runtime.runtime.sourced import NO_CORE_SOLVED, core_deadline, core_recovery
from agent_runtime.runtime.supervisor import Supervisor
from agent_runtime.runtime.transport import Added, Joined, Received, Reconnecting, Silent, Transport
from agent_runtime.runtime.tries import Tries

logger = logging.getLogger(__name__)

TURN_SECONDS = 0.05  # the longest that the loop goes without a look at the clock and the signals
SHORT_TURN_SECONDS = 0.01  # and while other threads may meet the gap at any moment


class Driver:
    """Joins the coordinator, which has no I/O, to a transport, a clock and the run's folder.

    Each turn of its loop lets the budget steer, sends what the coordinator has to say, and then either does
    the coordinator's task or passes on what the transport has received. Unless the run must repeat, brief
    tries at recovery go on beside this loop, and HiGHS may be working on the whole model.
    """

    def __init__(
        self,
        steering: Steering,
        transport: Transport,
        budget: Budget,
        recorder: Recorder,
        *,
        study: bool = False,
        highs: HighsProcess | None = None,
        spool: Spool | None = None,
    ) -> None:
        self.coordinator: Coordinator | None = None
        self.recovery = Recovery(steering.decomposition, steering.settings, steering.incumbent)
        self._steering = steering
        self._settings = steering.settings
        self._transport = transport
        self._budget = budget
        self._recorder = recorder
        self._tries: Tries | None = None
        self._searches: RemoteSearches | None = None
        self._may_hand_over = not study and may_hand_over(self._settings, steering.decomposition)
        self._hand_over: HandOver | None = None
        self._waiting_highs = highs
        self._spool = spool  # for the solutions of a problem with a source
        self._has_head_start = not study and has_head_start(steering)
        self._supervisor: Supervisor | None = None
        self._coordinator_seconds = 0.0
        self._recovery_seconds = 0.0
        self._checkpoint_at: float | None = None

    def run(self, start: Iterate | None, epoch: int, on_layout: Callable[[Layout], None]) -> StopReason:
        """Run from this iterate and epoch. `on_layout` is told the agents once the hosts are known.

        Returns the reason for stopping. Raises `NoOptimum`, `RunError` or `InputError`.
        """
        while (slots := self._transport.slots()) is None:
            self._transport.poll(self._transport.now() + TURN_SECONDS)
            if self._must_end(Phase.STARTING):
                return self._budget.stop_reason or StopReason.TIME_LIMIT
        layout = self._layout(slots)
        logger.info("starting %d primal and %d dual agents", len(layout.primals), len(layout.duals))
        self._transport.start(layout)
        on_layout(layout)
        self.coordinator = coordinator = Coordinator(self._steering, layout, start, epoch, self._spool)
        self._supervisor = Supervisor(coordinator, self._transport, self._recorder.notices.append)
        self._recorder.save(coordinator)  # so that a run can be resumed however early it is cut short
        try:
            if not (self._has_head_start and self._head_start_ends_run(coordinator, self._supervisor)):
                self._start_clocks()
                self._relax(coordinator, self._supervisor)
        except RunError:
            self._stop_tries()
            self._salvage(coordinator.iterate)
            raise
        finally:
            self.recovery.whole_model.close()
            self._stop_tries()
            coordinator.trace.end(self._transport.now())
            self._recorder.record(None, coordinator, self._transport)
        if self._budget.stop_reason is not None:
            return self._budget.stop_reason
        if self._steering.incumbent.solved:
            return StopReason.GAP
        return (
            StopReason.TIME_LIMIT
            if self._budget.is_spent(coordinator)
            else coordinator.stop_reason or StopReason.TIME_LIMIT
        )

    def figures(self) -> dict[str, float | None]:
        """Times and counts, for the result."""
        tried = 0.0 if self._tries is None else self._tries.seconds
        figures: dict[str, float | None] = {
            "coordinator_seconds": round(self._coordinator_seconds, 6),
            "recovery_seconds": round(self._recovery_seconds + tried, 6),
            "first_solution_at": self._recorder.first_solution_at,
            "whole_model_at": self._recorder.whole_model_at,
            "searches_on_agents": 0 if self._searches is None else self._searches.answered,
        }
        if self.coordinator is None or self._supervisor is None:
            return figures
        counts = {"restarts": self._supervisor.restarts, "messages_repeated": self.coordinator.trace.repeats}
        counts["blocks_moved"] = self.coordinator.trace.blocks_moved
        return {"first_epoch_at": self.coordinator.began_at, **figures, **counts, **self._transport.counts()}

    def _layout(self, slots: int) -> Layout:
        settings = self._settings
        layout = Layout.of(
            self._steering.decomposition, settings.primal_agents or slots, settings.dual_agents or 1
        )
        for asked, agents, role, things in (
            (settings.primal_agents, layout.primals, "primal", "blocks"),
            (settings.dual_agents, layout.duals, "dual", "coupling rows that can bind"),
        ):
            if (asked or 0) > max(len(agents), 1):
                self._steering.warnings.append(
                    f"using {len(agents)} {role} agents, as there are no more {things}"
                )
        if settings.rebalance and not rebalances(settings):
            self._steering.warnings.append(f"rebalance has no effect, as '{settings.method}' moves no blocks")
        settings.network.check_agents(len(layout.primals), len(layout.duals))
        return layout

    def _head_start_ends_run(self, coordinator: Coordinator, supervisor: Supervisor) -> bool:
        """Let the application search while the agents wait. Says whether nothing is left for them to do."""
        with contextlib.closing(HeadStart(self._steering)) as head_start:
            while not head_start.done_within(TURN_SECONDS):
                if not self._settings.simulate:
                    self._receive(coordinator, supervisor, 0.0)
                self._recorder.save(coordinator, if_due=True)
                if self._must_end(Phase.RECOVERY):
                    return True
        return self._steering.incumbent.solved

    def _start_clocks(self) -> None:
        """The agents are about to get their blocks, and all that goes by the time counts from now."""
        self._budget.begin()
        if not self._settings.repeatable and self._spool is None:
            self._tries = Tries(self.recovery, self._steering, self._budget.began)
        if self._may_hand_over:
            self._hand_over = HandOver(self._steering, self._transport.now(), local=self._transport.local)

    def _relax(self, coordinator: Coordinator, supervisor: Supervisor) -> None:
        transport = self._transport
        while True:
            began = time.thread_time()
            self._budget.steer(coordinator)
            self._tend_whole_model(coordinator)
            if self._tries is not None:
                self._tries.tend(coordinator)
            self._advance(coordinator)
            phase = Phase.STARTING if coordinator.began_at is None else Phase.RELAXATION
            if coordinator.stop_reason or self._must_end(phase) or self._solved_beside():
                return
            if coordinator.task is not None:
                self._do(coordinator, supervisor, coordinator.task)
                continue
            beside = self.recovery.whole_model.running or (self._tries is not None and self._tries.running)
            turn = SHORT_TURN_SECONDS if beside else TURN_SECONDS
            until = min(coordinator.wake_at, supervisor.wake_at, transport.now() + turn)
            self._receive(coordinator, supervisor, until)
            if coordinator.began_at is not None:
                self._coordinator_seconds += time.thread_time() - began

    def _tend_whole_model(self, coordinator: Coordinator) -> None:
        """Start HiGHS if it is time. Raises `NoOptimum` once it has proved that."""
        whole_model = self.recovery.whole_model
        if self._hand_over is None or self._steering.incumbent.solved:
            return
        if whole_model.started:
            whole_model.check()
            return
        finishing = coordinator.finishing and not self._steering.recovering  # that try may yet meet the gap
        if reason := self._hand_over.reason(self._transport.now(), finishing=finishing):
            logger.info("HiGHS is given the whole model, as %s", reason)
            whole_model.start(self._budget.deadline, self._waiting_highs)
            if self._hand_over.unsuited:
                self._transport.give_way()

    def _solved_beside(self) -> bool:
        """Whether the gap is met, in a run that need not wait for the end of its epoch."""
        return not self._settings.repeatable and self._steering.incumbent.solved

    def _advance(self, coordinator: Coordinator) -> None:
        now = self._transport.now()
        # On the transport's clock, and with or without a folder: a replacement starts from the last collected
        # iterate, and a simulated run must not depend on how fast it is simulated.
        if self._checkpoint_at is not None and now >= self._checkpoint_at:
            coordinator.request(TaskKind.CHECKPOINT)
        outgoing = coordinator.advance(now)
        if self._checkpoint_at is None and coordinator.began_at is not None:
            self._checkpoint_at = now + self._settings.checkpoint_seconds
            self._transport.start_script(coordinator.began_at)
        if self._searches is not None:
            outgoing += self._searches.outbox()
        for receiver, message in outgoing:
            self._transport.send(receiver, message)

    def _receive(self, coordinator: Coordinator, supervisor: Supervisor, until: float) -> None:
        events = self._transport.poll(until)
        now = self._transport.now()
        for event in events:
            if isinstance(event, Received) and isinstance(event.message, Searched):
                if self._searches is not None:
                    self._searches.hear(event.sender, event.message)
            elif isinstance(event, Received):
                coordinator.receive(event.sender, event.message, now)
            elif isinstance(event, Joined):
                coordinator.joined(event.agent, event.host)
            elif isinstance(event, Added):
                self._recorder.notices.append(event.why)
                for agent in event.agents:
                    coordinator.added(agent, event.why, now)
            elif isinstance(event, Silent):
                coordinator.suspect(event.agents)
            elif isinstance(event, Reconnecting):
                supervisor.note(event)
            else:
                supervisor.restart(event)
                if self._searches is not None:
                    self._searches.lose(event.agents)
        supervisor.crash_those_due()

    def _do(self, coordinator: Coordinator, supervisor: Supervisor, task: DriverTask) -> None:
        began = self._transport.now()
        if task.kind is TaskKind.CHECKPOINT:
            self._recorder.save(coordinator)
        elif task.core is not None:
            self._recover_core(coordinator, supervisor, task, task.core)
        elif self._tries is not None and task.kind in (TaskKind.EARLY, TaskKind.RECOVER):
            self._tries.begin(task, self._budget.deadline)
            self._recorder.save(coordinator, if_due=True)
        else:
            self._recover(coordinator, supervisor, task)
        now = self._transport.now()
        cost = coordinator.collect_seconds + (now - began if task.kind is TaskKind.CHECKPOINT else 0.0)
        self._checkpoint_at = now + max(self._settings.checkpoint_seconds, cost / CHECKPOINT_SHARE)
        coordinator.task_done()

    def _recover(self, coordinator: Coordinator, supervisor: Supervisor, task: DriverTask) -> None:
        """Recover while the agents wait, because they have finished or because the run must repeat."""
        if self._tries is not None:
            if self._steering.recovering:  # it may be about to meet the gap
                self._await(self._tries.done_within, coordinator, supervisor)
            self._tries.stop(0.0)
        try:
            self._attempt(self.recovery, coordinator, supervisor, task, self._budget.deadline)
        finally:
            self._recorder.record(Phase.RECOVERY, coordinator, self._transport)

    def _recover_core(
        self, coordinator: Coordinator, supervisor: Supervisor, task: DriverTask, core: SourcedCore
    ) -> None:
        """The same, for the blocks that the agents have sent. They verify the result afterwards."""
        recovery = core_recovery(core, self._settings)
        deadline = core_deadline(core, self._budget.deadline, coordinator.began_at or 0.0)
        try:
            self._attempt(recovery, coordinator, supervisor, task, deadline)
        except NoOptimum:
            if core.complete:
                raise
        finally:
            recovery.whole_model.close()
        self.recovery.message = recovery.message if core.complete else NO_CORE_SOLVED

    def _attempt(
        self,
        recovery: Recovery,
        coordinator: Coordinator,
        supervisor: Supervisor,
        task: DriverTask,
        deadline: float | None,
    ) -> None:
        """Make one attempt, whose searches the waiting agents take on."""
        # On one host, threads have the same cores and need no copies.
        if not self._transport.local and not self._settings.repeatable:
            self._searches = recovery.remote = self._searches or RemoteSearches([], coordinator.epoch)
            self._searches.employ(coordinator.working[: self._transport.slots()])
        began = time.monotonic()
        thread = RecoveryThread(recovery, task, self._steering, deadline)
        try:
            self._await(thread.done_within, coordinator, supervisor)
        finally:
            thread.stop()
            recovery.remote = None
            self._recovery_seconds += time.monotonic() - began

    def _await(
        self, done_within: Callable[[float], bool], coordinator: Coordinator, supervisor: Supervisor
    ) -> None:
        """Wait for recovery, which has its own deadline, and keep the hosts and the records alive."""
        turn = TURN_SECONDS if self._searches is None else SHORT_TURN_SECONDS
        while not done_within(turn):
            if not self._settings.simulate:  # virtual time stands still
                self._receive(coordinator, supervisor, 0.0)
                self._advance(coordinator)
            self._tend_whole_model(coordinator)
            self._recorder.save(coordinator, if_due=True)
            if self._must_end(Phase.RECOVERY):
                break
        self._recorder.record(Phase.RECOVERY, coordinator, self._transport)

    def _stop_tries(self) -> None:
        if self._tries is not None:
            self._tries.stop()

    def _salvage(self, iterate: Iterate | None) -> None:
        """A run that breaks with no solution tries briefly for one, from the last iterate it collected."""
        if iterate is not None and self._steering.incumbent.best is None:
            deadline = min(time.monotonic() + GRACE_SECONDS, self._budget.deadline or math.inf)
            thread = RecoveryThread(
                self.recovery, DriverTask(TaskKind.FIRST_SOLUTION, iterate), self._steering, deadline
            )
            with contextlib.suppress(NoOptimum, RunError):  # the error that broke the run is the one to show
                thread.done_within(deadline - time.monotonic())
            thread.stop()

    def _must_end(self, phase: Phase) -> bool:
        """Show the progress, which gives the callback its say, and ask the budget."""
        self._recorder.record(phase, self.coordinator, self._transport)
        if self._recorder.stop_asked and self._budget.stop_reason is None:
            self._budget.stop(StopReason.CALLBACK)
        return self._budget.is_spent(self.coordinator)
