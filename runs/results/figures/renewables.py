"""How much of the demand was met by PV and wind, directly or through the batteries.

In each interval, energy that is not renewable goes to the load first and to the batteries next. So
a surplus of PV counts for nothing, whether it is curtailed, dumped or exported.
"""

import math
from typing import NamedTuple

import numpy as np

from mgcc.grid.arrays import Floats
from mgcc.runs.inputs.scenario.loading import Scenario
from mgcc.runs.results.history import History

_ROUNDING_KW, _ROUNDING_KWH = 1e-6, 1e-9


class RenewableUse(NamedTuple):
    """By interval. The demand has lost load in it, but not what was met from an unknown origin."""

    renewable_kwh: Floats
    demand_kwh: Floats


def renewable_share(renewable_kwh: float, demand_kwh: float) -> float:
    return min(renewable_kwh / demand_kwh, 1.0) if demand_kwh > _ROUNDING_KWH else math.nan


class EnergyTracer:
    """Follows energy through the batteries, taken as one, over the chunks of a run in their order.

    Energy is renewable, not renewable, or of unknown origin, as is the charge at the start.
    """

    def __init__(self, scenario: Scenario) -> None:
        inventory = scenario.inventory
        self._is_battery = ~inventory.auxiliary
        batteries = [inventory.stores[row] for row in np.flatnonzero(self._is_battery)]
        self._floor_kwh = np.array([own.soc_min * own.capacity_kwh for own in batteries])
        self._stored_kwh = np.array([own.soc * own.capacity_kwh for own in batteries])
        self._other_share, self._unknown_share = 0.0, 1.0  # of what the batteries hold

    def follow(self, history: History) -> RenewableUse:
        recorded, hours = history.recorded, history.scenario.clock.hours
        p_kw, served_kw = recorded.awarded("p_kw"), history.served_kw()
        load_kw = served_kw.clip(min=0)
        generators_kw = p_kw[:, history.rows.sources][:, ~history.scenario.inventory.renewable]
        batteries_kw = p_kw[:, history.rows.stores][:, self._is_battery]
        columns = (
            load_kw + recorded.column("loss_kw").clip(min=0),
            generators_kw.sum(axis=1) + recorded.column("grid_kw").clip(min=0),
            load_kw - served_kw,  # what vehicles give back beyond all load
            batteries_kw.clip(min=0).sum(axis=1),
            -batteries_kw.clip(max=0).sum(axis=1),
            self._new_shares(recorded.stored_kwh[:, self._is_battery]),
        )
        shares = [self._pass(*row) for row in np.column_stack(columns).tolist()]
        renewable, unknown = np.reshape(shares, (-1, 2)).T
        # Supply and demand balance only to a tolerance, which must not pass for renewable energy.
        renewable = renewable * (renewable * load_kw > _ROUNDING_KW)
        demand_kw = load_kw * (1 - unknown) + recorded.awarded("unserved_kw").sum(axis=1)
        return RenewableUse(load_kw * renewable * hours, demand_kw * hours)

    def _new_shares(self, stored_kwh: Floats) -> Floats:
        """By interval: the share of the usable charge at its end that came in during it."""
        levels_kwh = np.vstack([self._stored_kwh, stored_kwh])
        self._stored_kwh = levels_kwh[-1]
        usable_kwh = (levels_kwh - self._floor_kwh).clip(min=0)
        gained_kwh = np.diff(usable_kwh, axis=0).clip(min=0).sum(axis=1)
        shares: Floats = gained_kwh / usable_kwh[1:].sum(axis=1).clip(min=_ROUNDING_KWH)
        return shares

    def _pass(
        self,
        needed_kw: float,
        other_kw: float,
        unknown_kw: float,
        discharge_kw: float,
        charge_kw: float,
        new_share: float,
    ) -> tuple[float, float]:
        """Pass through an interval. Returns the load's shares that are renewable and unknown."""
        other_kw += discharge_kw * self._other_share
        unknown_kw += discharge_kw * self._unknown_share
        other_used = min(other_kw, needed_kw)
        unknown_used = min(unknown_kw, needed_kw - other_used)
        if charge_kw > 0:
            other_in = min(other_kw - other_used, charge_kw)
            unknown_in = min(unknown_kw - unknown_used, charge_kw - other_in)
            self._other_share += new_share * (other_in / charge_kw - self._other_share)
            self._unknown_share += new_share * (unknown_in / charge_kw - self._unknown_share)
        if needed_kw <= 0:
            return 0.0, 0.0
        return (needed_kw - other_used - unknown_used) / needed_kw, unknown_used / needed_kw
