"""Making a schedule from plain outputs, and checking or repairing one."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from mgcc.kernels import kernel
from mgcc.market.book import OrderBook
from mgcc.market.dispatch.rebalance import rebalance
from mgcc.market.quantities import TOLERANCE_KW, Flags, Floats
from mgcc.market.rows import is_source, source_rows, store_at, store_rows, unit_rows
from mgcc.market.schedule import Schedule, demand_kw, serve_loads, snap

_SLACK_KW = 100 * TOLERANCE_KW
_SOLVER_SLACK_KW = 1e-5


class InfeasibleError(ValueError):
    pass


def schedule_of(
    book: OrderBook, sources_kw: ArrayLike, stores_kw: ArrayLike = 0.0, shed: ArrayLike = False
) -> Schedule:
    """Make the schedule that a clearing rule returns, from plain set-points.

    The grid takes the rest, and load that it cannot supply goes unserved.

    Args:
        book: The book that is being cleared.
        sources_kw: The output of each of the book's offers, or one value for all.
        stores_kw: The output of each store, which is negative while it charges.
        shed: For each block, whether it is switched off.
    """
    schedule = Schedule.idle(book)
    sources = schedule.awards[source_rows(book)]
    sources["p_kw"], schedule.awards["p_kw"][store_rows(book)] = sources_kw, stores_kw
    sources["on"] = sources["p_kw"] != 0
    schedule.shed[:] = shed
    _close(book, schedule)
    return schedule


def _close(book: OrderBook, schedule: Schedule) -> float:
    """Returns the surplus that has nowhere to go."""
    supply_kw = schedule.awards["p_kw"][unit_rows(book)].sum()
    missing_kw = float(demand_kw(book) - book.blocks["p_kw"] @ schedule.shed - supply_kw)
    schedule.exchange[0] = snap(missing_kw, -book.terms.export_kw, book.terms.import_kw)
    serve_loads(book, schedule, missing_kw - schedule.grid_kw)
    return schedule.grid_kw - missing_kw


def feasible(book: OrderBook, answer: object, names: Sequence[str]) -> Schedule:
    """A new schedule with the answer's decisions, or `InfeasibleError`."""
    schedule = Schedule.idle(book)
    if not isinstance(answer, Schedule) or answer.awards.shape != schedule.awards.shape:
        raise InfeasibleError(
            f"expected a Schedule for this book, got {type(answer).__name__}; use schedule_of"
        )
    for unit, (p_kw, on) in enumerate(answer.awards[["p_kw", "on"]][unit_rows(book)].tolist()):
        if is_source(book, unit):
            offer = book.offers[unit]
            on = bool((on and offer.p_max_kw > 0) or not abs(p_kw) <= _SLACK_KW)
            lowest, highest = (offer.p_min_kw, offer.p_max_kw) if on else (0.0, 0.0)
        else:
            store, on = store_at(book, unit), False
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


def on_limits(book: OrderBook, p_kw: Floats, on: Flags, shed: Flags) -> Schedule:
    """A solver's answer, moved from within its tolerance of the limits onto them."""
    schedule, offers, stores = Schedule.idle(book), book.offers, book.stores
    lowest = np.concatenate((offers["p_min_kw"] * on, -stores["charge_kw"]))
    highest = np.concatenate((offers["p_max_kw"] * on, stores["discharge_kw"]))
    for limit in (np.zeros_like(lowest), lowest, highest):
        p_kw = np.where(np.abs(p_kw - limit) < _SOLVER_SLACK_KW, limit, p_kw)
    schedule.awards["p_kw"][unit_rows(book)] = p_kw.clip(lowest, highest) + 0.0
    schedule.awards["on"][source_rows(book)], schedule.shed[:] = on, shed
    return schedule


def repaired(book: OrderBook, p_kw: Floats, on: Flags, shed: Flags) -> Schedule:
    """A solver's answer, within the limits and balanced."""
    schedule = on_limits(book, p_kw, on, shed)
    balance_with_grid(book, schedule, _SOLVER_SLACK_KW, 0.0)
    return schedule


@kernel
def balance_with_grid(book: OrderBook, schedule: Schedule, slack_kw: float, loss_kw: float) -> None:
    """The grid takes the rest as far as it can, but not a mere residue; then the units do."""
    missing_kw = demand_kw(book) + loss_kw
    for k, block in enumerate(book.blocks):
        missing_kw -= block.p_kw * schedule.shed[k]
    for award in schedule.awards[unit_rows(book)]:
        missing_kw -= award.p_kw
    wanted_kw = missing_kw if abs(missing_kw) > slack_kw else 0.0
    schedule.exchange[0] = snap(wanted_kw, -book.terms.export_kw, book.terms.import_kw)
    serve_loads(book, schedule, 0.0)
    rebalance(book, schedule, missing_kw - schedule.exchange[0])
