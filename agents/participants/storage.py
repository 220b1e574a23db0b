"""The agent of a store."""

from mgcc.agents.participants.bidder import BiddingAgent
from mgcc.agents.policies.checks import check_storage_bid
from mgcc.market.bids import Bid
from mgcc.market.book import OrderBook
from mgcc.market.entries import read_storage_bid, write_storage_bid


class StorageAgent(BiddingAgent):
    """A storage controller, which sends a `StorageBid`. Its `soc` goes from 0 to 1.

    The model makes it; `model.devices[name]` finds it. It has a `name`, and for the latest interval
    its `p_kw` into the feeder, the `payment` that it received, and the whole `award`.
    """

    @property
    def _index(self) -> int:
        return self.row - int(self._fleets.inventory.rows.stores.start)

    @property
    def soc(self) -> float:
        """The share of its capacity that it holds."""
        return self._fleets.storage.soc(self._index)

    def bid_in(self, book: OrderBook) -> Bid:
        return read_storage_bid(book, self._index)

    def enter(self, bid: object, cost_book: OrderBook, book: OrderBook) -> OrderBook:
        truthful = read_storage_bid(cost_book, self._index)
        checked = check_storage_bid(bid, truthful, self.room_in(cost_book))
        write_storage_bid(book, self._index, checked)
        if checked.replace(reactive=truthful.reactive) == truthful:
            book.stores[self._index] = cost_book.stores[self._index]  # with its steps
        book.stores["scripted"][self._index] = checked != truthful
        return book
