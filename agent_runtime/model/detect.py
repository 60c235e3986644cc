"""Find the blocks of a model that came without them."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from agent_runtime.model.arrays import Ints
from agent_runtime.model.problem import Problem


def detect_blocks(problem: Problem) -> Ints:
    """A block number for each row, -1 for a coupling row."""
    graph = sparse.block_array([[None, problem.A], [problem.A.T, None]])
    labels = connected_components(graph, directed=False)[1][: problem.A.shape[0]]
    return np.unique(labels, return_inverse=True)[1]
