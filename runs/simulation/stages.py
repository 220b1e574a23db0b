"""One interval, as a list of stages. `STAGES`, at the end, gives their order."""

import dataclasses
import math
from collections.abc import Callable, Sequence

import numpy as np

from mgcc.agents.control.ac_dispatch import Dispatch
from mgcc.agents.control.delivery import rebalanced
from mgcc.agents.control.grid_only import cost_on_grid_alone
from mgcc.agents.control.nodal_pricing import bus_prices
from mgcc.agents.control.transients import armed
from mgcc.agents.participants.controller import ControllerAgent
from mgcc.agents.participants.security import Assessment
from mgcc.grid.arrays import Floats
from mgcc.grid.security.reasons import Reason
from mgcc.kernels import pinned
from mgcc.market.billing import settlement
from mgcc.market.billing.settlement import Exchange
from mgcc.market.dispatch.adequacy import shortfall_if_islanded, with_must_run
from mgcc.market.dispatch.delivery import with_actual_quantities
from mgcc.market.dispatch.valuation import dispatch_cost, storage_worth
from mgcc.market.pricing.marginal import marginal_price
from mgcc.market.pricing.prices import NODAL, PAY_AS_BID
from mgcc.market.quantities import copy_of
from mgcc.market.storage_steps import at_own_buses
from mgcc.runs.results.figures.service import shortfall_kwh
from mgcc.runs.simulation.interval import Interval
from mgcc.runs.simulation.simulation import Simulation

Stage = Callable[[Simulation, Interval], None]

_settle, _dispatch_cost = pinned(settlement.settle), pinned(dispatch_cost)
_shortfall_if_islanded = pinned(shortfall_if_islanded)


def prepare(simulation: Simulation, interval: Interval) -> None:
    """Put outages into effect, renew the forecasts, and write every device's bid at cost."""
    interval.cost_book = simulation.cost_book(interval.number)


def bid(simulation: Simulation, interval: Interval) -> None:
    """Ask each policy for its agent's bid."""
    interval.bid_book = simulation.bidding.collect(interval.number, interval.cost_book)
    if interval.bid_book is not interval.cost_book:
        simulation.plant.plan_around(interval.cost_book, interval.bid_book)


def clear(simulation: Simulation, interval: Interval) -> None:
    """Clear the market by its rule, balance that on the feeder, and find its price."""
    controller, adequacy = simulation.controller, simulation.scenario.spec.market.adequacy
    book, desk = with_must_run(interval.bid_book, adequacy), simulation.household_desk
    if simulation.needed_units:
        book = simulation.needed_units.held_on(book)
    traded = interval.traded = controller.trade(book, desk.changed_bids) if desk else None
    book = interval.market_book = traded.decision.held_book if traded else book
    interval.cleared = controller.clear(book, traded)
    price = controller.market_price(book, interval.cleared)
    interval.price = simulation.plant.planner.price(book, interval.cleared.ordered, price)


def secure(simulation: Simulation, interval: Interval) -> None:
    """Hold the feeder's limits, and then make the microgrid safe to island."""
    controller, book, price = simulation.controller, interval.market_book, interval.price
    plan = simulation.plant.planner.in_force(book.terms)
    interval.redispatched = controller.redispatch(book, interval.cleared, price, plan)
    interval.secured = controller.prevent(book, interval.redispatched, price)


def deliver(simulation: Simulation, interval: Interval) -> None:
    """Let the real weather and load happen. With perfect forecasts, the plan is what flows."""
    plant, book, dispatch = simulation.plant, interval.market_book, interval.secured
    interval.actual_book = actual = plant.actual_book(interval.cost_book)
    if not plant.perfect_forecasts:
        trading, traded, react = simulation.controller.trading, interval.traded, None
        if trading and traded:
            book, react = trading.in_real_time(
                traded, interval.cost_book, actual, dispatch, interval.price
            )
        else:
            book = with_actual_quantities(book, interval.cost_book, actual, interval.price)
        dispatch = rebalanced(plant.dispatcher, interval.market_book, book, dispatch, react)
    interval.delivered_book, interval.delivered = book, dispatch
    interval.point = plant.operating_point(dispatch)


def assess(simulation: Simulation, interval: Interval) -> None:
    """Judge what would happen if the grid were lost now."""
    book, schedule, point = interval.delivered_book, interval.delivered.schedule, interval.point
    interval.shortfall_kw, interval.firm_shortfall_kw = _shortfall_if_islanded(book, schedule)
    if book.terms.islanded:
        interval.assessment = Assessment(risk=0.0)  # it has no grid to lose
    elif not simulation.security:
        interval.assessment = Assessment()
    elif point is None:
        interval.assessment = Assessment(risk=1.0, reasons=Reason.NO_LOAD_FLOW)
    else:
        if simulation.controller.prevention:
            point = armed(point, schedule.awards["armed_kw"][: len(point.p_kw)])
        flow, usual_feeder = interval.delivered.flow, simulation.plant.has_usual_feeder
        interval.assessment = simulation.security.assess(interval.number, point, flow, usual_feeder)


def _assess_for_prevention(simulation: Simulation, interval: Interval) -> None:
    """The tree learns from its audit, which bears on bills only where its verdicts move devices."""
    if simulation.security:
        assess(simulation, interval)


def settle(simulation: Simulation, interval: Interval) -> None:
    """Bill what was delivered."""
    controller, delivered = simulation.controller, interval.delivered
    interval.bus_prices = _nodal_prices(controller, interval)
    price = _delivered_price(interval) if math.isnan(interval.price) else interval.price
    interval.prices = controller.prices(price, delivered, interval.bus_prices)
    off_plan_kw = delivered.grid_kw - interval.secured.grid_kw
    exchange = Exchange(delivered.grid_kw, delivered.grid_kvar, delivered.loss_kw, off_plan_kw)
    interval.awards = copy_of(delivered.schedule.awards)
    book = interval.delivered_book
    if controller.trading and interval.traded:
        book = controller.trading.to_settle(book, price, controller.pricing == PAY_AS_BID)
    accounts, operator_bill = _settle(
        book if interval.bus_prices is None else at_own_buses(book),
        interval.actual_book,
        delivered.schedule,
        interval.prices,
        exchange,
        interval.awards,
    )
    interval.billed, interval.accounts, interval.operator_bill = None, accounts, operator_bill
    if simulation.retail:
        interval.billed, interval.accounts, interval.operator_bill = simulation.retail.bill(
            interval, accounts, operator_bill
        )


def appraise(simulation: Simulation, interval: Interval) -> None:
    """Work out what the stages after clearing have cost, and what the grid alone would have."""
    controller = simulation.controller
    interval.redispatch_cost = _redispatch_cost(simulation, interval)
    interval.security_cost = _added_cost(interval, interval.redispatched, interval.secured)
    interval.gap = controller.gap(interval.cleared, interval.redispatched, interval.redispatch_cost)
    interval.grid_only_cost, interval.grid_only_loss_cost = cost_on_grid_alone(
        controller.dispatcher, interval.actual_book, interval.awards
    )


def compare_alone(simulation: Simulation, interval: Interval) -> None:
    """Where households trade in a market, run the same interval with each of them alone."""
    interval.alone = None
    if alone := simulation.alone:
        if alone.scenario.outages is not (outages := simulation.scenario.outages):
            alone.scenario = dataclasses.replace(alone.scenario, outages=outages)
        apart = run_interval(alone, interval.number, _STAGES_ALONE)
        fleet, inventory = alone.plant.fleets.deferrable, alone.scenario.inventory
        assert apart.billed
        assert alone.scenario.ownership
        interval.alone = apart.billed.households
        if np.count_nonzero(fleet.short_kwh):
            span = slice(interval.number, interval.number + 1)
            levels_kwh = np.array([[fleet.levels_kwh, fleet.short_kwh]])
            lacked_kwh = shortfall_kwh(inventory, span, levels_kwh, apart.awards[None])
            interval.alone["shortfall_kwh_alone"] = alone.scenario.ownership.by_household(
                lacked_kwh
            )


def commit(simulation: Simulation, interval: Interval) -> None:
    """Bring charge, running times, outages and the tree's audit to the end of the interval."""
    if simulation.retail:
        simulation.retail.advance(interval)
    interval.tripped = simulation.plant.advance(interval)
    if simulation.security:
        simulation.security.learn(interval.assessment)


def record(simulation: Simulation, interval: Interval) -> None:
    """Keep the interval for the results, and show its figures on the Mesa model."""
    simulation.recorder.record(interval, simulation.controller.rule)
    simulation.on_record(interval)


def inform(simulation: Simulation, interval: Interval) -> None:
    """Tell each policy its award."""
    simulation.bidding.inform(interval.number)


STAGES = (
    prepare,
    bid,
    clear,
    secure,
    deliver,
    assess,
    settle,
    appraise,
    compare_alone,
    commit,
    record,
    inform,
)
# Only those that can change a household's bill.
_STAGES_ALONE = tuple(
    _assess_for_prevention if stage is assess else stage
    for stage in STAGES
    if stage not in (appraise, compare_alone, record)
)


def run_interval(simulation: Simulation, number: int, stages: Sequence[Stage] = STAGES) -> Interval:
    interval = Interval(number)
    for stage in stages:
        stage(simulation, interval)
    return interval


def warm_up(simulation: Simulation) -> None:
    """Run the first interval at cost and discard it, so that compiling is not timed as stepping."""
    stages = [_bid_at_cost if stage is bid else stage for stage in STAGES[: STAGES.index(commit)]]
    simulation.recorder.warm_up(run_interval(simulation, 0, stages))


def _bid_at_cost(simulation: Simulation, interval: Interval) -> None:
    interval.bid_book = interval.cost_book


def _delivered_price(interval: Interval) -> float:
    """Where the market cleared nothing, the price of whatever flowed all the same."""
    book, delivered = interval.delivered_book, interval.delivered
    if not delivered.schedule.awards["p_kw"].any():
        return math.nan
    schedule = delivered.schedule._replace(exchange=np.array([delivered.grid_kw]))
    return marginal_price(book, schedule, delivered.heat_price)


def _nodal_prices(controller: ControllerAgent, interval: Interval) -> Floats | None:
    if controller.pricing != NODAL:
        return None
    book = at_own_buses(interval.market_book)
    return bus_prices(controller.dispatcher, book, interval.redispatched, interval.price)


def _redispatch_cost(simulation: Simulation, interval: Interval) -> float:
    """What the feeder's limits cost. Where stores bid by a plan that foresaw them, that tells."""
    made = simulation.plant.planner.in_force(interval.cost_book.terms)
    planned = made.limit_cost(interval.number) if made else None
    if planned is None or interval.bid_book.stores["scripted"].any() or not simulation.heeds_bids:
        added = _added_cost(interval, interval.cleared, interval.redispatched)
        # What moving a store toward its plan saves is no merit of the limit, and neither is
        # the output that a lower voltage wins back from Volt-Watt.
        if added and (interval.cleared.local or interval.bid_book.stores["planned"].any()):
            return max(added, 0.0)
        return added
    return planned


def _added_cost(interval: Interval, before: Dispatch, after: Dispatch) -> float:
    """What a stage has added to the true cost, on the forecasts.

    Charging that it puts off is no saving, so the worth of stored energy counts too.
    """
    if after.status is before.status:
        return 0.0
    book, cost_book = interval.market_book, interval.cost_book
    # A household's store bids at cost in terms of its tariff, and holds its place in the grid's.
    worth_book = book if interval.traded else cost_book
    old, new = (
        _dispatch_cost(book, cost_book, own.schedule, own.grid_kw, own.grid_kvar)
        - storage_worth(worth_book, own.schedule)
        for own in (before, after)
    )
    return new - old
