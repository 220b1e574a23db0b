"""Economics: bids, the order book, clearing rules, pricing and settlement."""

from mgcc.market.bids import Award, Bid, Block, DemandBid, Offer, ReactiveOffer, StorageBid
from mgcc.market.billing.sharing import LocalTrade, Positions
from mgcc.market.book import OrderBook, Terms
from mgcc.market.checked import bilateral, clear, exact, occam, pivot, priority_list, schedule_of
from mgcc.market.entries import order_book
from mgcc.market.schedule import Schedule

__all__ = [
    "Award",
    "Bid",
    "Block",
    "DemandBid",
    "LocalTrade",
    "Offer",
    "OrderBook",
    "Positions",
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
