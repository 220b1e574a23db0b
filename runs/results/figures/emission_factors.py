"""Which suppliers a run's emissions leave out, because the scenario gives them no factor."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from mgcc.agents.devices.running_costs import emission_rates, outputs_to_tabulate
from mgcc.agents.specs.costs import POLLUTANTS
from mgcc.runs.inputs.scenario.loading import Scenario

_MOST_NAMES = 4


class Supplier(NamedTuple):
    name: str
    kind: str  # "grid", "boiler" or that of a source


def without_factor(scenario: Scenario, pollutant: str, *summaries: dict[str, Any]) -> list[str]:
    """The grid, generators and boilers that may have supplied these runs, and count for nothing."""
    return those_used(lacking_a_factor(scenario, pollutant), summaries)


def lacking_a_factor(scenario: Scenario, pollutant: str) -> list[Supplier]:
    """A stored scenario has every default written out, so a factor of 0 is the same as none."""
    inventory, grid, row = scenario.inventory, scenario.spec.grid, POLLUTANTS.index(pollutant)
    found = (
        [Supplier("the grid", "grid")] if grid and not grid.emissions_g_per_kwh.array[row] else []
    )
    found += [
        Supplier(source.name, source.kind)
        for source in inventory.sources
        if not source.technology.renewable
        and not emission_rates(source, outputs_to_tabulate(source, 3))[:, row].any()
    ]
    boilers = (own for own in inventory.boilers if not own.emissions_g_per_kwh.array[row])
    return found + [Supplier(own.name, "boiler") for own in boilers]


def those_used(suppliers: Sequence[Supplier], summaries: Sequence[dict[str, Any]]) -> list[str]:
    kinds = {kind for own in summaries for kind, kwh in own["generation_kwh"].items() if kwh}
    if any(own["import_kwh"] for own in summaries):
        kinds.add("grid")
    if any(own["heat_kwh"] > own["recovered_heat_kwh"] + 1e-6 for own in summaries):
        kinds.add("boiler")
    return [supplier.name for supplier in suppliers if supplier.kind in kinds]


def no_factor_for(names: list[str]) -> str:
    more = len(names) - _MOST_NAMES
    return f"no factor for {', '.join(names[:_MOST_NAMES])}" + f" and {more:,} more" * (more > 0)
