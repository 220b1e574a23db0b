"""What a run emitted, and what it was charged for that."""

import numpy as np

from mgcc.agents.devices.cost_specs import POLLUTANTS, Emissions
from mgcc.agents.devices.running_costs import emission_charge, emission_rates
from mgcc.runs.results.history import History


def emission_figures(history: History) -> dict[str, float]:
    """Avoided emissions follow section 3.6 of the report: each kWh made here displaces one."""
    scenario, recorded = history.scenario, history.recorded
    roster, hours = scenario.roster, scenario.clock.hours
    prices = scenario.spec.market.emission_price_per_kg
    sources_kg, charged = np.zeros(len(POLLUTANTS)), 0.0
    for row, source in enumerate(roster.sources):
        p_kw = recorded.awarded("p_kw")[recorded.awarded("on")[:, row], row]
        sources_kg += emission_rates(source, p_kw).sum(axis=0) * hours
        charged += emission_charge(source, prices).hourly(p_kw).sum() * hours

    grid = (scenario.spec.grid.emissions_g_per_kwh if scenario.spec.grid else Emissions()).array
    others_kg = grid / 1000 * recorded.column("grid_kw").clip(min=0).sum() * hours
    heat_kwh = history.energy_kwh("heat_kw")[len(roster.bidders) :]
    for boiler, energy_kwh in zip(roster.boilers, heat_kwh, strict=False):
        others_kg += boiler.emissions_g_per_kwh.array / 1000 * energy_kwh
    avoided = grid / 1000 * history.energy_kwh("p_kw")[history.sources].sum() - sources_kg
    if not grid.any():
        avoided[:] = np.nan  # there is nothing to compare with
    return {
        "emission_cost": charged + others_kg @ prices.array,
        **{f"{name}_kg": kg for name, kg in zip(POLLUTANTS, sources_kg + others_kg, strict=True)},
        **{f"{name}_avoided_kg": kg for name, kg in zip(POLLUTANTS, avoided, strict=True)},
    }
