"""Solutions by HiGHS on the whole model, and the files that an application makes of them."""

import csv
import io
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from agent_runtime.model.problem import Problem
from agent_runtime.model.verify import verify

EXAMPLES = Path(__file__).resolve().parents[2] / "configs" / "data"


def solution(problem: Problem, gap: float = 1e-6) -> np.ndarray:
    """A verified solution."""
    found = milp(
        -problem.c if problem.maximize else problem.c,
        integrality=problem.integrality,
        bounds=Bounds(problem.lower, problem.upper),
        constraints=LinearConstraint(problem.A, problem.row_lower, problem.row_upper),
        options={"mip_rel_gap": gap, "time_limit": 60},
    )
    assert found.x is not None, found.message
    x = np.where(problem.integrality, found.x.round(), found.x)
    assert verify(problem, x).feasible
    return x


def rows_of(problem: Problem, x: np.ndarray, name: str) -> list[dict[str, str]]:
    """The rows of one of the application's tables. Its picture must be well formed too."""
    files = problem.application.files(x)
    assert ElementTree.fromstring(files["picture.svg"]).tag.endswith("svg")
    return list(csv.DictReader(io.StringIO(files[name])))


def same_model(one: Problem, other: Problem) -> bool:
    """Whether all their numbers agree."""
    vectors = ("c", "lower", "upper", "integrality", "row_lower", "row_upper")
    return (
        one.A.shape == other.A.shape
        and all(np.allclose(getattr(one, name), getattr(other, name), rtol=1e-9, atol=0) for name in vectors)
        and np.allclose(one.A.toarray(), other.A.toarray(), rtol=1e-9, atol=0)
    )
