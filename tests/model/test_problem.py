"""Building a problem, and each message for a bad one."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint

from agent_runtime import Block, InputError, Problem, verify

MATRIX = [[1, 1, 0], [0, 2, 3]]


@pytest.mark.parametrize(
    "constraints",
    [
        LinearConstraint(MATRIX, [0, 1], [4, 5]),
        LinearConstraint(sparse.coo_matrix(MATRIX), [0, 1], [4, 5]),
        (MATRIX, [0, 1], [4, 5]),
        [LinearConstraint(MATRIX[0], 0, 4), (MATRIX[1], 1, 5)],
    ],
)
def test_constraints_are_given_as_to_scipy(constraints):
    problem = Problem([1, 2, 3], integrality=1, bounds=Bounds(0, [1, 2, 1e30]), constraints=constraints)
    assert problem.A.toarray().tolist() == MATRIX
    assert (problem.row_lower.tolist(), problem.row_upper.tolist()) == ([0, 1], [4, 5])
    assert problem.upper.tolist() == [1, 2, np.inf]
    assert problem.integrality.all()


def test_blocks_are_joined_with_their_names():
    a = Block([1, 2], usage=[[1, 1]], constraints=([1, -1], 0, 0), name="a", names=["p", "q"])
    problem = Problem.from_blocks([a, Block([3], usage=[[5]]), Block([4])], upper=7, coupling_names=["power"])
    assert list(problem.names) == ["a.p", "a.q", "block1.x0", "block2.x0"]
    assert list(problem.row_names) == ["a.r0", "power"]
    assert problem.A.toarray().tolist() == [[1, -1, 0, 0], [1, 1, 5, 0]]
    assert (problem.blocks.tolist(), problem.row_blocks.tolist()) == ([0, 0, 1, 2], [0, -1])


@pytest.mark.parametrize(
    ("labels", "numbers", "names"),
    [
        (["van", None, "bus"], [0, -1, 1], ["van", "bus"]),
        ([1, -7, 0], [1, -1, 0], ["block0", "block1"]),
        ([10**9, -1, 10**9], [0, -1, 0], ["1000000000"]),
    ],
)
def test_block_labels_are_names_or_numbers(labels, numbers, names):
    problem = Problem([1, 2, 3], blocks=labels)
    assert (problem.blocks.tolist(), list(problem.block_names)) == (numbers, names)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"c": []}, "no variables"),
        ({"c": [[1, 2], [3, 4]]}, "c has shape"),
        ({"c": ["a", "b"]}, "c must be numbers"),
        ({"c": [1, np.nan]}, "cost of variable 'x1' is NaN"),
        ({"integrality": [0, 2]}, "semi-continuous"),
        ({"bounds": ([0, 0, 0], 1)}, "lower bounds has shape"),
        ({"bounds": [0, 1, 2]}, "bounds must be"),
        ({"bounds": (0, [1, np.nan])}, "upper bound of variable 'x1'"),
        ({"constraints": ([[1, 2, 3]], 0, 1)}, "one column for each of 2 costs"),
        ({"constraints": ([[1, np.inf]], 0, 1)}, "coefficient of 'x1' in row 'r0'"),
        ({"constraints": ([[1, 1]], np.nan, 1)}, "lower limit of row 'r0'"),
        ({"constraints": "x <= 1"}, "constraints must be"),
        ({"names": ["a", "a"]}, "'a' twice"),
        ({"names": ["a"]}, "names has 1 entries"),
        ({"blocks": [0]}, "give 2 labels"),
        ({"offset": np.inf}, "constant"),
        ({"blocks": [0, 1], "oracles": {5: "a:b"}}, "no block 5"),
        ({"blocks": [0, 1], "oracles": {1: len}}, "package.module:function"),
    ],
)
def test_a_bad_argument_is_named(arguments, message):
    with pytest.raises(InputError, match=message):
        Problem(**({"c": [1, 2]} | arguments))


def test_a_bad_block_is_named():
    with pytest.raises(InputError, match="block 'van': usage has shape"):
        Block([1, 2], usage=[[1]], name="van")
    with pytest.raises(InputError, match="block 'block0' has usage of 1 coupling rows, others of 2"):
        Problem.from_blocks([Block([1], usage=[[1]]), Block([1], usage=[[1], [2]])])


@pytest.mark.parametrize(
    ("x", "fault"),
    [
        ([1, 999.0009], None),
        ([1, 999.002], "row 'r0'"),
        ([0, -2e-6], "variable 'x1'"),
        ([1 + 1e-12, 0], "not an integer"),
        ([1, np.nan], "not a finite number"),
    ],
)
def test_verification_scales_its_tolerance_and_wants_exact_integers(x, fault):
    problem = Problem([1, 1], integrality=[1, 0], constraints=([1, 1], -np.inf, 1000), offset=5)
    verdict = verify(problem, np.array(x, dtype=float))
    assert verdict.feasible == (fault is None)
    assert fault in verdict.fault if fault else verdict.objective == sum(x) + 5


@pytest.mark.parametrize("column", [0, 65_535, 65_536, 199_999])
@pytest.mark.parametrize("value", [0.5, 2.0])
def test_verification_finds_one_fault_anywhere_in_a_long_vector(column, value):
    x = np.zeros(200_000)
    x[column] = value
    verdict = verify(Problem(np.ones(len(x)), integrality=1, bounds=(0, 1)), x)
    assert not verdict.feasible and f"'x{column}'" in verdict.fault


def test_blocks_may_come_from_a_generator_and_a_short_point_is_named():
    problem = Problem.from_blocks(Block([1.0, 2.0], usage=[[1, 1]]) for _ in range(3))
    assert verify(problem, [0.0] * 6).feasible
    with pytest.raises(InputError, match="x has 3 entries"):
        verify(problem, [0.0] * 3)
