"""The problem as the agents see it, and the way back to the original.

The transformation minimises, sorts columns and rows by block, turns rows of one variable into bounds, gives
each block its own copy of a shared variable (tied by a coupling row), makes each column in no block a block
of its own, and drops coupling rows that cannot be broken. Before that, big-Ms are shrunk and the blocks'
tiny rows are multiplied up. A model that is already in block order shares its
arrays with its decomposition, so neither's may be written to.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from agent_runtime.decomposition import conditioning, magnitudes, scaling, tighten
from agent_runtime.decomposition.blockset import BlockSet
from agent_runtime.decomposition.detect import detect_blocks
from agent_runtime.kernels.ordering import order_by
from agent_runtime.model.arrays import Floats, Ints, as_slice, rows_of, starts_of
from agent_runtime.model.errors import NoOptimum
from agent_runtime.model.names import Numbered, listed
from agent_runtime.model.problem import Problem
from agent_runtime.model.status import Status
from agent_runtime.model.structure import Structure, structure_of
from agent_runtime.model.verify import TOLERANCE, excess


@dataclass(frozen=True, eq=False)
class Decomposition:
    """Minimise `blocks.cost @ x + offset` with `lower <= blocks.usage @ x <= upper`, over the blocks."""

    problem: Problem
    structure: Structure
    blocks: BlockSet
    lower: Floats
    upper: Floats
    columns: Ints  # the original column of each column; copies repeat it
    rows: Ints  # the original row of each coupling row; -1 - column for one that ties a copy of a column
    labels: Ints  # the problem's number of each block; -1 for a column in no block
    small_limits: conditioning.SmallLimits

    @property
    def sign(self) -> float:
        """Times a minimised value, this gives the value in the problem's own sense."""
        return -1.0 if self.problem.maximize else 1.0

    @property
    def offset(self) -> float:
        """The constant of the minimised objective."""
        return self.sign * self.problem.offset

    @cached_property
    def integral_objective(self) -> bool:
        """Whether `blocks.cost @ x` is an integer at every solution."""
        cost = self.blocks.cost
        return bool(np.all((cost == 0) | (self.blocks.integer & (cost == np.round(cost)))))

    @cached_property
    def _in_order(self) -> bool:
        return isinstance(as_slice(self.columns), slice)

    def restore(self, x: Floats) -> Floats:
        """The original problem's point for `x`, which may be `x` itself. The inverse is `[self.columns]`."""
        if self._in_order:
            return x
        original = np.empty(len(self.problem.c))
        original[self.columns] = x
        return original

    def row_name(self, row: int) -> str:
        """The name of a coupling row."""
        source = int(self.rows[row])
        return (
            self.problem.row_names[source] if source >= 0 else f"copies of {self.problem.names[-1 - source]}"
        )

    def block_name(self, block: int) -> str:
        """The name of a block, or of the column that stands alone in it."""
        if self.labels[block] >= 0:
            return self.problem.block_names[self.labels[block]]
        return self._first_variable(block)

    def block_hint(self, block: int) -> str:
        """Words that let the model's author find a block that has only a number, to end a message with."""
        if (
            self.labels[block] < 0
            or not isinstance(self.problem.block_names, Numbered)
            or not len(self.columns)
        ):
            return ""
        return f"; it holds the variable '{self._first_variable(block)}'"

    def _first_variable(self, block: int) -> str:
        return self.problem.names[self.columns[self.blocks.column_start[block]]]


@dataclass(frozen=True, eq=False)
class _ColumnOrder:
    """The columns sorted by block. Before sorting, the copies of shared columns follow the originals."""

    place: Ints  # of each original and copy, after sorting
    columns: Ints  # the original column at each place
    widths: Ints  # the number of columns under each label: the problem's blocks, then each column in no block


def decompose(problem: Problem, *, keep_big_ms: bool = False) -> Decomposition:
    """Transform the problem as this module describes, after detecting its blocks if it has none.

    `keep_big_ms` is for a problem that is only some of a model's blocks.

    Raises
    ------
    InputError
        For a coefficient of a size that HiGHS cannot be trusted with.
    NoOptimum
        Where the bounds alone prove the problem infeasible.
    """
    original = problem
    scaled = scaling.scale(conditioning.constraints_of(problem))
    if scaled.big_m and not keep_big_ms:
        problem = conditioning.without_big_ms(original)
        scaled = scaling.scale(conditioning.constraints_of(problem))
    magnitudes.check_coefficients(problem)
    if not keep_big_ms:
        conditioning.warn_of_big_m(problem, scaled)
    if problem.blocks is None and problem.row_blocks is None:
        row_blocks = detect_blocks(problem)
        original.set_blocks(row_blocks=row_blocks)
        if problem is not original:
            problem.set_blocks(row_blocks=row_blocks)
    structure = structure_of(problem)
    small_limits = conditioning.SmallLimits(problem, scaled)
    ours = (structure.row_block >= 0) & ~np.isin(structure.row_block, list(problem.oracles))
    problem = conditioning.with_lifted_rows(problem, scaled, ours)
    lower, upper = implied_bounds(problem, structure, scaled.columns)
    order = _sort_columns(problem, structure)
    sorting = as_slice(order.columns)
    labels = np.flatnonzero(order.widths)

    local_rows = np.flatnonzero((structure.row_block >= 0) & (np.diff(problem.A.indptr) > 1))
    local_rows = local_rows[order_by(structure.row_block[local_rows])]
    heights = np.bincount(structure.row_block[local_rows], minlength=len(order.widths))
    local = _local_matrix(problem, structure, local_rows, order.place)
    usage, rows, row_lower, row_upper = _coupling(problem, structure, lower, upper, order.place)

    paths = sorted(set(problem.oracles.values()))
    oracle_of = np.full(len(order.widths), -1, dtype=np.int32)
    for block, path in problem.oracles.items():
        oracle_of[block] = paths.index(path)
    blocks = BlockSet(
        ids=np.arange(len(labels)),
        column_start=starts_of(order.widths[labels]),
        row_start=starts_of(heights[labels]),
        cost=_minimised_cost(problem, order),
        lower=lower[sorting],
        upper=upper[sorting],
        integer=problem.integrality[sorting],
        local=local,
        row_lower=problem.row_lower[as_slice(local_rows)],
        row_upper=problem.row_upper[as_slice(local_rows)],
        usage=usage,
        oracle_paths=paths,
        oracle_of=oracle_of[labels],
    )
    labels = np.where(labels < len(problem.block_names), labels, -1)
    return Decomposition(
        original, structure, blocks, row_lower, row_upper, order.columns, rows, labels, small_limits
    )


def _sort_columns(problem: Problem, structure: Structure) -> _ColumnOrder:
    named = len(problem.block_names)
    label = np.concatenate([structure.column_block, structure.shared_blocks.astype(np.int32)])
    alone = label < 0
    label[alone] = named + np.arange(alone.sum())
    index_type = np.int32 if max(len(label), problem.A.nnz) < 2**30 else np.int64
    order = order_by(label).astype(index_type)
    place = np.empty_like(order)
    place[order] = np.arange(len(order), dtype=index_type)
    originals = np.arange(len(problem.c), dtype=index_type)
    columns = np.concatenate([originals, structure.shared_columns.astype(index_type)])[order]
    return _ColumnOrder(place, columns, np.bincount(label, minlength=named))


def _minimised_cost(problem: Problem, order: _ColumnOrder) -> Floats:
    """The sorted columns' costs. A copy costs nothing, as its original pays."""
    cost = problem.c[as_slice(order.columns)]
    copies = order.place[len(problem.c) :]
    if problem.maximize or len(copies):
        cost = cost * (-1.0 if problem.maximize else 1.0)  # a new array, so the problem's own is not written
        cost[copies] = 0.0
    return cost


def implied_bounds(problem: Problem, structure: Structure, units: Floats) -> tuple[Floats, Floats]:
    """The columns' bounds, with all that single rows imply, and finite wherever the rows allow."""
    _check_row_limits(problem)
    lower = problem.lower.copy()
    upper = problem.upper.copy()
    single = np.flatnonzero((structure.row_block >= 0) & (np.diff(problem.A.indptr) == 1))
    tighten.apply_single_rows(
        problem.A[single], problem.row_lower[single], problem.row_upper[single], lower, upper
    )
    tighten.round_inward(lower, upper, problem.integrality)
    _check_bounds(problem, structure, lower, upper)

    given_lower = np.minimum(lower, upper)
    given_upper = upper.copy()
    tighten.close_open_bounds(problem.A, problem.row_lower, problem.row_upper, lower, upper, units)
    tighten.round_inward(lower, upper, problem.integrality)
    # Implied bounds that cross mean infeasibility, which the agents prove with the rows' names. A user's
    # oracle knows nothing of implied bounds.
    keep = (lower > upper) | np.isin(structure.column_block, list(problem.oracles))
    lower[keep] = given_lower[keep]
    upper[keep] = given_upper[keep]
    unchanged = np.array_equal(lower, problem.lower) and np.array_equal(upper, problem.upper)
    return (problem.lower, problem.upper) if unchanged else (lower, upper)


def _check_row_limits(problem: Problem) -> None:
    """Raise `NoOptimum` for a row whose limits cross, or an empty row whose limits exclude 0."""
    crossed = problem.row_lower > problem.row_upper + TOLERANCE
    excludes_zero = (problem.row_lower > TOLERANCE) | (problem.row_upper < -TOLERANCE)
    broken = crossed | ((np.diff(problem.A.indptr) == 0) & excludes_zero)
    if broken.any():
        names = [problem.row_names[row] for row in np.flatnonzero(broken).tolist()]
        raise NoOptimum(Status.INFEASIBLE, f"no values can meet the limits of row {listed(names)}")


def _check_bounds(problem: Problem, structure: Structure, lower: Floats, upper: Floats) -> None:
    """Raise `NoOptimum` for a column whose bounds cross."""
    crossed = np.flatnonzero(lower > upper + tighten.PARAMETERS.crossing * np.maximum(np.abs(lower), 1.0))
    if len(crossed):
        column = int(crossed[0])
        block = structure.column_block[column]
        where = f" of block '{problem.block_names[block]}'" if block >= 0 else ""
        raise NoOptimum(
            Status.INFEASIBLE,
            f"variable '{problem.names[column]}'{where} must be at least {lower[column]:g} "
            f"and at most {upper[column]:g}",
        )


def _local_matrix(problem: Problem, structure: Structure, rows: Ints, place: Ints) -> sparse.csr_array:
    """These rows over the sorted columns, each with its own block's copies of shared columns."""
    if not len(structure.shared_columns):
        return _placed(rows_of(problem.A, as_slice(rows)), place)
    local = problem.A[rows]
    indices = local.indices
    count = len(problem.block_names)
    entry_block = np.repeat(structure.row_block[rows], np.diff(local.indptr))
    foreign = structure.column_block[indices] != entry_block
    keys = structure.shared_columns * count + structure.shared_blocks
    wanted = indices[foreign].astype(np.int64) * count + entry_block[foreign]
    indices[foreign] = len(problem.c) + np.searchsorted(keys, wanted)
    return _placed(local, place)


def _placed(matrix: sparse.csr_array, place: Ints) -> sparse.csr_array:
    """The same rows with each column moved to its place."""
    if len(place) == matrix.shape[1] and isinstance(as_slice(place), slice):
        return matrix
    indptr = matrix.indptr.astype(place.dtype, copy=False)
    moved = sparse.csr_array(
        (matrix.data.copy(), place[matrix.indices], indptr), (matrix.shape[0], len(place))
    )
    moved.sort_indices()
    return moved


def _coupling(
    problem: Problem, structure: Structure, lower: Floats, upper: Floats, place: Ints
) -> tuple[sparse.csr_array, Ints, Floats, Floats]:
    """The coupling rows that can bind, then the rows that tie copies: matrix, sources and limits."""
    rows = np.flatnonzero(structure.row_block < 0)
    matrix = rows_of(problem.A, as_slice(rows))
    row_lower = problem.row_lower[rows]
    row_upper = problem.row_upper[rows]
    least, most = tighten.activity_range(matrix, lower, upper)
    nearest_reachable = np.clip(np.clip(0.0, row_lower, row_upper), least, most)
    short = excess(nearest_reachable, row_lower, row_upper) > TOLERANCE
    if short.any():
        names = [problem.row_names[row] for row in rows[short]]
        raise NoOptimum(Status.INFEASIBLE, f"the variables' bounds cannot meet coupling row {listed(names)}")
    binding = ((least < row_lower) | (most > row_upper)) & (least < most)
    if not binding.all():
        rows = rows[binding]
        matrix = matrix[np.flatnonzero(binding)]
    usage = _placed(matrix, place)
    shared = structure.shared_columns
    if len(shared):
        ends = np.column_stack([shared, len(problem.c) + np.arange(len(shared))]).ravel()
        ties = sparse.csr_array((np.tile([1.0, -1.0], len(shared)), ends, np.arange(0, len(ends) + 1, 2)))
        usage = sparse.vstack([usage, _placed(ties, place)], format="csr")
    zeros = np.zeros(len(shared))
    return (
        usage,
        np.concatenate([rows, -1 - shared]),
        np.concatenate([row_lower[binding], zeros]),
        np.concatenate([row_upper[binding], zeros]),
    )
