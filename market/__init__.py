"""Economics: bids, the order book, clearing rules, pricing and settlement."""

from mgcc.market.bids import Award, Bid, Block, DemandBid, Offer, ReactiveOffer, StorageBid
from mgcc.market.bilateral.rounds import bilateral
from mgcc.market.book import OrderBook, Terms, order_book
from mgcc.market.clearing.feasibility import schedule_of
from mgcc.market.clearing.occam import occam
from mgcc.market.clearing.priority_list import priority_list
from mgcc.market.clearing.rules import clear
from mgcc.market.schedule import Schedule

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
    "occam",
    "order_book",
    "priority_list",
    "schedule_of",
]
