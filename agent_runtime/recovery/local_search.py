"""A walk: one run of the ejection chains of `kernels/ejection.py`, from a point of the core.

The walk may break coupling rows, at a penalty: the size of the row's price, plus a *surcharge*. Surcharges
rise on rows that stay broken and fall while none is, so the walk keeps crossing the edge of the feasible set,
where good solutions lie (strategic oscillation).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from agent_runtime.model.arrays import Floats, Ints
from agent_runtime.recovery.core import Core
from agent_runtime.recovery.followers import Followers
from agent_runtime.recovery.items import Items
from agent_runtime.recovery.walk_job import WalkJob


@dataclass(frozen=True)
class WalkParameters:
    """How a walk is set up. All but `row_slack` are empirical."""

    continuous_step: tuple[float, float] = (0.05, 0.5)  # of a plain column, in typical entries of its rows

    # The first surcharge on a typical entry is a typical regret: the largest of these three.
    regret_quantile: float = 0.25
    mean_regret_share: float = 0.1
    gap_share: float = 0.3  # of a row's part of the target gap, which is better spent on a solution soon
    inherited_surcharge: tuple[float, float] = (1e-2, 1e6)  # its limits, in those first surcharges
    toll: float = 0.03  # in typical entries: the excess that is added to a broken row's
    repair_toll: float = 0.3  # while there is no solution

    heat: float = 1.0  # in shares of the gap for each group: the most that a temperature of 1 stands for
    seconds_per_entry: float = 1e-7  # that another host is given; many times what an entry takes

    row_slack: float = 1e-9  # derived: relative; above rounding errors, far below verification's tolerance
    least_improvement: float = 1e-9  # relative, for a point to count as a new best
    zero_regret: float = 1e-9  # relative to the largest


PARAMETERS = WalkParameters()


@dataclass(frozen=True)
class Pace:
    """How long a walk is, and how fast it adapts."""

    work: int  # in entries read
    rise: float  # the factor on the surcharge of a row that a chain fails to mend
    temperature: float  # at first, in mean regrets of the walk's items


@dataclass(frozen=True, eq=False)
class PenalisedPoint:
    """Where a walk stands: its point, and the penalty on breaking each row by one unit."""

    x: Floats
    penalties: Floats


def violation(values: Floats, lower: Floats, upper: Floats) -> Floats:
    """How far each value lies outside its limits."""
    return np.maximum(np.maximum(values - upper, lower - values), 0.0)


class Walk:
    """A local search from `x`, whose plans it adds to the pool.

    Parameters
    ----------
    core, x, rng
        Where it searches, where it starts, and its source of chance.
    surcharge
        An earlier walk's, or None. The attribute of this name is as the walk has adapted it.
    width
        About how many items it considers: those of least regret.
    """

    def __init__(
        self, core: Core, x: Floats, surcharge: Floats | None, rng: np.random.Generator, width: int
    ) -> None:
        self._core = core
        self._followers = followers = Followers.of(core)
        self._start = followers.settled(x)
        self._start_value = core.cost_of(self._start)
        steps = _plain_steps(core, rng)
        steps[followers.columns] = 0.0
        items = Items.around(core, x, core.add_point(x), steps)
        regrets = items.regrets(core.prices)
        kept = _least_regret(regrets, width)
        # Each group that can move adds about the temperature to the cost, and together they must fit the gap.
        mean_regret = float(np.maximum(regrets[kept], 0.0).sum()) / max(len(kept), 1)
        self._heat = min(mean_regret, PARAMETERS.heat * self._gap() / len(items.group_start))
        self._items = items = followers.carried_by(items.take(kept))

        rows = followers.rows_at(self._start)
        slack = PARAMETERS.row_slack * np.maximum(_limit_sizes(core), 1.0)
        typical = self._typical_regret(regrets[kept]) / core.typical_entries
        if surcharge is not None:
            surcharge = np.clip(surcharge, *np.outer(PARAMETERS.inherited_surcharge, typical))
        toll = PARAMETERS.repair_toll if core.best is None else PARAMETERS.toll
        self._lower = rows.lower - slack
        self._upper = rows.upper + slack
        self._prices = rows.prices
        self._toll = toll * core.typical_entries
        self._seed = int(rng.integers(2**48))
        self._counts = items.count
        self.surcharge = typical if surcharge is None else surcharge

    @property
    def size(self) -> int:
        """The number of items and of their entries."""
        return len(self._items) + self._items.usage.nnz

    def run(self, pace: Pace, found: Callable[[Floats], object]) -> bool:
        """Walk, on any host. `found` gets points that beat the core's best. Says if there was one."""
        core = self._core
        items = self._items
        start = self._start_value
        job = WalkJob(
            seconds=1.0 + PARAMETERS.seconds_per_entry * pace.work,
            group_start=items.group_start,
            cost=items.cost,
            usage=items.usage,
            count=items.count,
            most=items.most,
            lower=self._lower,
            upper=self._upper,
            prices=self._prices,
            surcharge=self.surcharge,
            toll=self._toll,
            seed=self._seed,
            work=pace.work,
            rise=pace.rise,
            temperature=pace.temperature * self._heat,
            to_beat=core.value - start - PARAMETERS.least_improvement * abs(start),
            enough=core.attempt.sufficient_value - start,
        )
        outcome = core.attempt.delegate(job)
        if outcome is None:
            outcome = job.walk(lambda: core.attempt.over, lambda counts: found(self._point(counts)))
        self._counts = outcome.counts
        self.surcharge = outcome.surcharge
        if outcome.best_counts is not None:
            found(self._point(outcome.best_counts))
        return outcome.best_counts is not None

    def position(self) -> PenalisedPoint:
        """Where the walk stands now, which may break rows."""
        return PenalisedPoint(self._point(self._counts), np.abs(self._core.prices) + self.surcharge)

    def _point(self, counts: Ints) -> Floats:
        return self._followers.settled(self._start + (counts - self._items.count) @ self._items.change)

    def _gap(self) -> float:
        """The present one, or else the one that is asked for."""
        incumbent = self._core.attempt.incumbent
        gap = self._core.value - incumbent.bound
        return max(gap, 0.0) if math.isfinite(gap) else incumbent.target_gap * abs(self._start_value)

    def _typical_regret(self, regrets: Floats) -> float:
        """About what it costs to move an entry out of a row."""
        regrets = np.abs(regrets)
        regrets = regrets[regrets > PARAMETERS.zero_regret * regrets.max(initial=0.0)]
        typical = 1.0
        if len(regrets):
            low = float(np.quantile(regrets, PARAMETERS.regret_quantile))
            typical = max(low, PARAMETERS.mean_regret_share * regrets.mean())
        core = self._core
        gap_per_row = core.attempt.incumbent.target_gap * abs(self._start_value) / len(core.lower)
        return max(typical, PARAMETERS.gap_share * gap_per_row)


def suits_walks(core: Core) -> bool:
    """Whether moves can meet the rows. An equality row with continuous usage needs a follower for that."""
    blocks = core.blocks
    if not np.any(core.coupled & ~(blocks.plain & ~blocks.integer)):
        return False
    exact = core.lower == core.upper
    exact[Followers.of(core).rows] = False
    columns = blocks.usage[np.flatnonzero(exact)].indices
    return not np.any(core.coupled[columns] & ~blocks.integer[columns] & ~blocks.plain[columns])


def _least_regret(regrets: Floats, most: int) -> Ints:
    """The ascending items that can move at no loss, and about `most` others."""
    positive = regrets[np.isfinite(regrets) & (regrets > 0)]
    if len(positive) <= most:
        return np.flatnonzero(np.isfinite(regrets))
    return np.flatnonzero(regrets <= np.partition(positive, most)[most])


def _limit_sizes(core: Core) -> Floats:
    """The smaller of each row's limits in the whole model, in size."""
    decomposition = core.attempt.decomposition
    return np.minimum(np.abs(decomposition.lower), np.abs(decomposition.upper))


def _plain_steps(core: Core, rng: np.random.Generator) -> Floats:
    """For each column, the step in which a walk moves it if it is plain, and else 0."""
    blocks = core.blocks
    steps = (blocks.plain & core.coupled).astype(float)
    continuous = np.flatnonzero(steps * ~blocks.integer)
    if len(continuous):
        usage = abs(core.column_usage[continuous])
        entries = (usage @ (1 / core.typical_entries)) / np.diff(usage.indptr)
        steps[continuous] = rng.uniform(*PARAMETERS.continuous_step) / np.where(entries > 0, entries, 1.0)
    return steps
