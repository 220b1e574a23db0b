"""Each interval's figures, kept in arrays that are allocated before the run."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mgcc.agents.devices.fleets import Fleets
from mgcc.agents.operators.balancing import State
from mgcc.agents.operators.controller import Outcome
from mgcc.agents.operators.nodal_pricing import PARTS
from mgcc.agents.operators.salhe import Finding
from mgcc.agents.operators.security import Assessment
from mgcc.grid.arrays import Flags, Floats, Records
from mgcc.grid.flow.limits import Flow
from mgcc.market.book import BLOCK, BLOCKS_PER_LOAD, DEMAND, OFFER, STORE, OrderBook
from mgcc.market.schedule import AWARD, Schedule
from mgcc.runs.errors import InputError

INTERVAL_FIELDS = (
    *("grid_kw", "grid_kvar", "loss_kw", "v_min_pu", "v_max_pu", "max_loading"),
    *("converged", "tripped", "cleared_grid_kw"),
    *Outcome._fields,
    *Assessment._fields,
)


class Recorded(NamedTuple):
    """Each array has a row for each interval."""

    intervals: Floats
    awards: Records
    available_kw: Floats
    stored_kwh: Floats
    tracked_kwh: Floats  # of vehicles and buildings: the levels, then their shortfalls
    v_pu: Floats
    loading: Floats
    by_phase: Floats  # empty unless phases are checked
    bus_prices: Floats  # empty unless pricing is nodal
    limits: Records  # of the stores, whatever they bid
    # The order book as it was bid, and what the market made of it before any redispatch.
    offers: Records
    curves: Records  # an array in each row, as their size can change
    stores: Records
    demands: Records
    blocks: Records
    cleared_kw: Floats
    cleared_kvar: Floats
    cleared_shed: Flags
    deals: Records  # an array in each row
    findings: Records  # those of `salhe`, a sequence in each row

    def rows(self, span: slice) -> "Recorded":
        return Recorded._make(array[span] for array in self)

    @property
    def steps(self) -> int:
        return len(self.intervals)

    def column(self, name: str) -> Floats:
        return self.intervals[:, INTERVAL_FIELDS.index(name)]

    def awarded(self, name: str) -> Records:
        """One field of the awards, by interval and agent."""
        return self.awards[name]


class Recorder:
    def __init__(self, steps: int, fleets: Fleets, flow: Flow, nodal: bool) -> None:
        """`flow` is any of the run's solver, and gives the sizes."""
        roster, buses, branches = fleets.roster, len(flow.v_pu), len(flow.loading)
        self.count = 0
        self._fleets, self._cleared_grid_kw = fleets, 0.0
        try:
            self._arrays = Recorded(
                intervals=np.empty((steps, len(INTERVAL_FIELDS))),
                awards=np.empty((steps, len(roster.devices)), AWARD),
                available_kw=np.empty((steps, len(roster.sources))),
                stored_kwh=np.empty((steps, len(roster.stores))),
                tracked_kwh=np.empty((steps, 2, len(roster.tracked_rows))),
                v_pu=np.empty((steps, buses)),
                loading=np.empty((steps, branches)),
                by_phase=np.empty((steps, 0 if flow.by_phase is None else buses, 4)),
                bus_prices=np.empty((steps, buses * nodal, len(PARTS))),
                limits=np.empty((steps, len(fleets.book.stores)), STORE),
                offers=np.empty((steps, len(roster.sources)), OFFER),
                curves=np.empty(steps, object),
                stores=np.empty((steps, len(fleets.book.stores)), STORE),
                demands=np.empty((steps, len(roster.loads)), DEMAND),
                blocks=np.empty((steps, BLOCKS_PER_LOAD * len(roster.loads)), BLOCK),
                cleared_kw=np.empty((steps, len(roster.devices))),
                cleared_kvar=np.empty((steps, len(roster.devices))),
                cleared_shed=np.empty((steps, BLOCKS_PER_LOAD * len(roster.loads)), np.bool_),
                deals=np.empty(steps, object),
                findings=np.empty(steps, object),
            )
        except MemoryError:
            raise InputError(
                f"the results of {steps:,} steps and {len(roster.devices):,} agents do not fit "
                "in memory; shorten the run"
            ) from None
        # numpy copies records field by field, and plain bytes many times faster.
        self._bytes = Recorded._make(
            array.view(np.uint8) if array.dtype.names else array for array in self._arrays
        )

    def record_bids(
        self, book: OrderBook, truth: OrderBook, cleared: Schedule, findings: Sequence[Finding]
    ) -> None:
        now, arrays = self.count, self._bytes
        arrays.offers[now], arrays.curves[now] = book.offers.view(np.uint8), book.curves
        arrays.demands[now] = book.demands.view(np.uint8)
        arrays.blocks[now] = book.blocks.view(np.uint8)
        if len(book.stores):
            arrays.stores[now] = book.stores.view(np.uint8)
            arrays.limits[now] = truth.stores.view(np.uint8)
        arrays.deals[now], arrays.findings[now] = cleared.deals, findings
        arrays.cleared_kw[now] = cleared.awards["p_kw"]
        arrays.cleared_kvar[now] = cleared.awards["q_kvar"]
        arrays.cleared_shed[now], self._cleared_grid_kw = cleared.shed, cleared.grid_kw

    def record(
        self,
        state: State,
        outcome: Outcome,
        tripped: bool,
        assessment: Assessment,
        bus_prices: Floats,
    ) -> None:
        now, flow, arrays = self.count, state.flow, self._bytes
        arrays.intervals[now] = (
            state.grid_kw,
            state.grid_kvar,
            state.loss_kw,
            flow.v_min_pu,
            flow.v_max_pu,
            flow.max_loading,
            flow.converged,
            tripped,
            self._cleared_grid_kw,
            *outcome,
            *assessment,
        )
        arrays.awards[now] = state.schedule.awards.view(np.uint8)
        arrays.available_kw[now] = self._fleets.sources.state["available_kw"]
        arrays.stored_kwh[now] = self._fleets.storage.state["energy_kwh"]
        if len((tracked := self._fleets.tracked).levels_kwh):
            arrays.tracked_kwh[now] = tracked.levels_kwh, tracked.short_kwh
        arrays.v_pu[now], arrays.loading[now] = flow.v_pu, flow.loading
        if flow.by_phase is not None:
            arrays.by_phase[now] = flow.by_phase
        if len(bus_prices):
            arrays.bus_prices[now] = bus_prices
        self.count += 1

    def so_far(self) -> Recorded:
        """Views of the finished intervals, which later steps never write to."""
        return self._arrays.rows(slice(self.count))
