"""The coordinator's side: rounds of Newton steps and a pricing pass, and when to recover and to stop."""

import math
from dataclasses import asdict, dataclass

import numpy as np

from agent_runtime.methods.newton.ascent import Ascent
from agent_runtime.methods.newton.limits import Limits
from agent_runtime.methods.newton.passes import Pace, Pass
from agent_runtime.methods.newton.rays import try_ray
from agent_runtime.methods.newton.scales import Scales, price_range
from agent_runtime.methods.newton.schedule import Schedule
from agent_runtime.methods.protocol import Barrier, Data, Directive, Recover, Steering, Steps
from agent_runtime.model.arrays import Floats
from agent_runtime.model.decomposition import Decomposition
from agent_runtime.model.incumbent import Incumbent
from agent_runtime.model.settings import Settings
from agent_runtime.model.verify import excess

FIRST_ALPHA = 0.1
FIRST_STEP = 0.1
NEGLIGIBLE = 1e-5
ALPHA_FALL = 3.0
DELTA_DROP = 3.0
DELTA_FALL = 3.0
DELTA_RISE = 1.5
DHOLD = 0
SH, SL = 0.3, 0.1
RUNAWAY = 30.0  # times the usual price
HOPELESS = 1e13
LOOSEST_ORACLE_GAP = 1e-2


@dataclass
class State:
    """All that a checkpoint keeps besides the prices."""

    alpha: float = 0.0  # 0 until the first pass has set it
    delta: float = 0.0
    passes: int = 0


class NewtonSteering(Steering):
    """`prices` is the centre λ̄: the best prices so far."""

    def __init__(self, decomposition: Decomposition, settings: Settings, incumbent: Incumbent) -> None:
        super().__init__(decomposition, settings, incumbent)
        self.limits = Limits(decomposition.lower, decomposition.upper)
        self.scales = Scales.of(decomposition)
        self.price_range = price_range(decomposition)
        self.state = State()
        self.pace = Pace(settings)
        self.schedule = Schedule(settings, incumbent, len(decomposition.lower))
        self.value = -math.inf  # the Lagrangian at the centre, as far as the pools know it
        self.error = math.inf  # an estimate of how far the relaxation is from solved
        self.oracle_gap = LOOSEST_ORACLE_GAP
        self.suspect = RUNAWAY  # the size of prices at which to look for a ray
        self.last: Pass | None = None

    def save(self) -> Data:
        return asdict(self.state)

    def load(self, saved: Data) -> None:
        self.state = State(**saved)

    def summary(self) -> Data:
        summary = asdict(self.state)
        if self.last is not None:
            summary |= {"plans": self.last.plans, "mixed": self.last.mixed}
        return summary

    def run(self) -> Steps[str]:
        if not len(self.prices):
            return (yield from self._run_uncoupled())
        state = self.state
        self.prices = np.clip(self.prices, *self.price_range)
        warm = bool(self.prices.any())
        state.alpha = state.alpha or self.settings.alpha or self.scales.cost * (0.01 if warm else FIRST_ALPHA)
        self.schedule.restart()
        barrier, found = yield from self._price(self.prices, None, [state.alpha], ticks=1)
        state.delta = state.delta or self.settings.delta or self._first_delta(found, warm)
        self.value, entry, radius = found.value, 0, self.scales.cost
        while True:
            self._measure(found)
            verdict = self.schedule.judge(found, self.error, self._magnitude(), self.pace.spent)
            runaway = self._price_size() > self.suspect
            if runaway or verdict == "stalled":
                yield from self._suspect_infeasible()
            if verdict in ("converged", "stalled"):
                return verdict
            if self._price_size() > HOPELESS:
                return "stalled"
            if verdict == "recover":
                yield Recover()
                if self.schedule.recovered(self.error, self._magnitude()):
                    return "converged"
            ascent = Ascent(
                self.limits,
                self.scales.unit,
                self.prices,
                state.delta * self.scales.metric,
                state.alpha,
                radius,
            )
            if runaway or verdict == "recover":  # the dual agents can step only from the epoch just ended
                point = yield from ascent.visit(found.prices)
            else:
                point = ascent.point(barrier, entry, found.prices)
            negligible = max(NEGLIGIBLE * self.error, 1e-14 * self._magnitude())
            prices, converged = yield from ascent.climb(point, negligible)
            radius = ascent.radius

            alphas = [state.alpha, state.alpha / ALPHA_FALL if converged else state.alpha * 2]
            ticks = self.pace.ticks(self.schedule.wants_bound(found, self.error, self._magnitude()))
            after_partial = not found.complete
            barrier, found = yield from self._price(np.clip(prices, *self.price_range), prices, alphas, ticks)
            entry = int(self._alpha_should_change(found, converged))
            state.alpha = alphas[entry]
            self._move_centre(found, converged, trusted=found.complete and after_partial)

    def _run_uncoupled(self) -> Steps[str]:
        """With no coupling rows each block's best plan is the answer."""
        self.oracle_gap = self.settings.gap / 100
        _, found = yield from self._price(self.prices, None, [], ticks=1, share=0.7)
        allowed = self.settings.gap * abs(found.value + self.decomposition.offset)
        if allowed < found.value - found.bound <= self.oracle_gap * found.size:
            # The blocks' values cancel, so their gaps add up to more than the whole may have.
            self.oracle_gap = 0.5 * allowed / found.size
            _, found = yield from self._price(self.prices, self.prices, [], ticks=1)
        return "converged" if math.isfinite(found.bound) else "stalled"

    def _price(
        self, prices: Floats, settled: Floats | None, alphas: list[float], ticks: int, share: float = 0.15
    ) -> Steps[tuple[Barrier, Pass]]:
        """One pricing epoch. First the weights' centre moves to their answer to the prices `settled`."""
        data = {
            "unit": self.scales.unit,
            "total": self.scales.total,
            "centre": self.prices,
            "settled": settled,
            "alpha": self.state.alpha or 1e-12 * self.scales.cost,
            "alphas": alphas,
            "gap": self.oracle_gap,
            "tilt": 0.3 * self.schedule.target,
            "seconds": self._budget(share),
        }
        barrier = yield Directive("price", prices, ticks, data)
        self.last = found = Pass.of(barrier, prices, self.prices, self.limits)
        self.incumbent.prove(found.bound + self.decomposition.offset, "prices")
        self.pace.record(barrier, found)
        self.state.passes += 1
        self.has_iterate = True
        self.violation = float(excess(found.usage, self.limits.lower, self.limits.upper).max(initial=0.0))
        self.trace = self.summary() | {"priced": found.priced}
        return barrier, found

    def _budget(self, share: float) -> float | None:
        """Seconds for one pass of the oracles."""
        return None if self.settings.time_limit is None else share * self.settings.time_limit

    def _first_delta(self, found: Pass, warm: bool) -> float:
        """So that the first step is a small part of the usual price."""
        pressure = np.abs(self.limits.residual(found.usage, found.prices) / self.scales.total).max()
        return max(float(pressure), 1e-3) / (self.scales.cost * (0.02 if warm else FIRST_STEP))

    def _move_centre(self, found: Pass, converged: bool, *, trusted: bool) -> None:
        """Take better prices, and lengthen the steps as far as the pools foretell their gain."""
        self.value = min(self.value, found.centre_value)
        gain, foretold = found.value - self.value, found.expected - self.value
        if not converged and DHOLD:
            self.state.delta *= DELTA_RISE if gain < 0 else 1
        elif foretold <= 0 or gain > 0.5 * foretold:
            self.state.delta /= DELTA_DROP if gain > 0.9 * foretold else DELTA_FALL
        elif gain < 0:
            self.state.delta *= DELTA_RISE
        self.state.delta = max(self.state.delta, 1e-9 / (self.scales.cost * max(self._price_size(), 1.0)))
        if gain > 0 or trusted:
            self.prices, self.value = found.prices, found.value

    def _alpha_should_change(self, found: Pass, converged: bool) -> bool:
        """Smoothing should cost about as much as the plans that the pools still lack."""
        smoothing = found.iterate_value - found.expected
        lacking = max(found.expected - found.value, self.schedule.floor(found) * self._magnitude())
        return smoothing > SH * lacking if converged else smoothing < SL * lacking

    def _measure(self, found: Pass) -> None:
        """The iterate's value above the bound, and what its residuals could be worth."""
        proved = self.incumbent.bound - self.decomposition.offset
        known = proved if found.complete and math.isfinite(found.bound) else max(proved, self.value)
        doubt = 0.1 * np.abs(found.prices) + 0.01 * self.scales.cost / self.scales.unit
        residual = np.abs(self.limits.residual(found.usage, found.prices))
        self.error = max(found.iterate_value - known, 0.0) + float(doubt @ residual)
        self.oracle_gap = min(0.1 * self.error / max(found.size, 1e-300), LOOSEST_ORACLE_GAP)

    def _magnitude(self) -> float:
        """What gaps are relative to; never 0."""
        return max(abs(self.value + self.decomposition.offset), 1e-3 * self.scales.cost)

    def _price_size(self) -> float:
        return float(np.abs(self.prices * self.scales.unit).max()) / self.scales.cost

    def _suspect_infeasible(self) -> Steps[None]:
        self.suspect = max(self.suspect, 10 * self._price_size())
        if self.incumbent.best is None and self.violation:
            yield from try_ray(self.decomposition, self.scales, self.prices, self._budget(0.15))
