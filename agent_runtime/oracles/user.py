"""A block's own oracle: a user's function, whose every answer is checked."""

import traceback
from collections import deque
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from agent_runtime.decomposition.blockset import BlockSet
from agent_runtime.model.arrays import Bools, Floats, Ints
from agent_runtime.model.errors import BlockError, InputError
from agent_runtime.model.import_paths import imported
from agent_runtime.model.verify import TOLERANCE, excess
from agent_runtime.oracles.protocol import Request

REMEMBERED = 8  # earlier plans that a claimed minimum is held against


@dataclass(frozen=True, eq=False)
class BlockView:
    """What a user's oracle is told of its block. It is the same object in every call, and read-only.

    Variables and rows are in the model's order. A row with only one variable has become a bound.
    """

    id: int  # the block's number, counting from 0 the blocks that have variables
    lower: Floats
    upper: Floats
    integrality: Bools
    A: sparse.csr_array
    row_lower: Floats
    row_upper: Floats


class UserBlocks:
    """The blocks at positions `owner`. Their functions are imported when they are first needed."""

    def __init__(self, blocks: BlockSet, owner: Ints) -> None:
        self.blocks, self.owner = blocks, owner
        self.oracles: dict[int, UserOracle] = {}

    def minimise(self, request: Request) -> None:
        """Price the chosen blocks."""
        members, places = request.select(self.owner)
        for block, place in zip(self.owner[members].tolist(), places.tolist(), strict=True):
            if block not in self.oracles:
                path = self.blocks.oracle_paths[self.blocks.oracle_of[block]]
                self.oracles[block] = UserOracle(path, _view(self.blocks, block))
            columns = slice(request.start[place], request.start[place + 1])
            request.x[columns], request.error[place] = self.oracles[block].minimise(request.cost[columns])


class UserOracle:
    """Calls `function(cost, block)`, which returns a best plan, or any plan and a bound on the minimum."""

    def __init__(self, path: str, view: BlockView) -> None:
        self.path, self.view = path, view
        self.earlier: deque[Floats] = deque(maxlen=REMEMBERED)
        try:
            self.function = imported(path)
        except InputError as error:
            raise self._error(str(error)) from error

    def minimise(self, cost: Floats) -> tuple[Floats, float]:
        """The plan, and how far the minimum may be below its cost."""
        try:
            answer = self.function(cost.copy(), self.view)
        except (Exception, SystemExit) as error:
            raise self._error(f"raised {_described(error)}") from error
        given, claimed = answer, None
        if isinstance(answer, tuple) and len(answer) == 2 and not np.isscalar(answer[0]):
            given, claimed = answer
        plan = self._checked(given)
        value = float(cost @ plan)
        bound = value if claimed is None else self._number(claimed)
        if not any(np.array_equal(plan, other) for other in self.earlier):
            self.earlier.append(plan)
        best = min(self.earlier, key=lambda other: cost @ other)
        least = float(cost @ best)
        if bound > least + TOLERANCE * float(np.abs(cost) @ np.maximum(np.abs(best), 1.0)):
            claim = "a minimum" if claimed is None else "a bound"
            raise self._error(
                f"claimed {claim} of {bound:.10g}, but one of its own plans costs {least:.10g}; it must "
                "minimise the cost that it is given, or return (plan, bound) with a true lower bound"
            )
        return plan, value - min(bound, least)

    def _number(self, claimed: Any) -> float:
        try:
            bound = float(claimed)
        except (TypeError, ValueError):
            bound = np.nan
        if np.isnan(bound):
            raise self._error(f"returned the bound {claimed!r:.60}; return a number, or -inf for no bound")
        return bound

    def _checked(self, given: Any) -> Floats:
        """The plan with exact integers, if it is one."""
        view = self.view
        try:
            plan = None if given is None else np.array(given, dtype=float)
        except (TypeError, ValueError):
            plan = None
        if plan is None or plan.shape != view.lower.shape:
            got = f"{given!r:.60}" if plan is None else f"an array of shape {plan.shape}"
            raise self._error(f"returned {got}; return {len(view.lower)} numbers, one for each variable")
        self._refuse(~np.isfinite(plan), plan, "variable", "not a finite number")
        integral = np.where(view.integrality, np.rint(plan), plan)
        self._refuse(np.abs(plan - integral) > TOLERANCE, plan, "variable", "not an integer")
        self._keep_within(integral, view.lower, view.upper, "variable")
        self._keep_within(view.A @ integral, view.row_lower, view.row_upper, "row")
        return integral

    def _keep_within(self, values: Floats, lower: Floats, upper: Floats, what: str) -> None:
        outside = excess(values, lower, upper) > TOLERANCE
        if outside.any():
            first = outside.argmax()
            self._refuse(outside, values, what, f"outside [{lower[first]:g}, {upper[first]:g}]")

    def _refuse(self, bad: Bools, values: Floats, what: str, why: str) -> None:
        if bad.any():
            first = int(bad.argmax())
            raise self._error(f"returned a plan in which {what} {first} is {values[first]:.10g}, {why}")

    def _error(self, text: str) -> BlockError:
        return BlockError(self.view.id, f"its oracle '{self.path}' {text}")


def _view(blocks: BlockSet, block: int) -> BlockView:
    columns = slice(*blocks.column_start[block : block + 2])
    rows = slice(*blocks.row_start[block : block + 2])
    view = BlockView(
        int(blocks.ids[block]),
        blocks.lower[columns].copy(),
        blocks.upper[columns].copy(),
        blocks.integer[columns].copy(),
        blocks.local[rows, columns].copy(),
        blocks.row_lower[rows].copy(),
        blocks.row_upper[rows].copy(),
    )
    view.A.sum_duplicates()
    for array in (view.lower, view.upper, view.integrality, view.A.data, view.row_lower, view.row_upper):
        array.flags.writeable = False
    return view


def _described(error: BaseException) -> str:
    """The exception, and where in the user's code it was raised."""
    frames = traceback.extract_tb(error.__traceback__)[1:]
    own = [frame for frame in frames if frame.filename == frames[0].filename]
    where = f" ({Path(own[-1].filename).name}, line {own[-1].lineno})" if own else ""
    return f"{type(error).__name__}: {error}{where}"
