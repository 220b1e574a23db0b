"""A microgrid's devices in the order of the order book, with their series."""

from dataclasses import dataclass

import numpy as np

from mgcc.agents.devices.specs import (
    AuxiliaryStore,
    BidderSpec,
    BoilerSpec,
    DeviceSpec,
    HeatLoadSpec,
    LoadSpec,
    SourceSpec,
    StorageSpec,
)
from mgcc.agents.settings import Signals
from mgcc.grid.arrays import Flags, Floats


@dataclass(frozen=True)
class Roster:
    """Each kind is in order of name, and boilers by cost, so file order never matters.

    The costs of sources and boilers include their fuel and the price of their emissions.
    """

    sources: tuple[SourceSpec, ...]
    stores: tuple[StorageSpec, ...]
    loads: tuple[LoadSpec, ...]
    boilers: tuple[BoilerSpec, ...]
    heat_loads: tuple[HeatLoadSpec, ...]
    available: Signals
    demand_kw: Signals
    demand_kvar: Signals  # of the loads that have `q_kvar`
    heat_kw: Signals

    @property
    def with_kvar(self) -> list[int]:
        return [index for index, load in enumerate(self.loads) if load.q_kvar is not None]

    def mean_kvar_per_kw(self) -> Floats:
        ratios = np.array([load.kvar_per_kw for load in self.loads])
        for column, index in enumerate(self.with_kvar):
            energy = self.demand_kw.whole(index).sum()
            ratios[index] = self.demand_kvar.whole(column).sum() / energy if energy else 0.0
        return ratios

    @property
    def auxiliary(self) -> Flags:
        """Which of the stores are auxiliary loads."""
        return np.array([isinstance(store, AuxiliaryStore) for store in self.stores], bool)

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
            *("auxiliary-load" if own else "storage" for own in self.auxiliary),
            *["load"] * len(self.loads),
            *["boiler"] * len(self.boilers),
            *["heat-load"] * len(self.heat_loads),
        ]
