"""The agent of a household, and the net bids of all of them."""

import math
from functools import cached_property

import mesa
import numpy as np

from mgcc.agents.devices.ownership import Ownership
from mgcc.agents.fleets.fleets import Fleets
from mgcc.agents.forecasts.forecast import Forecast
from mgcc.agents.households.behind_meters import BehindMeters
from mgcc.agents.households.metered import METERED
from mgcc.agents.participants.bidder import BiddingAgent
from mgcc.agents.participants.device import DeviceAgent
from mgcc.agents.policies.checks import check_storage_bid
from mgcc.agents.policies.view import Device, Room
from mgcc.grid.arrays import Floats
from mgcc.market.bids import Award, Bid, StorageBid
from mgcc.market.book import OrderBook
from mgcc.market.households.set_points import BUYING, SELLING, NetBids
from mgcc.market.quantities import TOLERANCE_KW


class HouseholdDesk:
    """What the agents of all households share: this interval's net bids, and the last bills."""

    def __init__(self, ownership: Ownership, homes: BehindMeters | None) -> None:
        self.ownership, self.homes = ownership, homes
        self.metered = np.zeros(len(ownership), METERED)
        self.changed_bids: dict[int, StorageBid] = {}  # by household
        self._truthful: tuple[NetBids, Floats] | None = None

    def open(self) -> None:
        """Forget the bids of the interval before."""
        self.changed_bids, self._truthful = {}, None

    def truthful(self, cost_book: OrderBook) -> tuple[NetBids, Floats] | None:
        """The net bids, and each import. None with no grid, as the MGCC then runs every device."""
        if self._truthful is None and self.homes and not cost_book.terms.islanded:
            options = self.homes.weigh(cost_book, self.homes.meters)
            self._truthful = options.net_bids(), options.decide().set_points.net_kw
        return self._truthful


class HouseholdAgent(BiddingAgent):
    """A customer with a meter, which owns the devices behind it.

    The model makes it; `model.households[name]` finds it. It has a `name`, its `devices`, and for
    the latest interval its `p_kw` into the feeder, the `payment` that it received, which is minus
    its bill, and the whole `award`. Its net bid is a `StorageBid`, in which charging is import.
    """

    def __init__(
        self, model: mesa.Model, fleets: Fleets, desk: HouseholdDesk, devices: list[DeviceAgent]
    ) -> None:
        """`devices` are its own, by which the desk knows it."""
        self.index, self.devices, self._desk = desk.ownership.owner[devices[0].row], devices, desk
        spec = desk.ownership.households[self.index]
        super().__init__(model, spec, fleets, len(fleets.inventory.devices) + int(self.index))
        self.household = self
        for device in devices:
            device.household = self

    @property
    def p_kw(self) -> float:
        """Its export in the latest interval, or below zero its import."""
        own = self._desk.metered[self.index]
        return float(own.export_kw - own.import_kw)

    @property
    def payment(self) -> float:
        """What it received for the latest interval, or below zero what it paid."""
        return 0.0 - float(self._desk.metered[self.index].bill)

    @property
    def award(self) -> Award | None:
        """The outcome of the latest interval, over all its devices; None before the first."""
        fleets = self._fleets
        if fleets.interval < 0:
            return None
        awards = fleets.awards[[device.row for device in self.devices]]
        summed = ("q_kvar", "heat_kw", "shed_kw", "unserved_kw", "make_whole", "cost")
        figures = {name: float(awards[name].sum()) for name in summed}
        return Award(fleets.interval, self.price, self.p_kw, payment=self.payment, **figures)

    @property
    def price(self) -> float:
        """What a kWh at its meter cost or earned in the latest interval."""
        return float(self._desk.metered[self.index].price)

    @cached_property
    def device(self) -> Device:
        return Device("household", getattr(self.devices[0].spec, "bus", None))

    def forecast(self, interval: int) -> Forecast | None:
        return None

    def tariff_ahead(self, interval: int, steps: int) -> tuple[Floats, Floats]:
        """Its buying and selling prices for so many intervals."""
        assert self._desk.homes is not None
        buy, sell = self._desk.homes.outlook.prices_ahead(slice(interval, interval + steps))
        return buy[self.index], sell[self.index]

    def room_in(self, cost_book: OrderBook) -> Room | None:
        """The most that it could import and export, and what it would import if left alone."""
        if (alone := self._desk.truthful(cost_book)) is None:
            return Room(0.0, 0.0, 0.0)
        lowest_kw, highest_kw = alone[0].reach_kw[self.index].tolist()
        return Room(max(highest_kw, 0.0), max(-lowest_kw, 0.0), max(lowest_kw, 0.0))

    def bid_in(self, book: OrderBook) -> Bid:
        """What it would trade with its retailer; if nothing, what its devices could do instead."""
        if (alone := self._desk.truthful(book)) is None:
            return StorageBid(0.0, 0.0, 0.0, 0.0)
        assert self._desk.homes is not None
        (bids, net_kw), meter = alone, self._desk.homes.meters[self.index]
        steps = bids.steps[self.index]
        if abs(net_kw[self.index]) > TOLERANCE_KW:
            steps = steps[:, :1]
        buy_kw, bid = _flat(steps[BUYING], min(meter.buy_price, meter.sell_price))
        sell_kw, ask = _flat(steps[SELLING], math.inf)
        if not sell_kw:
            ask = max(bid, float(meter.buy_price))
        return StorageBid(buy_kw, min(bid, ask), sell_kw, ask)

    def enter(self, bid: object, cost_book: OrderBook, book: OrderBook) -> OrderBook:
        truthful = self.bid_in(cost_book)
        assert isinstance(truthful, StorageBid)
        checked = check_storage_bid(bid, truthful, self.room_in(cost_book))
        self._desk.changed_bids.pop(int(self.index), None)
        if checked != truthful:
            self._desk.changed_bids[int(self.index)] = checked
        return book


def _flat(steps: Floats, otherwise: float) -> tuple[float, float]:
    """The kW of some steps, and their mean price."""
    p_kw = float(steps[:, 0].sum())
    if len(steps) == 1 and p_kw:
        return p_kw, float(steps[0, 1])
    return p_kw, float(steps[:, 0] @ steps[:, 1] / p_kw if p_kw else otherwise)


def create_household_agents(
    model: mesa.Model, fleets: Fleets, desk: HouseholdDesk, devices: list[DeviceAgent]
) -> list[HouseholdAgent]:
    owned: list[list[DeviceAgent]] = [[] for _ in range(len(desk.ownership) + 1)]
    for device in devices:
        owned[desk.ownership.owner[device.row]].append(device)
    return [HouseholdAgent(model, fleets, desk, own) for own in owned[:-1]]
