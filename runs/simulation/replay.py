"""Passing through intervals that an earlier run recorded, to take that run up where it stopped."""

import math
from functools import partial

import numpy as np

from mgcc.agents.control.ac_dispatch import Dispatch
from mgcc.agents.control.local_control import LocalOutcome
from mgcc.grid.flow.limits import Flow
from mgcc.market.pricing.prices import NODAL
from mgcc.market.schedule import Schedule
from mgcc.runs.results.recorded import Figures, Recorded
from mgcc.runs.simulation import stages
from mgcc.runs.simulation.interval import Interval
from mgcc.runs.simulation.simulation import Simulation
from mgcc.runs.simulation.stages import Stage


def replay(simulation: Simulation, recorded: Recorded) -> bool:
    """Run the usual stages, but take what the market did from the record.

    Policies bid and learn again, which is how they regain their state. The answer is False if
    they now bid other prices.
    """
    first, same = simulation.recorder.count, True
    recalled = {stages.clear, stages.secure, stages.assess, stages.settle}
    recalled |= {stages.appraise, stages.record}
    recall: Stage = partial(_recall, recorded, first)
    own = [recall if s is stages.deliver else s for s in stages.STAGES if s not in recalled]
    ownership = simulation.scenario.ownership
    held = ownership.owned if ownership else np.zeros(recorded.awards.shape[1], bool)
    for row in range(recorded.steps):
        interval = stages.run_interval(simulation, first + row, own)
        if same and not simulation.bidding.all_truthful(interval.number):
            same = recorded.has_prices_of(row, interval.bid_book, held)
    simulation.recorder.adopt(recorded)
    return same


def _recall(recorded: Recorded, first: int, simulation: Simulation, interval: Interval) -> None:
    """Set all that the stages from `commit` on read."""
    plant, controller, row = simulation.plant, simulation.controller, interval.number - first
    figures = recorded.figures(row)
    interval.actual_book = plant.actual_book(interval.cost_book)
    interval.delivered = _delivered(recorded, row, figures)
    interval.point = plant.operating_point(interval.delivered)
    interval.assessment = recorded.assessment(row)
    by_bus = recorded.bus_prices[row] if controller.pricing == NODAL else None
    interval.prices = controller.prices(figures.price, interval.delivered, by_bus)
    interval.awards = interval.delivered.schedule.awards
    interval.accounts, interval.billed = recorded.accounts(row), None
    if simulation.retail:
        interval.billed = simulation.retail.recall(interval, recorded.households[row].copy())


def _delivered(recorded: Recorded, row: int, figures: Figures) -> Dispatch:
    """The dispatch as it was, but for the phasors and the reactive losses."""
    flow = Flow(
        converged=bool(figures.converged),
        phasors=np.zeros(0, np.complex128),
        v_pu=recorded.v_pu[row].copy(),
        loading=recorded.loading[row],
        loss_kw=figures.loss_kw,
        loss_kvar=math.nan,
        v_min_pu=figures.v_min_pu,
        v_max_pu=figures.v_max_pu,
        max_loading=figures.max_loading,
        by_phase=recorded.by_phase[row] if recorded.by_phase.shape[1] else None,
    )
    local, (taps, operations) = None, map(tuple, recorded.taps[row].tolist())
    if taps:
        local = LocalOutcome(taps, operations, recorded.inverters[row], recorded.awards[row])
    return Dispatch(
        Schedule(recorded.awards[row].copy(), recorded.shed[row], np.array([figures.grid_kw])),
        flow,
        grid_kw=figures.grid_kw,
        grid_kvar=figures.grid_kvar,
        loss_kw=figures.loss_kw,
        heat_price=figures.heat_price,
        within_limits=not figures.violation,
        local=local,
    )
