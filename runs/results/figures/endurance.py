"""How long the microgrid could carry its firm load without the grid."""

import numpy as np

from mgcc.agents.control.outages import out_in
from mgcc.agents.specs.storage import StorageSpec
from mgcc.grid.arrays import Floats
from mgcc.kernels import kernel
from mgcc.runs.results.history import History

LONGEST_H = 24


def endurance_h(history: History) -> Floats:
    """From the end of each interval, with every unit that is available and in service then.

    It is an upper bound: losses, minimums and ramps are left out. Where the run's series end,
    they begin again.
    """
    scenario, steps = history.scenario, history.recorded.steps
    inventory, clock = scenario.inventory, scenario.clock
    ahead = max(round(LONGEST_H / clock.hours), 1)
    rows = (history.first + 1 + np.arange(steps + ahead)) % clock.steps
    firm = np.array([1 - sum(b.share for b in load.bids + load.shed) for load in inventory.loads])
    sizes_kw = np.array([source.p_max_kw for source in inventory.sources])
    stores = np.array(list(map(_limits, inventory.stores))).reshape(-1, 6)
    by_state: dict[frozenset[str], list[int]] = {}
    for row in range(steps):
        by_state.setdefault(out_in(scenario.outages, history.first + row), []).append(row)
    hours = np.empty(steps)
    for out, starts in by_state.items():
        live = scenario.in_service(out)
        supply_kw = inventory.available.total(sizes_kw * live[history.rows.sources], rows)
        spare_kw = supply_kw - inventory.demand_kw.total(firm * live[history.rows.loads], rows)
        spare_kw -= inventory.flexible_kw.total(live[history.rows.flexible], rows)
        usable = live[history.rows.stores] & ~inventory.auxiliary
        energy_kwh = np.ascontiguousarray(history.recorded.stored_kwh[starts][:, usable])
        hours[starts] = _lasting(
            spare_kw, np.array(starts), energy_kwh, stores[usable], clock.hours, ahead
        )
    return hours


def _limits(store: StorageSpec) -> tuple[float, ...]:
    efficiencies = (store.charge_efficiency, store.discharge_efficiency)
    levels_kwh = (store.soc_min * store.capacity_kwh, store.soc_max * store.capacity_kwh)
    return (store.charge_kw, store.discharge_kw, *efficiencies, *levels_kwh)


@kernel
def _lasting(
    spare_kw: Floats,
    starts: np.ndarray,
    energy_kwh: Floats,
    stores: Floats,
    hours: float,
    ahead: int,
) -> Floats:
    """The stores share a surplus or a deficit in proportion to what each can do."""
    lasting, room_kw = np.full(len(starts), ahead * hours), np.empty(len(stores))
    for k, start in enumerate(starts):
        levels = energy_kwh[k]
        for step in range(ahead):
            p_kw = spare_kw[start + step]
            for i, (charge_kw, discharge_kw, stored, drawn, lowest, highest) in enumerate(stores):
                room_kwh = (
                    (highest - levels[i]) / stored if p_kw > 0 else (levels[i] - lowest) * drawn
                )
                room_kw[i] = max(
                    min(charge_kw if p_kw > 0 else discharge_kw, room_kwh / hours), 0.0
                )
            total_kw = room_kw.sum()
            if -p_kw > total_kw + 1e-9:
                # Power may suffice for as long as the last of the energy does.
                power_kw = stores[:, 1][room_kw > 0].sum()
                lasting[k] = (step + (total_kw / -p_kw if power_kw >= -p_kw else 0.0)) * hours
                break
            for i in range(len(stores) if total_kw > 0 else 0):
                moved_kwh = room_kw[i] * min(abs(p_kw) / total_kw, 1.0) * hours
                levels[i] += moved_kwh * stores[i, 2] if p_kw > 0 else -moved_kwh / stores[i, 3]
    return lasting
