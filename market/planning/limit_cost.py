"""What the feeder's limits cost, from a plan with them and one without."""

import numpy as np

from mgcc.market.planning.books import Books
from mgcc.market.planning.model import WindowPlan
from mgcc.market.quantities import Flags, Floats
from mgcc.market.rows import store_rows

_NOTICEABLE = 0.01  # of the usual price, or of a store's power


def congested_stores(plan: WindowPlan, books: Books) -> Flags:
    """By interval and store, whether a limit of the feeder changes the price at its bus."""
    gaps = np.abs(plan.congestion[:, store_rows(books.first)])
    congested: Flags = gaps > _NOTICEABLE * books.usual_price
    return congested


def costs_of_limits(plan: WindowPlan, free: WindowPlan, books: Books) -> Floats | None:
    """By interval, counting the energy that `plan` lags by. None if no store meets a limit."""
    p_kw = np.abs([plan.p_kw, free.p_kw]).max(axis=0)[:, store_rows(books.first)]
    if not (congested_stores(plan, books) & (p_kw > _NOTICEABLE * books.store_sizes_kw)).any():
        return None
    lagging_kwh = free.ending_kwh - plan.ending_kwh
    so_far = np.cumsum(plan.costs - free.costs) + (free.values * lagging_kwh).sum(axis=1)
    # A limit saves nothing, so any fall is the error of the two plans.
    rising = np.minimum.accumulate(so_far[::-1])[::-1].clip(min=0)
    costs: Floats = np.diff(rising, prepend=0.0)
    return costs
