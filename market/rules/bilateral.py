"""The `bilateral` rule: rounds of trading, repeated until every trader can stand by its deals."""

import math
from collections import defaultdict

import numpy as np

from mgcc.market.book import OrderBook
from mgcc.market.deals import GRID_PARTY, Deal, deal_records
from mgcc.market.dispatch.commitment import commit_must_run, with_reserve
from mgcc.market.dispatch.rebalance import rebalance
from mgcc.market.quantities import TOLERANCE_KW
from mgcc.market.rows import store_rows
from mgcc.market.rules.methods.supervisor import Supervisor
from mgcc.market.rules.methods.traders import Generator, Lot, buyers, other_sellers
from mgcc.market.schedule import Schedule, demand_kw, snap


def bilateral(book: OrderBook) -> Schedule:
    """Clear a book by deals struck in pairs, as in Hatziargyriou et al. (2004), section 1.

    Buyers go to the cheapest seller that has anything left, round after round. Where buyers are
    equally keen, `terms.seed` and `terms.interval` decide who comes first.

    Args:
        book: The interval's bids, from `order_book` or as a run hands them to a rule.

    Returns:
        The schedule, with each award in kW.
    """
    book = with_reserve(book)
    schedule = Schedule.idle(book)
    commit_must_run(book, schedule)
    generators = [
        Generator(book, row, must_run=bool(schedule.awards["on"][row]))
        for row in np.flatnonzero(book.offers["p_max_kw"] > TOLERANCE_KW).tolist()
    ]
    wants = buyers(book, np.random.default_rng([book.terms.seed, book.terms.interval]))
    others = other_sellers(book)
    while True:
        lots = [*(lot for generator in generators for lot in generator.lots()), *others]
        deals, missing_kw = _trade(sorted(lots, key=lambda lot: (not lot.forced, lot.price)), wants)
        net_kw, earned = defaultdict[int, float](float), defaultdict[int, float](float)
        for deal in deals:
            net_kw[deal.seller] += deal.p_kw
            net_kw[deal.buyer] -= deal.p_kw
            earned[deal.seller] += deal.p_kw * deal.price

        # Whoever cannot stand by its deals calls them off, and all trade afresh.
        selling = [g for g in generators if net_kw[g.row] > 0 and not g.must_run]
        too_little = [g for g in selling if net_kw[g.row] < g.p_min_kw - TOLERANCE_KW]
        split = [
            want
            for want, left_kw in zip(wants, missing_kw, strict=True)
            if want.block >= 0 and TOLERANCE_KW < left_kw < want.p_kw - TOLERANCE_KW
        ]
        if too_little:
            generators = [g for g in generators if g is not too_little[-1]]
        elif split:
            wants.remove(split[-1])
        elif not sum(g.asks_more(net_kw[g.row], earned[g.row]) for g in selling):
            break

    schedule.shed[:] = book.blocks["p_kw"] > TOLERANCE_KW
    for want, left_kw in zip(wants, missing_kw, strict=True):
        if want.block >= 0 and left_kw <= TOLERANCE_KW:
            schedule.shed[want.block] = False
    _award(book, schedule, net_kw)
    return schedule._replace(deals=deal_records(deals))


def _trade(lots: list[Lot], wants: list[Lot]) -> tuple[list[Deal], list[float]]:
    """Each round, the buyers go to the cheapest lot left. Also returns what each still lacks."""
    supervisor, missing_kw = Supervisor(), [want.p_kw for want in wants]
    pairs: list[tuple[Lot, Lot]] = []
    first = 0
    for number, lot in enumerate(lots, 1):
        supervisor.release(lot.agent, lot.p_kw)
        while first < len(wants) and missing_kw[first] <= TOLERANCE_KW:
            first += 1
        for buyer in range(first, len(wants)):
            want = wants[buyer]
            if want.price < lot.price and not lot.forced:
                break
            if want.agent == lot.agent or missing_kw[buyer] <= TOLERANCE_KW:
                continue
            deal = Deal(number, lot.agent, want.agent, missing_kw[buyer], lot.price)
            if registered_kw := supervisor.register(deal):
                missing_kw[buyer] -= registered_kw
                pairs.append((lot, want))
            if missing_kw[buyer] > TOLERANCE_KW:
                break  # sold out, so the supervisor would refuse the rest too

    export_price = max(
        (want.price for want in wants if want.agent == GRID_PARTY), default=-math.inf
    )
    dearest = max((lot.price for lot, _ in pairs if not lot.forced), default=-math.inf)
    prices = (_agreed_price(lot, want, export_price, dearest) for lot, want in pairs)
    deals = [d._replace(price=price) for d, price in zip(supervisor.ledger, prices, strict=True)]
    return deals, missing_kw


def _agreed_price(lot: Lot, want: Lot, export_price: float, dearest: float) -> float:
    """Halfway between what each side could do without the other. The grid does not haggle.

    The seller could export or keep its energy; the buyer could pay as the last round did.
    """
    if GRID_PARTY in (lot.agent, want.agent):
        return lot.price if lot.agent == GRID_PARTY else want.price
    ceiling = min(want.price, max(dearest, export_price))
    if lot.forced:
        return min(want.price, lot.price) if ceiling == -math.inf else ceiling
    return (min(max(lot.price, export_price), ceiling) + ceiling) / 2


def _award(book: OrderBook, schedule: Schedule, net_kw: dict[int, float]) -> None:
    """Award what was dealt. A shortfall, or a minimum that found no buyer, is then balanced."""
    for row, offer in enumerate(book.offers):
        award = schedule.awards[row]
        if award.on or net_kw[row] > 0:
            award.on, award.p_kw = True, snap(net_kw[row], offer.p_min_kw, offer.p_max_kw)
    for row, store in enumerate(book.stores, store_rows(book).start):
        schedule.awards[row].p_kw = snap(net_kw[row], -store.charge_kw, store.discharge_kw)
    schedule.exchange[0] = snap(net_kw[GRID_PARTY], -book.terms.export_kw, book.terms.import_kw)
    supply_kw = schedule.awards["p_kw"].sum() + schedule.grid_kw
    shed_kw = book.blocks["p_kw"] @ schedule.shed
    rebalance(book, schedule, float(demand_kw(book) - shed_kw - supply_kw))
