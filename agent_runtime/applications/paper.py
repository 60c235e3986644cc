"""The random instances of Section IV of Fina and Hale's paper, and their binding form."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from agent_runtime.applications.draws import Draws
from agent_runtime.applications.limits import check_size
from agent_runtime.model.names import LazyNames, numbered
from agent_runtime.model.problem import Problem
from agent_runtime.settings.schema import check_fields, setting

CONTINUOUS = 3
INTEGER = 5
WIDTH = CONTINUOUS + INTEGER
REACH = 80.0


@dataclass(frozen=True)
class PaperOptions:
    """The defaults are the paper's sizes."""

    blocks: int = setting(int, 285, least=1, most=2_000_000)
    rows: int = setting(int, 30, least=1, most=10_000)
    seed: int = setting(int, 0, least=0)

    def __post_init__(self) -> None:
        check_fields(self)


def generate_paper(options: PaperOptions) -> Problem:
    """As printed. No cost or usage is negative, so the optimum is every variable at its lower bound."""
    return share_of_paper(options, range(options.blocks))[0]


def generate_binding(options: PaperOptions) -> Problem:
    """The same numbers with the costs negated, so that the blocks compete for the coupling rows."""
    return share_of_binding(options, range(options.blocks))[0]


def share_of_paper(options: PaperOptions, wanted: range) -> tuple[Problem, int]:
    """Only these blocks of `generate_paper`, and the number of all."""
    return _instance(options, wanted, 1.0, "paper"), options.blocks


def share_of_binding(options: PaperOptions, wanted: range) -> tuple[Problem, int]:
    """Likewise for `generate_binding`."""
    return _instance(options, wanted, -1.0, "paper-binding"), options.blocks


def _instance(options: PaperOptions, wanted: range, sign: float, name: str) -> Problem:
    draws = Draws(options.seed, options.blocks, wanted)
    rows = options.rows
    count = len(wanted)
    columns = count * WIDTH
    check_size(rows * columns, "blocks or rows")
    entries = np.empty((rows, columns))
    for row in entries:
        row[:] = draws.each(0, 1, WIDTH)
    matrix = sparse.csr_array(
        (
            entries.ravel(),
            np.tile(np.arange(columns, dtype=np.int32), rows),
            np.arange(rows + 1, dtype=np.int32) * columns,
        ),
        shape=(rows, columns),
    )
    limits = draws.shared(20, 120, rows)
    return Problem(
        sign * draws.each(0, 5, WIDTH),
        integrality=np.tile(np.arange(WIDTH) >= CONTINUOUS, count),
        bounds=(-REACH, REACH),
        constraints=(matrix, -np.inf, limits),
        blocks=np.repeat(np.arange(count, dtype=np.int32), WIDTH),
        row_blocks=np.full(rows, -1),
        names=LazyNames(columns, lambda i: f"x_{wanted[i // WIDTH]}_{i % WIDTH}"),
        row_names=numbered("coupling_", rows),
        block_names=LazyNames(count, lambda i: f"block{wanted[i]}"),
        name=name,
    )
