"""Check a solution against the original model. Nothing else may call a point feasible."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from agent_runtime.model.arrays import Floats
from agent_runtime.model.problem import Problem

TOLERANCE = 1e-6


@dataclass(frozen=True)
class Verdict:
    """`max_violation` is relative to the limit's size where that is over 1. `fault` is the worst one."""

    feasible: bool
    objective: float
    max_violation: float
    fault: str | None


def excess(values: Floats, lower: Floats, upper: Floats) -> Floats:
    """How far each value is outside its limits, divided by the limit's size where that is over 1."""
    nearest = np.minimum(np.maximum(values, lower), upper)
    beyond = np.maximum(np.maximum(lower - values, values - upper), 0.0)
    return beyond / np.maximum(np.abs(nearest), 1.0)


def verify(problem: Problem, x: Floats, *, integer_tolerance: float = 0.0) -> Verdict:
    """Rows and bounds must hold to `TOLERANCE`, and integers exactly unless a tolerance is given."""
    if not np.isfinite(x).all():
        name = problem.names[int(np.argmin(np.isfinite(x)))]
        return Verdict(False, float("nan"), float("inf"), f"variable '{name}' is not a finite number")
    faults = [
        _worst("row", problem.row_names, problem.A @ x, problem.row_lower, problem.row_upper),
        _worst("variable", problem.names, x, problem.lower, problem.upper),
    ]
    violation = max(size for size, _ in faults)
    faults = [fault for fault in faults if fault[0] > TOLERANCE]
    fraction = np.abs(x - np.round(x)) * problem.integrality
    column = int(fraction.argmax())
    violation = max(violation, float(fraction[column]))
    if fraction[column] > integer_tolerance:
        text = f"variable '{problem.names[column]}' is {float(x[column])!r}, not an integer"
        faults.append((float(fraction[column]), text))
    return Verdict(not faults, problem.objective(x), violation, max(faults)[1] if faults else None)


def _worst(
    what: str, names: Sequence[str], values: Floats, lower: Floats, upper: Floats
) -> tuple[float, str]:
    if not len(values):
        return 0.0, ""
    sizes = np.nan_to_num(excess(values, lower, upper), copy=False, nan=np.inf)
    i = int(sizes.argmax())
    return float(sizes[i]), f"{what} '{names[i]}' is {values[i]:.10g}, outside [{lower[i]:g}, {upper[i]:g}]"
