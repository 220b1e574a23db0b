"""The agent of a vehicle or a heat pump."""

from mgcc.agents.participants.storage import StorageAgent
from mgcc.agents.policies.view import Room
from mgcc.market.book import OrderBook


class FlexibleAgent(StorageAgent):
    """A vehicle or a heat pump. It sends a `StorageBid`, as what it takes is kept for later.

    The model makes it; `model.devices[name]` finds it. It has a `name`, and for the latest interval
    its `p_kw` into the feeder, the `payment` that it received, and the whole `award`.
    """

    @property
    def soc(self) -> float:
        """The share of a vehicle's capacity, or of a building's comfort band, that it holds."""
        return self._fleets.deferrable.soc(self.row - self._fleets.inventory.rows.flexible.start)

    def room_in(self, cost_book: OrderBook) -> Room:
        own = cost_book.stores[self._index]
        needed_kw = min(max(0.0 - own.spare_kw, 0.0), own.room_charge_kw)
        return Room(float(own.room_charge_kw), float(own.room_discharge_kw), float(needed_kw))
