"""The physics of vehicles and heated buildings, as their flexibility envelopes."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from mgcc.agents.specs.demand import HeatPumpSpec, VehicleSpec
from mgcc.agents.specs.settings import Signals
from mgcc.grid.arrays import Floats, Indices, Records
from mgcc.kernels import kernel
from mgcc.market.flexibility.envelopes import ENVELOPE


def _columns(specs: tuple[VehicleSpec, ...] | tuple[HeatPumpSpec, ...], *names: str) -> Floats:
    values = [[getattr(spec, name) for spec in specs] for name in names]
    return np.array(values, np.float64).reshape(len(names), -1, 1)


class Stays(NamedTuple):
    """Times are in intervals from the start of the run, and need not be whole."""

    arrival: Floats
    departure: Floats
    energy_kwh: Floats  # that one battery needs
    charge_kw: Floats  # of one vehicle


# It stands in where a vehicle never comes.
_BEFORE_THE_RUN = Stays(*np.array([[-2.0], [-1.0], [0.0], [0.0]]))


@dataclass(frozen=True)
class Vehicles:
    """The level is the energy in the batteries. Each stay begins its energy short of full.

    In an interval that it spends only a part of at its charger, a vehicle has that part of its
    power.
    """

    specs: tuple[VehicleSpec, ...]
    hours: float
    stays: Stays  # of all the vehicles
    # By vehicle and interval.
    stay: Indices  # which of the stays it is in; while it is away, a stay next to that time
    until: Indices  # the intervals of its stay from this one on, or 0 while it is away

    @classmethod
    def of(
        cls, specs: tuple[VehicleSpec, ...], stays: Sequence[Stays], hours: float, steps: int
    ) -> Self:
        """Each vehicle's `stays` are in order, and no two of them touch the same interval."""
        stay, until = np.zeros((2, len(specs), steps), np.int64)
        now, columns = np.arange(steps), [np.zeros((len(Stays._fields), 0))]
        earlier = 0
        for index, visits in enumerate(stays):
            visits = visits if len(visits.arrival) else _BEFORE_THE_RUN
            firsts, ends = np.floor(visits.arrival), np.ceil(visits.departure)
            latest = np.maximum(np.searchsorted(firsts, now, "right") - 1, 0)
            until[index] = np.maximum(ends[latest] - now, 0) * (now >= firsts[latest])
            stay[index], earlier = latest + earlier, earlier + len(firsts)
            columns.append(np.array(visits, np.float64))
        return cls(specs, hours, Stays(*np.ascontiguousarray(np.hstack(columns))), stay, until)

    @cached_property
    def _sizes(self) -> Floats:
        count = _columns(self.specs, "count")
        sizes = _columns(self.specs, "capacity_kwh", "discharge_kw") * count
        shares = _columns(self.specs, "soc_min", "charge_efficiency", "discharge_efficiency")
        return np.concatenate((count, sizes, shares, _columns(self.specs, "wear_cost")))

    def enter_envelopes(self, span: slice, envelopes: Records) -> None:
        """By vehicle and interval."""
        if self.specs:
            first = span.indices(self.until.shape[1])[0]
            times = (self.stays, self.stay, self.until, first, self.hours)
            _enter_vehicles(self._sizes[:, :, 0], *times, envelopes)

    def first_levels_kwh(self, flexible: bool) -> Floats:
        """A stay that began before the run has had its share of the charge, or all it could get."""
        count, full_kwh, _, _, charging, *_ = self._sizes
        arrival, departure, needed_kwh, charge_kw = (part[self.stay[:, :1]] for part in self.stays)
        needed_kwh, charge_kw = needed_kwh * count, charge_kw * count
        since = (-arrival).clip(min=0) * (self.until[:, :1] > 0)
        due_kwh = needed_kwh * (since / (departure - arrival) if flexible else 1.0)
        charged_kwh = np.minimum(due_kwh, charge_kw * charging * since * self.hours)
        levels: Floats = (full_kwh - needed_kwh + charged_kwh)[:, 0]
        return levels


@kernel
def _enter_vehicles(
    sizes: Floats,
    stays: Stays,
    stay: Indices,
    until: Indices,
    first: int,
    hours: float,
    envelopes: Records,
) -> None:
    for i, envelope in enumerate(envelopes):
        count, full_kwh, discharge_kw, soc_min, charging, giving, wear_cost = sizes[:, i]
        for now, step in enumerate(envelope, first):
            k, here = stay[i, now], until[i, now] > 0
            arrival, departure = stays.arrival[k], stays.departure[k]
            needed_kwh, leaves = stays.energy_kwh[k] * count, min(departure, now + 1)
            first_kwh, arrives = full_kwh - needed_kwh, here and arrival >= now
            present = max(leaves - max(arrival, now), 0.0)
            step.hours, step.decay, step.drift_kwh = hours, 1.0 - arrives, first_kwh * arrives
            step.stored_h, step.drawn_h = hours * charging, hours / giving
            step.charge_kw = stays.charge_kw[k] * count * present
            step.discharge_kw, step.wear_cost = discharge_kw * present, wear_cost
            lowest_kwh = min(soc_min * full_kwh, first_kwh) * here
            step.lowest_kwh = full_kwh if until[i, now] == 1 else lowest_kwh
            step.highest_kwh = step.aim_kwh = full_kwh
            due_kwh = needed_kwh * (leaves - arrival) / (departure - arrival)
            step.keep_kwh = first_kwh + due_kwh if here else 0.0


@dataclass(frozen=True)
class Buildings:
    """Each is one thermal mass, solved exactly. The level is the heat above `min_c`."""

    specs: tuple[HeatPumpSpec, ...]
    hours: float
    outdoor_c: Signals

    @cached_property
    def _sizes(self) -> Floats:
        names = ("p_max_kw", "loss_kw_per_k", "mass_kwh_per_k", "gains_kw")
        sizes = _columns(self.specs, *names) * _columns(self.specs, "count")
        return np.concatenate((sizes, _columns(self.specs, "min_c", "max_c", "aim_c")))

    @cached_property
    def _cop_curves(self) -> list[tuple[Floats, Indices]]:
        """Each curve, with the heat pumps that have it."""
        pumps: dict[tuple[tuple[float, ...], ...], list[int]] = {}
        for index, spec in enumerate(self.specs):
            pumps.setdefault(tuple(map(tuple, spec.cop)), []).append(index)
        return [(np.transpose(curve), np.array(rows)) for curve, rows in pumps.items()]

    def envelopes(self, span: slice) -> Records:
        p_max_kw, loss, mass, gains_kw, min_c, max_c, aim_c = self._sizes
        outdoor_c = self.outdoor_c.during(span).by_series()
        decay = np.exp(-self.hours * loss / mass)
        lasting_h = (1 - decay) * mass / loss
        envelopes = np.zeros(outdoor_c.shape, ENVELOPE)
        for curve, pumps in self._cop_curves:
            cop = np.interp(outdoor_c[pumps], curve[0], curve[1])
            envelopes["stored_h"][pumps] = cop * lasting_h[pumps]
        envelopes["hours"], envelopes["decay"], envelopes["drawn_h"] = self.hours, decay, self.hours
        envelopes["drift_kwh"] = (gains_kw - loss * (min_c - outdoor_c)) * lasting_h
        envelopes["charge_kw"], envelopes["highest_kwh"] = p_max_kw, mass * (max_c - min_c)
        envelopes["keep_kwh"] = envelopes["aim_kwh"] = mass * (aim_c - min_c)
        return envelopes

    def first_levels_kwh(self) -> Floats:
        levels: Floats = self.envelopes(slice(1))["aim_kwh"][:, 0]
        return levels

    def indoor_c(self, levels_kwh: Floats) -> Floats:
        """By interval and building."""
        _, _, mass, _, min_c, _, _ = self._sizes[:, :, 0]
        indoor_c: Floats = min_c + levels_kwh / mass
        return indoor_c
