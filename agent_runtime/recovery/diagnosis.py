"""Why the whole model has no optimum, in its author's names."""

from dataclasses import replace

import numpy as np

from agent_runtime.model.arrays import Floats
from agent_runtime.model.errors import BlockError, NoOptimum
from agent_runtime.model.names import listed
from agent_runtime.oracles import Oracle
from agent_runtime.oracles.highs_model import Status
from agent_runtime.recovery import milp
from agent_runtime.recovery.attempt import Attempt
from agent_runtime.recovery.milp import Milp


def check_unbounded(attempt: Attempt, model: Milp, factors: Floats) -> None:
    """Raise `NoOptimum` if there is both a ray along which the cost falls and a verified solution.

    `model` and `factors` are as `Milp.balanced` gives them.
    """
    whole = attempt.decomposition
    cone = replace(
        model.relaxed(),
        lower=np.where(np.isinf(model.lower), -1.0, 0.0),
        upper=np.where(np.isinf(model.upper), 1.0, 0.0),
        row_lower=np.where(np.isinf(model.row_lower), -np.inf, 0.0),
        row_upper=np.where(np.isinf(model.row_upper), np.inf, 0.0),
    )
    ray = milp.run(attempt, cone.load(primal_feasibility_tolerance=1e-10))
    if ray is None or model.cost @ ray >= -1e-9 * max(float(np.abs(model.cost) @ np.abs(ray)), model.unit):
        return
    if attempt.incumbent.best is None:
        x = milp.run(attempt, model.costless().load(mip_feasibility_tolerance=1e-9))
        if x is None or not attempt.offer((x * factors)[whole.columns], "whole_model"):
            return
    column = int(np.argmin(model.cost * ray))
    raise NoOptimum(
        "unbounded",
        f"the objective improves without limit as variable '{whole.problem.names[column]}' "
        f"{'rises' if ray[column] > 0 else 'falls'}; give it a bound, or add the row that should limit it",
    )


def infeasibility(attempt: Attempt, model: Milp) -> NoOptimum:
    """For a model that is proved infeasible: the rows that clash, or else the block that has no plan."""
    whole = attempt.decomposition
    highs = model.relaxed().costless().load(presolve="off")
    milp.run(attempt, highs)
    if highs.getModelStatus() == Status.kInfeasible:
        _, known, ray = highs.getDualRay()  # type: ignore[attr-defined]
        if known and np.any(ray):
            rows = np.flatnonzero(np.abs(ray) > 1e-9 * np.abs(ray).max())
            owners = whole.structure.row_block[rows]
            if np.any(owners < 0):
                names = listed([whole.problem.row_names[row] for row in rows[owners < 0]])
                return NoOptimum("infeasible", f"the blocks together cannot meet coupling row {names}")
            names = listed([whole.problem.row_names[row] for row in rows.tolist()])
            blocks = listed([whole.problem.block_names[block] for block in np.unique(owners).tolist()])
            return NoOptimum("infeasible", f"no values can meet row {names} of block {blocks}")
    try:
        Oracle(whole.blocks).minimise(np.zeros(len(whole.blocks.cost)))
    except BlockError as error:
        if not error.infeasible:
            raise
        return NoOptimum("infeasible", f"block '{whole.block_name(error.block)}' has no plan")
    names = listed([whole.row_name(row) for row in range(len(whole.lower))])
    return NoOptimum("infeasible", f"no choice of the blocks' plans meets coupling row {names}")
