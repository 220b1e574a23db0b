"""The stepped bids with which truthful stores carry a plan out through the market."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mgcc.market.planning.books import Books
from mgcc.market.planning.model import WindowPlan
from mgcc.market.planning.sites import PEAK_PENALTY, POSITION
from mgcc.market.planning.sources import has_lumps
from mgcc.market.planning.window import Window
from mgcc.market.quantities import Flags, Floats, Records
from mgcc.market.rows import source_rows, store_rows

_KEENER = 0.02  # by this share of the price, so that a small error in the plan's prices is harmless
_NEAR = 1e-5  # of its power, how exactly a household's store is planned


def bids_of(plan: WindowPlan, window: Window, books: Books) -> dict[str, NDArray[Any]]:
    """The fields of each store's bid that a plan sets, by interval.

    The step that can set the price is at the marginal value: unplanned charging, or planned
    discharging. The other steps are keener to hold energy, so errors leave a store fuller. A
    household's store bids to its household, in terms of the price at the meter.
    """
    stores, (low, high) = books.stores, plan.price_range
    rows, sites = store_rows(books.first), window.sites
    owned, keen = window.in_households()[rows], 2 * sites.keen if sites else 0.0
    tie = np.where(owned, keen, 2 * plan.precision)
    margin = np.where(owned, keen, _KEENER * np.maximum(np.abs(high), books.usual_price / 4))
    # An interior-point solver ends near its limits, and never on them.
    near = np.where(owned, _NEAR, 10 * plan.precision / books.usual_price)
    near_kw = near * (stores["charge_kw"] + stores["discharge_kw"])
    plan_kw = np.where(np.abs(plan.p_kw[:, rows]) > near_kw, plan.p_kw[:, rows], 0.0)
    could_take = plan_kw > near_kw - stores["charge_kw"]
    could_give = plan_kw < stores["discharge_kw"] - near_kw
    dearest_on, cheapest_off = _commitment_prices(plan, books, owned)

    charge_value, discharge_value = _values(plan, books, owned)
    planned_charge = np.maximum(np.maximum(charge_value, high), dearest_on) + margin
    planned_discharge = np.minimum(discharge_value, low) - tie
    ceiling = _outage_ceiling(window, books, dearest_on)
    plan_price = np.where(plan_kw < 0, planned_charge, planned_discharge.clip(max=ceiling))
    charge_price = np.minimum(charge_value, np.where(could_take, low, np.inf)) - tie
    charge_price = np.minimum(charge_price, np.where(plan_kw > 0, plan_price, ceiling))
    least_ask = np.where(could_give, np.maximum(high, dearest_on), -np.inf)
    discharge_price = np.maximum(np.maximum(discharge_value, least_ask), charge_price) + margin
    stand_in = np.isfinite(cheapest_off) & (cheapest_off - tie > dearest_on) & ~owned
    return {
        "charge_price": charge_price,
        "discharge_price": np.maximum(
            discharge_price, np.where(plan_kw, plan_price, -np.inf) + tie
        ),
        "plan_kw": plan_kw,
        "plan_price": plan_price,
        "loss_price": plan.loss_price,
        "planned": np.ones(plan_kw.shape, bool),
        "start_price": np.where(stand_in, cheapest_off - tie, 0.0),
    }


def source_positions(plan: WindowPlan, window: Window, books: Books, certain: bool) -> Records:
    """By interval and source, the `POSITION` of those that are to follow the plan.

    On forecasts, renewables follow the real weather and not the plan. A source of no household
    follows it only while it trades with households, at a price that is not the market's.
    """
    sources, positions = source_rows(books.first), np.zeros(books.offers.shape, POSITION)
    if window.sites and plan.meters:
        price = plan.meters.last_price[:, window.sites.owner[sources]]
        owned, renewable = window.in_households()[sources], books.offers["renewable"]
        follows = owned & (certain | ~renewable)
        p_kw, most_kw = plan.p_kw[:, sources], books.offers["p_max_kw"]
        positions["follows"] = follows
        positions["p_kw"] = np.where(p_kw > most_kw - _NEAR * most_kw.max(axis=0), most_kw, p_kw)
        committed = follows & has_lumps(window, books)
        positions["runs"] = committed & plan.running
        positions["lowest_ask"] = price - 2 * window.sites.keen
        positions["highest_ask"] = price + 2 * window.sites.keen
        # A unit that is to stay off starts only to hold its household's peak or limit.
        dear = PEAK_PENALTY * books.first.terms.lost_load_price / 4
        positions["highest_ask"] += dear * (committed & ~plan.running)
        bought_kw, market_price = plan.meters.local_kw.sum(axis=1)[:, None], plan.price[:, None]
        trading = np.abs(bought_kw) > 10 * _NEAR * books.usual_kw
        curtailed = certain & (books.offers["b"] > market_price)
        trades = trading & ~owned & (curtailed | ~renewable)
        # A unit that stopped between two trades might not be able to start again.
        for source in np.flatnonzero(has_lumps(window, books) & trades.any(axis=0)):
            running = plan.running[:, source]
            spells = np.cumsum(~running)
            trades[:, source] |= running & np.isin(spells, spells[trades[:, source] & running])
        positions["trades"] = trades
        # While neighbours supply the other devices, the market's price is no reason to give more.
        least_ask = np.where(bought_kw < 0, market_price + window.sites.keen, -np.inf)
        np.copyto(positions["highest_ask"], least_ask, where=~owned)
    return positions


def _values(plan: WindowPlan, books: Books, owned: Flags) -> tuple[Floats, Floats]:
    """What charging and discharging are worth. Where one is impossible, its dual means nothing."""
    lost_price = books.first.terms.lost_load_price
    # No later peak is worth a higher one now.
    most = np.where(owned, np.abs(plan.market_price) + PEAK_PENALTY * lost_price / 4, lost_price)
    charge, discharge = (
        np.where(books.stores[f"{side}_kw"] > 0, value.clip(-most, most), plan.market_price)
        for side, value in (("charge", plan.charge_value), ("discharge", plan.discharge_value))
    )
    return charge, discharge


def _outage_ceiling(window: Window, books: Books, dearest_on: Floats) -> Floats:
    """The highest price that each store may set, by interval.

    A plan holds energy back as if the grid were to stay away. That is a precaution, and no reason
    to charge for scarcity while nothing is short: what is used will be replaced as usual.
    """
    if not books.first.terms.outage:
        return np.full(books.stores.shape, np.inf)
    drawn = window.envelopes["drawn_h"][0] / books.hours
    asks = window.stores["usual_value"] * window.stores["planned"] * drawn
    asks = np.where(asks > 0, asks, asks.max()) + books.first.stores["wear_cost"]
    costs = books.average_costs
    dearest_unit = costs.max(axis=1, where=np.isfinite(costs), initial=0.0, keepdims=True)
    ceiling: Floats = np.maximum(asks, np.maximum(dearest_unit, dearest_on))
    return ceiling


def _commitment_prices(plan: WindowPlan, books: Books, owned: Flags) -> tuple[Floats, Floats]:
    """The highest average cost of what the plan uses, and the lowest of what it leaves off.

    Rules commit units and shed blocks by their average costs. A store that is to charge from a
    unit has to outbid that, and one that is to stand in for a unit has to say so. A household
    runs its own units as planned.
    """
    used = plan.p_kw[:, source_rows(books.first)] > 1e-3 * books.usual_kw
    shed = plan.shed_kw > books.blocks["p_kw"] / 2
    dearest_on = np.maximum(
        books.average_costs.max(axis=1, where=used, initial=-np.inf),
        books.blocks["price"].max(axis=1, where=shed, initial=-np.inf),
    )
    cheapest_off = books.average_costs.min(axis=1, where=~plan.running, initial=np.inf)
    return np.where(owned, -np.inf, dearest_on[:, None]), cheapest_off[:, None]
