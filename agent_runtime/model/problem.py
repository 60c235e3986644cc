"""A mixed-integer linear program as its author wrote it."""

import json
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from agent_runtime.model import arguments
from agent_runtime.model.arguments import BoundsLike, ConstraintsLike, Labels
from agent_runtime.model.arrays import Floats, Ints, digest_of
from agent_runtime.model.block import Block
from agent_runtime.model.errors import InputError
from agent_runtime.model.import_paths import is_import_path
from agent_runtime.model.names import numbered
from agent_runtime.model.source import Source

_OF_THE_BLOCKS = ("c", "integrality", "lower", "upper", "A", "names", "blocks", "row_blocks")


class Application(Protocol):
    """Tells a solution in the terms of the user's own field.

    Any object with these two methods will do. It may also have `why_infeasible()`, whose text follows a
    proof of infeasibility, and `warnings(x)`, a list of what the user should know of a solution. With
    `search(seed)`, which yields `Discovery` records, it has the problem before the agents, unless the
    problem's numbers have been changed since it was made. The text of
    `bound_caveat()` is a warning for any bound that did not come from that search. If `switches()`
    returns `model.switches.Switches`, a run starts from the model's LP relaxation.

    Examples
    --------
    >>> from agent_runtime import Problem, solve
    >>> class Crates:
    ...     def summary(self, x):
    ...         return {"crates": int(x.sum())}
    ...
    ...     def files(self, x):
    ...         return {"crates.txt": f"{x.sum():g}"}
    >>> problem = Problem([-1, -2], integrality=1, bounds=(0, 3), blocks=[0, 1], application=Crates())
    >>> solve(problem, simulate=True).application
    {'crates': 6}
    """

    def summary(self, x: Floats) -> dict[str, Any]:
        """Give a few figures of a solution, for `Result.application` and the summary.

        Parameters
        ----------
        x : ndarray
            A verified solution, in the problem's column order.

        Returns
        -------
        dict
            Values that are fit for JSON, by name. A name may end in its unit, as `peak_kw` does.
        """

    def files(self, x: Floats) -> dict[str, str]:
        """Give the files that tell a solution, for the run folder.

        Parameters
        ----------
        x : ndarray
            A verified solution, in the problem's column order.

        Returns
        -------
        dict
            The text of each file, by its name. The report shows the one named `picture.svg`.
        """


class Problem:
    """A mixed-integer linear program, and the blocks that it falls into.

    ::

        minimise or maximise   c @ x + offset
        subject to             row_lower <= A @ x <= row_upper
                               lower <= x <= upper
                               x[j] is an integer where integrality[j]

    The first four arguments are those of `scipy.optimize.milp`. With neither `blocks` nor `row_blocks`, the
    blocks are detected when the problem is solved.

    Parameters
    ----------
    c : array_like
        The cost of each variable.
    integrality : array_like, optional
        1 for an integer variable and 0 for a continuous one, which is the default. One value stands for all.
    bounds : scipy.optimize.Bounds or (lower, upper), optional
        The variables' bounds. By default they are non-negative.
    constraints : scipy.optimize.LinearConstraint, (A, lower, upper), or a list of them, optional
        The rows, dense or sparse, which are stacked in order.
    blocks : sequence, optional
        Each column's block, as a number or a name; negative or None for no block. Rows that span blocks are
        then the coupling rows.
    row_blocks : sequence, optional
        Each row's block number, with -1 for a coupling row. Blocks may then share columns.
    maximize : bool, default False
        Whether the objective is maximised.
    offset : float, default 0
        The objective's constant.
    names, row_names, block_names : sequence of str, optional
        Distinct names for the variables, the rows and the blocks.
    oracles : mapping, optional
        From a block's number or name to the import path, "package.module:function", of its own oracle.
    name : str, default "problem"
        The problem's name in results and reports.
    application : Application, optional
        What tells a solution in the terms of its own field.

    Attributes
    ----------
    c, lower, upper, integrality : ndarray
        One entry for each variable.
    A : scipy.sparse.csr_array
        All the rows.
    row_lower, row_upper : ndarray
        One entry for each row.
    blocks, row_blocks : ndarray or None
        The block numbers that were given, with -1 for none.
    source : Source or None
        Where the blocks come from, for a problem made by `from_source`.

    Raises
    ------
    InputError
        If an argument has the wrong shape or kind, a number is NaN, or a name is repeated.

    See Also
    --------
    Problem.from_blocks : Build a problem block by block.

    Examples
    --------
    Two plants, each a block of one variable, share a limit of 4:

    >>> from agent_runtime import Problem
    >>> problem = Problem(
    ...     [3, 5], integrality=1, bounds=(0, 3), constraints=([[1, 1]], 0, 4), blocks=["north", "south"]
    ... )
    >>> problem
    <Problem 'problem': 2 variables, 1 rows>
    >>> problem.block_number("south")
    1
    """

    source: Source | None = None

    def __init__(
        self,
        c: ArrayLike,
        *,
        integrality: ArrayLike | None = None,
        bounds: BoundsLike | None = None,
        constraints: ConstraintsLike | None = None,
        blocks: Labels | None = None,
        row_blocks: Labels | None = None,
        maximize: bool = False,
        offset: float = 0.0,
        names: Sequence[str] | None = None,
        row_names: Sequence[str] | None = None,
        block_names: Sequence[str] | None = None,
        oracles: Mapping[int, str] | Mapping[str, str] | Mapping[int | str, str] | None = None,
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
        self._searched_model = self._digest() if hasattr(application, "search") else None
        self.set_blocks(blocks=blocks, row_blocks=row_blocks, block_names=block_names)
        self.oracles = {self.block_number(block): path for block, path in (oracles or {}).items()}
        for block, path in self.oracles.items():
            if not is_import_path(path):
                raise InputError(
                    f"block '{self.block_names[block]}': name its oracle as 'package.module:function', "
                    "in a module that the agents can import"
                )

    @classmethod
    def from_blocks(
        cls,
        blocks: Iterable[Block],
        *,
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
        coupling_names: Sequence[str] | None = None,
        maximize: bool = False,
        offset: float = 0.0,
        name: str = "problem",
    ) -> "Problem":
        """Join blocks under the coupling rows `lower <= sum of their usage <= upper`.

        Parameters
        ----------
        blocks : iterable of Block
            The blocks, whose variables are laid side by side in this order.
        lower, upper : array_like, optional
            The limits of each coupling row. One value stands for all, and the default is no limit.
        coupling_names : sequence of str, optional
            The names of the coupling rows.
        maximize, offset, name
            As for `Problem`.

        Returns
        -------
        Problem
            Its variables are named `block.variable`, and the coupling rows come last.

        Raises
        ------
        InputError
            If there are no blocks, or they disagree on the number of coupling rows.

        Examples
        --------
        >>> from agent_runtime import Block, Problem
        >>> vans = [Block([1], usage=[[11]], name=name, names=["on"]) for name in ("red", "blue")]
        >>> problem = Problem.from_blocks(vans, upper=20, coupling_names=["feeder"])
        >>> problem.names, problem.row_names
        (['red.on', 'blue.on'], ['feeder'])
        """
        blocks = list(blocks)
        if not blocks:
            raise InputError("the problem has no blocks")
        labels = [f"block{i}" if block.name is None else block.name for i, block in enumerate(blocks)]
        count = max(block.usage.shape[0] for block in blocks)
        usages = []
        names = []
        row_names = []
        for label, block in zip(labels, blocks, strict=True):
            if block.usage.shape[0] not in (0, count):
                raise InputError(
                    f"block '{label}' has usage of {block.usage.shape[0]} coupling rows, others of {count}"
                )
            usages.append(block.usage if block.usage.shape[0] else sparse.csr_array((count, len(block.c))))
            names += [f"{label}.{variable}" for variable in block.names]
            row_names += [f"{label}.{row}" for row in block.row_names]

        def joined(attribute: str) -> Floats:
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

    @classmethod
    def from_source(
        cls,
        source: str,
        *,
        blocks: int,
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
        coupling_names: Sequence[str] | None = None,
        maximize: bool = False,
        offset: float = 0.0,
        name: str = "problem",
        options: Mapping[str, Any] | None = None,
    ) -> "Problem":
        """Describe a problem whose blocks the agents make themselves, so that no process holds them all.

        Parameters
        ----------
        source : str
            The import path, "package.module:function", of a function that every host can import.
            `function(first, last)` returns the `Block`s from number `first` up to `last`, and the same ones
            whenever it is called. docs/sources.md has the details.
        blocks : int
            How many blocks there are.
        lower, upper : array_like, optional
            The limits of each coupling row. One of them, or `coupling_names`, must have an entry for each
            row; a single value then stands for all.
        coupling_names, maximize, offset, name
            As for `from_blocks`.
        options : mapping, optional
            Keyword arguments for the function: numbers, strings, and lists and dicts of those.

        Returns
        -------
        Problem
            It has the coupling rows' limits and names, but no variables and no matrix.

        Raises
        ------
        InputError
            If an argument has the wrong shape or kind. The function is not called here.

        Examples
        --------
        >>> from agent_runtime import Problem
        >>> Problem.from_source("depot:vehicles", blocks=1_000_000, upper=[9e5] * 24)
        <Problem 'problem': 1000000 blocks from the source 'depot:vehicles', 24 coupling rows>
        """
        if not is_import_path(source):
            raise InputError(
                f"name the source as 'package.module:function', in a module that the agents can import, "
                f"not as {source!r}"
            )
        if isinstance(blocks, bool) or not isinstance(blocks, int | np.integer) or blocks < 1:
            raise InputError(f"the source '{source}' needs `blocks`, their number, and not {blocks!r}")
        sizes = [len(arguments.as_vector(limits, "a limit")) for limits in (lower, upper)]
        rows = (max(sizes) if all(sizes) else 0) if coupling_names is None else len(coupling_names)
        # The coupling rows are checked as those of any problem, which for that has one variable.
        problem = cls(
            [0.0],
            constraints=(sparse.csr_array((rows, 1)), lower, upper),
            row_names=arguments.as_names(coupling_names, "coupling_names", rows, "coupling"),
            maximize=maximize,
            offset=offset,
            name=name,
        )
        for attribute in _OF_THE_BLOCKS:
            delattr(problem, attribute)
        problem.block_names = numbered("block", int(blocks))
        problem.source = Source(source, int(blocks), rows, problem.maximize, _plain_options(options, source))
        return problem

    if not TYPE_CHECKING:  # or any misspelt attribute would pass for typed

        def __getattr__(self, name: str) -> object:
            held = f": its blocks stay with the agents, which call {self.source}"
            raise AttributeError(f"the problem has no '{name}'{held * (name in _OF_THE_BLOCKS)}")

    def _digest(self) -> str:
        """The same for the same numbers in the same order, whatever the names and the blocks."""
        matrix = self.A
        reals = (self.c, self.lower, self.upper, self.row_lower, self.row_upper, matrix.data)
        return digest_of(
            *reals, self.integrality, matrix.indptr, matrix.indices, [self.offset, self.maximize]
        )

    def _is_searchable(self) -> bool:
        """Whether the application has a search, and no number has been changed behind its back."""
        return hasattr(self.application, "search") and self._searched_model in (None, self._digest())

    def set_blocks(
        self,
        *,
        blocks: Labels | None = None,
        row_blocks: Labels | None = None,
        block_names: Sequence[str] | None = None,
    ) -> None:
        """Replace the block structure.

        Parameters
        ----------
        blocks, row_blocks, block_names : sequence, optional
            As for `Problem`. With none of them, the blocks will be detected.

        Raises
        ------
        InputError
            If there is not one label for each column or row.
        """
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
        """Give the number of a block.

        Parameters
        ----------
        block : int or str
            Its number or its name.

        Raises
        ------
        InputError
            If the problem has no such block.
        """
        if isinstance(block, str) and block in self.block_names:
            return self.block_names.index(block)
        if isinstance(block, int | np.integer) and 0 <= block < len(self.block_names):
            return int(block)
        raise InputError(f"the problem has no block {block!r}")

    def objective(self, x: Floats) -> float:
        """The objective at `x`, in the problem's own sense, its constant included."""
        return float(self.c @ x) + self.offset

    def __repr__(self) -> str:
        if (source := self.source) is not None:
            return (
                f"<Problem '{self.name}': {source.blocks} blocks from {source}, {source.rows} coupling rows>"
            )
        return f"<Problem '{self.name}': {len(self.c)} variables, {self.A.shape[0]} rows>"

    def _check_numbers(self) -> None:
        no_floor = ", or -inf for no limit"
        no_ceiling = ", or inf for no limit"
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


def _plain_options(options: Mapping[str, Any] | None, source: str) -> dict[str, Any]:
    """A copy that can cross the wire."""
    try:
        return dict(json.loads(json.dumps(options or {})))
    except (TypeError, ValueError) as error:
        raise InputError(
            f"the options of the source '{source}' must be plain data by name: {error}"
        ) from None


def coefficient_name(problem: Problem, entry: int) -> str:
    """For a message about this entry of `A.data`."""
    row = int(np.searchsorted(problem.A.indptr, entry, side="right")) - 1
    return f"the coefficient of '{problem.names[problem.A.indices[entry]]}' in row '{problem.row_names[row]}'"
