"""The `exact` rule: our own search where it applies and ends soon, and SCIP for the rest."""

import importlib.util
import math
from functools import cache

from mgcc.market.book import OrderBook
from mgcc.market.dispatch.commitment import with_reserve
from mgcc.market.dispatch.feasibility import repaired
from mgcc.market.dispatch.valuation import completed, reactive_cost_as_bid, whole_cost_as_bid
from mgcc.market.formulation.interval_model import IntervalModel
from mgcc.market.formulation.moves import Aim, Moves
from mgcc.market.formulation.redispatch import LinearFeeder
from mgcc.market.quantities import TOLERANCE_KW
from mgcc.market.rows import source_rows, unit_rows
from mgcc.market.rules.methods.branch_and_bound import branch_and_bound, is_convex
from mgcc.market.rules.priority_list import priority_list
from mgcc.market.schedule import Schedule, unserved_kw

MOST_NODES = 20_000


class SolverMissingError(ImportError):
    pass


@cache
def has_scip() -> bool:
    return importlib.util.find_spec("pyscipopt") is not None


def exact(book: OrderBook) -> Schedule:
    """Clear a book at the least cost as bid, with starts, minimums, blocks and heat.

    Costs that are not convex, and several units that serve one heat demand, need the `solvers`
    extra. If the optimum is not proven, the schedule's `gap` says how much cheaper it could be.

    Args:
        book: The interval's bids, from `order_book` or as a run hands them to a rule.

    Returns:
        The schedule, with each award in kW.
    """
    book = with_reserve(book)
    found = _active_optimum(book)
    at_stake = _reactive_at_stake(book, found)
    if not at_stake:
        return found
    return _better(book, found._replace(gap=found.gap + at_stake), _with_reactive(book, found))


def _active_optimum(book: OrderBook) -> Schedule:
    if is_convex(book):
        found = Schedule.idle(book)
        found = found._replace(gap=branch_and_bound(book, found, MOST_NODES) * book.terms.hours)
        return _better(book, found, _by_scip(book)) if found.gap and has_scip() else found
    if not has_scip():
        raise SolverMissingError(
            "exact needs pyscipopt for costs that are not convex and for several CHP units; "
            'in the mgcc folder, run: pip install ".[solvers]"'
        )
    return _by_scip(book) or priority_list(book)._replace(gap=math.inf)


def _reactive_at_stake(book: OrderBook, found: Schedule) -> float:
    """The most that another dispatch could save on reactive power."""
    terms = book.terms
    if terms.islanded:
        found = completed(book, found)
        cost = reactive_cost_as_bid(book, found)
        # An island that lacks reactive power is redispatched, as if it broke a feeder's limit.
        return cost if abs(found.awards["q_kvar"].sum()) < 100 * TOLERANCE_KW else 0.0
    if terms.good_citizen or not terms.reactive_price:
        return 0.0
    blocks_kvar = book.blocks["p_kw"] @ abs(book.demands["kvar_per_kw"][book.blocks["load"]])
    movable_kvar = book.reactive["q_max_kvar"].sum() + blocks_kvar
    return float(abs(terms.reactive_price) * movable_kvar * terms.hours)


def _with_reactive(book: OrderBook, found: Schedule) -> Schedule | None:
    """The optimum with the cost of reactive power. None if an island cannot cover that."""
    moves = Moves(book, found, found.grid_kw, 0.0, Aim.OPTIMUM)
    costs, feeder = moves.as_bid, LinearFeeder.single_bus(book)
    if (answer := IntervalModel(moves, costs, feeder).solve(costs, feeder)) is None:
        return None
    best, awards = answer.schedule, answer.schedule.awards
    p_kw, on = awards["p_kw"][unit_rows(book)], awards["on"][source_rows(book)]
    return repaired(book, p_kw, on, best.shed)._replace(gap=best.gap)


def _by_scip(book: OrderBook) -> Schedule | None:
    from mgcc.market.formulation.scip import solve_with_scip

    return solve_with_scip(book)


def _better(book: OrderBook, found: Schedule, other: Schedule | None) -> Schedule:
    """The one that loses less load, or else is proven, or else is cheaper."""
    return min(
        (other or found, found),
        key=lambda s: (round(unserved_kw(s.awards), 6), s.gap > 0, whole_cost_as_bid(book, s)),
    )
