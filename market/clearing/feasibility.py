"""For rules that are not ours: making a schedule from plain outputs, and checking one."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from mgcc.market.book import OrderBook
from mgcc.market.quantities import TOLERANCE_KW
from mgcc.market.schedule import Schedule, demand_kw, serve_loads, snap

_SLACK_KW = 100 * TOLERANCE_KW


class InfeasibleError(ValueError):
    pass


def schedule_of(
    book: OrderBook, sources_kw: ArrayLike, stores_kw: ArrayLike = 0.0, shed: ArrayLike = False
) -> Schedule:
    """Each source's and store's output, and which blocks are shed. The grid takes the rest.

    What the grid cannot supply goes unserved.
    """
    schedule, sources = Schedule.idle(book), len(book.offers)
    schedule.awards["p_kw"][:sources] = sources_kw
    schedule.awards["p_kw"][sources : len(book.reactive)] = stores_kw
    schedule.awards["on"][:sources] = schedule.awards["p_kw"][:sources] != 0
    schedule.shed[:] = shed
    _close(book, schedule)
    return schedule


def _close(book: OrderBook, schedule: Schedule) -> float:
    """Returns the surplus that has nowhere to go."""
    supply_kw = schedule.awards["p_kw"][: len(book.reactive)].sum()
    missing_kw = float(demand_kw(book) - book.blocks["p_kw"] @ schedule.shed - supply_kw)
    schedule.exchange[0] = snap(missing_kw, -book.terms.export_kw, book.terms.import_kw)
    serve_loads(book, schedule, missing_kw - schedule.grid_kw)
    return schedule.grid_kw - missing_kw


def feasible(book: OrderBook, answer: object, names: Sequence[str]) -> Schedule:
    """A new schedule with the answer's decisions, or `InfeasibleError`."""
    schedule, sources = Schedule.idle(book), len(book.offers)
    if not isinstance(answer, Schedule) or answer.awards.shape != schedule.awards.shape:
        raise InfeasibleError(
            f"expected a Schedule for this book, got {type(answer).__name__}; use schedule_of"
        )
    for unit, (p_kw, on) in enumerate(answer.awards[["p_kw", "on"]][: len(book.reactive)].tolist()):
        if unit < sources:
            offer = book.offers[unit]
            on = bool((on and offer.p_max_kw > 0) or not abs(p_kw) <= _SLACK_KW)
            lowest, highest = (offer.p_min_kw, offer.p_max_kw) if on else (0.0, 0.0)
        else:
            store, on = book.stores[unit - sources], False
            lowest, highest = -store.charge_kw, store.discharge_kw
        if not lowest - _SLACK_KW <= p_kw <= highest + _SLACK_KW:
            raise InfeasibleError(
                f"{names[unit]!r} got {p_kw:g} kW, but offers {lowest:g} to {highest:g}"
            )
        schedule.awards[unit].p_kw, schedule.awards[unit].on = snap(p_kw, lowest, highest), on
    schedule.shed[:] = np.asarray(answer.shed, bool) & (book.blocks["p_kw"] > 0)
    surplus_kw = _close(book, schedule)
    if surplus_kw > _SLACK_KW:
        raise InfeasibleError(f"{surplus_kw:g} kW more is supplied than anyone can take")
    return schedule
