"""The searches that take turns on the core. Each adapts to how its last turn went."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from agent_runtime.model.arrays import Floats
from agent_runtime.oracles.highs_model import Option
from agent_runtime.recovery import milp
from agent_runtime.recovery.core import Core
from agent_runtime.recovery.dispatch import dispatch
from agent_runtime.recovery.local_search import Pace, PenalisedPoint, Walk
from agent_runtime.recovery.milp import Milp
from agent_runtime.recovery.neighbourhoods import Neighbourhood, rens
from agent_runtime.recovery.pricing import Pricer
from agent_runtime.recovery.sub_mip import SubMipOutcome

Submit = Callable[[Floats], bool]  # takes a point of the core, and says whether it stands up to verification
Work = Callable[[Submit], None]  # one turn of a search


class Search(ABC):
    """A heuristic that the portfolio gives turns to."""

    name: str  # for the log
    exhausted = False  # whether the last turn left it nothing new to try
    promise = 0.0  # the share of the gap that it expects to close, though its last turns have closed nothing
    parallel = False  # whether several of its turns may run at once

    @abstractmethod
    def prepare(self, rng: np.random.Generator) -> Work:
        """The next turn, to be run in any thread. Only this part may add to the core's pool."""

    def conclude(self) -> None:  # noqa: B027
        """End the turn, in the portfolio's thread. In a repeatable run, turns end in a fixed order."""


@dataclass(frozen=True)
class LocalSearchParameters:
    """The length of a walk, and what happens between two. All are empirical."""

    restart_turns: int = 4  # one turn in so many goes back to the best solution
    severe_penalty: float = 100.0  # times a row's penalty: enough that a block breaks it only if it must

    # Compiling and calling oracles takes longer than a short walk, so at first only some blocks are priced.
    unpriced_turns: int = 2  # the first walks make do with the pool
    first_priced: int = 150
    priced_per_row: int = 3
    turns_per_pricer: int = 3
    pricer_growth: int = 3

    # A walk's work is in entries read, for each entry of its items.
    first_work: float = 150.0
    work_growth: float = 1.5  # from one walk to the next
    most_work: float = 20_000.0
    most_entries: int = 100_000_000  # read in any one walk
    first_rise: float = 0.5  # of a surcharge, as a share of it. In longer walks it is smaller in proportion

    # A walk's width is in items for each coupling row. A narrow one is much the better, if it has the moves
    # that are needed.
    repair_width: float = 25.0
    least_repair_items: int = 2000
    repair_widening: float = 2.0  # from one walk to the next
    most_widenings: int = 6
    widths: tuple[float, float] = (6.0, 200.0)  # after that
    first_width: float = 25.0
    width_jitter: tuple[float, float] = (0.4, 2.5)  # times the width of the last walk that gained
    least_items: int = 200
    temperature: tuple[float, float] = (0.02, 0.3)
    most_dispatch: float = 4.0  # times the size of the first LP


@dataclass(frozen=True)
class SubMipParameters:
    """The size of a neighbourhood, and the work that HiGHS may spend on it. All are empirical."""

    first_size: float = 100.0  # about the number of integer variables
    first_blocks: float = 6.0  # or on a lumpy model, the integers of so many blocks, if that is more
    size_per_row: int = 4  # more for each coupling row, unless usage is continuous
    rows_counted: int = 100
    least_size: float = 20.0
    most_size_per_variable: int = 4  # for each column and plan of the core

    # The factor on the size after each kind of turn. HiGHS has settled a sub-MIP if it proved the answer.
    after_infeasible_repair: float = 3.0
    after_unsettled_repair: float = 1.5
    after_unsettled: float = 0.7
    after_gain: float = 1.1
    after_easy: float = 2.0
    after_hard: float = 1.3
    easy_iterations: int = 300  # of the simplex method
    exhausted_size: float = 2.0  # times the integers that it ever got: beyond this, growing finds no more

    nodes: int = 200
    seconds: float = 1.0
    seconds_per_nonzero: float = 3e-5
    repair_time: int = 3  # times those seconds, while there is no solution
    repair_gap: float = 0.25  # of the run's target gap, while there is no solution
    gap_share: float = 0.02  # of the run's present gap, after that
    least_gain: float = 1e-7  # relative; a smaller one counts as none


LOCAL = LocalSearchParameters()
SUB_MIP = SubMipParameters()

# Among plans, cuts take most of HiGHS's time and its heuristics find the solutions.
FEW_CUTS: dict[str, Option] = {"mip_pool_soft_limit": 1, "mip_allow_cut_separation_at_nodes": False}
# On a lumpy model with a solution to start from, HiGHS's own sub-MIPs double a turn, and seldom gain.
BRANCHING_ONLY: dict[str, Option] = {
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_max_nodes": 2000,
}


class LocalSearch(Search):
    """Walks of ejection chains. Each but the first begins with more plans, and the last one's penalties."""

    name = "local search"

    def __init__(self, core: Core) -> None:
        self.core = core
        self._last: Walk | None = None
        self._pricer: Pricer | None = None
        self._turns = 0
        self._work = LOCAL.first_work
        self._width = LOCAL.first_width

    def prepare(self, rng: np.random.Generator) -> Work:
        """Set up the next walk."""
        core = self.core
        x = core.drawn(rng) if core.best is None else core.best
        surcharge = None
        if self._last is not None:
            ended_at = self._last.position()
            surcharge = self._last.surcharge
            if not core.tallies.covers.all() and self._turns >= LOCAL.unpriced_turns:
                self._add_plans(ended_at, rng)
            if core.best is None or self._turns % LOCAL.restart_turns:
                x = ended_at.x
        repairing = core.best is None
        if repairing:
            width = max(LOCAL.repair_width, LOCAL.least_repair_items / len(core.lower))
            width *= LOCAL.repair_widening ** min(self._turns, LOCAL.most_widenings)
            rise = LOCAL.first_rise
        else:
            width = float(np.clip(self._width * log_uniform(LOCAL.width_jitter, rng), *LOCAL.widths))
            rise = LOCAL.first_rise * LOCAL.first_work / self._work
        walk = Walk(core, x, surcharge, rng, max(int(width * len(core.lower)), LOCAL.least_items))
        entries = min(int(self._work * walk.size), LOCAL.most_entries)
        pace = Pace(entries, 1 + rise, log_uniform(LOCAL.temperature, rng))
        self._last = walk
        effort = min(1.0 + self._turns // 2, LOCAL.most_dispatch)
        self._turns += 1
        self._work = min(self._work * LOCAL.work_growth, LOCAL.most_work)

        def work(submit: Submit) -> None:
            if walk.run(pace, submit) and not repairing:
                self._width = width
            if core.continuous_usage and not core.attempt.over:
                dispatch(core, walk.position().x, effort, rng, submit)

        return work

    def _add_plans(self, ended_at: PenalisedPoint, rng: np.random.Generator) -> None:
        """Best responses mend broken rows; perturbed plans give variety, which matters more after that."""
        core = self.core
        repairing = core.best is None
        growths, since = divmod(self._turns - LOCAL.unpriced_turns, LOCAL.turns_per_pricer)
        if self._pricer is None or not (since or self._pricer.complete):
            size = max(LOCAL.first_priced, LOCAL.priced_per_row * len(core.lower))
            self._pricer = Pricer(core, size * LOCAL.pricer_growth**growths, ended_at.x)
        self._pricer.best_responses(ended_at, 1.0, rng)
        if repairing:
            self._pricer.best_responses(ended_at, LOCAL.severe_penalty, rng)
        if not repairing or self._turns % LOCAL.restart_turns == LOCAL.unpriced_turns:
            self._pricer.perturbed(rng)


def log_uniform(between: tuple[float, float], rng: np.random.Generator) -> float:
    """A random number whose logarithm is uniform. The two ends may come in either order."""
    return math.exp(rng.uniform(*np.log(sorted(between))))


class SubMipSearch(Search):
    """Large neighbourhood search: HiGHS on a neighbourhood that grows while it is easy, and else shrinks."""

    parallel = True

    def __init__(self, core: Core, neighbourhood: Neighbourhood) -> None:
        self.core = core
        self.neighbourhood = neighbourhood
        self.name = neighbourhood.__name__
        self.size = SUB_MIP.first_size
        if not core.continuous_usage:
            self.size += SUB_MIP.size_per_row * min(len(core.lower), SUB_MIP.rows_counted)
        elif core.attempt.lumpy and neighbourhood is not rens:
            usual = core.integers.sum() / max(np.count_nonzero(core.integers), 1)
            self.size = max(self.size, SUB_MIP.first_blocks * float(usual))
        self._most_integers = 0  # in any sub-MIP so far

    def prepare(self, rng: np.random.Generator) -> Work:
        """Cut the next sub-MIP around the core's best solution, or its rounded point."""
        core = self.core
        attempt = core.attempt
        repairing = core.best is None
        restriction = self.neighbourhood(core, core.reference(), int(self.size), rng)
        model = restriction.model
        to_beat = math.inf if repairing else core.value - SUB_MIP.least_gain * abs(core.value)
        options = self._options(model, repairing, rng)
        seconds = self._seconds(model, repairing)

        def work(submit: Submit) -> None:
            found = restriction.submitter(attempt, submit)
            if not len(model.cost):
                return
            start = None if repairing else restriction.start
            outcome = milp.search(attempt, model, start, options, seconds, found)
            self._resize(outcome, int(model.integer.sum()), outcome.objective < to_beat)

        return work

    def _options(self, model: Milp, repairing: bool, rng: np.random.Generator) -> dict[str, Option]:
        """HiGHS is to find points, not to prove them best: no restarts, and no strong branching."""
        core = self.core
        incumbent = core.attempt.incumbent
        gap = core.value - incumbent.bound
        start_is_near = not repairing and self.neighbourhood is not rens
        absolute_gap = SUB_MIP.gap_share * max(gap, 0.0) if math.isfinite(gap) else 0.0
        return {
            "mip_max_nodes": SUB_MIP.nodes,
            "mip_rel_gap": SUB_MIP.repair_gap * incumbent.target_gap if repairing else 0.0,
            "mip_abs_gap": absolute_gap,
            "mip_allow_restart": False,
            "mip_pscost_minreliable": 0,
            "mip_heuristic_run_feasibility_jump": repairing and not core.continuous_usage,
            "random_seed": int(rng.integers(2**31)),
            **({} if core.continuous_usage else FEW_CUTS),
            **(BRANCHING_ONLY if core.attempt.lumpy and start_is_near else {}),
        }

    def _seconds(self, model: Milp, repairing: bool) -> float:
        if self.core.attempt.repeatable:
            return math.inf
        seconds = SUB_MIP.seconds + SUB_MIP.seconds_per_nonzero * model.matrix.nnz
        return seconds * SUB_MIP.repair_time if repairing else seconds

    def _resize(self, outcome: SubMipOutcome, integers: int, gained: bool) -> None:
        settled = outcome.settled
        if self.core.best is None and not gained:
            factor = SUB_MIP.after_infeasible_repair if settled else SUB_MIP.after_unsettled_repair
        elif not settled:
            factor = SUB_MIP.after_unsettled
        elif gained:
            factor = SUB_MIP.after_gain
        elif outcome.iterations < SUB_MIP.easy_iterations:
            factor = SUB_MIP.after_easy
        else:
            factor = SUB_MIP.after_hard
        full_grown = integers <= self._most_integers < self.size / SUB_MIP.exhausted_size
        self.exhausted = settled and not gained and full_grown
        self._most_integers = max(self._most_integers, integers)
        variables = len(self.core.blocks.cost) + len(self.core.pool)
        size = max(factor * self.size, SUB_MIP.least_size)
        self.size = min(size, SUB_MIP.most_size_per_variable * variables)
