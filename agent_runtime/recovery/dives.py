"""A *dive* into a model of knapsacks, for a solution within a cutoff.

It settles the choices that the knapsacks' bound is surest of, a few at a time, and raises that bound again
after each. The last few dozen choices are then searched exactly. While that finds nothing and there is work
to spare, the search goes back up the dive, to where more choices were open.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from agent_runtime.methods.protocol import Payload
from agent_runtime.model.arrays import Bools, Floats
from agent_runtime.recovery.knapsacks import PARAMETERS as TREE
from agent_runtime.recovery.knapsacks import Knapsacks
from agent_runtime.recovery.remote import Job
from agent_runtime.recovery.searches import log_uniform


@dataclass(frozen=True)
class DiveParameters:
    """The work that is spent on a dive. All are empirical."""

    setup_cells: int = 1_000_000  # what cutting a model counts as

    # A dive sees the items of least regret: so many for each open group, and some more.
    width: tuple[float, float] = (2.0, 4.0)
    more_items: int = 200
    widening: float = 1.5  # when those are not enough
    most_widenings: int = 2
    settled_share: tuple[float, float] = (0.07, 0.2)  # of the open groups, in each round
    sure: float = 0.98  # a group is sure if one of its items was packed so often
    sure_share: float = 0.4  # of the sure groups, if that is more
    steps: tuple[float, float] = (120, 500)
    jitter: float = 1e-3  # on how sure a choice is

    exact_groups: tuple[float, float] = (35, 70)
    exact_cells: int = 200_000_000
    retreat: float = 1.5  # after a search that found nothing, the next has this many times the open groups
    rise: float = 1.6  # the factor on a cutoff's height above the bound, from one search to the next
    margin: float = 0.1  # of that height: how far above the cutoff the subgradient method aims


PARAMETERS = DiveParameters()
FINISH = replace(
    TREE, least_steps=20, least_patience=4, deflection=0.6, memory=0.9
)  # quick nodes suit few groups


@dataclass(frozen=True, eq=False)
class DiveOutcome(Payload):
    """A solution within the cutoff, if one was found."""

    x: Floats | None
    cells: int  # the work that it took


@dataclass(frozen=True, eq=False)
class DiveJob(Job[DiveOutcome]):
    """A solution must beat `value` by `gain` to count."""

    model: Knapsacks
    prices: Floats
    value: float
    gain: float
    seed: int

    def solve(self) -> DiveOutcome:
        """Dive, and search exactly."""
        return self.dive(self.timer())

    def dive(self, unwanted: Callable[[], bool]) -> DiveOutcome:
        """The same, until it is `unwanted`."""
        diver = _Diver(unwanted)
        return DiveOutcome(diver.search(self), diver.cells)

    def fits(self, outcome: Payload) -> bool:
        """Its point, if it has one, must be of this model."""
        return isinstance(outcome, DiveOutcome) and (
            outcome.x is None or outcome.x.shape == self.model.base.shape
        )


@dataclass(frozen=True, eq=False)
class _Node:
    """Where a dive stands. Its `bound` is a guess, as the dive sees only some items."""

    model: Knapsacks
    multipliers: Floats
    bound: float
    reach: float  # a typical regret


class _Diver:
    """Counts the work of one dive."""

    def __init__(self, unwanted: Callable[[], bool]) -> None:
        self.cells = 0
        self._unwanted = unwanted

    def search(self, job: DiveJob) -> Floats | None:
        cutoff = job.value - job.gain
        nodes = self._dive(job.model, job.prices, cutoff, np.random.default_rng(job.seed))
        until = self.cells + PARAMETERS.exact_cells
        searched = 0  # open groups
        for node in reversed(nodes):
            if len(node.multipliers) >= PARAMETERS.retreat * searched and self.cells < until:
                searched = len(node.multipliers)
                if (better := self._finish(node, cutoff, job.gain, until)) is not None:
                    return better
        return None

    def _finish(self, node: _Node, cutoff: float, gain: float, until: int) -> Floats | None:
        """Search exactly. Low cutoffs come first, as they leave little, and steer the search well."""
        model = node.model
        rise = node.reach
        better = None
        while better is None and self.cells < until and not self._unwanted():
            tree = model.tree(
                node.multipliers, min(node.bound + rise, cutoff), PARAMETERS.margin * rise, FINISH
            )
            if tree is None:
                break
            self.cells += PARAMETERS.setup_cells
            while not tree.finished and self.cells < until:
                items = tree.run(until - self.cells)
                self.cells += tree.work
                if items is not None:
                    better = model.point(items)
                    tree.cutoff = float(model.cost[items].sum()) - gain
            if node.bound + rise >= cutoff:
                break
            rise *= PARAMETERS.rise
        return better

    def _dive(self, model: Knapsacks, prices: Floats, cutoff: float, rng: np.random.Generator) -> list[_Node]:
        """The way down, until few groups are open or the bound is about to pass the cutoff."""
        width = rng.uniform(*PARAMETERS.width)
        settled_share = log_uniform(PARAMETERS.settled_share, rng)
        steps = int(log_uniform(PARAMETERS.steps, rng))
        exact_groups = rng.uniform(*PARAMETERS.exact_groups)
        multipliers = model.multipliers(prices)
        nodes = [_Node(model, multipliers, model.lagrangian(prices), _typical_regret(model.regrets(prices)))]
        widenings = 0
        while len(multipliers) and not self._unwanted():
            regrets = model.regrets(prices)
            most = int(width * PARAMETERS.widening**widenings * len(multipliers)) + PARAMETERS.more_items
            most = min(most, len(regrets) - 1)
            seen = regrets <= np.partition(regrets, most)[most]
            narrow = model.only(seen)
            items = np.searchsorted(model.number, narrow.number)
            groups = np.unique(model.group[items])
            reach = _typical_regret(regrets[seen])
            tree = narrow.tree(multipliers[groups], cutoff, reach)
            if tree is None:
                break
            bound, found, share = tree.relax(steps, reach)
            self.cells += tree.work + PARAMETERS.setup_cells
            if bound + narrow.offset > cutoff:
                widenings += 1
                if seen.all() or widenings > PARAMETERS.most_widenings:
                    break
                continue
            multipliers[groups] = found
            nodes.append(_Node(model, multipliers, bound + narrow.offset, reach))
            if len(multipliers) <= exact_groups:
                break
            sureness = seen.astype(float)
            sureness[items] = share / (1 - TREE.memory**steps)
            kept = _settled(model, sureness, settled_share, rng)
            multipliers = multipliers[np.bincount(model.group, kept) > 1]
            model = model.only(kept)
        return nodes


def _typical_regret(regrets: Floats) -> float:
    """The mean of those that are positive; 1 if all items tie."""
    return float(regrets[regrets > 0].mean()) if np.any(regrets > 0) else 1.0


def _settled(model: Knapsacks, sureness: Floats, share: float, rng: np.random.Generator) -> Bools:
    """The items that are left when the surest groups, at least this share, take their favourites."""
    doubt = PARAMETERS.jitter * rng.random(len(sureness)) - sureness
    least = model.least(doubt)
    count = math.ceil(max(share * len(least), PARAMETERS.sure_share * np.sum(-least > PARAMETERS.sure)))
    settled = least <= np.partition(least, count - 1)[count - 1]
    return ~settled[model.group] | (doubt == least[model.group])
