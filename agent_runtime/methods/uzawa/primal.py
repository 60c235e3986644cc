"""A primal agent of Algorithm 1. Its tick is z ← Π[z − γ(c + αz + Aᵀλ)]."""

from functools import cached_property

import numpy as np

from agent_runtime.decomposition.blockset import BlockSet
from agent_runtime.decomposition.iterate import Iterate
from agent_runtime.kernels.descent import Steps
from agent_runtime.methods.nearest import round_nearest
from agent_runtime.methods.protocol import Contribution, Directive, PrimalWork, Usage, expect
from agent_runtime.methods.uzawa.hulls import Hulls
from agent_runtime.methods.uzawa.measure import extent, extreme
from agent_runtime.methods.uzawa.payloads import (
    BoundFigures,
    DescentFigures,
    DescentRequest,
    ExtentRequest,
    ExtremeRequest,
)
from agent_runtime.oracles import Oracle
from agent_runtime.settings import Settings


class Descent(PrimalWork):
    """Epochs are "descend" (the algorithm), and "extent" and "extreme" (the survey before it)."""

    def __init__(self, blocks: BlockSet, settings: Settings, start: Iterate | None) -> None:
        self._blocks = blocks
        self._start = start
        self._oracle = Oracle(blocks)
        self._is_box = bool(blocks.plain.all())  # so that clipping is the whole projection
        self._rows = blocks.usage.shape[0]
        self._reduced_cost = blocks.cost.copy()  # at the prices of the last "descend" epoch
        self._answer = Contribution()  # to an epoch of the survey

    @cached_property
    def _hulls(self) -> Hulls:
        """They hold z, put at z(0) on first use: only the survey shows that each block has a best plan."""
        start = self._start or self._cold_start()
        self._start = None  # the hulls have their own copy
        return Hulls(self._blocks, self._oracle, start)

    @cached_property
    def _steps(self) -> Steps:
        return Steps(self._blocks, self._hulls.point, self._reduced_cost)

    def tick(self, directive: Directive, number: int) -> float:
        """One step of projected descent, or all the work of an epoch of the survey."""
        request = directive.data
        if isinstance(request, DescentRequest):
            if number == 0:
                self._steps.begin(directive.prices, request.alpha, request.gamma)
            self._steps.descend(self._is_box)
            if not self._is_box:
                self._hulls.project(self._hulls.point)
        elif isinstance(request, ExtremeRequest):
            cost = directive.prices @ self._blocks.usage
            self._answer = Contribution(data=extreme(self._blocks, self._oracle, cost))
        else:
            with_usage = expect(ExtentRequest, request).with_usage
            self._answer = Contribution(data=extent(self._blocks, self._oracle, with_usage=with_usage))
        return 1.0

    def contribute(self, directive: Directive) -> Contribution:
        """Az, with the figures that were asked for."""
        request = directive.data
        if not isinstance(request, DescentRequest):
            return self._answer
        usage = np.empty(self._rows)
        figures = DescentFigures(*self._steps.finish(usage))
        if request.with_bound:
            blocks = self._blocks
            least = float(self._oracle.minimise(self._reduced_cost).bound.sum())
            rounded = np.zeros(0)
            if request.with_rounding:
                rounded = blocks.usage @ round_nearest(blocks, self._hulls.point)
            figures = BoundFigures(figures.squared_move, figures.cost, least, rounded)
        return Contribution([Usage(usage)], figures)

    def iterate(self) -> Iterate:
        """z, as plans and weights."""
        return self._hulls.iterate(self._reduced_cost)

    def _cold_start(self) -> Iterate:
        """The origin for plain columns, which the hulls clip to their bounds, and else the cheapest plan."""
        blocks = self._blocks
        x = np.zeros(len(blocks.cost))
        if not self._is_box:
            x = np.where(blocks.plain, x, self._oracle.minimise(blocks.cost).x)
        return Iterate.of(x, len(blocks))
