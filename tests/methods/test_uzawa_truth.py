"""Independent truth for the tests of `uzawa`: hulls by enumeration, and Algorithm 1 in plain NumPy."""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import linprog, minimize, nnls

from agent_runtime.model.block import Block
from agent_runtime.model.problem import Problem


def corners(lower, upper, integer, matrix, limits) -> np.ndarray:
    """Points whose hull is that of a block with at most one continuous variable, which is the last."""
    assert all(integer[:-1])
    count = int(np.sum(integer))
    points = []
    for values in itertools.product(*(range(lower[i], upper[i] + 1) for i in range(count))):
        room = limits - matrix[:, :count] @ values
        ends = [()]
        if count < len(lower):
            slopes = matrix[:, -1]
            ends = [(end,) for end in (lower[-1], upper[-1], *(room[slopes != 0] / slopes[slopes != 0]))]
        points += [(*values, *end) for end in ends]
    points = np.array(points, dtype=float)
    inside = (points >= lower).all(axis=1) & (points <= upper).all(axis=1)
    return points[inside & (points @ matrix.T <= limits + 1e-12).all(axis=1)]


def nearest_in_hull(points: np.ndarray, target: np.ndarray) -> np.ndarray:
    """The projection as a non-negative least-squares problem (Lawson and Hanson's least distance form)."""
    shifted = (points - target).T
    scaled = shifted / max(np.abs(shifted).max(), 1.0)
    weights, _ = nnls(np.vstack([scaled, np.ones(len(points))]), np.r_[np.zeros(len(target)), 1.0])
    return weights @ points / weights.sum()


@dataclass
class Instance:
    """Minimise c·z with Az <= b, and each block in the hull of its `points`."""

    problem: Problem
    points: list[np.ndarray]
    c: np.ndarray
    A: np.ndarray
    b: np.ndarray

    def split(self, vector: np.ndarray) -> list[np.ndarray]:
        return np.split(vector, np.cumsum([points.shape[1] for points in self.points])[:-1])

    def project(self, z: np.ndarray) -> np.ndarray:
        return np.concatenate(list(map(nearest_in_hull, self.points, self.split(z))))

    def ranges(self, vector: np.ndarray) -> np.ndarray:
        """Each block's max − min of vector·x."""
        return np.array([np.ptp(p @ v) for p, v in zip(self.points, self.split(vector), strict=True)])

    def minimiser(self, prices: np.ndarray, alpha: float) -> np.ndarray:
        return self.project(-(self.c + self.A.T @ prices) / alpha)

    def saddle(self, alpha: float, delta: float, rho=0.0) -> tuple[np.ndarray, np.ndarray]:
        """By maximising the smooth dual function."""

        def negated(prices):
            z = self.minimiser(prices, alpha)
            excess = self.A @ z - self.b + rho
            value = self.c @ z + alpha / 2 * z @ z + prices @ excess - delta / 2 * prices @ prices
            return -value, delta * prices - excess

        start, options = np.zeros(len(self.b)), {"ftol": 0, "gtol": 1e-10}
        prices = minimize(negated, start, jac=True, bounds=[(0, None)] * len(start), options=options).x
        assert np.abs(np.minimum(prices, negated(prices)[1])).max() < 1e-5
        return self.minimiser(prices, alpha), prices

    def relaxed_optimum(self, rho=0.0) -> float:
        """Problem 2, by HiGHS over the weights of all points."""
        points = block_diag(*self.points)
        sums = block_diag(*(np.ones(len(p)) for p in self.points))
        found = linprog(points @ self.c, self.A @ points.T, self.b - rho, sums, np.ones(len(sums)))
        assert found.status == 0
        return found.fun


def binding(seed: int, *, blocks: int = 12, rows: int = 2, shaped: int = 4) -> Instance:
    """Every variable pays, so the rows bind. The first `shaped` blocks are knapsacks and the rest boxes."""
    rng = np.random.default_rng(seed)
    parts, points = [], []
    for block in range(blocks):
        integer = np.array([True, True, block < shaped])
        lower, upper = np.zeros(3, dtype=int), rng.integers(1, 3, 3)
        matrix = rng.integers(2, 6, (int(block < shaped), 3))
        limits = matrix @ upper * 0.6
        points.append(corners(lower, upper, integer, matrix, limits))
        parts.append(
            Block(
                -rng.uniform(1, 5, 3),
                usage=rng.uniform(0.2, 1, (rows, 3)),
                integrality=integer,
                bounds=(lower, upper),
                constraints=(matrix, -np.inf, limits),
            )
        )
    usage = np.hstack([part.usage.toarray() for part in parts])
    b = 0.6 * sum((p @ part.usage.T).max(axis=0) for p, part in zip(points, parts, strict=True))
    problem = Problem.from_blocks(parts, upper=b)
    return Instance(problem, points, problem.c, usage, b)


def algorithm_1(instance: Instance, z, *, alpha, delta, gamma, beta, ticks, limit, rho, duals=1):
    """Yields (z, λ) after each dual update, with no delays. `limit` is Λ."""
    c, A, b = instance.c, instance.A, instance.b
    prices = np.zeros(len(b))
    while True:
        for _ in range(ticks):
            z = instance.project(z - gamma * (c + alpha * z + A.T @ prices))
        ascended = prices + beta * (A @ z - b + rho - delta * prices)
        prices = np.concatenate(
            [
                nearest_in_hull(np.vstack([np.zeros(len(block)), limit * np.eye(len(block))]), block)
                for block in np.split(ascended, duals)
            ]
        )
        yield z, prices


def test_the_truth_projects_on_a_triangle_whose_lp_relaxation_is_larger():
    points = corners([0, 0], [1, 1], [True, True], np.array([[2, 2]]), np.array([3]))
    assert sorted(map(tuple, points)) == [(0, 0), (0, 1), (1, 0)]
    np.testing.assert_allclose(nearest_in_hull(points, np.array([0.75, 0.75])), [0.5, 0.5])
