"""The physics of vehicles and heated buildings, as their flexibility envelopes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mgcc.agents.specs.demand import HeatPumpSpec, VehicleSpec
from mgcc.agents.specs.settings import Signals
from mgcc.grid.arrays import Floats, Indices, Records
from mgcc.market.flexibility.envelopes import ENVELOPE


def _columns(specs: tuple[VehicleSpec, ...] | tuple[HeatPumpSpec, ...], *names: str) -> Floats:
    values = [[getattr(spec, name) for spec in specs] for name in names]
    return np.array(values, np.float64).reshape(len(names), -1, 1)


@dataclass(frozen=True)
class Vehicles:
    """The level is the energy in the batteries. Each stay begins `energy_kwh` short of full."""

    specs: tuple[VehicleSpec, ...]
    hours: float
    # By vehicle and interval, and both 0 while it is away.
    since: Indices  # the intervals of its stay before this one
    until: Indices  # this one and those after it

    @cached_property
    def _sizes(self) -> Floats:
        names = ("capacity_kwh", "energy_kwh", "charge_kw", "discharge_kw")
        sizes = _columns(self.specs, *names) * _columns(self.specs, "count")
        shares = _columns(self.specs, "soc_min", "charge_efficiency", "discharge_efficiency")
        return np.concatenate((sizes, shares))

    def envelopes(self, span: slice) -> Records:
        full_kwh, needed_kwh, charge_kw, discharge_kw, soc_min, charging, giving = self._sizes
        since, until = self.since[:, span], self.until[:, span]
        here, arrives, first_kwh = until > 0, (since == 0) & (until > 0), full_kwh - needed_kwh
        envelopes = np.empty(since.shape, ENVELOPE)
        envelopes["hours"], envelopes["decay"], envelopes["drift_kwh"] = (
            self.hours,
            ~arrives,
            first_kwh * arrives,
        )
        envelopes["stored_h"], envelopes["drawn_h"] = self.hours * charging, self.hours / giving
        envelopes["charge_kw"], envelopes["discharge_kw"] = charge_kw * here, discharge_kw * here
        lowest_kwh = np.minimum(soc_min * full_kwh, first_kwh) * here
        envelopes["lowest_kwh"] = np.where(until == 1, full_kwh, lowest_kwh)
        envelopes["highest_kwh"] = envelopes["aim_kwh"] = full_kwh
        envelopes["keep_kwh"] = (
            first_kwh + needed_kwh * (since + 1) / (since + until).clip(1)
        ) * here
        return envelopes

    def first_levels_kwh(self, flexible: bool) -> Floats:
        """A stay that began before the run has had its share of the charge, or all it could get."""
        full_kwh, needed_kwh, charge_kw, _, _, charging, _ = self._sizes[:, :, 0]
        since, until = self.since[:, 0], self.until[:, 0]
        due_kwh = needed_kwh * (since / (since + until).clip(1) if flexible else 1.0)
        charged_kwh = np.minimum(due_kwh, charge_kw * charging * since * self.hours)
        levels: Floats = full_kwh - needed_kwh + charged_kwh
        return levels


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
    def _cop_curves(self) -> list[Floats]:
        return [np.transpose(spec.cop) for spec in self.specs]

    def envelopes(self, span: slice) -> Records:
        p_max_kw, loss, mass, gains_kw, min_c, max_c, aim_c = self._sizes
        outdoor_c = self.outdoor_c.during(span).by_series()
        decay = np.exp(-self.hours * loss / mass)
        lasting_h = (1 - decay) * mass / loss
        envelopes = np.zeros(outdoor_c.shape, ENVELOPE)
        for envelope, own_c, curve in zip(
            envelopes["stored_h"], outdoor_c, self._cop_curves, strict=True
        ):
            envelope[:] = np.interp(own_c, curve[0], curve[1])
        envelopes["stored_h"] *= lasting_h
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
