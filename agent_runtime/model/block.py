"""One block, for building a problem block by block."""

from collections.abc import Sequence
from typing import Any

from scipy import sparse

from agent_runtime.model import arguments
from agent_runtime.model.errors import InputError


class Block:
    """A vehicle, task, robot or generator: its costs, its own constraints, and its use of the shared limits.

    `c`, `integrality`, `bounds` and `constraints` are as in `scipy.optimize.milp`. `usage` has a row for
    each coupling row and a column for each of this block's variables. `oracle` is the import path
    ("package.module:function") of a function that minimises a linear cost over the block.
    """

    def __init__(
        self,
        c: Any,
        *,
        usage: Any = None,
        integrality: Any = None,
        bounds: Any = None,
        constraints: Any = None,
        name: str | None = None,
        names: Sequence[str] | None = None,
        row_names: Sequence[str] | None = None,
        oracle: str | None = None,
    ) -> None:
        self.name = name
        self.oracle = oracle
        try:
            self.c = arguments.as_vector(c, "c")
            size = len(self.c)
            self.usage = arguments.as_matrix(
                sparse.csr_array((0, size)) if usage is None else usage, "usage", size
            )
            self.integrality = arguments.as_integrality(integrality, size)
            self.lower, self.upper = arguments.as_bounds(bounds, size)
            self.A, self.row_lower, self.row_upper = arguments.as_constraints(constraints, size)
            self.names = arguments.as_names(names, "names", size, "x")
            self.row_names = arguments.as_names(row_names, "row_names", self.A.shape[0], "r")
        except InputError as error:
            raise InputError(f"block '{name}': {error}" if name else str(error)) from None
