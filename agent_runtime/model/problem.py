"""A mixed-integer linear program as its author wrote it."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from agent_runtime.model import arguments
from agent_runtime.model.arrays import Floats, Ints
from agent_runtime.model.block import Block
from agent_runtime.model.errors import InputError


class Application(Protocol):
    """Tells a solution in the terms of the user's own field.

    It may also have `why_infeasible()`, whose text follows a proof of infeasibility.
    """

    def summary(self, x: Floats) -> dict[str, Any]:
        """A few figures by name, fit for JSON."""

    def files(self, x: Floats) -> dict[str, str]:
        """The text of each file for the run folder, by file name. The picture is `picture.svg`."""


class Problem:
    """Minimise or maximise `c @ x + offset` subject to `constraints`, `bounds` and `integrality`.

    Those arguments are as in `scipy.optimize.milp`. `blocks` labels each column with its block (a number
    or a name; negative or None for no block), and rows that span blocks are then the coupling rows.
    `row_blocks` numbers the rows instead, or as well, with -1 for a coupling row; columns may then be
    shared between blocks. With neither, the blocks are detected. `oracles` maps a block's number or name
    to the import path ("package.module:function") of its own oracle.
    """

    def __init__(
        self,
        c: Any,
        *,
        integrality: Any = None,
        bounds: Any = None,
        constraints: Any = None,
        blocks: Any = None,
        row_blocks: Any = None,
        maximize: bool = False,
        offset: float = 0.0,
        names: Sequence[str] | None = None,
        row_names: Sequence[str] | None = None,
        block_names: Sequence[str] | None = None,
        oracles: Mapping[Any, str] | None = None,
        name: str = "problem",
        application: Application | None = None,
    ) -> None:
        self.c = arguments.as_vector(c, "c")
        columns = len(self.c)
        if not columns:
            raise InputError("the problem has no variables")
        self.integrality = arguments.as_integrality(integrality, columns)
        self.lower, self.upper = arguments.as_bounds(bounds, columns)
        self.A, self.row_lower, self.row_upper = arguments.as_constraints(constraints, columns)
        self.maximize = bool(maximize)
        self.offset = float(arguments.as_vector(offset, "offset", 1)[0])
        self.names = arguments.as_names(names, "names", columns, "x")
        self.row_names = arguments.as_names(row_names, "row_names", self.A.shape[0], "r")
        self.name = name
        self.application = application
        self._check_numbers()
        self.set_blocks(blocks=blocks, row_blocks=row_blocks, block_names=block_names)
        self.oracles = {self.block_number(block): path for block, path in (oracles or {}).items()}
        for block, path in self.oracles.items():
            if not isinstance(path, str) or ":" not in path or path.startswith("__main__:"):
                raise InputError(
                    f"block '{self.block_names[block]}': name its oracle as 'package.module:function', "
                    "in a module that the agents can import"
                )

    @classmethod
    def from_blocks(
        cls,
        blocks: Iterable[Block],
        *,
        lower: Any = -np.inf,
        upper: Any = np.inf,
        coupling_names: Sequence[str] | None = None,
        maximize: bool = False,
        offset: float = 0.0,
        name: str = "problem",
    ) -> "Problem":
        """Join blocks under `lower <= sum of their usage <= upper`. Variables are named `block.variable`."""
        blocks = list(blocks)
        if not blocks:
            raise InputError("the problem has no blocks")
        labels = [f"block{i}" if block.name is None else block.name for i, block in enumerate(blocks)]
        count = max(block.usage.shape[0] for block in blocks)
        usages, names, row_names = [], [], []
        for label, block in zip(labels, blocks, strict=True):
            if block.usage.shape[0] not in (0, count):
                raise InputError(
                    f"block '{label}' has usage of {block.usage.shape[0]} coupling rows, others of {count}"
                )
            usages.append(block.usage if block.usage.shape[0] else sparse.csr_array((count, len(block.c))))
            names += [f"{label}.{variable}" for variable in block.names]
            row_names += [f"{label}.{row}" for row in block.row_names]

        def joined(attribute: str) -> Any:
            return np.concatenate([getattr(block, attribute) for block in blocks])

        numbers = np.arange(len(blocks))
        return cls(
            joined("c"),
            integrality=joined("integrality"),
            bounds=(joined("lower"), joined("upper")),
            constraints=[
                (sparse.block_diag([block.A for block in blocks]), joined("row_lower"), joined("row_upper")),
                (sparse.hstack(usages), lower, upper),
            ],
            blocks=np.repeat(numbers, [len(block.c) for block in blocks]),
            row_blocks=np.repeat([*numbers, -1], [*(block.A.shape[0] for block in blocks), count]),
            maximize=maximize,
            offset=offset,
            block_names=arguments.as_names(labels, "the list of blocks", len(blocks), ""),
            names=names,
            row_names=[*row_names, *arguments.as_names(coupling_names, "coupling_names", count, "coupling")],
            oracles={i: block.oracle for i, block in enumerate(blocks) if block.oracle is not None},
            name=name,
        )

    def set_blocks(
        self, *, blocks: Any = None, row_blocks: Any = None, block_names: Sequence[str] | None = None
    ) -> None:
        """Replace the block structure. The arguments are those of the constructor."""
        self.blocks: Ints | None = None
        self.row_blocks: Ints | None = None
        labels = row_labels = None
        if blocks is not None:
            self.blocks, labels = arguments.as_labels(blocks, "blocks", len(self.c))
        if row_blocks is not None:
            self.row_blocks, row_labels = arguments.as_labels(row_blocks, "row_blocks", self.A.shape[0])
        given = [ids for ids in (self.blocks, self.row_blocks) if ids is not None]
        if len(given) == 2 and (labels or row_labels):
            raise InputError(
                "blocks and row_blocks together must be numbers from 0; name them in block_names"
            )
        count = max((int(ids.max(initial=-1)) + 1 for ids in given), default=0)
        if block_names is None:
            block_names = labels or row_labels
        if block_names is not None:
            count = max(count, len(block_names))
        self.block_names = arguments.as_names(block_names, "block_names", count, "block")

    def block_number(self, block: int | str) -> int:
        """The number of a block given by number or by name."""
        if isinstance(block, str) and block in self.block_names:
            return self.block_names.index(block)
        if isinstance(block, int | np.integer) and 0 <= block < len(self.block_names):
            return int(block)
        raise InputError(f"the problem has no block {block!r}")

    def objective(self, x: Floats) -> float:
        """The objective at `x`, in the problem's own sense, its constant included."""
        return float(self.c @ x) + self.offset

    def __repr__(self) -> str:
        return f"<Problem '{self.name}': {len(self.c)} variables, {self.A.shape[0]} rows>"

    def _check_numbers(self) -> None:
        no_floor, no_ceiling = ", or -inf for no limit", ", or inf for no limit"
        for bad, names, what, cure in (
            (~(np.abs(self.c) < arguments.INFINITE), self.names, "the cost of variable", ""),
            (~(self.lower < np.inf), self.names, "the lower bound of variable", no_floor),
            (~(self.upper > -np.inf), self.names, "the upper bound of variable", no_ceiling),
            (~(self.row_lower < np.inf), self.row_names, "the lower limit of row", no_floor),
            (~(self.row_upper > -np.inf), self.row_names, "the upper limit of row", no_ceiling),
        ):
            if bad.any():
                raise InputError(
                    f"{what} '{names[int(bad.argmax())]}' is NaN or infinite; give a number{cure}"
                )
        bad = ~(np.abs(self.A.data) < arguments.INFINITE)
        if bad.any():
            raise InputError(f"{coefficient_name(self, int(bad.argmax()))} is NaN or infinite; give a number")
        if not np.isfinite(self.offset):
            raise InputError("the objective's constant is NaN or infinite; give a number")


def coefficient_name(problem: Problem, entry: int) -> str:
    """For a message about this entry of `A.data`."""
    row = int(np.searchsorted(problem.A.indptr, entry, side="right")) - 1
    return f"the coefficient of '{problem.names[problem.A.indices[entry]]}' in row '{problem.row_names[row]}'"
