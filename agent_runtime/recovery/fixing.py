"""Searches that prove bounds: they fix what the reduced costs rule out, and search the rest exactly.

Each sets a *cutoff*. Every solution of at most that value lies in what is left after fixing, so a search that
finds none there has proved that none exists. A lower cutoff leaves less, so cutoffs rise from the bound.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from agent_runtime.kernels.knapsacks import Tree
from agent_runtime.model.arrays import Floats
from agent_runtime.model.status import BoundSource
from agent_runtime.oracles.highs_model import Status
from agent_runtime.recovery import milp
from agent_runtime.recovery.core import Core
from agent_runtime.recovery.followers import Followers
from agent_runtime.recovery.knapsacks import Knapsacks
from agent_runtime.recovery.never_whole import most_free_columns
from agent_runtime.recovery.probing import Probes
from agent_runtime.recovery.restriction import Restriction, over_columns
from agent_runtime.recovery.searches import Search, Submit, Work


@dataclass(frozen=True)
class FixingParameters:
    """The cutoffs, and the work of a turn. All but the first three are empirical."""

    gap_share: float = 0.99  # derived: just under 1, so that rounding cannot leave the target gap unmet
    rounding_error: float = 1e-9  # derived: relative to the terms that were summed, and far above their error
    solver_error: float = 1e-5  # derived: in HiGHS's unit of cost, and above its tolerances

    # With knapsacks.
    first_step: float = 0.02  # of the gap: how far the first cutoff is above the bound
    easy_nodes: int = 10  # after a tree of no more, the step doubles
    hard_nodes: int = 100  # if the next tree has more, it is given up and the step is halved again
    margin: float = 0.04  # of the room for regret
    first_cells: int = 100_000_000  # in a turn
    most_cells: int = 800_000_000
    slice_cells: int = 10_000_000  # between two looks at whether the attempt is over

    # With HiGHS.
    most_free: float = 0.6  # of the integers; with more, it is no easier than the whole model
    most_integers: int = 4000
    cutoffs: int = 8  # that are tried, each with half the rise of the one before, for one that leaves so few
    first_nodes: int = 200
    first_seconds: float = 1.5
    growth: float = 2.0  # of the work, from one turn to the next
    most_effort: float = 1e4  # times that of the first turn


PARAMETERS = FixingParameters()


class Proof(Search):
    """A search of a complete core that has a solution. It hands in its bound when its turn is over."""

    def __init__(self, core: Core) -> None:
        self.core = core
        self._integral = core.attempt.decomposition.integral_objective
        self.proved = -math.inf

    def conclude(self) -> None:
        """Hand in the bound."""
        self.core.attempt.prove(self.proved, BoundSource.REDUCED_COSTS)

    def _cutoff_below(self, bound: float) -> float:
        """The least cutoff that proves this bound, if no solution is within it."""
        offset = self.core.offset
        return offset + math.ceil(bound - offset) - 1 if self._integral else bound

    def _bound_above(self, cutoff: float) -> float:
        return cutoff + 1 if self._integral else cutoff

    def _last_cutoff(self, value: float) -> float:
        """The cutoff that would end the run, with a solution of this value."""
        gap = max(self.core.attempt.incumbent.target_gap, PARAMETERS.rounding_error)
        return self._cutoff_below(value - PARAMETERS.gap_share * gap * abs(value))


class KnapsackProof(Proof):
    """Branch and bound on knapsacks, which goes on from turn to turn."""

    name = "the search of knapsacks"

    def __init__(self, core: Core, knapsacks: Knapsacks) -> None:
        super().__init__(core)
        self._knapsacks = knapsacks
        self._left = knapsacks  # after fixing
        self._tree: Tree | None = None
        self._cutoff = -math.inf
        self._least_found = math.inf
        self._step = 0.0
        self._bold = False  # the step has just doubled
        self._cells = PARAMETERS.first_cells
        self._error = PARAMETERS.rounding_error * knapsacks.terms(core.prices)

    def prepare(self, rng: np.random.Generator) -> Work:
        """Go on with the tree, and then with the next."""
        core = self.core
        value = core.value
        prices = core.prices
        bound = max(core.attempt.incumbent.bound, self._knapsacks.lagrangian(prices) - self._error)
        slices = self._cells // PARAMETERS.slice_cells
        self._cells = min(int(self._cells * PARAMETERS.growth), PARAMETERS.most_cells)

        def work(submit: Submit) -> None:
            if value < math.inf:
                self._search(submit, value, bound, prices, slices)

        return work

    def _search(self, submit: Submit, value: float, bound: float, prices: Floats, slices: int) -> None:
        for _ in range(slices):
            bound = max(bound, self.proved)
            last = self._last_cutoff(min(value, self._least_found))
            self.exhausted = self.proved >= self._bound_above(last)
            if self.core.attempt.over or self.exhausted:
                return
            if self._tree is None:
                self._plant(bound, last, prices)
            tree = self._tree
            if tree is None:
                self.exhausted = True
                return
            self._cutoff = min(self._cutoff, last)
            self._note_promise(bound, last)
            tree.cutoff = self._cutoff + self._error - self._left.offset
            items = tree.run(PARAMETERS.slice_cells)
            if items is not None:
                x = Followers.of(self.core).settled(self._left.point(items))
                self._least_found = min(self._least_found, self.core.cost_of(x))
                submit(x)
            if tree.finished:
                self.proved = max(self.proved, min(self._bound_above(self._cutoff), self._least_found))
            if tree.finished or (self._bold and tree.nodes > PARAMETERS.hard_nodes):
                self._bold = tree.nodes <= PARAMETERS.easy_nodes
                self._step *= 2 if self._bold else 1 / 2
                self._tree = None

    def _note_promise(self, bound: float, last: float) -> None:
        """The more cutoffs are still to come, the less hope that they will be reached."""
        whole_rise = self._bound_above(last) - bound
        share = (self._bound_above(self._cutoff) - bound) / whole_rise if whole_rise > 0 else 1.0
        self.promise = share**2

    def _plant(self, bound: float, last: float, prices: Floats) -> None:
        """Begin the tree for the next cutoff."""
        whole_rise = max(self._bound_above(last) - bound, self._error)
        self._step = max(self._step, PARAMETERS.first_step * whole_rise, self._error)
        self._cutoff = min(self._cutoff_below(bound + self._step), last)
        room = max(self._cutoff - self._knapsacks.lagrangian(prices), 0.0) + self._error
        self._left = self._knapsacks.only(self._knapsacks.regrets(prices) <= room)
        margin = PARAMETERS.margin * room
        self._tree = self._left.tree(self._left.multipliers(prices), self._cutoff + self._error, margin)


class HighsProof(Proof):
    """HiGHS on what probing leaves, for ever longer turns."""

    name = "the search of what reduced costs leave"

    def __init__(self, core: Core) -> None:
        super().__init__(core)
        self._probes: Probes | None = None
        self._effort = 1.0

    def prepare(self, rng: np.random.Generator) -> Work:
        """Probe, the first time, and then search."""
        core = self.core
        value = core.value
        bound = core.attempt.incumbent.bound
        prices = core.prices

        def work(submit: Submit) -> None:
            if value == math.inf:
                return
            last = self._last_cutoff(value)
            if self._probes is None and not self.exhausted:
                self._probes = Probes.make(core.attempt, prices, last)
            self.exhausted = True
            if self._probes is None:
                return
            floor = max(bound, self._probes.lagrangian)
            for halvings in range(PARAMETERS.cutoffs):
                cutoff = min(
                    self._cutoff_below(floor + (self._bound_above(last) - floor) / 2**halvings), last
                )
                if self._bound_above(cutoff) <= bound:
                    return
                left = self._left(self._probes, cutoff)
                if left is not None:
                    self._search(left, cutoff, submit)
                    return

        return work

    def _left(self, probes: Probes, cutoff: float) -> Restriction | None:
        """The model after fixing, if it is small enough."""
        core = self.core
        blocks = core.blocks
        lower, upper = probes.bounds(cutoff)
        lower = np.maximum(lower, blocks.lower)
        upper = np.minimum(upper, blocks.upper)
        free = lower < upper
        columns = np.flatnonzero(free)
        most = PARAMETERS.most_free * np.sum(blocks.integer & (blocks.lower < blocks.upper))
        few = blocks.integer[columns].sum() <= min(most, PARAMETERS.most_integers)
        if not few or most_free_columns(core, columns) < len(columns):
            return None
        left = over_columns(core, np.where(free, probes.x, lower), free)
        return replace(left, model=replace(left.model, lower=lower[columns], upper=upper[columns]))

    def _search(self, left: Restriction, cutoff: float, submit: Submit) -> None:
        attempt = self.core.attempt
        bound = self._bound_above(cutoff)
        if not len(left.start):
            x = left.point(left.start)
            if self.core.holds(x):
                submit(x)
                bound = min(bound, self.core.cost_of(x))
            self.proved = max(self.proved, bound)
            return
        nodes = int(PARAMETERS.first_nodes * self._effort)
        highs = left.model.load(mip_max_nodes=nodes, mip_rel_gap=0.0, mip_abs_gap=0.0)
        highs.set(objective_bound=cutoff + PARAMETERS.solver_error * max(highs.unit, float(self._integral)))
        seconds = math.inf if attempt.repeatable else PARAMETERS.first_seconds * self._effort
        found = left.submitter(attempt, submit)
        if (values := milp.run(attempt, highs, found, seconds)) is not None:
            found(values)
        if highs.status != Status.kInfeasible:
            bound = min(bound, highs.bound)
        cut_short = highs.status in (Status.kTimeLimit, Status.kSolutionLimit)
        if cut_short:
            self._effort = min(self._effort * PARAMETERS.growth, PARAMETERS.most_effort)
        self.exhausted = not cut_short and bound <= self.proved
        self.proved = max(self.proved, bound)
