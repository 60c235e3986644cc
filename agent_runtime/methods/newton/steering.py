"""The coordinator's side of column generation: solve the master, price at its prices, stabilise, repeat."""

import logging
import math
from dataclasses import asdict, dataclass, replace

import numpy as np

from agent_runtime.decomposition.decompose import Decomposition
from agent_runtime.decomposition.incumbent import Incumbent
from agent_runtime.decomposition.limits import Limits
from agent_runtime.methods.newton import accuracy, stabilisation
from agent_runtime.methods.newton.accuracy import Climb, ErrorEstimate
from agent_runtime.methods.newton.master import Master
from agent_runtime.methods.newton.pacing import COMPLETE, Extent, PricingTimes
from agent_runtime.methods.newton.parameters import PILOT, PRICING, RAYS
from agent_runtime.methods.newton.passes import Pass
from agent_runtime.methods.newton.payloads import PricingRequest, SurveyRequest
from agent_runtime.methods.newton.pilot import as_pilot, pilot_share
from agent_runtime.methods.newton.rays import try_ray
from agent_runtime.methods.newton.scales import Scales
from agent_runtime.methods.newton.schedule import Decision, Schedule
from agent_runtime.methods.protocol import Barrier, Data, Directive, Ending, Recover, Steering, Steps
from agent_runtime.model.arrays import Floats
from agent_runtime.model.status import BoundSource
from agent_runtime.model.verify import excess
from agent_runtime.settings import Settings

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class SavedState:
    """What a checkpoint keeps. The fields' names are part of its format."""

    alpha: float
    delta: float
    passes: int


@dataclass(frozen=True, eq=False)
class Unfinished:
    """A complete pass whose barrier closed before every agent had finished it. Its bound may come late."""

    number: int
    prices: Floats
    awaited: bool = False  # the slow agents have been told to finish it


class NewtonSteering(Steering):
    """`prices` is the stability centre λ̄: the best prices so far."""

    def __init__(
        self,
        decomposition: Decomposition,
        settings: Settings,
        incumbent: Incumbent,
        scales: Scales | None = None,
    ) -> None:
        super().__init__(decomposition, settings, incumbent)
        self.limits = Limits(decomposition.lower, decomposition.upper)
        self._set_scales(scales or Scales.of(decomposition.blocks))
        self.times = PricingTimes(settings)
        self.schedule = Schedule(settings, incumbent)
        self.alpha = settings.alpha or 0.0  # both are 0 until the run sets them
        self.delta = settings.delta or 0.0
        self.centre_value = -math.inf  # the Lagrangian at the centre, as far as the pools know it
        self.passes = 0
        self.last: Pass | None = None
        self.unfinished: Unfinished | None = None
        self.unjudged_try = False  # a try for a solution was begun, and its outcome not yet looked at
        self.oracle_gap = PRICING.first_gap
        # The first passes may be cheap: see `PricingRequest`. On a small model no pass takes long anyway.
        self.cheap = self.relax = bool(len(self.prices)) and not self.schedule.small
        self.tilt = 0.0  # see `PlainColumns.set_tilt`
        self.runaway = RAYS.runaway  # the size of the prices at which to look for a ray

    def save(self) -> Data:
        """The `SavedState`, as a table."""
        return asdict(SavedState(self.alpha, self.delta, self.passes))

    def load(self, saved: Data) -> None:
        """Go on from a `SavedState`."""
        state = SavedState(**saved)
        self.alpha = state.alpha
        self.delta = state.delta
        self.passes = state.passes

    def summary(self) -> Data:
        """α, δ, the number of passes, and the size of the pools."""
        pools = {} if self.last is None else {"plans": self.last.plans, "mixed": self.last.mixed}
        return self.save() | pools

    def run(self) -> Steps[Ending]:
        """Find the scales and the first prices, and go on from those."""
        if self.decomposition.problem.source is not None:  # only the agents have blocks to measure
            barrier = yield Directive("survey", self.prices, data=SurveyRequest(), iterating=False)
            self._set_scales(Scales.join(barrier.payloads(Scales)))
        share = pilot_share(len(self.decomposition.labels), len(self.prices))
        if share and not self.passes and not self.prices.any() and self.settings.max_epochs is None:
            yield from self._start_from_pilot(share)
        return (yield from self._generate_columns())

    def _start_from_pilot(self, share: float) -> Steps[None]:
        """Take the prices and the regularisers at which a few of the blocks settle, if they do."""
        logger.info("a pilot runs on %.2g%% of the blocks", 100 * share)
        limit = self.settings.time_limit and PILOT.time_share * self.settings.time_limit
        settings = replace(self.settings, gap=PILOT.gap, synchronous=True, time_limit=limit)
        unused = Incumbent(self.decomposition, PILOT.gap)  # for bounds that hold only for the few blocks
        pilot = NewtonSteering(self.decomposition, settings, unused, self.scales)
        seconds = math.inf if limit is None or self.settings.repeatable else limit
        steps = pilot._generate_columns()
        settled = yield from as_pilot(steps, share, lambda: pilot.schedule.idle > PILOT.patience, seconds)
        logger.info(
            "the pilot ends after %d passes, and its prices are %s",
            pilot.passes,
            "kept" if settled else "dropped",
        )
        if settled:
            self.prices = pilot.prices
            self.alpha = self.alpha or pilot.alpha
            self.delta = self.delta or PILOT.delta * pilot.delta

    def _generate_columns(self) -> Steps[Ending]:
        """Price once for the first plans, and then make rounds until the schedule ends them."""
        self.prices = np.clip(self.prices, *self.price_range)
        warm = bool(self.prices.any())
        self.alpha = self.alpha or stabilisation.first_alpha(self.scales, warm)
        logger.info("column generation starts from %s prices", "earlier" if warm else "zero")
        if not len(self.prices):
            return (yield from self._run_uncoupled())
        self.relax = self.relax and not warm
        ending = None
        while ending is None:
            self.schedule.restart()
            self.unfinished = None
            barrier, found = yield from self._pricing_pass(None, [self.alpha])
            self.delta = self.delta or stabilisation.first_delta(self.scales, warm, found)
            self.centre_value = found.value
            self.cheap = self.cheap and self.relax  # later dives would only mislead the prices
            ending = yield from self._rounds(barrier, found)
        logger.info("column generation %s after %d passes", ending, self.passes)
        return ending

    def _set_scales(self, scales: Scales) -> None:
        self.scales = scales
        self.price_range = scales.price_range(self.limits)

    def _rounds(self, barrier: Barrier, found: Pass) -> Steps[Ending | None]:
        """Returns why to stop, or None to begin again with real plans once the LPs' optima have served."""
        radius = self.scales.cost
        entry = 0  # of the pass's barrier: the answer at the α that was chosen
        climb = Climb(found, self.scales)
        while True:
            # Judge the last pass.
            climb.record(found)
            estimate = accuracy.estimate_error(found, self.centre_value, self.incumbent, self.scales, climb)
            self.trace["error"] = estimate.error
            self.tilt = accuracy.tilt(estimate, self.limits, self.schedule.target)
            self.schedule.record(estimate, self.times)
            if self.cheap and not self.schedule.allows_cheap(estimate):
                self.relax = False
                if found.fractional:
                    logger.info("the blocks' LPs have given first prices; now for real plans")
                    self.alpha = self.settings.alpha or stabilisation.first_alpha(self.scales, warm=True)
                    self.delta = self.settings.delta or stabilisation.first_delta(self.scales, True, found)
                    return None
                self.cheap = False
            decision = self.schedule.decide(estimate, self.times)
            logger.debug("pass %d: error %.3g, %s", self.passes, estimate.error, decision)
            suspect = self._price_size() > self.runaway or decision == Decision.STALLED
            if ending := (yield from self._act_on(decision, estimate, suspect)):
                return ending

            # Solve the master. The dual agents can step only from the epoch that has just ended.
            master = Master(
                self.limits, self.scales, self.prices, self.alpha, self.delta * self.scales.metric
            )
            if suspect or decision != Decision.CONTINUE:
                point = yield from master.visit(found.prices)
            else:
                point = master.point(barrier, entry, found.prices)
            solution = yield from master.solve(point, radius, max(estimate.magnitude, found.size))
            radius = solution.radius

            # Price at its prices. The pass answers at both choices of α, to save the next master an epoch.
            extent = self._plan_pass(estimate)
            alphas = stabilisation.alpha_choices(self.alpha, self.scales, solution.converged)
            barrier, found = yield from self._pricing_pass(solution.prices, alphas, extent)

            # Stabilise.
            allowance = self.schedule.smoothing_allowance(estimate)
            entry = int(stabilisation.should_change_alpha(found, solution.converged, allowance))
            self.alpha = alphas[entry]
            self.centre_value = min(self.centre_value, found.centre_value)  # new plans may have lowered it
            floor = stabilisation.least_delta(self.scales, self._price_size())
            self.delta = stabilisation.next_delta(
                self.delta, found, solution.converged, self.centre_value, floor
            )
            if found.value > self.centre_value:  # a serious step; a null step only adds plans
                self.prices = found.prices
                self.centre_value = found.value

    def _plan_pass(self, estimate: ErrorEstimate) -> Extent:
        """How many blocks the next pass is to price. This also sets how exactly."""
        schedule = self.schedule
        extent = self.times.extent(
            bound_wanted=schedule.wants_bound(estimate),
            sample_allowed=schedule.allows_sample(estimate),
            bound_under_way=self.unfinished is not None,
        )
        if self.unfinished is not None and extent.proving:
            self.unfinished = replace(self.unfinished, awaited=True)
        aim = schedule.aim(estimate)
        self.oracle_gap = accuracy.oracle_gap(estimate, self.oracle_gap, aim, proving=extent.share == 1)
        return extent

    def _act_on(self, decision: Decision, estimate: ErrorEstimate, suspect: bool) -> Steps[Ending | None]:
        """Test `suspect` prices as a ray, and make any try that is due. Returns why to stop, if so."""
        if decision == Decision.TRY_ON_TIME:
            self.schedule.postpone_timed_try(self.times)
        if suspect:
            self.runaway = max(self.runaway, RAYS.runaway_growth * self._price_size())
            if self.incumbent.best is None and self.violation:
                logger.info("testing the prices as a proof of infeasibility")
                yield from try_ray(
                    self.decomposition, self.scales, self.prices, self._budget(PRICING.time_share)
                )
        if decision == Decision.CONVERGED:
            return Ending.CONVERGED
        if decision == Decision.STALLED or self._price_size() > RAYS.hopeless:
            return Ending.STALLED
        if decision in (Decision.TRY_AT_TARGET, Decision.TRY_ON_TIME):
            logger.info("trying for a solution at an estimated error of %.3g", estimate.error)
            yield Recover()
            self.unjudged_try = True
        if self.unjudged_try and not self.recovering:
            self.unjudged_try = False
            if not self.schedule.worth_going_on(estimate):
                return Ending.CONVERGED
        if decision in (Decision.TRY_AT_TARGET, Decision.TRY_ON_TIME):
            self.schedule.lower_target(estimate)
        return None

    def _run_uncoupled(self) -> Steps[Ending]:
        """With no coupling rows there is no master: each block's best plan is the answer."""
        self.oracle_gap = self.settings.gap / PRICING.uncoupled_gap_divisor
        _, found = yield from self._pricing_pass(None, [], time_share=PRICING.uncoupled_time_share)
        allowed = self.settings.gap * abs(found.value + self.decomposition.offset)
        if allowed < found.value - found.bound <= self.oracle_gap * found.size:
            # The blocks' values cancel, so their gaps add up to more than the whole model may have.
            self.oracle_gap = PRICING.uncoupled_retry_share * allowed / found.size
            _, found = yield from self._pricing_pass(None, [])
        return Ending.CONVERGED if math.isfinite(found.bound) else Ending.STALLED

    def _pricing_pass(
        self,
        settled: Floats | None,
        alphas: list[float],
        extent: Extent = COMPLETE,
        time_share: float = PRICING.time_share,
    ) -> Steps[tuple[Barrier, Pass]]:
        """Make and record one pricing epoch, where the master `settled`, or else at the centre."""
        prices = self.prices if settled is None else np.clip(settled, *self.price_range)
        earlier = self.unfinished
        request = PricingRequest(
            unit=self.scales.unit,
            total=self.scales.total,
            centre=self.prices,
            settled=settled,
            alpha=self.alpha,
            alphas=alphas,
            tilt=self.tilt,
            share=extent.share,
            gap=self.oracle_gap,
            seconds=self._budget(time_share * extent.share),
            earlier=None if earlier is None else earlier.prices,
            finish_earlier=earlier is not None and earlier.awaited,
            cheap=self.cheap,
            relax=self.relax,
        )
        barrier = yield Directive(
            "price", prices, extent.ticks, request, patience=extent.patience, movable=True
        )
        found = Pass.of(barrier, prices, request, self.limits)
        self._record(barrier, found)
        if found.proves or not request.finish_earlier:
            cut_short = extent.share == 1 and not found.complete
            self.unfinished = Unfinished(self.passes, prices) if cut_short else None
        return barrier, found

    def _record(self, barrier: Barrier, found: Pass) -> None:
        """Tell the incumbent, the timing and the trace of a pass."""
        offset = self.decomposition.offset
        self.incumbent.prove(found.bound + offset, BoundSource.PRICES, found.prices)
        self.times.record(barrier, found)
        self.last = found
        self.passes += 1
        self.has_iterate = True
        self.violation = float(excess(found.usage, self.limits.lower, self.limits.upper).max(initial=0.0))
        self.trace = self.summary() | {"priced": found.priced}
        if self.unfinished is not None and found.late_bound is not None and found.late_bound > found.bound:
            self.incumbent.prove(found.late_bound + offset, BoundSource.PRICES, self.unfinished.prices)
            self.trace["bound_pass"] = self.unfinished.number

    def _budget(self, share: float) -> float | None:
        """Seconds for one pass of the oracles. On a small model a hard block must not hold up recovery."""
        budgets = [] if self.settings.time_limit is None else [share * self.settings.time_limit]
        if self.schedule.small and len(self.prices) and not self.settings.repeatable:
            least, most = PRICING.small_seconds
            budgets.append(min(max(least, PRICING.small_share * self.times.spent), most))
        return min(budgets, default=None)

    def _price_size(self) -> float:
        """The greatest of the centre's prices, in usual prices."""
        return float(np.abs(self.prices * self.scales.unit).max()) / self.scales.cost
