"""The Mesa agent of each device: its name, its policy and its latest award."""

from abc import ABC, abstractmethod
from functools import cached_property

import mesa
import numpy as np

from mgcc.agents.base import NamedAgent
from mgcc.agents.demand.specs import GroupLoad, HeatPumpSpec, VehicleSpec
from mgcc.agents.devices.fleets import Fleets
from mgcc.agents.devices.specs.base import DeviceSpec
from mgcc.agents.devices.specs.source import SourceSpec
from mgcc.agents.devices.specs.storage import StorageSpec
from mgcc.agents.policies.checks import check_demand_bid, check_offer, check_storage_bid
from mgcc.agents.policies.view import Device, Forecast, Room
from mgcc.market import book as books
from mgcc.market.bids import Award, Bid
from mgcc.market.book import OrderBook


class DeviceAgent(NamedAgent):
    def __init__(self, model: mesa.Model, spec: DeviceSpec, fleets: Fleets, row: int) -> None:
        super().__init__(model, spec.name)
        self.spec, self.row, self._fleets = spec, row, fleets

    @property
    def award(self) -> Award | None:
        """The outcome of the latest interval; None before the first."""
        fleets = self._fleets
        if fleets.interval < 0:
            return None
        nodal = fleets.nodal_prices
        price = float(nodal[self.row]) if self.row < len(nodal) else fleets.price
        return Award(fleets.interval, price, *fleets.awards[_AWARD_FIELDS][self.row].item())

    @property
    def p_kw(self) -> float:
        return float(self._fleets.awards["p_kw"][self.row])

    @property
    def payment(self) -> float:
        return float(self._fleets.awards["payment"][self.row])


_AWARD_FIELDS = list(Award.__slots__[2:])


class BiddingAgent(DeviceAgent, ABC):
    """An agent that a policy can bid for."""

    @cached_property
    def device(self) -> Device:
        spec = self.spec
        if isinstance(spec, SourceSpec):
            return Device(spec.kind, spec.bus, spec.p_max_kw)
        if isinstance(spec, StorageSpec):
            shared = {name: getattr(spec, name) for name in Device.__slots__[3:]}
            return Device("storage", spec.bus, spec.discharge_kw, **shared)
        if isinstance(spec, HeatPumpSpec):
            return Device("heat-pump", spec.bus, charge_kw=spec.p_max_kw * spec.count)
        if isinstance(spec, VehicleSpec):
            shared = {name: getattr(spec, name, 1.0) for name in Device.__slots__[3:]}
            shared |= {name: shared[name] * spec.count for name in ("charge_kw", "capacity_kwh")}
            return Device("vehicle", spec.bus, spec.discharge_kw * spec.count, **shared)
        kind = spec.kind if isinstance(spec, GroupLoad) else "load"
        return Device(kind, getattr(spec, "bus", None))

    def forecast(self, interval: int) -> Forecast | None:
        return self._fleets.beliefs.forecast_of(self.row, interval)

    def room_in(self, truth: OrderBook) -> Room | None:
        return None

    @abstractmethod
    def bid_in(self, book: OrderBook) -> Bid:
        """This agent's entry in a book."""

    @abstractmethod
    def enter(self, bid: object, truth: OrderBook, book: OrderBook) -> OrderBook:
        """Put a policy's answer in the book, or raise `InvalidBidError`."""


class SourceAgent(BiddingAgent):
    """A microsource controller."""

    def bid_in(self, book: OrderBook) -> Bid:
        return books.read_offer(book, self.row)

    def enter(self, bid: object, truth: OrderBook, book: OrderBook) -> OrderBook:
        must_run = bool(truth.offers["cannot_stop"][self.row])
        offer = check_offer(bid, books.read_offer(truth, self.row), must_run)
        if self._fleets.sources.state["running"][self.row]:
            offer = offer.replace(start_cost=0.0)
        missing = len(offer.curve) - book.curves.shape[1]
        if missing > 0:
            book = book._replace(curves=np.pad(book.curves, ((0, 0), (0, missing), (0, 0))))
        books.write_offer(book, self.row, offer)
        return book


class StorageAgent(BiddingAgent):
    """A storage controller."""

    @property
    def _index(self) -> int:
        return self.row - len(self._fleets.roster.sources)

    @property
    def soc(self) -> float:
        return self._fleets.storage.soc(self._index)

    def bid_in(self, book: OrderBook) -> Bid:
        return books.read_storage_bid(book, self._index)

    def enter(self, bid: object, truth: OrderBook, book: OrderBook) -> OrderBook:
        truthful = books.read_storage_bid(truth, self._index)
        checked = check_storage_bid(bid, truthful, self.room_in(truth))
        books.write_storage_bid(book, self._index, checked)
        book.stores["scripted"][self._index] = checked != truthful
        return book


class FlexibleAgent(StorageAgent):
    """A vehicle or a heat pump. It bids as storage does, for what it takes is kept for later."""

    @property
    def soc(self) -> float:
        return self._fleets.tracked.soc(self._index - len(self._fleets.roster.stores))

    def room_in(self, truth: OrderBook) -> Room:
        own = truth.stores[self._index]
        needed_kw = min(max(0.0 - own.spare_kw, 0.0), own.room_charge_kw)
        return Room(float(own.room_charge_kw), float(own.room_discharge_kw), float(needed_kw))


class LoadAgent(BiddingAgent):
    """A load controller."""

    def bid_in(self, book: OrderBook) -> Bid:
        return books.read_demand_bid(book, self.row - len(book.reactive))

    def enter(self, bid: object, truth: OrderBook, book: OrderBook) -> OrderBook:
        index = self.row - len(book.reactive)
        books.write_demand_bid(
            book, index, check_demand_bid(bid, books.read_demand_bid(truth, index))
        )
        # The blocks bid take the true values of the load's own blocks in turn, then of firm load.
        true_blocks, blocks = books.blocks_of(truth, index), books.blocks_of(book, index)
        if (blocks["p_kw"] == true_blocks["p_kw"]).all():
            blocks["value"] = true_blocks["value"]
            return book
        edges = np.cumsum([0, *true_blocks["p_kw"], truth.demands["p_kw"][index]])
        lost = np.cumsum([0, *np.diff(edges) * [*true_blocks["value"], book.terms.lost_load_price]])
        costs = np.diff(np.interp(np.cumsum([0, *blocks["p_kw"]]), edges, lost))
        blocks["value"] = costs / np.where(blocks["p_kw"] > 0, blocks["p_kw"], 1)
        return book


class BoilerAgent(DeviceAgent):
    """A heat generator, which offers at cost."""


class HeatLoadAgent(DeviceAgent):
    """A heat consumer."""


def create_device_agents(model: mesa.Model, fleets: Fleets) -> list[DeviceAgent]:
    """One agent for each row of the order book."""
    roster = fleets.roster
    kinds: list[type[DeviceAgent]] = [
        *[SourceAgent] * len(roster.sources),
        *[StorageAgent] * len(roster.stores),
        *[FlexibleAgent] * len(roster.flexible),
        *[LoadAgent] * len(roster.loads),
        *[BoilerAgent] * len(roster.boilers),
        *[HeatLoadAgent] * len(roster.heat_loads),
    ]
    return [kinds[row](model, spec, fleets, row) for row, spec in enumerate(roster.devices)]
