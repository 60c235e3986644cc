"""pglib-uc's formulation: Morales-España et al. (2013), with the cost curves of Sridhar et al. (2013).

Each unit is a block, and each hour has two coupling rows: demand and reserve. The formulation's variable
for the cost above minimum output is folded into the objective, and its fixings are bounds. It takes cost
curves to be convex; one that is not gets a binary variable for each convex stretch.
"""

from dataclasses import dataclass
from itertools import chain, pairwise
from typing import Any

import numpy as np

from agent_runtime.applications.builder import ABSENT, Builder, Namer, distinct, identifiers
from agent_runtime.applications.commitment.case import Case, Thermal
from agent_runtime.applications.commitment.curve import convex_stretches
from agent_runtime.applications.commitment.dispatch import Dispatch
from agent_runtime.applications.limits import check_size
from agent_runtime.model.arrays import Ints
from agent_runtime.model.problem import Problem


@dataclass(frozen=True, eq=False)
class _Columns:
    """One unit's columns by the hour. `above` is its output above the minimum."""

    on: Ints
    start: Ints
    stop: Ints
    above: Ints
    reserve: Ints
    categories: list[Ints]


@dataclass(frozen=True)
class _Unit:
    """Adds one block's columns and rows, an hour each."""

    builder: Builder
    block: int
    label: str
    hours: int

    def columns(self, what: str, *, upper: Any = 1, integer: bool = False, **others: Any) -> Ints:
        name = _hourly(f"{what}_{self.label}")
        return self.builder.columns(self.hours, name, self.block, upper=upper, integer=integer, **others)

    def rows(
        self, what: str, terms: list[tuple[Ints, float]], hours: slice = slice(None), **limits: Any
    ) -> None:
        """A row for each of `hours`: the sum of coefficient × that hour's column, over the terms."""
        chosen = range(self.hours)[hours]
        name = _hourly(f"{what}_{self.label}", chosen.start)
        rows = self.builder.rows(len(chosen), name, self.block, **limits)
        self.builder.put(
            rows, np.array([columns[hours] for columns, _ in terms]), [[value] for _, value in terms]
        )


def commitment_problem(case: Case, name: str) -> Problem:
    """Thermal units come first, then renewable ones."""
    hours, builder = len(case.demand), Builder()
    check_size(
        hours * sum(_nonzeros_an_hour(thermal, hours) for thermal in case.thermals), "units or periods"
    )
    names = [unit.name for unit in case.thermals] + [unit.name for unit in case.renewables]
    units = [_Unit(builder, block, label, hours) for block, label in enumerate(identifiers(names))]
    thermals = []
    for unit, thermal in zip(units, case.thermals, strict=False):
        thermals.append(_thermal_columns(unit, thermal))
        _add_switching(unit, thermal, thermals[-1])
        _add_output(unit, thermal, thermals[-1])
        _add_curve(unit, thermal, thermals[-1])
    renewables = [
        unit.columns("output", lower=renewable.least, upper=renewable.most)
        for unit, renewable in zip(units[len(thermals) :], case.renewables, strict=True)
    ]
    demand = builder.rows(hours, _hourly("demand"), -1, lower=case.demand, upper=case.demand)
    reserves = builder.rows(hours, _hourly("reserves"), -1, lower=case.reserves)
    on = _by_unit([columns.on for columns in thermals], hours)
    above = _by_unit([columns.above for columns in thermals], hours)
    reserve = _by_unit([columns.reserve for columns in thermals], hours)
    free = _by_unit(renewables, hours)
    builder.put(demand, on, np.array([thermal.least for thermal in case.thermals])[:, None])
    builder.put(demand, above)
    builder.put(demand, free)
    builder.put(reserves, reserve)
    return builder.problem(
        name=name, block_names=distinct(names), application=Dispatch(case, on, above, reserve, free)
    )


def _by_unit(columns: list[Ints], hours: int) -> Ints:
    """Units × hours, even where there is no unit."""
    return np.array(columns, dtype=np.int32).reshape(-1, hours)


def _nonzeros_an_hour(thermal: Thermal, hours: int) -> int:
    windows = (thermal.least_up, thermal.least_down, thermal.startup_lags[-1])
    bends = len(convex_stretches(thermal.curve_mw, thermal.curve_cost)) - 1
    return 30 + 2 * len(thermal.curve_mw) + 4 * bends + sum(min(window, hours) for window in windows)


def _hourly(label: str, first: int = 0) -> Namer:
    return lambda i: f"{label}_{first + i + 1}"


def _earlier(columns: Ints, lag: int = 1) -> Ints:
    """For each hour, the column of `lag` hours before."""
    shifted = np.full_like(columns, ABSENT)
    shifted[lag:] = columns[: max(len(columns) - lag, 0)]
    return shifted


def _thermal_columns(unit: _Unit, thermal: Thermal) -> _Columns:
    hour = np.arange(1, unit.hours + 1)
    held = hour <= (thermal.least_up if thermal.on_before else thermal.least_down) - thermal.hours_before
    hours_off = 0 if thermal.on_before else thermal.hours_before
    # Early on, a unit that has long been off is too cold for the cheaper starts.
    too_cold = [(hour > lag - hours_off) & (hour < lag) for lag in thermal.startup_lags[1:]]
    return _Columns(
        on=unit.columns(
            "on",
            cost=thermal.curve_cost[0],
            lower=thermal.must_run | (held & thermal.on_before),
            upper=~held | thermal.on_before,
            integer=True,
        ),
        start=unit.columns("start", integer=True),
        stop=unit.columns("stop", integer=True),
        above=unit.columns("above", upper=thermal.most - thermal.least),
        reserve=unit.columns("reserve", upper=thermal.most - thermal.least),
        categories=[
            unit.columns(f"category{s}", cost=cost, upper=~barred, integer=True)
            for s, (cost, barred) in enumerate(
                zip(thermal.startup_costs, [*too_cold, hour < 0], strict=True), 1
            )
        ],
    )


def _add_switching(unit: _Unit, thermal: Thermal, x: _Columns) -> None:
    """Starts and stops, the minimum up and down times, and which category a start falls in."""
    before = np.r_[float(thermal.on_before), np.zeros(unit.hours - 1)]
    unit.rows(
        "switch", [(x.on, 1), (_earlier(x.on), -1), (x.start, -1), (x.stop, 1)], lower=before, upper=before
    )
    up, down = (min(max(time, 1), unit.hours) for time in (thermal.least_up, thermal.least_down))
    starts = [(_earlier(x.start, lag), 1.0) for lag in range(up)]
    stops = [(_earlier(x.stop, lag), 1.0) for lag in range(down)]
    unit.rows("stay_up", [*starts, (x.on, -1)], slice(up - 1, None), upper=0)
    unit.rows("stay_down", [*stops, (x.on, 1)], slice(down - 1, None), upper=1)
    for s, (lag, next_lag) in enumerate(pairwise(thermal.startup_lags)):
        if next_lag <= unit.hours:
            stops = [(_earlier(x.stop, ago), -1.0) for ago in range(lag, next_lag)]
            unit.rows(
                f"warm{s + 1}", [(x.categories[s], 1), *stops], slice(max(next_lag - 1, 0), None), upper=0
            )
    unit.rows("one_category", [(x.start, -1), *((columns, 1) for columns in x.categories)], lower=0, upper=0)


def _add_output(unit: _Unit, thermal: Thermal, x: _Columns) -> None:
    """Limits on output and on its change."""
    span = thermal.most - thermal.least
    start_cut, stop_cut = (
        max(thermal.most - most, 0) for most in (thermal.startup_most, thermal.shutdown_most)
    )
    headroom = [(x.above, 1.0), (x.reserve, 1.0), (x.on, -span)]
    unit.rows("start_limit", [*headroom, (x.start, start_cut)], upper=0)
    unit.rows("stop_limit", [*headroom, (np.roll(x.stop, -1), stop_cut)], slice(-1), upper=0)
    before = np.zeros(unit.hours)
    if thermal.on_before:
        before[0] = thermal.output_before - thermal.least
        if stop_cut:
            unit.rows("first_stop", [(x.stop, stop_cut)], slice(1), upper=span - before[0])
    previous = _earlier(x.above)
    unit.rows("ramp_up", [(x.above, 1), (x.reserve, 1), (previous, -1)], upper=thermal.ramp_up + before)
    unit.rows("ramp_down", [(previous, 1), (x.above, -1)], upper=thermal.ramp_down - before)


def _add_curve(unit: _Unit, thermal: Thermal, x: _Columns) -> None:
    """Output and cost are one weighted mean of the points of a convex stretch of the cost curve."""
    stretches = convex_stretches(thermal.curve_mw, thermal.curve_cost)
    labels = [""] if len(stretches) == 1 else [f"_stretch{s}" for s in range(1, len(stretches) + 1)]
    extra_cost = thermal.curve_cost - thermal.curve_cost[0]
    extra_mw = thermal.curve_mw - thermal.curve_mw[0]
    weights = [
        [unit.columns(f"weight{point + 1}{label}", cost=extra_cost[point]) for point in points]
        for label, points in zip(labels, stretches, strict=True)
    ]
    curve = zip(chain(*weights), extra_mw[np.concatenate(stretches)], strict=True)
    unit.rows("curve", [(x.above, -1), *curve], lower=0, upper=0)
    chosen = [x.on]
    if len(stretches) > 1:
        chosen = [unit.columns(f"in{label}", integer=True) for label in labels]
        unit.rows("one_stretch", [(x.on, -1), *((columns, 1) for columns in chosen)], lower=0, upper=0)
    for label, choice, own in zip(labels, chosen, weights, strict=True):
        unit.rows(f"weights{label}", [(choice, -1), *((columns, 1) for columns in own)], lower=0, upper=0)
