"""Economics: bids, the order book, clearing rules, pricing and settlement."""

import mgcc.market.kernel_cache  # noqa: F401 (it has to come before any kernel)
from mgcc.market.bids import Award, Bid, Block, DemandBid, Offer, ReactiveOffer, StorageBid
from mgcc.market.book import OrderBook, Terms, order_book
from mgcc.market.clearing.feasibility import schedule_of
from mgcc.market.clearing.occam import occam
from mgcc.market.clearing.pivot import pivot
from mgcc.market.clearing.priority_list import priority_list
from mgcc.market.clearing.rules import clear
from mgcc.market.optimum.rule import exact
from mgcc.market.schedule import Schedule
from mgcc.market.trading.rounds import bilateral

__all__ = [
    "Award",
    "Bid",
    "Block",
    "DemandBid",
    "Offer",
    "OrderBook",
    "ReactiveOffer",
    "Schedule",
    "StorageBid",
    "Terms",
    "bilateral",
    "clear",
    "exact",
    "occam",
    "order_book",
    "pivot",
    "priority_list",
    "schedule_of",
]
