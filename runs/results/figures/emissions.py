"""What a run emitted, and what it was charged for that."""

import numpy as np

from mgcc.agents.devices.running_costs import emission_charge, emission_curves, emission_tables
from mgcc.agents.specs.costs import POLLUTANTS, Emissions, emitted_kg_per_h
from mgcc.grid.arrays import Floats
from mgcc.runs.inputs.scenario.loading import Scenario
from mgcc.runs.results.history import History


class Emitters:
    """The sources that emit anything, with their curves worked out once."""

    def __init__(self, scenario: Scenario) -> None:
        sources, prices = scenario.inventory.sources, scenario.spec.market.emission_price_per_kg
        curves = np.array(list(map(emission_curves, sources))).reshape(-1, len(POLLUTANTS), 5)
        self._tabulated = {
            row: source
            for row, source in enumerate(sources)
            if any(curve and curve.points for _, curve in source.emission_curves)
        }
        self._rows = sorted({*np.flatnonzero(curves.any(axis=(1, 2))), *self._tabulated})
        self._curves = curves[self._rows]
        charged = self._rows if prices.array.any() else []
        self._charges = {row: emission_charge(sources[row], prices) for row in charged}

    def hourly(self, history: History) -> tuple[Floats, float]:
        """Kilograms by pollutant, and their charge, as rates summed over the intervals."""
        p_kw, on = history.recorded.awarded("p_kw"), history.recorded.awarded("on")
        rates = emitted_kg_per_h(self._curves, p_kw[:, self._rows, None])
        kg = (rates * on[:, self._rows, None]).sum(axis=0).sum(axis=0)
        for row, source in self._tabulated.items():
            kg += emission_tables(source, p_kw[on[:, row], row]).sum(axis=0)
        charges = (own.hourly(p_kw[on[:, row], row]).sum() for row, own in self._charges.items())
        return kg, float(sum(charges))


def emission_figures(history: History, emitters: Emitters) -> dict[str, float]:
    """Avoided emissions follow section 3.6 of the report: each kWh made here displaces one."""
    scenario, recorded = history.scenario, history.recorded
    inventory, hours = scenario.inventory, scenario.clock.hours
    prices = scenario.spec.market.emission_price_per_kg
    rates, charge = emitters.hourly(history)
    sources_kg, charged = rates * hours, charge * hours

    grid = (scenario.spec.grid.emissions_g_per_kwh if scenario.spec.grid else Emissions()).array
    others_kg = grid / 1000 * recorded.column("grid_kw").clip(min=0).sum() * hours
    heat_kwh = history.energy_kwh("heat_kw")[inventory.rows.boilers.start :]
    for boiler, energy_kwh in zip(inventory.boilers, heat_kwh, strict=False):
        others_kg += boiler.emissions_g_per_kwh.array / 1000 * energy_kwh
    avoided = grid / 1000 * history.energy_kwh("p_kw")[history.rows.sources].sum() - sources_kg
    if not grid.any():
        avoided[:] = np.nan  # there is nothing to compare with
    return {
        "emission_cost": charged + others_kg @ prices.array,
        **{f"{name}_kg": kg for name, kg in zip(POLLUTANTS, sources_kg + others_kg, strict=True)},
        **{f"{name}_avoided_kg": kg for name, kg in zip(POLLUTANTS, avoided, strict=True)},
    }
