"""OCCAM, by Alvarez, Campos and Gutiérrez-Trashorras (2012), section IV.

Tasks 0 to 6 are here; task 7, the boilers, follows every rule. Beyond the paper:

- The grid is one more unit, and so is each load block.
- A minimum or a block that overshoots the remaining demand is ranked by its whole cost over
  that demand. If it wins, what was assigned before backs off to make room.
- Once the load is met, tasks 3 to 6 run again for each charging bid and for export, for as
  long as the cost is below what that buyer pays.
"""

import numpy as np

from mgcc.kernels import kernel
from mgcc.market.book import OrderBook
from mgcc.market.costs import net_cost
from mgcc.market.dispatch.commitment import average_costs, commit_must_run, with_reserve
from mgcc.market.dispatch.merit_order import cheapest_first
from mgcc.market.dispatch.rebalance import rebalance
from mgcc.market.quantities import TOLERANCE_KW
from mgcc.market.rows import store_at, store_rows
from mgcc.market.schedule import Schedule, demand_kw, serve_loads, snap
from mgcc.market.storage_steps import charge_steps, discharge_steps

_NOTHING, _UNIT, _GRID, _STORE, _BLOCK = range(5)
_TIE = 1e-12


def occam(book: OrderBook) -> Schedule:
    """Clear a book by OCCAM, the method of Alvarez, Campos and Gutiérrez-Trashorras (2012).

    Renewables come first. The rest of the load goes, piece by piece, to whichever unit would
    cover it most cheaply per kWh, counting the heat that the unit saves the boilers.

    Args:
        book: The interval's bids, from `order_book` or as a run hands them to a rule.

    Returns:
        The schedule, with each award in kW.
    """
    book = with_reserve(book)
    schedule = Schedule.idle(book)
    _clear(book, schedule)
    return schedule


@kernel
def _clear(book: OrderBook, schedule: Schedule) -> None:
    stores, terms = book.stores, book.terms
    store_awards = schedule.awards[store_rows(book)]
    remaining_kw = demand_kw(book) - commit_must_run(book, schedule)[0]

    # Tasks 1 and 2: renewables come first, and their surplus is stored.
    room_kw = 0.0
    # The buyers are the steps of the charging bids, each up to some power, and then export.
    export = 3 * len(stores)
    bids, up_to_kw = np.full(export + 1, terms.sell_price), np.zeros(export)
    for i, store in enumerate(stores):
        room_kw, total_kw = room_kw + store.charge_kw, 0.0
        for buyer, (width_kw, price) in enumerate(charge_steps(store), 3 * i):
            total_kw = min(total_kw + width_kw, store.charge_kw)
            bids[buyer], up_to_kw[buyer] = price, total_kw * (width_kw > 0.0)
    buyers = cheapest_first(-bids)
    for i in cheapest_first(average_costs(book)):
        offer, award = book.offers[i], schedule.awards[i]
        level_kw = min(offer.p_max_kw, award.p_kw + remaining_kw + room_kw)
        if offer.renewable and level_kw > award.p_kw + TOLERANCE_KW and level_kw >= offer.p_min_kw:
            remaining_kw -= level_kw - award.p_kw
            award.on, award.p_kw = True, level_kw
    for buyer in buyers:
        if buyer < export and remaining_kw < -TOLERANCE_KW:
            award = store_awards[buyer // 3]
            taken_kw = max(min(-remaining_kw, up_to_kw[buyer] + award.p_kw), 0.0)
            award.p_kw = max(award.p_kw - taken_kw, min(award.p_kw, -up_to_kw[buyer]))
            remaining_kw += taken_kw

    remaining_kw = _assign(book, schedule, remaining_kw, np.inf, terms.import_kw)
    serve_loads(book, schedule, 0.0)
    rebalance(book, schedule, remaining_kw)
    if remaining_kw > TOLERANCE_KW:
        return
    for buyer in buyers:
        if buyer == export:
            room_kw = min(terms.export_kw + schedule.exchange[0], _spare_kw(book, schedule))
            # What only displaces import is worth no more than the buying price.
            importing = schedule.exchange[0] > 0.0
            worth = min(terms.sell_price, terms.buy_price) if importing else terms.sell_price
            left_kw = _assign(book, schedule, room_kw, worth + _TIE, -np.inf)
            exchange_kw = schedule.exchange[0] - (room_kw - left_kw)
            schedule.exchange[0] = snap(exchange_kw, -terms.export_kw, terms.import_kw)
        elif -up_to_kw[buyer] < store_awards[buyer // 3].p_kw <= 0.0:
            # Counted as charging meanwhile, so that it cannot supply itself.
            award = store_awards[buyer // 3]
            room_kw, award.p_kw = up_to_kw[buyer] + award.p_kw, -up_to_kw[buyer]
            left_kw = _assign(book, schedule, room_kw, bids[buyer], terms.import_kw)
            award.p_kw = snap(award.p_kw + left_kw, -up_to_kw[buyer], 0.0)
    serve_loads(book, schedule, 0.0)


@kernel
def _assign(
    book: OrderBook, schedule: Schedule, remaining_kw: float, ceiling: float, import_kw: float
) -> float:
    """Tasks 3 to 6. Returns the demand that is left, which is negative after an overshoot."""
    offers, awards, terms = book.offers, schedule.awards, book.terms
    while remaining_kw > TOLERANCE_KW:
        # Only the load itself is worth an overshoot.
        largest_kw = remaining_kw + TOLERANCE_KW
        if ceiling == np.inf:
            largest_kw += _room_to_back_off(book, schedule)
        heat_kw = book.heat_demands.sum()
        for i, offer in enumerate(offers):
            heat_kw -= offer.heat_ratio * awards[i].p_kw

        best, kind, index, amount_kw = ceiling, _NOTHING, 0, 0.0
        for i, offer in enumerate(offers):
            now_kw, curve = awards[i].p_kw, book.curves[i]
            level_kw = max(min(offer.p_max_kw, now_kw + remaining_kw), offer.p_min_kw)
            if not TOLERANCE_KW < level_kw - now_kw <= largest_kw:
                continue
            own_heat_kw = heat_kw + offer.heat_ratio * now_kw
            cost = net_cost(
                offer, curve, book.boilers, terms.lost_heat_price, own_heat_kw, level_kw
            )
            if awards[i].on:
                cost -= net_cost(
                    offer, curve, book.boilers, terms.lost_heat_price, own_heat_kw, now_kw
                )
            price = cost / min(level_kw - now_kw, remaining_kw)
            if price < (best if kind == _NOTHING else best - _TIE):
                best, kind, index, amount_kw = price, _UNIT, i, level_kw - now_kw
        room_kw = import_kw - schedule.exchange[0]
        if room_kw > TOLERANCE_KW and terms.buy_price < best - _TIE:
            best, kind, amount_kw = terms.buy_price, _GRID, min(room_kw, remaining_kw)
        for row, store in enumerate(book.stores, store_rows(book).start):
            now_kw, (planned_kw, price) = awards[row].p_kw, discharge_steps(store)[0]
            room_kw = planned_kw - now_kw
            if room_kw <= TOLERANCE_KW:
                room_kw, price = store.discharge_kw - now_kw, store.discharge_price
            if now_kw >= 0.0 and room_kw > TOLERANCE_KW and price < best - 2 * _TIE:
                best, kind, index, amount_kw = price, _STORE, row, min(room_kw, remaining_kw)
        for k, block in enumerate(book.blocks):
            if not schedule.shed[k] and TOLERANCE_KW < block.p_kw <= largest_kw:
                price = block.price * max(block.p_kw / remaining_kw, 1.0)
                if price < best - 2 * _TIE:
                    best, kind, index, amount_kw = price, _BLOCK, k, block.p_kw

        if kind == _NOTHING:
            break
        if kind == _GRID:
            schedule.exchange[0] += amount_kw
        elif kind == _BLOCK:
            schedule.shed[index] = True
        elif kind == _STORE:
            awards[index].p_kw = min(
                awards[index].p_kw + amount_kw, store_at(book, index).discharge_kw
            )
        else:
            offer, awards[index].on = offers[index], True
            awards[index].p_kw = snap(
                awards[index].p_kw + amount_kw, offer.p_min_kw, offer.p_max_kw
            )
        remaining_kw -= amount_kw
    return remaining_kw


@kernel
def _room_to_back_off(book: OrderBook, schedule: Schedule) -> float:
    room_kw = book.terms.export_kw + schedule.exchange[0]
    for i, offer in enumerate(book.offers):
        if schedule.awards[i].on:
            room_kw += schedule.awards[i].p_kw - offer.p_min_kw
    for row, store in enumerate(book.stores, store_rows(book).start):
        room_kw += schedule.awards[row].p_kw + store.charge_kw
    return float(room_kw)


@kernel
def _spare_kw(book: OrderBook, schedule: Schedule) -> float:
    """All that could still be sold, as a finite stand-in for an unlimited export."""
    spare_kw = demand_kw(book)
    for i, offer in enumerate(book.offers):
        spare_kw += offer.p_max_kw - schedule.awards[i].p_kw
    for store in book.stores:
        spare_kw += store.discharge_kw
    return spare_kw
