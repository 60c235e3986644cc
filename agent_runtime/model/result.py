"""What a run tells its caller, while it goes and when it ends."""

from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

import numpy as np

from agent_runtime.model.arrays import Floats, Ints
from agent_runtime.model.errors import InputError
from agent_runtime.model.problem import Problem

RESULT_FORMAT = 1
TRACE_FORMAT = 1


@dataclass(frozen=True)
class Progress:
    """The state of a run. Figures are in the model's own sense; None is not known yet."""

    phase: str  # "starting", "relaxation" or "recovery"
    epoch: int
    seconds: float
    bound: float | None
    objective: float | None
    gap: float | None
    violation: float | None  # the relaxed point's worst on a coupling row
    slowest: tuple[tuple[str, float], ...] = ()  # up to three agents, with their seconds of computing
    notices: tuple[str, ...] = ()  # warnings and faults since the last call


def _nothing() -> Ints:
    return np.zeros(0, dtype=np.int64)


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    """The end of a run. Figures are in the model's own sense and units; None is not known.

    `status` is "solved" (the gap was met), "feasible", "infeasible", "unbounded" or "no_solution".
    `stop_reason` is "gap", "time_limit", "max_epochs", "no_improvement", "proof", "callback", "interrupted"
    or "failure". `x` is only ever a verified solution. `prices` has one entry for each coupling row, in the
    model's order: how much the objective improves for each unit that the row's limits are raised.
    """

    status: str
    stop_reason: str
    message: str | None = None  # the proof, the failure, or why there is no solution
    objective: float | None = None
    bound: float | None = None
    gap: float | None = None
    max_violation: float | None = None
    method: str
    epochs: int = 0
    seconds: float
    blocks: int | None = None
    coupling_rows: int | None = None
    found_by: str | None = None
    bound_by: str | None = None
    whole_model: bool = False  # whether recovery's last resort, HiGHS on the whole model, was used
    name: str
    maximize: bool | None = None
    target_gap: float
    primal_agents: int = 0
    dual_agents: int = 0
    simulated: bool = False
    warnings: list[str] = field(default_factory=list)
    details: dict[str, Any] = field(default_factory=dict)  # the method's own figures
    runtime: dict[str, Any] = field(default_factory=dict)  # times, restarts and message counts
    application: dict[str, Any] | None = None

    history: list[dict[str, Any]] = field(default_factory=list, repr=False)  # bound and objective over time
    x: Floats | None = field(default=None, repr=False)
    prices: Floats | None = field(default=None, repr=False)
    problem: Problem | None = field(default=None, repr=False)  # None if the run ended while it was read
    coupling: Ints = field(default_factory=_nothing, repr=False)  # the model's number of each coupling row
    column_blocks: Ints = field(default_factory=_nothing, repr=False)

    @cached_property
    def values(self) -> dict[str, float]:
        """The solution by variable name."""
        problem, x = self._solution()
        return dict(zip(problem.names, x.tolist(), strict=True))

    @cached_property
    def prices_by_name(self) -> dict[str, float]:
        """The price of each coupling row by its name; empty when there are none."""
        if self.prices is None or self.problem is None:
            return {}
        names = [self.problem.row_names[row] for row in self.coupling]
        return dict(zip(names, self.prices.tolist(), strict=True))

    def block(self, block: int | str) -> Floats:
        """The solution's values of one block's variables, in the model's order."""
        problem, x = self._solution()
        return x[self.column_blocks == problem.block_number(block)]

    def to_json(self) -> dict[str, Any]:
        """The contents of result.json."""
        shown = {item.name: getattr(self, item.name) for item in fields(self) if item.repr}
        return {"format": RESULT_FORMAT, **shown}

    def _solution(self) -> tuple[Problem, Floats]:
        if self.x is None or self.problem is None:
            raise InputError(f"the run has no solution: its status is '{self.status}'")
        return self.problem, self.x
