import highspy
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from agent_runtime.formats import text
from agent_runtime.formats.mps import write_mps
from agent_runtime.formats.solution import read_solution, read_solution_file, write_solution
from agent_runtime.model.errors import InputError
from agent_runtime.model.problem import Problem
from tests.formats.models import highs_with
from tests.truth import random_problem

SMALL = Problem([1, 2, 3], names=["x", "my y", "#z"], offset=1)


@given(st.lists(st.floats(-1e30, 1e30), min_size=3, max_size=3))
def test_a_round_trip_is_exact(folder, values):
    x = np.array(values)
    write_solution(SMALL, x, folder / "s.sol")
    found = read_solution_file(SMALL, folder / "s.sol")
    assert (found.x.tolist(), found.objective) == (values, SMALL.objective(x))


def test_the_miplib_form_is_written(tmp_path):
    write_solution(SMALL, np.array([0.1, 2.0, -0.0]), tmp_path / "s.sol")
    assert (tmp_path / "s.sol").read_text() == "=obj= 5.1\nx 0.1\nmy_y 2\n"


@pytest.mark.parametrize(
    ("content", "objective"),
    [
        ("x 1\nmy y 2", None),
        ("# Solution for model m\n# Objective value = 6\nx 1\nmy_y 2\n#z 0\n", 6),
        ("Optimal - objective value 6.000\n  0 x  1  0\n**  1 my_y  2  0.5\n", 6),
    ],
)
def test_other_styles(saved, content, objective):
    found = read_solution_file(SMALL, saved("s.sol", content))
    assert (found.x.tolist(), found.objective) == ([1, 2, 0], objective)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("=obj= 1\nx 1\nw 2\n", "line 3: the model has no variable 'w'"),
        ("=obj= 1\nx 1\nx 2\n", "line 3: variable 'x' is given twice"),
        ("x nan\n", "line 1: 'nan' is not a number"),
        ("x inf\n", "line 1: 'inf' is not a finite"),
        ("=obj= 1\nx", "line 2: expected 'name value'"),
        ("=obj= one\n", "objective 'one'"),
        ("=infeas=\n", "no solution"),
        ("solution status: infeasible\nno solution available\n", "no solution"),
        ("# only a comment\n", "no solution"),
        ("Objective 1\n# Columns 3\nx 1\n", "cut off"),
    ],
)
def test_faults_are_named(saved, content, message):
    with pytest.raises(InputError, match=message):
        read_solution(SMALL, saved("s.sol", content))


@pytest.fixture(params=["milp", "lp"])
def solved(request, tmp_path):
    problem = random_problem(2, maximize=True)
    problem.integrality &= request.param == "milp"
    write_mps(problem, tmp_path / "m.mps")
    highs = highs_with(tmp_path / "m.mps")
    highs.run()
    return problem, highs, np.array(highs.getSolution().col_value)


@pytest.mark.parametrize(
    ("style", "tolerance"), [(0, 1e-9), (1, 1e-5), (4, 1e-9)], ids=["raw", "table", "sparse"]
)
def test_we_read_highs(solved, tmp_path, monkeypatch, style, tolerance):
    monkeypatch.setattr(text, "PIECE", 256)
    problem, highs, x = solved
    highs.writeSolution(str(tmp_path / "s.sol"), style)
    found = read_solution_file(problem, tmp_path / "s.sol")
    assert found.x == pytest.approx(x, abs=tolerance)
    assert found.objective == pytest.approx(problem.objective(x))


def test_highs_reads_ours(solved, tmp_path):
    problem, _, x = solved
    write_solution(problem, x, tmp_path / "s.sol")
    highs = highs_with(tmp_path / "m.mps")
    assert highs.readSolution(str(tmp_path / "s.sol"), 0) == highspy.HighsStatus.kOk
    assert list(highs.getSolution().col_value) == x.tolist()
