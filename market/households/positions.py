"""Households' devices in the main market, where they keep the positions that their owners chose.

`owned` says by row of the awards whether a device is a household's. Such a household switches its
load blocks itself, but for paid ones, which are contracts with the MGCC.
"""

from mgcc.kernels import kernel, pinned
from mgcc.market.book import OrderBook
from mgcc.market.dispatch.rebalance import rebalance
from mgcc.market.quantities import Flags, Floats, copy_of
from mgcc.market.rows import is_source, load_rows, store_rows
from mgcc.market.schedule import Schedule, demand_kw, unserved_kw


def with_bids_copied(book: OrderBook) -> OrderBook:
    """A book in which the bids for active power can be changed. It shares all else."""
    units = (copy_of(book.offers), book.curves, copy_of(book.stores), book.reactive)
    loads = (copy_of(book.demands), copy_of(book.blocks), book.boilers, book.heat_demands)
    return OrderBook(*units, *loads, book.terms)


@pinned
@kernel
def leaves_a_choice(book: OrderBook, owned: Flags) -> bool:
    """Whether the book has any unit or block for the clearing rule to decide on."""
    loads = load_rows(book).start
    for block in book.blocks:
        if block.p_kw and (block.paid or not owned[loads + block.load]):
            return True
    return not owned[:loads].all()


@pinned
@kernel
def narrow(book: OrderBook, owned: Flags, p_kw: Floats) -> None:
    """Leave the households' units no output but their position."""
    for row, offer in enumerate(book.offers):
        if owned[row]:
            offer.p_min_kw, offer.p_max_kw, offer.must_run = p_kw[row], p_kw[row], p_kw[row] > 0
    for row, store in enumerate(book.stores, store_rows(book).start):
        if owned[row]:
            store.charge_kw, store.discharge_kw = max(0.0, -p_kw[row]), max(0.0, p_kw[row])
            store.plan_kw, store.scripted = p_kw[row], True
            if p_kw[row] < 0:
                store.plan_price = book.terms.lost_load_price / 2


@kernel
def enter_positions(
    book: OrderBook, owned: Flags, p_kw: Floats, shed: Flags, schedule: Schedule
) -> None:
    """Give the households' units and blocks their positions. The loads are left to serve."""
    for row, award in enumerate(schedule.awards[: len(p_kw)]):
        if owned[row]:
            award.p_kw = p_kw[row]
            award.on = p_kw[row] > 0 if is_source(book, row) else award.on
    for k, block in enumerate(book.blocks):
        if owned[len(p_kw) + block.load] and not block.paid:
            schedule.shed[k] = shed[k]


@pinned
@kernel
def balance_around(
    book: OrderBook, owned: Flags, p_kw: Floats, shed: Flags, schedule: Schedule
) -> float:
    """Enter the positions, and make up the difference in merit order. Returns the lost load."""
    enter_positions(book, owned, p_kw, shed, schedule)
    missing_kw = demand_kw(book) - schedule.exchange[0] - unserved_kw(schedule.awards)
    for k, block in enumerate(book.blocks):
        missing_kw -= block.p_kw * schedule.shed[k]
    for award in schedule.awards[: len(p_kw)]:
        missing_kw -= award.p_kw
    rebalance(book, schedule, missing_kw)
    return unserved_kw(schedule.awards)


@pinned
@kernel
def release(book: OrderBook, owned: Flags, ask: float, bid: float) -> None:
    """Replace the bids that held the households' devices in place by flat ones."""
    for row, offer in enumerate(book.offers):
        if owned[row]:
            offer.a, offer.b, offer.c, offer.start_cost, offer.curve_points = 0.0, ask, 0.0, 0.0, 0
    for row, store in enumerate(book.stores, store_rows(book).start):
        if owned[row]:
            store.charge_price, store.discharge_price = bid, ask
            store.plan_kw = store.need_kw = 0.0
    for block in book.blocks:
        if owned[load_rows(book).start + block.load] and not block.paid:
            block.price = bid
