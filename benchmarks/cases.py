"""The instances of the comparison, and the target for each."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from agent_runtime import Problem, generate, read
from agent_runtime.formats.dec import write_dec
from agent_runtime.formats.mps import write_mps
from agent_runtime.model.structure import structure_of


@dataclass(frozen=True)
class Case:
    """The product should reach `gap` in 1 / `ratio` of the fastest peer's time."""

    name: str
    ratio: float
    family: str | None = None
    options: dict[str, Any] = field(default_factory=dict)
    file: str | None = None  # under the data folder
    from_shuffled_mps: bool = False  # otherwise the product generates the problem, or reads its own file
    gap: float = 1e-3
    time_limit: float = 120.0  # the product's
    quick: bool = False


V2G = {"v2g": True}
CASES = [
    Case("charging-1000", 5, "ev", {"vehicles": 1000}, from_shuffled_mps=True, quick=True),
    Case("v2g-1000", 20, "ev", {"vehicles": 1000} | V2G, from_shuffled_mps=True),
    Case("charging-10000", 20, "ev", {"vehicles": 10_000}, from_shuffled_mps=True),
    Case("v2g-10000", 20, "ev", {"vehicles": 10_000} | V2G),
    Case("paper-binding-20000", 20, "paper-binding", {"blocks": 20_000}),
    Case("c201600", 2, file="assignment/c201600", quick=True),
    Case("d201600", 2, file="assignment/d201600"),
    Case("e201600", 2, file="assignment/e201600"),
    Case("retail4", 5, file="decomposed/retail4.mps"),
    Case("retail27", 5, file="decomposed/retail27.mps"),
    Case("robots-100", 1, "robots", {"robots": 100}),
    Case("ca", 3, file="unit-commitment/ca_2014-09-01_reserves_3.json", time_limit=300),
    Case("rts_gmlc", 1, file="unit-commitment/rts_gmlc_2020-07-06.json", time_limit=60),
    Case("ferc", 1, file="unit-commitment/ferc_2015-01-01_hw.json", gap=5e-3, time_limit=600),
]


@dataclass(frozen=True)
class Instance:
    problem: Problem
    model: Path  # MPS, with a .dec beside it: what the peers read
    input: Path  # what the product is given


def prepare(case: Case, seed: int, data: Path, folder: Path) -> Instance:
    """Write the instance's files into `folder`."""
    folder.mkdir(parents=True, exist_ok=True)
    model = own = folder / "model.mps"
    if case.file is not None:
        own = data / case.file
        problem = read(own)
        model = own if own.suffix == ".mps" else model
    else:
        assert case.family is not None
        problem = generate(case.family, seed=seed, **case.options)
        if case.from_shuffled_mps:
            problem = shuffled(problem, seed)
        else:
            own = write_config(
                folder / "run.toml", problem={"family": case.family, "seed": seed, **case.options}
            )
    if model.parent == folder:
        write_mps(problem, model)
        write_dec(problem, structure_of(problem), model.with_suffix(".dec"))
    return Instance(problem, model, own)


def write_config(path: Path, **tables: dict[str, Any]) -> Path:
    path.write_text(tomli_w.dumps(tables))
    return path


def shuffled(problem: Problem, seed: int) -> Problem:
    """Rows and columns in a random order, with names that say nothing."""
    rng, structure = np.random.default_rng(seed), structure_of(problem)
    rows, columns = rng.permutation(problem.A.shape[0]), rng.permutation(len(problem.c))
    return Problem(
        problem.c[columns],
        integrality=problem.integrality[columns],
        bounds=(problem.lower[columns], problem.upper[columns]),
        constraints=(problem.A[rows][:, columns], problem.row_lower[rows], problem.row_upper[rows]),
        row_blocks=structure.row_block[rows],
        maximize=problem.maximize,
        offset=problem.offset,
    )
