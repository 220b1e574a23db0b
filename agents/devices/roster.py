"""A microgrid's devices in the order of the order book, with their series."""

from dataclasses import dataclass

from mgcc.agents.devices.specs import (
    BidderSpec,
    BoilerSpec,
    DeviceSpec,
    HeatLoadSpec,
    LoadSpec,
    SourceSpec,
    StorageSpec,
)
from mgcc.agents.settings import Signals


@dataclass(frozen=True)
class Roster:
    """Each kind is in order of name, and boilers by cost, so file order never matters."""

    sources: tuple[SourceSpec, ...]
    stores: tuple[StorageSpec, ...]
    loads: tuple[LoadSpec, ...]
    boilers: tuple[BoilerSpec, ...]
    heat_loads: tuple[HeatLoadSpec, ...]
    available: Signals
    demand_kw: Signals
    heat_kw: Signals

    @property
    def bidders(self) -> tuple[BidderSpec, ...]:
        return (*self.sources, *self.stores, *self.loads)

    @property
    def devices(self) -> tuple[DeviceSpec, ...]:
        return (*self.bidders, *self.boilers, *self.heat_loads)

    @property
    def kinds(self) -> list[str]:
        """The technology of each device."""
        return [
            *(source.kind for source in self.sources),
            *["storage"] * len(self.stores),
            *["load"] * len(self.loads),
            *["boiler"] * len(self.boilers),
            *["heat-load"] * len(self.heat_loads),
        ]
