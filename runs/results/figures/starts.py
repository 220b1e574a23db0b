"""What a run could have saved by starts that pay back only over several intervals.

Some rules charge a whole start to the interval that it is made in, and so never make such a start.
For each unit, the best stretches in which to run it as well are found by dynamic programming over
two states: as it was run, and running. That is a product of 2 by 2 matrices in which the best of
sums takes the place of the sum of products, so the chunks of a run merge.
"""

from typing import NamedTuple

import numpy as np

from mgcc.agents.participants.connection import standing_terms
from mgcc.grid.arrays import Floats
from mgcc.market.quantities import TOLERANCE_KW
from mgcc.runs.results.figures.tally import Figure, derived
from mgcc.runs.results.history import History

CHARGE_WHOLE_STARTS = ("exact", "ant-colony", "mads", "genetic", "salhe")
_OUTPUTS_TRIED = np.linspace(0, 1, 5)  # from a unit's minimum to its maximum


class _Outlets(NamedTuple):
    """What a further unit could replace or sell. Both are by interval and outlet, dearest first."""

    p_kw: Floats
    prices: Floats


def forgone_start_saving(history: History) -> Figure | float:
    """An estimate from the bids, which leaves out ramps, up times and the feeder."""
    scenario, offers = history.scenario, history.recorded.offers
    if scenario.spec.market.clearing not in CHARGE_WHOLE_STARTS or not history.recorded.steps:
        return 0.0
    sources = scenario.inventory.sources
    units = [i for i, own in enumerate(sources) if own.start_cost or own.cold_start_cost]
    if not units:
        return 0.0
    outlets = _outlets(history)
    gains, p_kw, room_kw = np.stack([_best_output(history, i, outlets) for i in units], axis=2)
    start_costs, off = offers["start_cost"][:, units], ~_running(history)[:, units]
    # A start that would have paid at once was not held back by its cost.
    gains = np.where(off & (gains <= start_costs), gains, np.where(off, -np.inf, 0.0))
    steps = np.zeros((*gains.shape, 2, 2))  # from either state, to either
    steps[..., 0, 1], steps[..., 1, 1] = gains - start_costs * off, gains
    wanted_kw = (p_kw * (gains > 0)).sum(axis=1)
    possible_kw = np.minimum(wanted_kw, (room_kw * (gains > 0)).max(axis=1))
    best = Figure((_product(steps),), _joined, lambda whole: whole[:, 0].max(axis=1))
    return derived(_together, best, possible_kw.sum(), wanted_kw.sum())


def _together(savings: Floats, possible_kw: float, wanted_kw: float) -> float:
    """Units that would replace the same supply cannot all save its cost."""
    return float(max(savings.max(), savings.sum() * possible_kw / (wanted_kw or 1.0)))


def _joined(earlier: Floats, later: Floats) -> Floats:
    best: Floats = (earlier[..., :, :, None] + later[..., None, :, :]).max(axis=-2)
    return best


def _product(steps: Floats) -> Floats:
    while len(steps) > 1:
        paired = len(steps) // 2 * 2
        steps = np.concatenate([_joined(steps[:paired:2], steps[1:paired:2]), steps[paired:]])
    whole: Floats = steps[0]
    return whole


def _running(history: History) -> np.ndarray:
    sources, recorded = history.rows.sources, history.recorded
    on: np.ndarray = recorded.awarded("on")[:, sources]
    return on | (recorded.cleared_kw[:, sources] > TOLERANCE_KW)


def _outlets(history: History) -> _Outlets:
    """The import, the units that burn fuel at their mean cost, and the room to export."""
    scenario, recorded, sources = history.scenario, history.recorded, history.rows.sources
    terms = standing_terms(scenario.spec.grid, scenario.spec.market, scenario.clock.hours)
    grid_kw = recorded.column("cleared_grid_kw")
    burning = ~scenario.inventory.renewable & ~recorded.offers["must_run"]
    costs = recorded.awarded("cost") - recorded.awarded("start_cost") - recorded.awarded("heat")
    units_kw = (recorded.awarded("p_kw")[:, sources] * burning).sum(axis=1)
    units_price = (costs[:, sources] * burning).sum(axis=1) / terms.hours
    units_price /= units_kw.clip(min=TOLERANCE_KW)
    most_kw = np.minimum(terms.export_kw + grid_kw.clip(max=0), recorded.offers["p_max_kw"].sum(1))
    export_kw = most_kw.clip(min=0) * (recorded.column("islanded") == 0)
    p_kw = np.column_stack([grid_kw.clip(min=0), units_kw, export_kw])
    prices = np.column_stack([history.prices[:, 0], units_price, history.prices[:, 1]])
    order = np.argsort(-prices, axis=1)
    return _Outlets(*(np.take_along_axis(own, order, axis=1) for own in (p_kw, prices)))


def _best_output(history: History, unit: int, outlets: _Outlets) -> Floats:
    """By interval: the most that it would gain, at what kW, and the kW of outlets that pay."""
    recorded, spec = history.recorded, history.scenario.inventory.sources[unit]
    offer, ends_kw = recorded.offers[:, [unit]], outlets.p_kw.cumsum(axis=1)
    low_kw, high_kw = offer["p_min_kw"], offer["p_max_kw"]
    p_kw = np.hstack([low_kw + (high_kw - low_kw) * _OUTPUTS_TRIED, ends_kw.clip(low_kw, high_kw)])
    sold_kw = (p_kw[:, :, None] - (ends_kw - outlets.p_kw)[:, None]).clip(0, outlets.p_kw[:, None])
    cost = (offer["a"] * p_kw + offer["b"] + spec.cost.tabulated(p_kw)) * p_kw + offer["c"]
    boilers_kw = recorded.awarded("heat_kw")[:, history.rows.boilers].sum(axis=1, keepdims=True)
    heat_price = np.nan_to_num(recorded.column("heat_price"))[:, None]
    cost -= np.minimum(spec.heat_ratio * p_kw, boilers_kw) * heat_price
    gains = ((sold_kw * outlets.prices[:, None]).sum(axis=2) - cost) * history.scenario.clock.hours
    gains[(p_kw > ends_kw[:, -1:] + TOLERANCE_KW) | (high_kw <= 0)] = -np.inf
    best = np.arange(len(gains)), gains.argmax(axis=1)
    paying = outlets.prices > (cost[best] / p_kw[best].clip(min=TOLERANCE_KW))[:, None]
    return np.array([gains[best], p_kw[best], (outlets.p_kw * paying).sum(axis=1)])
