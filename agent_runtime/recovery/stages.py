"""The order of recovery's stages, from the cheapest to the last resort.

To add a stage, write a function that takes the `Portfolio`, works on its `core` and hands points to
`core.offer`; then list it in `BRIEF_STAGES` or `FINAL_STAGES`.
"""

# The defaults of `StageParameters` are tuples, so they may be shared.
# ruff: noqa: RUF009

import logging
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from agent_runtime.decomposition.decompose import Decomposition
from agent_runtime.decomposition.incumbent import relative_gap
from agent_runtime.decomposition.iterate import Iterate
from agent_runtime.model.arrays import Floats
from agent_runtime.model.names import listed
from agent_runtime.model.status import Stage
from agent_runtime.model.verify import TOLERANCE, excess
from agent_runtime.recovery.attempt import Attempt
from agent_runtime.recovery.core import Core, first_size
from agent_runtime.recovery.crossover import cross_over
from agent_runtime.recovery.levelling import level
from agent_runtime.recovery.portfolio import UNTIL_OVER, Patience, Portfolio
from agent_runtime.recovery.whole_model import WholeModel

logger = logging.getLogger(__name__)


class RepairTurns(NamedTuple):
    """How many turns of local search, and then of a sub-MIP, may go into finding a first solution."""

    local_search: int
    sub_mip: int


@dataclass(frozen=True)
class StageParameters:
    """How long each stage goes on. All are empirical."""

    first_walks: int = 3
    doubtful_walks: int = 2  # in their place where a few blocks decide,
    lumpy_gap: float = 0.01  # and if these leave a wider gap, the model is lumpy
    first_local_search: Patience = Patience(turns=2, gain=0.1)
    exact_search: Patience = Patience(turns=8, gain=0.01)
    brief_repair: RepairTurns = RepairTurns(local_search=3, sub_mip=1)
    brief_local_search: Patience = Patience(turns=2, gain=0.1)
    repair: RepairTurns = RepairTurns(local_search=8, sub_mip=4)
    local_search: Patience = Patience(turns=2, gain=0.05)
    # Among many blocks with few plans each, walks gain most once they have grown long.
    long_local_search: Patience = Patience(turns=14, gain=0.05)
    disputed_blocks: Patience = Patience(turns=4, gain=0.05)  # in their place, on a lumpy model
    all_searches: Patience = Patience(turns=16, gain=0.02)

    # HiGHS may well settle a small model quickly, so the searches give way to it sooner. A model is small if
    # it has few nonzeros, and lacks the many blocks for each coupling row that make rounding cheap.
    small_repair: RepairTurns = RepairTurns(local_search=4, sub_mip=2)
    small_all_searches: Patience = Patience(turns=4, gain=0.05)
    small_nonzeros: int = 100_000
    many_blocks: int = 200
    many_blocks_per_row: int = 10

    core_growth: int = 4  # the factor from one core's size to the next
    largest_core: int = 40_000  # in blocks, once there is a solution
    huge_nonzeros: int = 10_000_000  # from here, HiGHS has no hope of improving on a solution


PARAMETERS = StageParameters()


def run_stages(attempt: Attempt, iterate: Iterate | None, prices: Floats, whole_model: WholeModel) -> None:
    """Round, search on cores, and in a final attempt take the last resort. Raises `NoOptimum`."""
    portfolio = None
    if iterate is not None:
        _offer_rounding(attempt, iterate.x)
        if attempt.early and attempt.incumbent.best is None:
            _find_first(attempt, iterate, prices)
        else:
            portfolio = _search_cores(attempt, iterate, prices)
    if attempt.final and not attempt.over:
        _last_resort(attempt, portfolio, whole_model)


def _first_walks(portfolio: Portfolio) -> None:
    """From an accurate iterate, local search alone mostly meets the gap, sooner than crossover ends."""
    attempt = portfolio.attempt
    core = portfolio.core
    in_doubt = core.few_decide and attempt.afresh and not attempt.early
    portfolio.repair(PARAMETERS.doubtful_walks if in_doubt else PARAMETERS.first_walks, 0)
    if in_doubt:
        attempt.lumpy = relative_gap(core.value, attempt.incumbent.bound) > PARAMETERS.lumpy_gap
    if not attempt.lumpy and attempt.meets_gap(core.relaxed_value()):
        portfolio.search_locally(PARAMETERS.first_local_search)


def _exact_search(portfolio: Portfolio) -> None:
    """Knapsacks are often settled sooner than HiGHS would be started."""
    portfolio.add_exact_searches()
    if portfolio.has_knapsacks:
        portfolio.search_exactly(PARAMETERS.exact_search)


def _crossover(portfolio: Portfolio) -> None:
    cross_over(portfolio.core)


def _brief_search(portfolio: Portfolio) -> None:
    """Search only for a solution near this iterate, and for more if the gap is within reach."""
    attempt = portfolio.attempt
    within_reach = attempt.meets_gap(portfolio.core.master_value)
    if within_reach or attempt.afresh or attempt.incumbent.best is None:
        portfolio.repair(PARAMETERS.brief_repair.local_search, PARAMETERS.brief_repair.sub_mip)
    if within_reach:
        portfolio.round_by_sub_mip()
    if within_reach and not attempt.lumpy:
        portfolio.search_locally(PARAMETERS.brief_local_search)


def _repair(portfolio: Portfolio) -> None:
    small = _is_small(portfolio.attempt.decomposition)
    turns = PARAMETERS.small_repair if small else PARAMETERS.repair
    portfolio.repair(turns.local_search, turns.sub_mip)
    portfolio.round_by_sub_mip()


def _local_search(portfolio: Portfolio) -> None:
    if portfolio.attempt.lumpy:
        portfolio.search_disputed_blocks(PARAMETERS.disputed_blocks)
    elif (
        portfolio.has_knapsacks
        or portfolio.core.continuous_usage
        or _is_small(portfolio.attempt.decomposition)
    ):
        portfolio.search_locally(PARAMETERS.local_search)
    else:
        portfolio.add_walker()
        portfolio.search_locally(PARAMETERS.long_local_search)


def _all_searches(portfolio: Portfolio) -> None:
    small = _is_small(portfolio.attempt.decomposition)
    portfolio.improve(PARAMETERS.small_all_searches if small else PARAMETERS.all_searches)


CoreStage = Callable[[Portfolio], None]
BRIEF_STAGES: tuple[CoreStage, ...] = (_first_walks, _crossover, _brief_search)
FINAL_STAGES: tuple[CoreStage, ...] = (
    _first_walks,
    _exact_search,
    _crossover,
    _repair,
    _local_search,
    _all_searches,
)


def _offer_rounding(attempt: Attempt, x: Floats) -> None:
    """Each block at its heaviest plan. That mostly breaks a coupling row, which is cheap to see first."""
    decomposition = attempt.decomposition
    used = decomposition.blocks.usage @ x
    broken = np.flatnonzero(excess(used, decomposition.lower, decomposition.upper) > TOLERANCE)
    if len(broken):
        names = [decomposition.row_name(row) for row in broken.tolist()]
        attempt.fault = f"rounding broke coupling row {listed(names)}"
    else:
        attempt.offer(x, Stage.ROUNDING)


def _find_first(attempt: Attempt, iterate: Iterate, prices: Floats) -> None:
    """Any solution, from a rough iterate. Local search is the quicker way only if all plans are integer."""
    blocks = attempt.decomposition.blocks
    if np.all(blocks.integer | blocks.plain):
        _search_cores(attempt, iterate, prices)
    if attempt.incumbent.best is not None or attempt.over:
        return
    levelled = level(attempt, iterate, prices)
    if not attempt.offer(levelled.x, Stage.REPAIR):
        _search_cores(attempt, levelled, prices)


def _search_cores(attempt: Attempt, iterate: Iterate, prices: Floats) -> Portfolio | None:
    """Run the stages on ever larger cores. Returns the searches of the last."""
    portfolio = None
    size = first_size(len(attempt.decomposition.lower))
    while not attempt.over:
        core = Core(attempt, iterate, prices, size)
        logger.info("recovery works on a core of %d blocks, with %d plans", len(core.blocks), len(core.pool))
        portfolio = Portfolio(core)
        for stage in FINAL_STAGES if attempt.final else BRIEF_STAGES:
            if not attempt.over:
                stage(portfolio)
                logger.debug("the gap is %.3g after %s", attempt.incumbent.gap, stage.__name__.lstrip("_"))
        size *= PARAMETERS.core_growth
        too_large = size > PARAMETERS.largest_core and attempt.incumbent.best is not None
        if not attempt.final or core.complete or too_large:
            break
    return portfolio


def _is_small(decomposition: Decomposition) -> bool:
    many = max(PARAMETERS.many_blocks, PARAMETERS.many_blocks_per_row * len(decomposition.lower))
    blocks = int(np.sum(decomposition.labels >= 0))
    return decomposition.problem.A.nnz <= PARAMETERS.small_nonzeros and blocks < many


def _last_resort(attempt: Attempt, portfolio: Portfolio | None, whole_model: WholeModel) -> None:
    """The whole model, with the searches beside it unless the run must repeat. Else the searches alone."""
    huge = attempt.decomposition.problem.A.nnz >= PARAMETERS.huge_nonzeros
    if attempt.allow_whole_model and (attempt.incumbent.best is None or not huge):
        logger.info("the last resort is HiGHS on the whole model")
        search = whole_model.resort_to(attempt)
        if portfolio is not None and not attempt.repeatable:
            portfolio.improve(UNTIL_OVER, beside=search)
        search.result()
    elif portfolio is not None and attempt.deadline is not None:
        logger.info("the searches go on until the time limit")
        portfolio.improve(UNTIL_OVER)
