"""A primal agent's work. An epoch is of one of three kinds:

- "price": move the weights' centre, solve the blocks' pricing problems, and answer at a few values of α;
- "respond": answer from the pools at a few lengths along the master's Newton step;
- "ray": price with no costs, which can prove the coupling rows infeasible.

An agent that the barrier calls away from its pricing goes on between the epochs. The plans that it finds then
are held back until the next pass, since a master must be solved over pools that stand still.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from agent_runtime.decomposition.blockset import BlockSet
from agent_runtime.decomposition.iterate import Iterate
from agent_runtime.methods.newton.costs import ReducedCosts
from agent_runtime.methods.newton.iterates import fill_pools, iterate_of
from agent_runtime.methods.newton.parameters import PRICING
from agent_runtime.methods.newton.payloads import (
    LineSearchRequest,
    PricingFigures,
    PricingRequest,
    RayBound,
    RayRequest,
    ResponseCosts,
    SurveyRequest,
)
from agent_runtime.methods.newton.plain import PlainColumns
from agent_runtime.methods.newton.pools import NewPlans, Pools
from agent_runtime.methods.newton.rota import Rota
from agent_runtime.methods.newton.scales import Scales
from agent_runtime.methods.newton.sweeps import Sweep
from agent_runtime.methods.newton.table import stacked
from agent_runtime.methods.protocol import Contribution, Directive, PrimalWork, Share, Usage, expect
from agent_runtime.model.arrays import Floats, Ints
from agent_runtime.oracles import Oracle
from agent_runtime.oracles.joined import JoinedOracle, rejoined
from agent_runtime.settings import Settings


@dataclass(eq=False)
class _OpenPass:
    """The pricing epoch under way."""

    request: PricingRequest
    expected: Floats  # the value of each pool's best plan, as the master knew it
    sweep: Sweep  # that its ticks work on: the pass's own, or an earlier one that must be finished first
    turns: int = 0  # of blocks, in its ticks so far


class NewtonPrimal(PrimalWork):
    """Pools for the blocks with rows of their own, and the plain columns beside them."""

    def __init__(self, blocks: BlockSet, settings: Settings, start: Iterate | None) -> None:
        self.blocks = blocks
        self.pass_cost = float(settings.barrier_ticks)
        self.pools = Pools(blocks)
        self.plain = PlainColumns(blocks, None if start is None else start.x)
        self.oracle: Oracle | JoinedOracle | None = Oracle(blocks) if len(self.pools.pooled) else None
        if start is not None:
            fill_pools(self.pools, start, blocks.ids)
        self.fractional = False  # whether the pools hold optima of LPs
        self._cheap = self._relax = False  # as the last pass asked
        self._passes = 0
        self._slice = 0  # how many blocks a tick of the last pass priced
        self._found: list[NewPlans] = []
        self._pass: _OpenPass | None = None
        self._answer = Contribution()  # to any other epoch
        self._begin(np.zeros(blocks.usage.shape[0]), np.full(len(blocks), np.nan))

    def _begin(self, prices: Floats, bounds: Floats) -> None:
        """Set all that goes by the blocks' places. `bounds` has what is proved for them at `prices`."""
        self.parts = [self.pools] * bool(len(self.pools.pooled)) + [self.plain] * bool(len(self.plain))
        self.scaled = False
        self.rota = Rota(len(self.pools.pooled))
        self._priced_in = np.zeros(len(self.blocks), dtype=np.int32)  # the pass in which each block last was
        self._sweep = Sweep(prices, 0.0, None, bounds, bounds, self.pools.pooled[:0])  # of the last pass
        self._earlier: Sweep | None = None  # of a pass whose bound the steering still hopes for
        self._behind: Sweep | None = None  # to go on with between the epochs

    @property
    def prices(self) -> Floats:
        """Those of the last pricing epoch."""
        return self._sweep.prices

    def tick(self, directive: Directive, number: int) -> float:
        """Price one slice of the blocks, or do all the work of an epoch of another kind."""
        if isinstance(directive.data, LineSearchRequest):
            self._answer = self._respond_along(directive.prices, directive.data)
            return PRICING.response_ticks * len(directive.data.lengths)
        if isinstance(directive.data, SurveyRequest):
            self._answer = Contribution(data=Scales.of(self.blocks))
            return 1.0
        if isinstance(directive.data, RayRequest):
            self._answer = Contribution(data=self._ray_bound(directive.prices, directive.data))
            return self.pass_cost
        if number == 0:
            self._pass = self._open_pass(directive.prices, expect(PricingRequest, directive.data))
        assert self._pass is not None
        sweep = self._pass.sweep
        self._slice = size = math.ceil(len(sweep.due) / directive.ticks)
        if np.isinf(self._pass.expected).any():  # no block may be left without a plan
            size = len(sweep.due)
        self._pass.turns += min(size, len(sweep.due) - sweep.taken)
        self._price(sweep, size)
        if sweep is not self._sweep and sweep.finished:
            self._take_up_late_plans()
            self._pass.sweep = self._sweep
        return self.pass_cost * (self._pass.request.share if sweep is self._sweep else 1.0) / directive.ticks

    def catch_up(self, ticks: float) -> float:
        """Price some of the blocks that the last pass left, at its prices."""
        count = int(min(ticks, 1.0) * self._slice)
        if self._behind is None or self._behind.finished or not count:
            return 0.0
        self._price(self._behind, count)
        return self.pass_cost * count / len(self.pools.pooled)

    def contribute(self, directive: Directive) -> Contribution:
        """The epoch's answer. A pass is closed with the blocks that it has priced by now."""
        if not isinstance(directive.data, PricingRequest):
            return self._answer
        assert self._pass is not None
        contribution = self._close_pass(self._pass)
        self._behind = self._pass.sweep
        self._pass = None
        return contribution

    def iterate(self) -> Iterate:
        """The weights' centre, as plans and weights."""
        if len(self.pools.pooled) and not len(self.pools):
            # A replacement that has not yet had its first epoch.
            assert self.oracle is not None
            return Iterate.of(self.oracle.minimise(self.blocks.cost, gap=1.0).x, len(self.blocks))
        if self.fractional:
            assert self.oracle is not None
            x = self.oracle.minimise(self._costs(self.prices), cheap=True).x
            x[self.plain.columns] = iterate_of(self.pools, self.plain, self.prices).x[self.plain.columns]
            return Iterate.of(x, len(self.blocks))
        return iterate_of(self.pools, self.plain, self.prices)

    def move(self, blocks: BlockSet, gained: Sequence[Share]) -> None:
        """The blocks that stay keep their pools, bounds and compiled oracles."""
        old = self.blocks
        came = np.concatenate([old.ids[:0], *(share.blocks.ids for share in gained)])
        stay = np.flatnonzero(np.isin(old.ids, blocks.ids) & ~np.isin(old.ids, came))
        place = np.full(len(old), -1)
        place[stay] = blocks.ids.searchsorted(old.ids[stay])
        self._add_found()
        self.pools.move(blocks, place)
        self.fractional = self.fractional and bool(len(self.pools))

        centre = np.full(len(old.cost), np.nan)
        centre[self.plain.columns] = np.where(self.plain.placed, self.plain.centre, np.nan)
        x = np.full(len(blocks.cost), np.nan)
        x[blocks.columns_of(place[stay])] = centre[old.columns_of(stay)]
        for share in gained:
            if share.start is not None:
                x[blocks.columns_of(blocks.ids.searchsorted(share.blocks.ids))] = share.start.x
                fill_pools(self.pools, share.start, share.blocks.ids)
        self.plain = PlainColumns(blocks, x)

        self.oracle = rejoined(self.oracle, old.ids[stay], blocks) if len(self.pools.pooled) else None
        bounds = np.full(len(blocks), np.nan)
        bounds[place[stay]] = self._sweep.bounds[stay]
        self.blocks = blocks
        self._pass = None
        self._begin(self.prices, bounds)

    def _respond_along(self, prices: Floats, request: LineSearchRequest) -> Contribution:
        """Reduced costs are linear in the length, so two products serve all the lengths."""
        lines = [(part.reduced(prices), part.usage.worth(request.step)) for part in self.parts]
        usages, costs = self._respond(
            [
                ([start + length * slope for start, slope in lines], request.alpha)
                for length in request.lengths
            ]
        )
        return Contribution(usages, ResponseCosts(costs))

    def _respond(self, points: list[tuple[list[Floats], float]]) -> tuple[list[Usage], Floats]:
        """The usage and cost at each point, which is reduced costs for each part, and α."""
        usages = []
        costs = []
        for reduced, alpha in points:
            responses = [part.respond(own, alpha) for part, own in zip(self.parts, reduced, strict=True)]
            rows = np.sum([response.usage for response in responses], axis=0)
            factors = [response.factor for response in responses if response.factor is not None]
            usages.append(Usage(rows, stacked(factors).gram() if factors else None))
            costs.append(sum(response.cost for response in responses))
        return usages, np.array(costs)

    def _open_pass(self, prices: Floats, request: PricingRequest) -> _OpenPass:
        """Move the centre, prune the pools, and take up the new prices."""
        self._cheap = request.cheap
        self._relax = request.relax
        if self.fractional and not request.relax:
            self._empty_pools()
        if not self.scaled:
            self._set_scales(request.unit, request.total)
            self.plain.place(prices)
            self.scaled = True
        if request.settled is not None:
            for part in self.parts:
                part.recentre(request.settled, request.alpha)
        self.plain.set_tilt(prices, request.tilt)

        pools = self.pools
        reduced = pools.reduced(prices)
        least = pools.least(reduced)
        expected = least[pools.pooled]
        # A plan that is good at the prices' centre stays, or a null step would forget the way back.
        at_centre = pools.regret(pools.reduced(request.centre))
        pools.prune(np.minimum(reduced - least[pools.owner], at_centre))

        self._passes += 1
        self._earlier = earlier = self._earlier_sweep(request)
        may_sample = len(expected) and np.isfinite(expected).all()
        due = pools.pooled[self.rota.take(request.share if may_sample else 1.0)]
        bounds = self._lasting_bounds(prices, least, request.gap)
        self._sweep = sweep = Sweep(prices, request.gap, request.seconds, least, bounds, self._in_turn(due))
        self._take_up_late_plans()
        if request.finish_earlier and earlier is not None and not earlier.finished:
            sweep = earlier
        return _OpenPass(request, expected, sweep)

    def _empty_pools(self) -> None:
        """Start afresh, as mixing the LPs' optima would never lift the master above the LP."""
        self.pools = self.parts[0] = Pools(self.blocks)
        self.fractional = self.scaled = False
        self._found = []
        self._sweep.bounds[:] = np.nan

    def _earlier_sweep(self, request: PricingRequest) -> Sweep | None:
        """The sweep at `request.earlier`. It is known by its prices, so no other's bounds can be taken."""
        if request.earlier is None:
            return None
        for sweep in (self._earlier, self._sweep):
            whole = sweep is not None and len(sweep.due) == len(self.pools.pooled)
            if sweep is not None and whole and np.array_equal(sweep.prices, request.earlier):
                return sweep
        return None

    def _in_turn(self, due: Ints) -> Ints:
        """The blocks that have waited longest come first, in case this pass is cut short too."""
        return due[np.argsort(self._priced_in[due], kind="stable")]

    def _lasting_bounds(self, prices: Floats, least: Floats, gap: float) -> Floats:
        """A block that meets no changed price keeps its bound, if that is tight, and is not priced again."""
        changed = prices != self.prices
        if changed.sum() > PRICING.most_changed_prices * len(changed):
            return np.full(len(self.blocks), np.nan)
        bounds = self._sweep.bounds.copy()
        bounds[self.blocks.block_of[self.blocks.usage[changed].indices]] = np.nan
        bounds[least - bounds > (gap + PRICING.new_plan) * np.abs(least)] = np.nan
        return bounds

    def _set_scales(self, unit: Floats, total: Floats) -> None:
        """Give the parts each column's reach, and the length of its usage in the rows' units."""
        usage = self.blocks.usage
        sizes = type(usage)((np.abs(usage.data), usage.indices, usage.indptr), usage.shape)
        share = (1.0 / total) @ sizes
        sizes.data *= sizes.data
        length = np.sqrt(unit**-2.0 @ sizes)
        # A column is of no use beyond the point at which it outweighs all the others in its rows.
        useful = np.divide(1.0, share, out=np.ones_like(share), where=share > 0)
        reach = np.minimum(self.blocks.upper - self.blocks.lower, useful)
        for part in self.parts:
            part.set_scales(reach, length)

    def _costs(self, prices: Floats, *, costless: bool = False) -> ReducedCosts:
        return ReducedCosts(self.blocks, self.pools.columns, prices, costless)

    def _price(self, sweep: Sweep, count: int) -> None:
        """Solve the next blocks' pricing problems, a piece at a time."""
        chosen = sweep.take(count)
        for piece in self.pools.pieces(chosen):
            share = count * len(chosen[piece]) / len(chosen) / len(sweep.due)
            self._price_piece(sweep, chosen[piece], None if sweep.seconds is None else share * sweep.seconds)

    def _price_piece(self, sweep: Sweep, chosen: Ints, seconds: float | None) -> None:
        """Keep these blocks' bounds, and each plan that beats its pool."""
        assert self.oracle is not None
        priced = self.oracle.minimise(
            self._costs(sweep.prices),
            chosen,
            gap=sweep.gap,
            seconds=seconds,
            cheap=self._cheap,
            relax=self._relax,
        )
        self.fractional |= priced.fractional
        sweep.bounds[chosen] = priced.bound
        self._priced_in[chosen] = self._passes
        least = sweep.least[chosen]
        better = priced.value + PRICING.new_plan * np.abs(priced.value) < least
        if better.any():
            values = priced.x[np.repeat(better, self.blocks.sizes[chosen])]
            weights = np.isinf(least[better]).astype(float)  # a block's first plan has all its weight
            self._found.append(self.pools.prepare(chosen[better], values, weights))
            sweep.least[chosen[better]] = priced.value[better]

    def _add_found(self) -> None:
        """Put the plans that were held back into the pools."""
        self.pools.extend(self._found)
        self._found = []

    def _take_up_late_plans(self) -> None:
        """Add plans that were found at earlier prices. The present pass must not find them again."""
        if self._found:
            self._add_found()
            self._sweep.least = self.pools.least(self.pools.reduced(self.prices))

    def _bound(self, sweep: Sweep) -> float | None:
        """The least of the Lagrangian at the sweep's prices; None unless every block was priced at them."""
        bounds = sweep.bounds[self.pools.pooled]
        if np.isnan(bounds).any():
            return None
        return float(bounds.sum()) + self.plain.bound(self.plain.reduced(sweep.prices), sweep.prices)

    def _close_pass(self, current: _OpenPass) -> Contribution:
        pools = self.pools
        plain = self.plain
        request = current.request
        sweep = self._sweep
        if current.sweep is sweep:
            self._add_found()
        else:
            self._take_up_late_plans()
        if not len(self.prices):  # with no coupling rows there is no master to move the weights
            pools.choose_cheapest()
        reduced = {part: part.reduced(self.prices) for part in (pools, plain)}
        usages, costs = self._respond([([reduced[part] for part in self.parts], a) for a in request.alphas])

        least = sweep.least[pools.pooled]
        bounds = sweep.bounds[pools.pooled]
        unpriced = np.isnan(bounds)
        proved = np.isfinite(bounds)
        known = np.flatnonzero(~unpriced & np.isfinite(current.expected))
        missed = self.rota.record(known, (current.expected - least)[known]) * bool(unpriced.any())
        plain_least = plain.least(reduced[plain])
        at_centre = pools.least(pools.reduced(request.centre))[pools.pooled].sum()
        figures = PricingFigures(
            costs=costs,
            expected=float(current.expected.sum()) + plain_least,
            value=float(least.sum()) - missed + plain_least,
            centre_value=float(at_centre) + plain.least(plain.reduced(request.centre)),
            bound=self._bound(sweep),
            earlier_bound=-np.inf if self._earlier is None else self._bound(self._earlier),
            size=float(np.abs(least).sum()),
            oracle_error=float((least - bounds)[proved].sum()),
            priced_size=float(np.abs(least[proved]).sum()),
            blocks=len(bounds),
            priced=1.0 - float(unpriced.mean()) if len(bounds) else 1.0,
            worked=current.turns / len(bounds) if len(bounds) else 1.0,
            cost=float(pools.cost @ pools.centre) + plain.centre_cost,
            mixed=pools.mixed() + plain.mixed(),
            plans=len(pools),
            fractional=self.fractional,
        )
        return Contribution([*usages, Usage(pools.usage.total(pools.centre) + plain.centre_usage)], figures)

    def _ray_bound(self, ray: Floats, request: RayRequest) -> RayBound:
        bound = self.plain.bound(self.plain.usage.worth(ray), ray)
        if self.oracle is not None:
            cost = self._costs(ray, costless=True)
            bound += float(self.oracle.minimise(cost, self.pools.pooled, seconds=request.seconds).bound.sum())
        return RayBound(bound)
