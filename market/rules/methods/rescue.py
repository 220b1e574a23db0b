"""A way out for greedy rules: load goes unserved only if no commitment at all could serve it."""

import math

import numpy as np

from mgcc.market.book import OrderBook
from mgcc.market.dispatch.commitment import average_costs
from mgcc.market.formulation.backends import search_whole
from mgcc.market.formulation.sparse_programme import SparseProgramme, Term
from mgcc.market.formulation.switches import MOST_NODES
from mgcc.market.quantities import TOLERANCE_KW
from mgcc.market.rows import source_rows
from mgcc.market.schedule import Schedule, demand_kw, outlet_kw, unserved_kw

_PREFERENCE = 1e-4  # weighs a unit or a block against a kW of lost load


def narrowed_book(book: OrderBook, short: Schedule) -> OrderBook | None:
    """The book cut down to the units and blocks that serve most load; None if `short` does.

    A cheap unit's minimum, or a block, can crowd out the one unit that would have been enough.
    """
    offers, blocks = book.offers, book.blocks
    running = short.awards["on"][source_rows(book)]
    units = np.flatnonzero(offers["p_max_kw"] > TOLERANCE_KW)
    offered = np.flatnonzero(blocks["p_kw"] > TOLERANCE_KW)
    if running[units].all() and short.shed[offered].all():
        return None

    programme = SparseProgramme()
    rank = np.argsort(np.argsort(average_costs(book), kind="stable")) / max(len(offers), 1)
    held = offers["cannot_stop"]
    preference = _PREFERENCE * np.where(running, -1, 1 + rank)
    on = programme.variables((held & running)[units], (~held | running)[units], preference[units])
    shed = programme.variables(np.zeros(len(offered)), 1.0, _PREFERENCE)
    lost = programme.variables(0.0, math.inf, 1.0)
    relief: list[Term] = [(lost, 1.0), (shed, blocks["p_kw"][offered])]
    load_kw = demand_kw(book)
    other_kw = book.terms.import_kw + book.stores["discharge_kw"].sum()
    programme.constrain([(on, offers["p_max_kw"][units]), *relief], load_kw - other_kw, math.inf)
    room_kw = load_kw + outlet_kw(book)
    programme.constrain([(on, offers["p_min_kw"][units]), *relief], -math.inf, room_kw)
    found = search_whole(programme.problem(), np.append(on, shed), _PREFERENCE / 100, MOST_NODES)
    solution = None if found is None else found[0]
    if solution is None or solution[lost] > unserved_kw(short.awards) - 100 * TOLERANCE_KW:
        return None

    narrowed = book.copy()
    chosen = solution[on] > 0.5
    narrowed.offers["must_run"][units] = chosen
    for limit in ("p_min_kw", "p_max_kw"):
        narrowed.offers[limit][units[~chosen]] = 0.0
    narrowed.blocks["p_kw"][offered[solution[shed] < 0.5]] = 0.0
    return narrowed
