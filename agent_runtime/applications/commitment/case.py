"""A unit commitment case."""

from dataclasses import dataclass

from agent_runtime.model.arrays import Floats


@dataclass(frozen=True, eq=False)
class Thermal:
    """Power is in MW and time in hours. `hours_before` is how long it has been on, or off, at the start."""

    name: str
    least: float
    most: float
    ramp_up: float
    ramp_down: float
    startup_most: float
    shutdown_most: float
    least_up: int
    least_down: int
    must_run: bool
    on_before: bool
    hours_before: int
    output_before: float
    startup_lags: list[int]
    startup_costs: list[float]
    curve_mw: Floats
    curve_cost: Floats


@dataclass(frozen=True, eq=False)
class Renewable:
    """Free output between limits that change by the hour."""

    name: str
    least: Floats
    most: Floats


@dataclass(frozen=True, eq=False)
class Case:
    """`demand` and `reserves` are by the hour."""

    demand: Floats
    reserves: Floats
    thermals: list[Thermal]
    renewables: list[Renewable]
