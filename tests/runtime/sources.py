"""Sources of blocks, which the agents import."""

import os
from pathlib import Path

import numpy as np

from agent_runtime import Block, Problem

ROWS = 3


def crate(number: int, seed: int = 0, **changes) -> Block:
    """Two or three of five items, and a filler that needs the first of them."""
    rng = np.random.default_rng([seed, number])
    rows = [[1, 1, 1, 1, 1, 0], [-4, 0, 0, 0, 0, 1]], [2, -np.inf], [3, 0]
    given = {
        "usage": rng.uniform(0, 1, (ROWS, 6)),
        "integrality": [1] * 5 + [0],
        "bounds": (0, [1] * 5 + [2]),
        "constraints": rows,
    }
    return Block(rng.uniform(1, 9, 6), **given | changes)


def crates(first: int, last: int, seed: int = 0, log: str | None = None) -> list[Block]:
    if log is not None:
        with Path(log).open("a") as file:
            print(os.getpid(), file=file)
    return [crate(number, seed) for number in range(first, last)]


def nameless(first: int, last: int) -> Problem:
    named = Problem.from_blocks(crates(first, last))
    return Problem(
        named.c,
        integrality=named.integrality,
        bounds=(named.lower, named.upper),
        constraints=(named.A, named.row_lower, named.row_upper),
        blocks=named.blocks,
        row_blocks=named.row_blocks,
    )


def failing(first, last):
    raise OSError("the database is down")


def short(first, last):
    return crates(first, last - 1)


def too_many_rows(first, last):
    return [crate(number, usage=np.ones((ROWS + 1, 6))) for number in range(first, last)]


def no_blocks(first, last):
    return {"first": first}


def unseeded(first, last):
    return crates(first, last, seed=int.from_bytes(os.urandom(4)))


def impossible(first, last):
    return [crate(number, constraints=([[2, 2, 0, 0, 0, 0]], 1, 1)) for number in range(first, last)]


def loners(first: int, last: int) -> list[Block]:
    return [crate(number, usage=None) for number in range(first, last)]
