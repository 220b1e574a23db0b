"""Everything known about a run so far, from which its tables and summary are worked out."""

from dataclasses import dataclass

import numpy as np

from mgcc.agents.devices.specs import DeviceSpec, Emissions, SourceSpec
from mgcc.grid.arrays import Floats
from mgcc.grid.security.training import TrainedTree
from mgcc.runs.results.recorder import Recorded
from mgcc.runs.scenario.loading import Scenario

POLLUTANTS = tuple(Emissions.model_fields)


@dataclass(frozen=True)
class History:
    scenario: Scenario
    recorded: Recorded
    trained: TrainedTree | None
    passed_policies: tuple[str, ...]  # the agents whose policy is not the scenario's
    policy_faults: int
    seconds: float

    @property
    def prices(self) -> Floats:
        return self.scenario.prices[: self.recorded.steps]

    @property
    def sources(self) -> slice:
        return slice(len(self.scenario.roster.sources))

    @property
    def stores(self) -> slice:
        return slice(self.sources.stop, self.sources.stop + len(self.scenario.roster.stores))

    @property
    def loads(self) -> slice:
        return slice(self.stores.stop, len(self.scenario.roster.bidders))

    def kinds(self) -> list[str]:
        roster = self.scenario.roster
        return [
            *(source.kind for source in roster.sources),
            *["storage"] * len(roster.stores),
            *["load"] * len(roster.loads),
            *["boiler"] * len(roster.boilers),
            *["heat-load"] * len(roster.heat_loads),
        ]

    def energy_kwh(self, field: str) -> Floats:
        """A field of the awards in kW, summed over the run for each agent."""
        energy: Floats = self.recorded.awarded(field).sum(axis=0) * self.scenario.clock.hours
        return energy

    def curtailed_kw(self) -> Floats:
        """By interval and source: renewable power that was available and not used."""
        renewable = [source.technology.renewable for source in self.scenario.roster.sources]
        unused = self.recorded.available_kw - self.recorded.awarded("p_kw")[:, self.sources]
        curtailed: Floats = unused * np.array(renewable, bool)
        return curtailed

    def grid_factors(self) -> Floats:
        """Kilograms per kWh of each pollutant."""
        grid = self.scenario.spec.grid
        return _kg_per_kwh(grid.emissions_g_per_kwh if grid else Emissions())

    def emissions_kg(self) -> Floats:
        """By agent and pollutant: per kWh of electricity for a source, of heat for a boiler."""

        def emitted(device: DeviceSpec, electric_kwh: float, heat_kwh: float) -> Floats:
            factors = _kg_per_kwh(getattr(device, "emissions_g_per_kwh", Emissions()))
            return factors * abs(electric_kwh if isinstance(device, SourceSpec) else heat_kwh)

        outputs = (
            self.scenario.roster.devices,
            self.energy_kwh("p_kw"),
            self.energy_kwh("heat_kw"),
        )
        return np.array(list(map(emitted, *outputs))).reshape(-1, len(POLLUTANTS))


def _kg_per_kwh(emissions: Emissions) -> Floats:
    return np.array([getattr(emissions, name) for name in POLLUTANTS]) / 1000
