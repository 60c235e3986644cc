"""Call a problem's source, and check what it returns."""

import copy
from collections.abc import Iterable

import numpy as np
from scipy import sparse

from agent_runtime.model.arrays import Floats
from agent_runtime.model.block import Block
from agent_runtime.model.errors import InputError
from agent_runtime.model.import_paths import imported
from agent_runtime.model.names import LazyNames, Numbered, chained
from agent_runtime.model.problem import Problem
from agent_runtime.model.source import Source, pieces


def build(source: Source, wanted: range) -> Problem:
    """These blocks, in the form that `Problem.from_blocks` gives. The coupling rows have no limits.

    Raises `InputError`, which names the source, for whatever goes wrong in it.
    """
    try:
        function = imported(source.path)
    except InputError as error:
        raise InputError(f"{source} {error}") from error
    call = f"{source}, asked for blocks {wanted.start} up to {wanted.stop},"
    try:
        made = function(wanted.start, wanted.stop, **source.options)
        if isinstance(made, Iterable):
            made = list(made)
    except (Exception, SystemExit) as error:
        raise InputError(f"{call} failed: {type(error).__name__}: {error}") from error
    try:
        problem = made if isinstance(made, Problem) else _joined(made, wanted, source.rows)
        _check_form(problem, len(wanted), source.rows)
    except InputError as error:
        raise InputError(f"{call} {error}") from None
    problem = copy.copy(problem)
    _name_apart(problem, wanted)
    problem.maximize = source.maximize
    problem.offset = 0.0
    own = slice(problem.A.shape[0] - source.rows)
    problem.row_lower = np.append(problem.row_lower[own], np.full(source.rows, -np.inf))
    problem.row_upper = np.append(problem.row_upper[own], np.full(source.rows, np.inf))
    return problem


def gathered(problem: Problem) -> Problem:
    """The problem with all of its blocks in this process; `problem` itself if it has no source."""
    if problem.source is None:
        return problem
    source = problem.source
    parts = [build(source, wanted) for wanted in pieces(0, source.blocks)]
    firsts = [wanted.start for wanted in pieces(0, source.blocks)]
    heights = [part.A.shape[0] - source.rows for part in parts]
    own = [(part, slice(height)) for part, height in zip(parts, heights, strict=True)]

    def columns(name: str) -> Floats:
        return np.concatenate([getattr(part, name) for part in parts])

    def own_rows(name: str) -> Floats:
        return np.concatenate([getattr(part, name)[rows] for part, rows in own])

    local = sparse.block_diag([part.A[rows] for part, rows in own], format="csr")
    usage = sparse.hstack([part.A[rows.stop :] for part, rows in own], format="csr")
    blocks = columns("blocks") + np.repeat(firsts, [len(part.c) for part in parts])
    row_blocks = own_rows("row_blocks") + np.repeat(firsts, heights)
    return Problem(
        columns("c"),
        integrality=columns("integrality"),
        bounds=(columns("lower"), columns("upper")),
        constraints=[
            (local, own_rows("row_lower"), own_rows("row_upper")),
            (usage, problem.row_lower, problem.row_upper),
        ],
        blocks=blocks.astype(np.int32),
        row_blocks=np.append(row_blocks, np.full(source.rows, -1)).astype(np.int32),
        maximize=problem.maximize,
        offset=problem.offset,
        names=chained([(part.names, len(part.c)) for part in parts]),
        row_names=chained(
            [*((part.row_names, rows.stop) for part, rows in own), (problem.row_names, source.rows)]
        ),
        block_names=[name for part in parts for name in part.block_names],
        oracles={
            first + block: path
            for part, first in zip(parts, firsts, strict=True)
            for block, path in part.oracles.items()
        },
        name=problem.name,
    )


def _name_apart(problem: Problem, wanted: range) -> None:
    """Default names count from 0 in every piece, so they get their block's, as in `Problem.from_blocks`."""
    if isinstance(problem.block_names, Numbered):
        problem.block_names = LazyNames(len(wanted), lambda block: f"block{wanted[block]}")
    labels = problem.block_names
    column_block = problem.blocks
    row_block = problem.row_blocks
    assert column_block is not None and row_block is not None
    if isinstance(problem.names, Numbered):
        place = np.arange(len(column_block)) - column_block.searchsorted(column_block)
        problem.names = LazyNames(len(place), lambda i: f"{labels[column_block[i]]}.x{place[i]}")
    if isinstance(problem.row_names, Numbered):
        order = np.argsort(row_block, kind="stable")
        rank = np.argsort(order) - row_block[order].searchsorted(row_block)
        problem.row_names = LazyNames(
            len(rank),
            lambda i: f"{labels[row_block[i]]}.r{rank[i]}" if row_block[i] >= 0 else f"coupling{rank[i]}",
        )


def _joined(blocks: object, wanted: range, rows: int) -> Problem:
    if not isinstance(blocks, list) or not all(isinstance(block, Block) for block in blocks):
        raise InputError("returned something other than a list of Blocks")
    if len(blocks) != len(wanted):
        raise InputError(f"returned {len(blocks)} blocks; return {len(wanted)}")
    named = []
    for number, block in zip(wanted, blocks, strict=True):
        if block.usage.shape[0] not in (0, rows):
            raise InputError(
                f"gave block {number} usage of {block.usage.shape[0]} coupling rows, but the problem's "
                f"`lower` and `upper` have limits for {rows}"
            )
        named.append(copy.copy(block))
        named[-1].name = f"block{number}" if block.name is None else block.name
        if not block.usage.shape[0]:
            named[-1].usage = type(block.usage)((rows, len(block.c)))
    try:
        return Problem.from_blocks(named)
    except InputError as error:
        raise InputError(f"returned blocks that cannot be used: {error}") from None


def _check_form(problem: Problem, blocks: int, rows: int) -> None:
    if problem.source is not None or problem.blocks is None or problem.row_blocks is None:
        raise InputError("returned a Problem without both `blocks` and `row_blocks`")
    if len(problem.block_names) != blocks:
        raise InputError(f"returned {len(problem.block_names)} blocks; return {blocks}")
    coupling = problem.row_blocks < 0
    if coupling.sum() != rows or coupling[: len(coupling) - rows].any():
        raise InputError(f"returned {coupling.sum()} coupling rows; return {rows}, after all other rows")
    steps = np.diff(problem.blocks, prepend=-1, append=blocks)
    if steps[0] != 1 or steps[-1] != 1 or ((steps < 0) | (steps > 1)).any():
        raise InputError("returned a Problem whose variables are not all in blocks, one block after another")
