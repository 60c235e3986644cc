"""Small models cut from the core: over its plans, or over some of its original variables."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from agent_runtime.model.arrays import Bools, Floats, Ints
from agent_runtime.recovery.core import Core
from agent_runtime.recovery.milp import Milp


@dataclass(frozen=True, eq=False)
class Restriction:
    """A model whose first rows are the coupling rows, and the way from its points to the core's."""

    model: Milp
    start: Floats  # the point that it was cut around
    point: Callable[[Floats], Floats]


def over_plans(core: Core, x: Floats, current: Ints, others: Ints, plain: Ints) -> Restriction:
    """Blocks may switch from their `current` plans to `others`, and these `plain` columns are free."""
    blocks, pool = core.blocks, core.pool
    left = current[pool.block[others]]
    _, row, counts = np.unique(pool.block[others], return_inverse=True, return_counts=True)
    count, width = len(others), len(others) + len(plain)
    at_most_one = sparse.csr_array((np.ones(count), (row, np.arange(count))), (len(counts), width))
    at_most_one = at_most_one[np.flatnonzero(counts > 1)]
    usage = sparse.hstack([(pool.usage[others] - pool.usage[left]).T, blocks.usage[:, plain]], format="csr")
    fixed = x.copy()
    fixed[plain] = 0.0
    used = blocks.usage @ fixed
    model = Milp(
        cost=np.concatenate([pool.cost[others] - pool.cost[left], blocks.cost[plain]]),
        lower=np.concatenate([np.zeros(count), blocks.lower[plain]]),
        upper=np.concatenate([np.ones(count), blocks.upper[plain]]),
        matrix=sparse.vstack([usage, at_most_one], format="csr"),
        row_lower=np.concatenate([core.lower - used, np.full(at_most_one.shape[0], -np.inf)]),
        row_upper=np.concatenate([core.upper - used, np.ones(at_most_one.shape[0])]),
        integer=np.concatenate([np.ones(count, dtype=bool), blocks.integer[plain]]),
        offset=core.cost_of(fixed),
        unit=core.attempt.decomposition.cost_unit,
    )

    def point(values: Floats) -> Floats:
        chosen, free, taken = current.copy(), x.copy(), others[values[:count] > 0.5]
        chosen[pool.block[taken]] = taken
        free[plain] = values[count:]
        return pool.point(chosen, free)

    return Restriction(model, np.concatenate([np.zeros(count), x[plain]]), point)


def over_columns(core: Core, x: Floats, free: Bools) -> Restriction:
    """The `free` columns may take any values that the model allows; the others stay as in `x`."""
    blocks, columns = core.blocks, np.flatnonzero(free)
    fixed = np.where(free, 0.0, x)
    matrix = core.matrix[:, columns].tocsr()
    touched = np.diff(matrix.indptr) > 0
    touched[: len(core.lower)] = True
    rows = np.flatnonzero(touched)
    used = (core.matrix @ fixed)[rows]
    model = Milp(
        cost=blocks.cost[columns],
        lower=blocks.lower[columns],
        upper=blocks.upper[columns],
        matrix=matrix[rows],
        row_lower=np.concatenate([core.lower, blocks.row_lower])[rows] - used,
        row_upper=np.concatenate([core.upper, blocks.row_upper])[rows] - used,
        integer=blocks.integer[columns],
        offset=core.cost_of(fixed),
        unit=core.attempt.decomposition.cost_unit,
    )

    def point(values: Floats) -> Floats:
        moved = fixed.copy()
        moved[columns] = values
        return moved

    return Restriction(model, x[columns], point)
