"""The plug-in vehicle benchmark of Vujanic et al. (2016): a fleet that shares one feeder overnight.

In each slot a vehicle charges at full power (binary u), discharges (binary v, with V2G) or rests. Its
battery's level is a continuous variable, tied to those by equalities. Costs are in euros.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from agent_runtime.applications.draws import Draws
from agent_runtime.applications.fleet.clock import Clock
from agent_runtime.applications.fleet.load import SiteLoad
from agent_runtime.applications.fleet.picture import MOST_SHOWN, picture
from agent_runtime.applications.fleet.slots import Slots
from agent_runtime.applications.limits import check_size
from agent_runtime.applications.tables.write import csv_text
from agent_runtime.model.arrays import Floats
from agent_runtime.model.names import LazyNames, numbered
from agent_runtime.model.problem import Problem
from agent_runtime.settings.schema import check_fields, setting

SLOT_HOURS = 1 / 3
USUAL_SLOTS = 24
FLOOR_KWH = 1.0
SELLING_PREMIUM = 1.1
EVENING = 22 * 3600  # when the first slot starts, in tables and pictures
MOST_LISTED = 250_000  # vehicles × slots, for a schedule to be written


@dataclass(frozen=True)
class EvOptions:
    """`limit_kw` is the feeder's limit for each vehicle: by default 3 with V2G and 1 without."""

    vehicles: int = setting(int, 1000, least=1)
    v2g: bool = setting(bool, False)
    limit_kw: float | None = setting(float, None, above=0)
    slots: int = setting(int, USUAL_SLOTS, least=1, most=10_000)
    seed: int = setting(int, 0, least=0)

    def __post_init__(self) -> None:
        check_fields(self)

    @property
    def feeder_kw(self) -> float:
        """The fleet's total limit. A shorter night gets a higher default, so that the energy still fits."""
        usual = (3.0 if self.v2g else 1.0) * max(1.0, USUAL_SLOTS / self.slots)
        return self.vehicles * (self.limit_kw or usual)


@dataclass(frozen=True, eq=False)
class _Vehicles:
    """One entry a vehicle, in kW and kWh. `gain` and `drain` are what one slot does to the level."""

    power: Floats
    capacity: Floats
    start: Floats
    required: Floats
    gain: Floats
    drain: Floats


@dataclass(frozen=True, eq=False)
class _Night:
    """A solution as the feeder's load. `cost`, like a solution, is vehicles × slots × kinds of column."""

    options: EvOptions
    fleet: _Vehicles
    price: Floats
    cost: Floats

    def summary(self, x: Floats) -> dict[str, Any]:
        return {"vehicles": self.options.vehicles} | self._load(x).summary()

    def files(self, x: Floats) -> dict[str, str]:
        load = self._load(x)
        count = self.options.vehicles
        names = numbered("vehicle_", count)
        shown = slice(MOST_SHOWN)
        files = {
            "load.csv": load.csv(),
            "picture.svg": picture(load, names[shown], self._power(x, shown), count),
        }
        if count * self.options.slots <= MOST_LISTED:
            power = self._power(x, slice(None))
            vehicle, slot = np.nonzero(power)
            times = [load.clock.label(at) for at in (*load.slots.start, load.slots.end[-1])]
            files["schedule.csv"] = csv_text(
                {
                    "vehicle": [names[i] for i in vehicle],
                    "start": [times[i] for i in slot],
                    "end": [times[i + 1] for i in slot],
                    "power_kw": power[vehicle, slot],
                    "level_kwh": x.reshape(self.cost.shape)[vehicle, slot, -1],
                }
            )
        return files

    def _power(self, x: Floats, vehicles: slice) -> Floats:
        plans = x.reshape(self.cost.shape)[vehicles]
        return self.fleet.power[vehicles, None] * (plans[:, :, 0] - self.options.v2g * plans[:, :, 1])

    def _load(self, x: Floats) -> SiteLoad:
        fleet = self.fleet
        slots = self.options.slots
        edges = EVENING + round(3600 * SLOT_HOURS) * np.arange(slots + 1)
        limit = np.full(slots, self.options.feeder_kw)
        at_once = np.arange(slots) < ((fleet.required - fleet.start) / fleet.gain)[:, None]
        by_kind = np.einsum("v,vtk->kt", fleet.power, x.reshape(self.cost.shape))
        return SiteLoad(
            clock=Clock(None, dated=False),
            slots=Slots(edges[:-1], edges[1:], self.price, SELLING_PREMIUM * self.price, limit),
            load=by_kind[0] - self.options.v2g * by_kind[1],
            cost=float(self.cost.ravel() @ x),
            load_on_arrival=np.einsum("v,vt->t", fleet.power, at_once),
            cost_on_arrival=float(self.cost[:, :, 0].sum(where=at_once)),
            currency="EUR",
        )


def generate_ev(options: EvOptions) -> Problem:
    """A block for each vehicle, its columns slot by slot; the feeder's rows come last."""
    return share_of_ev(options, range(options.vehicles))[0]


def share_of_ev(options: EvOptions, wanted: range) -> tuple[Problem, int]:
    """Only these vehicles, with the numbers that they have in the whole fleet; and the size of that."""
    count = len(wanted)
    slots = options.slots
    check_size(count * slots * (8 if options.v2g else 4), "vehicles or slots")
    draws = Draws(options.seed, options.vehicles, wanted)
    fleet = _draw(draws, slots)
    tariff = draws.shared(19, 35, slots)
    kinds = ("charge", "discharge", "level") if options.v2g else ("charge", "level")
    row_kinds = ("balance", "one_way") if options.v2g else ("balance",)
    shape = (count, slots, len(kinds))

    cost = np.zeros(shape)
    cost[:, :, 0] = draws.each(-0.3, 0.3, slots).reshape(count, slots)
    cost[:, :, 0] += tariff
    cost[:, :, 0] *= fleet.power[:, None] * (SLOT_HOURS / 1000)
    if options.v2g:
        np.multiply(cost[:, :, 0], -SELLING_PREMIUM, out=cost[:, :, 1])

    lower = np.zeros(shape)
    upper = np.ones(shape)
    lower[:, :, -1] = FLOOR_KWH
    lower[:, -1, -1] = fleet.required
    upper[:, :, -1] = fleet.capacity[:, None]

    height = slots * len(row_kinds)
    row_blocks = np.full(count * height + slots, -1, dtype=np.int32)
    row_blocks[:-slots].reshape(count, height)[:] = np.arange(count)[:, None]
    problem = Problem(
        cost.ravel(),
        integrality=np.tile([kind != "level" for kind in kinds], count * slots),
        bounds=(lower.ravel(), upper.ravel()),
        constraints=(_matrix(fleet, slots, options.v2g), *_row_limits(fleet, options, height)),
        blocks=np.repeat(np.arange(count, dtype=np.int32), slots * len(kinds)),
        row_blocks=row_blocks,
        names=_names(kinds, wanted, slots),
        row_names=_names(row_kinds, wanted, slots, then="feeder"),
        block_names=LazyNames(count, lambda i: f"vehicle_{wanted[i]}"),
        name="ev-v2g" if options.v2g else "ev",
        application=_Night(options, fleet, tariff / 1000, cost),
    )
    return problem, options.vehicles


def _draw(draws: Draws, slots: int) -> _Vehicles:
    power = draws.each(3, 5)
    capacity = draws.each(8, 16)
    start = draws.each(0.2, 0.5) * capacity
    required = draws.each(0.55, 0.8) * capacity
    loss = draws.each(0.015, 0.075)
    gain = power * SLOT_HOURS * (1 - loss)
    # In a short night, or once in many millions of draws, full slots cannot reach the required level.
    highest = start + gain * np.minimum((capacity - start) // gain, slots)
    required = np.minimum(required, highest - 1e-4)
    return _Vehicles(power, capacity, start, required, gain, power * SLOT_HOURS * (1 + loss))


def _matrix(fleet: _Vehicles, slots: int, v2g: bool) -> sparse.csr_array:
    """Written straight into the final arrays: one vehicle's pattern, repeated, and then the feeder's rows."""
    count = len(fleet.power)
    switches = 1 + v2g
    stride = switches + 1
    width = slots * stride
    terms = np.column_stack([-np.ones(count), np.ones(count), -fleet.gain, fleet.drain])
    minus, plus, charged, drained = range(4)
    rows = []
    for u in range(0, width, stride):
        before = [(u - 1, minus)] if u else []
        rows.append([*before, (u, charged), *([(u + 1, drained)] if v2g else []), (u + switches, plus)])
        if v2g:
            rows.append([(u, plus), (u + 1, plus)])
    offsets, which = np.array([entry for row in rows for entry in row], dtype=np.int32).T
    local = count * len(offsets)
    feeder = count * switches
    first = np.arange(count, dtype=np.int32)[:, None] * width

    data = np.empty(local + slots * feeder)
    indices = np.empty(local + slots * feeder, dtype=np.int32)
    np.take(terms, which, axis=1, out=data[:local].reshape(count, -1), mode="clip")
    np.add(first, offsets, out=indices[:local].reshape(count, -1))
    data[local:].reshape(slots, -1)[:] = np.outer(fleet.power, [1, -1][:switches]).ravel()
    np.add(
        np.arange(0, width, stride, dtype=np.int32)[:, None],
        (first + np.arange(switches, dtype=np.int32)).ravel(),
        out=indices[local:].reshape(slots, -1),
    )
    indptr = np.full(count * len(rows) + slots + 1, feeder, dtype=np.int32)
    indptr[0] = 0
    indptr[1:-slots].reshape(count, -1)[:] = [len(row) for row in rows]
    np.cumsum(indptr, out=indptr)
    return sparse.csr_array((data, indices, indptr), shape=(len(indptr) - 1, count * width))


def _row_limits(fleet: _Vehicles, options: EvOptions, height: int) -> tuple[Floats, Floats]:
    slots = options.slots
    lower = np.zeros(len(fleet.power) * height + slots)
    lower[:-slots:height] = fleet.start
    upper = lower.copy()
    if options.v2g:
        lower[1:-slots:2] = -np.inf
        upper[1:-slots:2] = 1.0
    lower[-slots:] = -options.feeder_kw if options.v2g else -np.inf
    upper[-slots:] = options.feeder_kw
    return lower, upper


def _names(kinds: tuple[str, ...], vehicles: range, slots: int, then: str = "") -> LazyNames:
    """kind_vehicle_slot, followed by then_slot."""
    stride = len(kinds)
    local = len(vehicles) * slots * stride
    first = vehicles.start

    def name_of(i: int) -> str:
        if i >= local:
            return f"{then}_{i - local}"
        return f"{kinds[i % stride]}_{first + i // stride // slots}_{i // stride % slots}"

    def as_bytes() -> np.ndarray:
        heads = np.array([[f"{kind}_{vehicle}_" for kind in kinds] for vehicle in vehicles], dtype="S")
        return np.strings.add(
            heads[:, None], np.array(list(map(str, range(slots))), dtype="S")[:, None]
        ).ravel()

    return LazyNames(local + slots, name_of) if then else LazyNames(local, name_of, as_bytes)
