"""What the agents share that a policy can bid for."""

from abc import ABC, abstractmethod
from functools import cached_property

from mgcc.agents.forecasts.forecast import Forecast
from mgcc.agents.participants.device import DeviceAgent
from mgcc.agents.policies.view import Device, Room
from mgcc.agents.specs.demand import GroupLoad, HeatPumpSpec, VehicleSpec
from mgcc.agents.specs.source import SourceSpec
from mgcc.agents.specs.storage import StorageSpec
from mgcc.market.bids import Bid
from mgcc.market.book import OrderBook

# What a `Device` takes from the settings of a store or a vehicle.
_STORAGE_FIELDS = (
    *("charge_kw", "capacity_kwh", "charge_efficiency", "discharge_efficiency"),
    *("soc_min", "soc_max", "wear_cost"),
)


class BiddingAgent(DeviceAgent, ABC):
    """An agent that a policy can bid for."""

    @cached_property
    def device(self) -> Device:
        spec = self.spec
        if isinstance(spec, SourceSpec):
            return Device(spec.kind, spec.bus, spec.p_max_kw)
        if isinstance(spec, StorageSpec):
            shared = {name: getattr(spec, name) for name in _STORAGE_FIELDS}
            return Device("storage", spec.bus, spec.discharge_kw, **shared)
        if isinstance(spec, HeatPumpSpec):
            return Device("heat-pump", spec.bus, charge_kw=spec.p_max_kw * spec.count)
        if isinstance(spec, VehicleSpec):
            shared = {name: getattr(spec, name, 1.0) for name in _STORAGE_FIELDS}
            shared |= {name: shared[name] * spec.count for name in ("charge_kw", "capacity_kwh")}
            return Device("vehicle", spec.bus, spec.discharge_kw * spec.count, **shared)
        kind = spec.kind if isinstance(spec, GroupLoad) else "load"
        return Device(kind, getattr(spec, "bus", None))

    def forecast(self, interval: int) -> Forecast | None:
        return self._fleets.beliefs.forecast_of(self.row, interval)

    def room_in(self, cost_book: OrderBook) -> Room | None:
        return None

    @abstractmethod
    def bid_in(self, book: OrderBook) -> Bid:
        """This agent's entry in a book."""

    @abstractmethod
    def enter(self, bid: object, cost_book: OrderBook, book: OrderBook) -> OrderBook:
        """Put a policy's answer in the book, or raise `InvalidBidError`."""
