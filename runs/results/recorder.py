"""Each interval's figures, kept in arrays that are allocated before the run."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numba import njit

from mgcc.agents.devices.fleets import Fleets
from mgcc.agents.operators.balancing import State
from mgcc.agents.operators.controller import Outcome, Settled
from mgcc.agents.operators.nodal_pricing import PARTS
from mgcc.agents.operators.salhe import Finding
from mgcc.agents.operators.security import Assessment
from mgcc.grid.arrays import Flags, Floats, Records
from mgcc.grid.flow.limits import Flow
from mgcc.grid.pinning import pinned
from mgcc.market.book import BLOCK, DEMAND, OFFER, STORE, OrderBook
from mgcc.market.schedule import AWARD, Schedule
from mgcc.runs.errors import InputError

INTERVAL_FIELDS = (
    *("grid_kw", "grid_kvar", "loss_kw", "v_min_pu", "v_max_pu", "max_loading"),
    *("converged", "tripped", "cleared_grid_kw", "starts"),
    "afresh",  # the clearing rule drew on nothing that it kept from earlier intervals
    *Outcome._fields,
    *Assessment._fields,
)
CHUNK_BYTES, CHUNK_STEPS = 64_000_000, 2048


class Recorded(NamedTuple):
    """Each array has a row for each interval."""

    intervals: Floats
    awards: Records
    shed: Flags  # by block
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
    stores: Records
    demands: Records
    blocks: Records
    cleared_kw: Floats
    cleared_kvar: Floats
    cleared_shed: Flags
    # These hold an array in each row, as their size can change.
    curves: Records
    deals: Records
    findings: Records  # those of `salhe`, a row for each

    def rows(self, span: slice) -> "Recorded":
        return Recorded._make(array[span] for array in self)

    @property
    def steps(self) -> int:
        return len(self.intervals)

    @property
    def chunk_steps(self) -> int:
        """How many intervals are summed up and written at a time."""
        row_bytes = sum(a.itemsize * int(np.prod(a.shape[1:])) for a in self)
        return max(min(CHUNK_BYTES // row_bytes, CHUNK_STEPS), 1)

    def column(self, name: str) -> Floats:
        return self.intervals[:, INTERVAL_FIELDS.index(name)]

    def awarded(self, name: str) -> Records:
        """One field of the awards, by interval and agent."""
        return self.awards[name]

    def has_prices_of(self, row: int, book: OrderBook) -> bool:
        pairs = (
            (self.offers[row], book.offers, ("a", "b", "c")),
            (self.stores[row], book.stores, ("charge_price", "discharge_price")),
            (self.blocks[row], book.blocks, ("price",)),
        )
        return all((was[name] == now[name]).all() for was, now, names in pairs for name in names)

    def state(self, row: int) -> State:
        """As it was delivered, but for the phasors and the reactive losses."""
        figures = self.intervals[row].tolist()
        grid_kw, grid_kvar, loss_kw = figures[:3]
        by_phase = self.by_phase[row] if self.by_phase.shape[1] else None
        solution = (np.zeros(0, np.complex128), self.v_pu[row].copy(), self.loading[row])
        flow = Flow._make((bool(figures[6]), *solution, loss_kw, np.nan, *figures[3:6], by_phase))
        schedule = Schedule(self.awards[row].copy(), self.shed[row], np.array([grid_kw]))
        return State(schedule, flow, grid_kw, grid_kvar, loss_kw)


class Recorder:
    """It holds the intervals from `first` up to `count`."""

    def __init__(self, fleets: Fleets, flow: Flow, nodal: bool) -> None:
        """`flow` is any of the run's solver, and gives the sizes."""
        roster, buses, book = fleets.roster, len(flow.v_pu), fleets.book
        agents, sources, blocks = len(roster.devices), len(roster.sources), len(book.blocks)
        self.first = self.count = 0
        self._fleets = fleets
        self._arrays = self._numbers = Recorded(
            intervals=np.empty((0, len(INTERVAL_FIELDS))),
            awards=np.empty((0, agents), AWARD),
            shed=np.empty((0, blocks), np.bool_),
            available_kw=np.empty((0, sources)),
            stored_kwh=np.empty((0, len(roster.stores))),
            tracked_kwh=np.empty((0, 2, len(roster.tracked_rows))),
            v_pu=np.empty((0, buses)),
            loading=np.empty((0, len(flow.loading))),
            by_phase=np.empty((0, 0 if flow.by_phase is None else buses, 4)),
            bus_prices=np.empty((0, buses * nodal, len(PARTS))),
            limits=np.empty((0, len(book.stores)), STORE),
            offers=np.empty((0, sources), OFFER),
            stores=np.empty((0, len(book.stores)), STORE),
            demands=np.empty((0, len(roster.loads)), DEMAND),
            blocks=np.empty((0, blocks), BLOCK),
            cleared_kw=np.empty((0, agents)),
            cleared_kvar=np.empty((0, agents)),
            cleared_shed=np.empty((0, blocks), np.bool_),
            curves=np.empty(0, object),
            deals=np.empty(0, object),
            findings=np.empty(0, object),
        )

    @property
    def full(self) -> bool:
        return self.count - self.first == self._arrays.steps

    def start_over(self, steps: int) -> None:
        """Let go of what is held, and make room for this many more intervals."""
        try:
            arrays = [np.empty((steps, *own.shape[1:]), own.dtype) for own in self._arrays]
        except MemoryError:
            raise InputError(
                f"the results of {steps:,} steps and {self._arrays.awards.shape[1]:,} agents do "
                "not fit in memory; have them written as the run goes, with run(..., out=DIR)"
            ) from None
        self._arrays, self.first = Recorded._make(arrays), self.count
        self._numbers = Recorded._make(np.empty(0) if a.dtype == object else a for a in arrays)

    def warm_up(self, book: OrderBook, schedule: Schedule) -> None:
        """Have the recording compiled. The first interval overwrites what this leaves."""
        self._copy(0, book, book, schedule, schedule)

    def record(
        self,
        books: tuple[OrderBook, OrderBook],
        settled: Settled,
        assessment: Assessment,
        flags: tuple[bool, bool],
        bus_prices: Floats,
        findings: Sequence[Finding],
    ) -> None:
        """`books` are the one bid and the truthful one, and `flags` are `tripped` and `afresh`."""
        if self.full:
            raise IndexError("the chunk is full, and has to be drained first")
        now, arrays = self.count - self.first, self._arrays
        cleared, (schedule, flow, *exchange), outcome, _ = settled
        starts = self._copy(now, *books, cleared, schedule)
        arrays.intervals[now] = (
            *exchange,
            flow.v_min_pu,
            flow.v_max_pu,
            flow.max_loading,
            flow.converged,
            flags[0],
            cleared.grid_kw,
            starts,
            flags[1],
            *outcome,
            *assessment,
        )
        arrays.curves[now], arrays.deals[now] = books[0].curves, cleared.deals
        arrays.findings[now] = _NO_FINDINGS
        if findings:
            arrays.findings[now] = np.array([(*own[:-1], *own.set_points) for own in findings])
        if len((tracked := self._fleets.tracked).levels_kwh):
            arrays.tracked_kwh[now] = tracked.levels_kwh, tracked.short_kwh
        arrays.v_pu[now], arrays.loading[now] = flow.v_pu, flow.loading
        if flow.by_phase is not None:
            arrays.by_phase[now] = flow.by_phase
        if len(bus_prices):
            arrays.bus_prices[now] = bus_prices
        self.count += 1

    def _copy(
        self, row: int, book: OrderBook, truth: OrderBook, cleared: Schedule, final: Schedule
    ) -> int:
        devices = (self._fleets.sources.state, self._fleets.storage.state)
        return _copy_interval(self._numbers, row, book, truth.stores, cleared, final, *devices)

    def adopt(self, recorded: Recorded) -> None:
        """Hold these intervals as if they had just been recorded."""
        start = self.count - self.first
        for own, theirs in zip(self._arrays, recorded, strict=True):
            own[start : start + recorded.steps] = theirs
        self.count += recorded.steps

    def so_far(self) -> Recorded:
        """Views of the finished intervals, which later steps never write to."""
        return self._arrays.rows(slice(self.count - self.first))


_NO_FINDINGS = np.zeros((0, len(Finding._fields)))


@pinned
@njit(cache=True)
def _copy_interval(
    arrays: Recorded,
    row: int,
    book: OrderBook,
    limits: Records,
    cleared: Schedule,
    final: Schedule,
    sources: Records,
    storage: Records,
) -> int:
    """Returns how many units started, PV and wind aside."""
    starts = 0
    for i, offer in enumerate(book.offers):
        arrays.offers[row, i], arrays.available_kw[row, i] = offer, sources[i].available_kw
        starts += sources[i].running and sources[i].since_switch == 1 and not offer.renewable
    for i, store in enumerate(book.stores):
        arrays.stores[row, i], arrays.limits[row, i] = store, limits[i]
    for i, own in enumerate(storage):
        arrays.stored_kwh[row, i] = own.energy_kwh
    for i, demand in enumerate(book.demands):
        arrays.demands[row, i] = demand
    for i, block in enumerate(book.blocks):
        arrays.blocks[row, i] = block
        arrays.cleared_shed[row, i], arrays.shed[row, i] = cleared.shed[i], final.shed[i]
    for i, award in enumerate(cleared.awards):
        arrays.cleared_kw[row, i], arrays.cleared_kvar[row, i] = award.p_kw, award.q_kvar
        arrays.awards[row, i] = final.awards[i]
    return starts
