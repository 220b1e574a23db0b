"""The agent of a load."""

import numpy as np

from mgcc.agents.participants.bidder import BiddingAgent
from mgcc.agents.policies.checks import check_demand_bid
from mgcc.market.bids import Bid
from mgcc.market.book import OrderBook
from mgcc.market.entries import blocks_of, read_demand_bid, write_demand_bid
from mgcc.market.rows import load_rows


class LoadAgent(BiddingAgent):
    """A load controller, which sends a `DemandBid`.

    The model makes it; `model.devices[name]` finds it. It has a `name`, and for the latest interval
    its `p_kw` into the feeder, the `payment` that it received, and the whole `award`.
    """

    def bid_in(self, book: OrderBook) -> Bid:
        return read_demand_bid(book, self.row - load_rows(book).start)

    def enter(self, bid: object, cost_book: OrderBook, book: OrderBook) -> OrderBook:
        index = self.row - load_rows(book).start
        truthful = read_demand_bid(cost_book, index)
        checked = check_demand_bid(bid, truthful)
        true_blocks, blocks = blocks_of(cost_book, index), blocks_of(book, index)
        if checked == truthful or not truthful.p_kw:
            # A bid does not show empty blocks, and the real load may yet fill them.
            blocks[:] = true_blocks
            return book
        write_demand_bid(book, index, checked)
        # The blocks bid take the true values of the load's own blocks in turn, then of firm load.
        if (blocks["p_kw"] == true_blocks["p_kw"]).all():
            blocks["value"] = true_blocks["value"]
            return book
        edges = np.cumsum([0, *true_blocks["p_kw"], cost_book.demands["p_kw"][index]])
        lost = np.cumsum([0, *np.diff(edges) * [*true_blocks["value"], book.terms.lost_load_price]])
        costs = np.diff(np.interp(np.cumsum([0, *blocks["p_kw"]]), edges, lost))
        blocks["value"] = costs / np.where(blocks["p_kw"] > 0, blocks["p_kw"], 1)
        return book
