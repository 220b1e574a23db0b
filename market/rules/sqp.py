"""Hatziargyriou et al. (2004), section 3.4.2: the priority list commits, and SQP dispatches."""

import warnings
from typing import Any

import numpy as np

from mgcc.market.book import OrderBook
from mgcc.market.costs import net_cost
from mgcc.market.dispatch.commitment import average_costs
from mgcc.market.dispatch.feasibility import repaired
from mgcc.market.quantities import Floats
from mgcc.market.rows import source_rows, store_rows, unit_rows
from mgcc.market.rules.priority_list import commit
from mgcc.market.schedule import Schedule
from mgcc.market.storage_steps import charge_steps, discharge_steps


def sqp(book: OrderBook) -> Schedule:
    from scipy.optimize import minimize

    schedule, terms = Schedule.idle(book), book.terms
    load_kw = commit(book, schedule)
    on = schedule.awards["on"][source_rows(book)]
    units, stores = np.flatnonzero(on), book.stores
    offers = book.offers[units]
    # After the units come discharging, import, charging and export, the last two negative.
    reach_kw = (
        load_kw
        + offers["p_max_kw"].sum()
        + stores["charge_kw"].sum()
        + stores["discharge_kw"].sum()
    )
    # Each is an owner's row, a limit in kW and a price.
    giving, taking = (
        [
            (row, sign * float(p_kw), float(price))
            for row, store in enumerate(stores, store_rows(book).start)
            for p_kw, price in steps(store)
            if p_kw > 0
        ]
        for sign, steps in ((1, discharge_steps), (-1, charge_steps))
    )
    grid = unit_rows(book).stop
    giving.append((grid, min(terms.import_kw, reach_kw), terms.buy_price))
    taking.append((grid, -min(terms.export_kw, reach_kw), terms.sell_price))
    owners, limits_kw, prices = map(np.array, zip(*giving, *taking, strict=True))
    lowest = np.append(offers["p_min_kw"], limits_kw.clip(max=0))
    highest = np.append(offers["p_max_kw"], limits_kw.clip(min=0))

    def cost(p_kw: Floats) -> float:
        total, heat_kw = float(prices @ p_kw[len(units) :]), float(book.heat_demands.sum())
        for offer, index, own_kw in zip(offers, units, p_kw.tolist(), strict=False):
            curve = book.curves[index]
            total += net_cost(offer, curve, book.boilers, terms.lost_heat_price, heat_kw, own_kw)
            heat_kw -= offer.heat_ratio * own_kw
        return total

    # SLSQP's steps and tolerance suit prices up to about 1, and not those in yen. The median alone
    # would miss a few dear suppliers among many that are free.
    unit_costs = average_costs(book)[units]
    dearest = np.abs([terms.buy_price, *unit_costs[np.isfinite(unit_costs)]]).max()
    usual_price = float(max(np.median(np.abs([*prices, *unit_costs])), dearest / 10, 1.0))

    def scaled_cost(p_kw: Floats) -> float:
        return cost(p_kw) / usual_price

    p_kw = highest
    if lowest.sum() <= load_kw < highest.sum():
        share = (load_kw - lowest.sum()) / (highest - lowest).sum()
        p_kw = lowest + share * (highest - lowest)
        balance: Any = {"type": "eq", "fun": lambda x: x.sum() - load_kw, "jac": np.ones_like}
        with warnings.catch_warnings():
            # Older SciPy warns when rounding takes a step past a bound, and then clips the step.
            warnings.filterwarnings("ignore", "Values in x were outside bounds", RuntimeWarning)
            found = minimize(
                scaled_cost,
                p_kw,
                method="SLSQP",
                jac="3-point",
                bounds=list(zip(lowest, highest, strict=True)),
                constraints=balance,
                options={"ftol": 1e-13, "maxiter": 300},
            )
        # A kink in the cost can end it with a failure, at a point that is good all the same.
        if abs(found.x.sum() - load_kw) < 1e-6 and cost(found.x) <= cost(p_kw):
            p_kw = found.x
    outputs = np.bincount(np.append(units, owners), p_kw, grid + 1)[:grid].astype(np.float64)
    return repaired(book, outputs, on, schedule.shed)
