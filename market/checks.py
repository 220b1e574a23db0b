"""Checks on books and schedules that users made, as compiled code trusts every index."""

from typing import Any

import numpy as np

from mgcc.market.book import BLOCK, BOILER, DEMAND, OFFER, REACTIVE, STORE, OrderBook, Terms
from mgcc.market.quantities import Counts
from mgcc.market.schedule import Schedule

_RECORD_TYPES = {
    "offers": OFFER,
    "stores": STORE,
    "reactive": REACTIVE,
    "demands": DEMAND,
    "blocks": BLOCK,
    "boilers": BOILER,
}
_NUMBERS = {
    "offers": ("p_min_kw", "p_max_kw", "a", "b", "c", "start_cost", "heat_ratio"),
    "stores": ("charge_kw", "charge_price", "discharge_kw", "discharge_price", "plan_kw"),
    "demands": ("p_kw",),
    "blocks": ("p_kw", "price"),
}


def check_book(book: OrderBook) -> None:
    """Raise `ValueError` unless the parts of the book fit each other."""
    if not (isinstance(book, OrderBook) and isinstance(book.terms, Terms)):
        raise ValueError("expected an OrderBook with its Terms; make one with order_book")
    for name, kind in _RECORD_TYPES.items():
        if not _is_array(getattr(book, name), 1, kind):
            raise ValueError(f"the book's {name} are not a row of records as order_book makes them")
    if not _is_array(book.heat_demands, 1, np.float64):
        raise ValueError("the book's heat_demands are not a row of floats")
    sources, units = len(book.offers), len(book.offers) + len(book.stores)
    if len(book.reactive) != units:
        raise ValueError(
            f"the book's reactive offers do not fit its offers and stores: there are "
            f"{len(book.reactive)} for {units} units"
        )
    curves = book.curves
    fits = _is_array(curves, 3, np.float64) and (len(curves), curves.shape[2]) == (sources, 2)
    if not (fits and _within(book.offers["curve_points"], curves.shape[1] + 1)):
        raise ValueError(f"the book's curves do not fit its {sources} offers")
    if not _within(book.blocks["load"], len(book.demands)):
        raise ValueError(
            f"the book's blocks do not fit its demands: a block belongs to a load that is not "
            f"among those {len(book.demands)}"
        )
    for name, fields in _NUMBERS.items():
        for field in fields:
            if np.isnan(getattr(book, name)[field]).any():
                raise ValueError(f"{field} is not a number in one of the book's {name}")


def check_schedule(book: OrderBook, schedule: object) -> Schedule:
    """Return the schedule, or raise `ValueError` if it is not one for this book."""
    idle = Schedule.idle(book)
    if not isinstance(schedule, Schedule):
        raise ValueError(f"expected a Schedule, got {type(schedule).__name__}; use schedule_of")
    for name in ("awards", "shed", "exchange"):
        given, wanted = getattr(schedule, name), getattr(idle, name)
        if not (_is_array(given, 1, wanted.dtype) and len(given) == len(wanted)):
            raise ValueError(f"the schedule does not fit the book in its {name}; use schedule_of")
    return schedule


def _is_array(array: object, dimensions: int, kind: Any) -> bool:
    return isinstance(array, np.ndarray) and array.ndim == dimensions and array.dtype == kind


def _within(indices: Counts, count: int) -> bool:
    return bool(((indices >= 0) & (indices < count)).all())
