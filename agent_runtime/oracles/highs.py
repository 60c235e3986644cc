"""Any block, by HiGHS."""

import numpy as np

from agent_runtime.model.arrays import Floats
from agent_runtime.model.blockset import BlockSet
from agent_runtime.model.errors import BlockError
from agent_runtime.oracles import highs_model
from agent_runtime.oracles.box import FAR
from agent_runtime.oracles.highs_model import Status


def solve(block: BlockSet, cost: Floats, gap: float) -> tuple[Floats, float]:
    lower, upper, bounded = block.lower, block.upper, True
    for _ in range(2):
        highs = highs_model.load(
            cost, lower, upper, block.local, block.row_lower, block.row_upper, block.integer,
            mip_rel_gap=gap, mip_abs_gap=0.0, mip_heuristic_run_feasibility_jump=False,
        )  # fmt: skip
        highs.run()
        x = highs_model.solution(highs)
        if highs.getModelStatus() == Status.kOptimal and x is not None:
            x[block.integer] = np.round(x[block.integer])
            bound = highs.getInfo().mip_dual_bound if block.integer.any() else float(cost @ x)
            return x, bound if bounded else -np.inf
        lower, upper, bounded = np.maximum(lower, -FAR), np.minimum(upper, FAR), False
    raise BlockError(int(block.ids[0]), "no plan meets its rows and bounds", infeasible=True)
