"""The microgrid and its present state, in the terms of the transient simulation."""

from collections.abc import Iterable, Sequence

import numpy as np

from mgcc.agents.control.ac_dispatch import Dispatch
from mgcc.agents.devices.inventory import Inventory
from mgcc.agents.fleets.fleets import Fleets
from mgcc.agents.specs.storage import StorageSpec
from mgcc.grid.arrays import Flags, Floats, Indices, Records
from mgcc.grid.devices import CAPABILITY, energy_change_kwh
from mgcc.grid.dynamics.models import LAG, MODELS
from mgcc.grid.flow.droop import IslandFlow
from mgcc.grid.flow.solver import LoadFlow
from mgcc.grid.security.charge import CHARGE, with_charges
from mgcc.grid.security.islanding import settled_island
from mgcc.grid.security.system import (
    GOVERNOR,
    RENEWABLE,
    STORAGE,
    UNIT,
    IslandingRules,
    OperatingPoint,
    System,
)
from mgcc.kernels import kernel, pinned
from mgcc.market.book import OrderBook


class Transients:
    def __init__(
        self, rules: IslandingRules, fleets: Fleets, solver: LoadFlow, bus: Indices
    ) -> None:
        self._fleets = fleets
        self.system = System(solver, unit_table(fleets.inventory), bus, rules)

    def point(self, dispatch: Dispatch) -> OperatingPoint:
        """The state at the end of the present interval, if it is dispatched like this.

        That is the moment at which an outage can strike. Flexible demand counts as load.
        """
        fleets, system = self._fleets, self.system
        count, units = len(fleets.connected), len(system.units)
        powers, limits = (np.empty(count), np.empty(count)), (np.empty(units), np.empty(units))
        devices = (*powers, fleets.connected[:units].copy(), *limits)
        _fill_in(dispatch.schedule.awards, fleets.sources.state, *devices)
        # The transient model is balanced, so the tree has to see balanced voltages too.
        flow = dispatch.flow if dispatch.flow.by_phase is None else system.solve(*powers)
        point = OperatingPoint(*devices, dispatch.grid_kw, dispatch.grid_kvar, flow.v_pu)
        if not len(stores := fleets.storage.state):
            return point
        charges = np.empty(len(stores), CHARGE)
        _final_charges(
            stores, point.p_kw[units - len(stores) : units], fleets.storage.hours, charges
        )
        return with_charges(system, point, charges)

    def sharing(self, book: OrderBook, running: Flags, flexible_kw: Floats) -> IslandFlow:
        """All load on these units' droop from no load, with secondary control and no market."""
        offers, stores, demands = book.offers, book.stores[~book.stores["flexible"]], book.demands
        lowest_kw = np.concatenate((offers["p_min_kw"], -stores["charge_kw"]))
        highest_kw = np.concatenate((offers["p_max_kw"], stores["discharge_kw"]))
        following = self.system.units["role"] == RENEWABLE
        # Renewables give all that they have, wherever the others' lines are shifted to.
        lowest_kw[following] = highest_kw[following]
        p_kw = np.concatenate((highest_kw * following, flexible_kw, -demands["p_kw"]))
        q_kvar = np.concatenate(
            (np.zeros(len(book.reactive)), -demands["p_kw"] * demands["kvar_per_kw"])
        )
        point = OperatingPoint(p_kw, q_kvar, running, lowest_kw, highest_kw, 0.0, 0.0, np.zeros(0))
        return settled_island(self.system, point, 0.0, secondary=True)


def armed(point: OperatingPoint, armed_kw: Floats) -> OperatingPoint:
    """What is left to ride through, if this much of each device trips together with the grid."""
    if not armed_kw.any():
        return point
    share = np.divide(armed_kw, -point.p_kw, out=np.zeros(len(armed_kw)), where=armed_kw > 0)
    return point.without(point.p_kw * share, point.q_kvar * share)


def charges_at(stores: Sequence[StorageSpec], socs: Iterable[float]) -> Records:
    charges = np.zeros(len(stores), CHARGE)
    for charge, store, soc in zip(charges, stores, socs, strict=True):
        charge.stored_kwh = (soc - store.soc_min) * store.capacity_kwh
        charge.room_kwh = (store.soc_max - soc) * store.capacity_kwh
        charge.charge_efficiency = store.charge_efficiency
        charge.discharge_efficiency = store.discharge_efficiency
    return charges


def unit_table(inventory: Inventory) -> Records:
    """The sources and stores as the transient simulation sees them."""
    units = []
    for source in inventory.sources:
        renewable, inertia_s, lag_s = source.technology
        role = RENEWABLE if renewable else GOVERNOR
        model = MODELS[source.kind] if source.dynamics == "detailed" else LAG
        response = (inertia_s, source.droop, lag_s, model)
        units.append((role, source.p_min_kw, source.p_max_kw, *response, *source.reactive_limits))
    for store, auxiliary in zip(inventory.stores, inventory.auxiliary, strict=True):
        response = (store.inertia_s, store.droop, 0.0, LAG)
        battery = (STORAGE, -store.charge_kw, store.discharge_kw, *response, *store.reactive_limits)
        # An auxiliary load neither holds the voltage nor answers the frequency.
        units.append(
            (RENEWABLE, 0, 0, 0, 1, 1, LAG, *[0] * len(CAPABILITY)) if auxiliary else battery
        )
    return np.array(units, UNIT)


@pinned
@kernel
def _fill_in(
    awards: Records,
    sources: Records,
    p_kw: Floats,
    q_kvar: Floats,
    running: Flags,
    lowest: Floats,
    highest: Floats,
) -> None:
    for i in range(len(p_kw)):
        p_kw[i], q_kvar[i] = awards[i].p_kw, awards[i].q_kvar
    for i, source in enumerate(sources):
        running[i], lowest[i], highest[i] = awards[i].on, source.p_min_kw, source.available_kw


@pinned
@kernel
def _final_charges(stores: Records, p_kw: Floats, hours: float, charges: Records) -> None:
    """After these powers for an interval. A reserve that is kept off the market counts too."""
    for i, store in enumerate(stores):
        charge = charges[i]
        charge.charge_efficiency = store.charge_efficiency
        charge.discharge_efficiency = store.discharge_efficiency
        level_kwh = store.energy_kwh - store.lowest_kwh
        level_kwh += energy_change_kwh(
            p_kw[i], hours, store.charge_efficiency, store.discharge_efficiency
        )
        charge.stored_kwh, charge.room_kwh = (
            level_kwh + store.held_kwh,
            store.usable_kwh - level_kwh,
        )
