"""Holding on the units that the forecasts will need before they could run again.

A unit that stops is locked out for its minimum down time, or for the rest of the day if it has no
start left. A rule may stop any number of units at once, so all but those that are held count as
stopped. Each is let go, the dearest first, unless that leaves more firm load uncovered.
"""

import numpy as np

from mgcc.agents.fleets.fleets import Fleets
from mgcc.grid.arrays import Floats, Records
from mgcc.kernels import kernel
from mgcc.market.book import BLOCKS_PER_LOAD, OrderBook
from mgcc.market.dispatch.commitment import average_costs
from mgcc.market.flexibility.envelopes import level_after, room_kw
from mgcc.market.quantities import TOLERANCE_KW, copy_of


def can_be_locked_out(fleets: Fleets) -> bool:
    sources = fleets.sources.state
    return bool(((sources["least_down"] > 1) | np.isfinite(sources["most_starts"])).any())


class NeededUnits:
    def __init__(self, fleets: Fleets, planned_steps: int) -> None:
        """The rule itself always sees `planned_steps` beyond the present interval."""
        self._fleets, self._planned_steps = fleets, planned_steps
        self._firm_shares = 1 - fleets.loads.shares.reshape(-1, BLOCKS_PER_LOAD).sum(axis=1)

    def held_on(self, book: OrderBook) -> OrderBook:
        """The book of bids, with those units marked as `must_run`."""
        fleets, offers = self._fleets, book.offers
        sources, span = fleets.sources.state, fleets.beliefs.span(book.terms.interval)
        locked = self._locked_steps(span) * ~(offers["must_run"] & sources["running"])
        stoppable = sources["running"] & (locked > 1) & (offers["p_max_kw"] > 0)
        steps = int(locked.max(where=stoppable, initial=0))
        if steps <= self._planned_steps + 1 or book.terms.import_kw == np.inf:
            return book
        span, believed = slice(span.start, span.start + steps), fleets.beliefs.inventory
        firm_kw = believed.demand_kw.total(self._firm_shares * fleets.loads.connected, span)
        able_kw = believed.available.during(span).by_series() * sources["p_max_kw"][:, None]
        able_kw *= able_kw >= sources["p_min_kw"][:, None]
        stopped_kw = able_kw * (np.arange(steps) < locked[:, None])
        surplus_kw = fleets.inventory.renewable @ (able_kw - stopped_kw) - firm_kw
        lacking_kw = firm_kw - book.terms.import_kw - (able_kw - stopped_kw).sum(axis=0)
        if lacking_kw[1:].max() <= TOLERANCE_KW:
            return book

        def uncovered_kwh(held_kw: Floats) -> float:
            batteries, levels_kwh = fleets.storage.steps, fleets.storage.levels_kwh.clip(min=0)
            uncovered_kw = _uncovered_kw(lacking_kw - held_kw, surplus_kw, batteries, levels_kwh)
            return uncovered_kw * book.terms.hours

        held_kw = stoppable @ stopped_kw
        least_kwh, held = uncovered_kwh(held_kw), stoppable.copy()
        for unit in np.argsort(average_costs(book), kind="stable")[::-1]:
            if held[unit] and uncovered_kwh(held_kw - stopped_kw[unit]) <= least_kwh + TOLERANCE_KW:
                held[unit], held_kw = False, held_kw - stopped_kw[unit]
        book = book._replace(offers=copy_of(offers))
        book.offers["must_run"] |= held
        return book

    def _locked_steps(self, span: slice) -> Floats:
        """By source: how many intervals of the span it has to stay off, if it is off now."""
        sources, days = self._fleets.sources.state, self._fleets.sources.days[span]
        down = sources["least_down"] - np.where(sources["running"], 0, sources["since_switch"])
        no_start_left = sources["starts_today"] >= sources["most_starts"]
        locked: Floats = np.maximum(down, no_start_left * np.count_nonzero(days == days[0]))
        return np.minimum(locked, len(days))


@kernel
def _uncovered_kw(
    lacking_kw: Floats, surplus_kw: Floats, batteries: Records, levels_kwh: Floats
) -> float:
    """The sum of what the batteries cannot make up after the first interval, which is the rule's.

    They count on no charge but a renewable surplus, as no rule is bound to give them another.
    """
    lasting_h, uncovered_kw = np.empty(len(batteries)), 0.0
    for step in range(len(lacking_kw)):
        short_kw, spare_kw = max(lacking_kw[step], 0.0), max(surplus_kw[step], 0.0)
        for i, battery in enumerate(batteries):
            lasting_h[i] = levels_kwh[i] / battery.discharge_kw if battery.discharge_kw else -1.0
        for _ in range(len(batteries)):
            # The one that lasts longest goes first, which keeps the most power for later.
            i = int(lasting_h.argmax())
            if lasting_h[i] < 0.0:
                break
            lasting_h[i], (taking_kw, giving_kw) = -1.0, room_kw(batteries[i], levels_kwh[i])
            taken_kw, given_kw = min(spare_kw, taking_kw), min(short_kw, giving_kw)
            levels_kwh[i] = level_after(batteries[i], levels_kwh[i], taken_kw - given_kw)
            short_kw, spare_kw = short_kw - given_kw, spare_kw - taken_kw
        uncovered_kw += short_kw * (step > 0)
    return uncovered_kw
