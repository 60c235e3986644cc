"""A random power system: slow and cheap base units, dearer flexible ones, and sunshine."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from agent_runtime.applications.commitment.case import Case, Renewable, Thermal
from agent_runtime.applications.commitment.model import commitment_problem
from agent_runtime.model.problem import Problem
from agent_runtime.settings.schema import check_fields, setting

# Name, size in MW, minimum output as a share of that, cost of a MWh, hours it must stay on or off.
_KINDS = (
    ("base", 300, 0.4, 18, 8),
    ("peak", 60, 0.2, 70, 1),
    ("mid", 150, 0.3, 35, 4),
    ("peak", 90, 0.2, 55, 2),
)


@dataclass(frozen=True)
class CommitmentOptions:
    """`units` counts the thermal ones."""

    units: int = setting(int, 100, least=1, most=100_000)
    hours: int = setting(int, 24, least=1, most=8784)
    seed: int = setting(int, 0, least=0)

    def __post_init__(self) -> None:
        check_fields(self)


def generate_commitment(options: CommitmentOptions) -> Problem:
    """Every unit starts on, and leaving them all on meets the demand, so a schedule exists."""
    return commitment_problem(random_case(options), "unit-commitment")


def share_of_commitment(options: CommitmentOptions, wanted: range) -> tuple[Problem, int]:
    """Only these units, of which the sunshine is the last, and the number of all."""
    case = _kept_case(options)
    sunshine = case.renewables if wanted.stop > options.units else []
    own = replace(case, thermals=case.thermals[wanted.start : wanted.stop], renewables=sunshine)
    return commitment_problem(own, "unit-commitment"), options.units + len(case.renewables)


@lru_cache(maxsize=1)
def _kept_case(options: CommitmentOptions) -> Case:
    """A unit's few numbers take far less memory than its block."""
    return random_case(options)


def random_case(options: CommitmentOptions) -> Case:
    """Demand has a morning and an evening peak."""
    rng = np.random.default_rng(options.seed)
    thermals = [_thermal(rng, number) for number in range(options.units)]
    capacity = sum(thermal.most for thermal in thermals)
    clock = np.arange(options.hours) % 24
    shape = 0.46 + 0.22 * np.exp(-(((clock - 10) / 4) ** 2)) + 0.34 * np.exp(-(((clock - 18.5) / 3) ** 2))
    demand = capacity * (shape + rng.uniform(-0.01, 0.01, options.hours))
    sunshine = 0.15 * capacity * np.maximum(1 - ((clock - 12.5) / 6) ** 2, 0)
    return Case(demand, 0.05 * demand, thermals, [Renewable("solar", np.zeros(options.hours), sunshine)])


def _thermal(rng: np.random.Generator, number: int) -> Thermal:
    kind, size, share, price, hours = _KINDS[number % len(_KINDS)]
    most, cost = size * rng.uniform(0.7, 1.3), price * rng.uniform(0.85, 1.15)
    mw = np.linspace(share * most, most, 3)
    return Thermal(
        name=f"{kind}_{number + 1}",
        least=mw[0],
        most=most,
        ramp_up=most * max(0.3, 1 / hours),
        ramp_down=most * max(0.3, 1 / hours),
        startup_most=mw[1],
        shutdown_most=mw[1],
        least_up=hours,
        least_down=hours,
        must_run=False,
        on_before=True,
        hours_before=int(rng.integers(1, 12)),
        output_before=0.46 * most,
        startup_lags=[hours, 2 * hours + 1],
        startup_costs=[3 * hours * most, 5 * hours * most],
        curve_mw=mw,
        curve_cost=cost * (0.1 * most + 0.8 * mw + 0.15 * mw**2 / most),
    )
