"""Which suppliers a run's emissions leave out, because the scenario gives them no factor."""

from typing import Any

from mgcc.agents.devices.running_costs import emission_rates, outputs_to_tabulate
from mgcc.agents.specs.costs import POLLUTANTS
from mgcc.runs.inputs.scenario.loading import Scenario

_MOST_NAMES = 4


def without_factor(scenario: Scenario, pollutant: str, *summaries: dict[str, Any]) -> list[str]:
    """The grid, generators and boilers that may have supplied these runs, and count for nothing.

    A stored scenario has every default written out, so a factor of 0 is the same as none.
    """
    inventory, grid, row = scenario.inventory, scenario.spec.grid, POLLUTANTS.index(pollutant)
    imported = any(own["import_kwh"] for own in summaries)
    boiled = any(own["heat_kwh"] > own["recovered_heat_kwh"] + 1e-6 for own in summaries)
    kinds = {kind for own in summaries for kind, kwh in own["generation_kwh"].items() if kwh}
    names = ["the grid"] if grid and imported and not grid.emissions_g_per_kwh.array[row] else []
    names += [
        source.name
        for source in inventory.sources
        if source.kind in kinds
        and not source.technology.renewable
        and not emission_rates(source, outputs_to_tabulate(source, 3))[:, row].any()
    ]
    boilers = inventory.boilers if boiled else ()
    return names + [own.name for own in boilers if not own.emissions_g_per_kwh.array[row]]


def no_factor_for(names: list[str]) -> str:
    more = len(names) - _MOST_NAMES
    return f"no factor for {', '.join(names[:_MOST_NAMES])}" + f" and {more:,} more" * (more > 0)
