"""A microgrid's devices in the order of the order book, with their series."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from mgcc.agents.devices.contracts import Contracts
from mgcc.agents.devices.deferrable import Buildings, Vehicles
from mgcc.agents.specs.auxiliary import AuxiliaryStore
from mgcc.agents.specs.base import BidderSpec, DeviceSpec
from mgcc.agents.specs.demand import GroupLoad, HeatPumpSpec, VehicleSpec
from mgcc.agents.specs.heat import BoilerSpec, HeatLoadSpec
from mgcc.agents.specs.load import LoadSpec
from mgcc.agents.specs.settings import Signals
from mgcc.agents.specs.source import SourceSpec
from mgcc.agents.specs.storage import StorageSpec
from mgcc.grid.arrays import Flags, Floats, Records

CONSUMERS = ("load", "appliance", "curtailable", "vehicle", "heat-pump")  # kinds that are load
_ENVELOPES_AT_ONCE = 100_000


class Rows(NamedTuple):
    """Where each kind of device stands among the awards, and in any array by device."""

    sources: slice
    stores: slice
    flexible: slice  # the vehicles and heat pumps that bid, which are stores to the order book
    loads: slice
    boilers: slice
    heat_loads: slice


@dataclass(frozen=True)
class Inventory:
    """Each kind is in order of name, and boilers by cost, so file order never matters.

    The costs of sources and boilers include their fuel and the price of their emissions. The
    series of demand are what would be taken if nothing were shifted or curtailed.
    """

    sources: tuple[SourceSpec, ...]
    stores: tuple[StorageSpec, ...]
    flexible: tuple[VehicleSpec | HeatPumpSpec, ...]  # among the loads instead, if not flexible
    loads: tuple[LoadSpec, ...]
    boilers: tuple[BoilerSpec, ...]
    heat_loads: tuple[HeatLoadSpec, ...]
    available: Signals
    demand_kw: Signals
    demand_kvar: Signals  # of the loads that have `q_kvar`
    heat_kw: Signals
    flexible_kw: Signals
    vehicles: Vehicles
    buildings: Buildings
    contracts: Contracts

    def envelopes(self, span: slice) -> Records:
        """Of the vehicles, then the buildings."""
        buildings, count = self.buildings.envelopes(span), len(self.vehicles.specs)
        envelopes = np.empty((count + len(buildings), buildings.shape[1]), buildings.dtype)
        self.vehicles.enter_envelopes(span, envelopes[:count])
        # numpy copies records field by field, and plain numbers many times faster.
        envelopes[count:].view(np.float64)[:] = buildings.view(np.float64)
        return envelopes

    def all_envelopes(self) -> Iterator[Records]:
        """Those of the whole run, in stretches of time that fit in memory."""
        length = 1 + _ENVELOPES_AT_ONCE // (1 + len(self.deferrable_rows))
        for first in range(0, self.vehicles.until.shape[1], length):
            yield self.envelopes(slice(first, first + length))

    def first_levels_kwh(self) -> Floats:
        in_vehicles = self.vehicles.first_levels_kwh(flexible=bool(self.flexible))
        return np.append(in_vehicles, self.buildings.first_levels_kwh())

    @cached_property
    def deferrable_rows(self) -> list[int]:
        """Where the vehicles and the heat pumps stand among the bidders."""
        rows = {device.name: row for row, device in enumerate(self.bidders)}
        return [rows[spec.name] for spec in (*self.vehicles.specs, *self.buildings.specs)]

    @cached_property
    def rows(self) -> Rows:
        ends = accumulate((len(getattr(self, kind)) for kind in Rows._fields), initial=0)
        return Rows._make(slice(start, stop) for start, stop in pairwise(ends))

    @cached_property
    def planned(self) -> frozenset[int]:
        """The loads that follow from requests or from a level, and not from a series."""
        first = self.rows.loads.start
        deferrable = (row - first for row in self.deferrable_rows if row >= first)
        return frozenset((*deferrable, *(group.load for group in self.contracts.cycles)))

    @property
    def has_flexible_demand(self) -> bool:
        return bool(self.deferrable_rows or self.planned or self.contracts.curtailable)

    def uncontrolled_kw(self, span: slice) -> Floats:
        return self.demand_kw.total(rows=span) + self.flexible_kw.total(rows=span)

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

    @cached_property
    def renewable(self) -> Flags:
        """By source."""
        return np.array([source.technology.renewable for source in self.sources], bool)

    @cached_property
    def bidders(self) -> tuple[BidderSpec, ...]:
        return (*self.sources, *self.stores, *self.flexible, *self.loads)

    @cached_property
    def devices(self) -> tuple[DeviceSpec, ...]:
        return (*self.bidders, *self.boilers, *self.heat_loads)

    @cached_property
    def kinds(self) -> list[str]:
        """The technology of each device."""
        return [
            *(source.kind for source in self.sources),
            *("auxiliary-load" if own else "storage" for own in self.auxiliary),
            *("vehicle" if isinstance(own, VehicleSpec) else "heat-pump" for own in self.flexible),
            *(load.kind if isinstance(load, GroupLoad) else "load" for load in self.loads),
            *["boiler"] * len(self.boilers),
            *["heat-load"] * len(self.heat_loads),
        ]
