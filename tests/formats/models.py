"""Random models with every kind of row and bound, and what other solvers make of a file."""

import highspy
import numpy as np
from hypothesis import strategies as st
from scipy import sparse

from agent_runtime.model.problem import Problem

ARRAYS = ("c", "lower", "upper", "integrality", "row_lower", "row_upper")

_values = st.integers(-4000, 4000).map(lambda n: n / 8)  # a range of these adds up exactly
_coefficients = st.just(0.0) | _values | st.floats(1e-5, 1e6) | st.floats(-1e6, -1e-5)


@st.composite
def _limits(draw, count, kinds, values):
    pairs = []
    for _ in range(count):
        low, high = sorted([draw(values), draw(values)])
        forms = {"<": (-np.inf, high), ">": (low, np.inf), "=": (low, low), "r": (low, high)}
        forms |= {"f": (-np.inf, np.inf), "b": (0, 1), "p": (0, np.inf)}
        pairs.append(forms[draw(st.sampled_from(kinds))])
    return np.array(pairs, dtype=float).reshape(count, 2).T


@st.composite
def problems(draw, names=None, row_kinds="<>=r"):
    rows, columns = draw(st.integers(0, 5)), draw(st.integers(1, 6))

    def several(strategy, count, **options):
        return draw(st.lists(strategy, min_size=count, max_size=count, **options))

    matrix = np.reshape(several(_coefficients, rows * columns), (rows, columns))
    return Problem(
        several(_coefficients, columns),
        integrality=several(st.integers(0, 1), columns),
        bounds=tuple(draw(_limits(columns, "<>=rfbp", st.integers(-9, 9)))),
        constraints=(matrix, *draw(_limits(rows, row_kinds, _values))),
        maximize=draw(st.booleans()),
        offset=draw(_values),
        names=None if names is None else several(names, columns, unique=True),
        row_names=None if names is None else several(names, rows, unique=True),
    )


def assert_same(found: Problem, expected: Problem, tolerance: float = 0.0) -> None:
    for field in (*ARRAYS, "offset", "maximize"):
        np.testing.assert_allclose(getattr(found, field), getattr(expected, field), tolerance, err_msg=field)
    np.testing.assert_allclose(found.A.toarray(), expected.A.toarray(), tolerance)


def highs_with(path) -> highspy.Highs:
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("threads", 1)
    assert highs.readModel(str(path)) != highspy.HighsStatus.kError
    return highs


def read_by_highs(path) -> Problem:
    lp = highs_with(path).getLp()
    entries = (lp.a_matrix_.value_, lp.a_matrix_.index_, lp.a_matrix_.start_)
    return Problem(
        lp.col_cost_,
        integrality=[int(kind) for kind in lp.integrality_] or None,
        bounds=(lp.col_lower_, lp.col_upper_),
        constraints=(sparse.csc_array(entries, (lp.num_row_, lp.num_col_)), lp.row_lower_, lp.row_upper_),
        maximize=lp.sense_ == highspy.ObjSense.kMaximize,
        offset=lp.offset_,
        names=lp.col_names_,
    )


def in_order_of(problem: Problem, names) -> Problem:
    """The problem with its columns in the order of `names`."""
    position = {name: i for i, name in enumerate(problem.names)}
    order = [position[name] for name in names]
    assert len(order) == len(position)
    return Problem(
        problem.c[order],
        integrality=problem.integrality[order],
        bounds=(problem.lower[order], problem.upper[order]),
        constraints=(problem.A[:, order], problem.row_lower, problem.row_upper),
        maximize=problem.maximize,
        offset=problem.offset,
    )
