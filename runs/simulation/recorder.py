"""Each interval's figures, kept in arrays that are allocated before the run."""

import struct
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mgcc.agents.control.ac_dispatch import Status
from mgcc.agents.control.local_control import OUTCOME, LocalControl
from mgcc.agents.control.nodal_pricing import PARTS
from mgcc.agents.fleets.fleets import Fleets
from mgcc.agents.households.accounts import Billed
from mgcc.agents.households.metered import METERED
from mgcc.grid.arrays import Flags, Floats, Records
from mgcc.grid.flow.limits import Flow
from mgcc.kernels import kernel, pinned
from mgcc.market.book import BLOCK, DEMAND, OFFER, STORE, OrderBook
from mgcc.market.deals import OPERATOR_PARTY
from mgcc.market.rules.interface import ClearingRule, Finding
from mgcc.market.schedule import AWARD, BILL_ITEMS, Schedule
from mgcc.runs.errors import InputError
from mgcc.runs.results.recorded import COLUMNS, Figures, Recorded
from mgcc.runs.simulation.interval import Interval

_FINDING_NUMBERS = [name for name in Finding._fields if name != "set_points"]
_ROW = struct.Struct(f"{len(COLUMNS)}d")  # three times as quick as numpy at taking mixed numbers


class _Copied(NamedTuple):
    """The arrays of `Recorded` that compiled code fills."""

    awards: Records
    shed: Flags
    available_kw: Floats
    stored_kwh: Floats
    limits: Records
    offers: Records
    stores: Records
    demands: Records
    blocks: Records
    cleared_kw: Floats
    cleared_kvar: Floats
    cleared_shed: Flags


class Recorder:
    """It holds the intervals from `first` up to `count`."""

    def __init__(
        self, fleets: Fleets, flow: Flow, nodal: bool, local: LocalControl, households: int
    ) -> None:
        """`flow` is any of the run's solver, and gives the sizes."""
        inventory, buses, book = fleets.inventory, len(flow.v_pu), fleets.book
        agents, sources, blocks = len(inventory.devices), len(inventory.sources), len(book.blocks)
        self.first = self.count = 0
        self._fleets = fleets
        numbers = [(name, "i8" if name == "rank" else "f8") for name in _FINDING_NUMBERS]
        self._no_findings = np.zeros(0, [*numbers, ("set_points", "f8", (len(book.reactive),))])
        self._arrays = Recorded(
            intervals=np.empty((0, len(COLUMNS))),
            awards=np.empty((0, agents), AWARD),
            shed=np.empty((0, blocks), np.bool_),
            available_kw=np.empty((0, sources)),
            stored_kwh=np.empty((0, len(inventory.stores))),
            deferrable_kwh=np.empty((0, 2, len(inventory.deferrable_rows))),
            v_pu=np.empty((0, buses)),
            loading=np.empty((0, len(flow.loading))),
            by_phase=np.empty((0, 0 if flow.by_phase is None else buses, 4)),
            bus_prices=np.empty((0, buses * nodal, len(PARTS))),
            inverters=np.empty((0, len(local.rows)), OUTCOME),
            taps=np.empty((0, 2, len(local.taps)), np.int64),
            limits=np.empty((0, len(book.stores)), STORE),
            offers=np.empty((0, sources), OFFER),
            stores=np.empty((0, len(book.stores)), STORE),
            demands=np.empty((0, len(inventory.loads)), DEMAND),
            blocks=np.empty((0, blocks), BLOCK),
            cleared_kw=np.empty((0, agents)),
            cleared_kvar=np.empty((0, agents)),
            cleared_shed=np.empty((0, blocks), np.bool_),
            households=np.empty((0, households), METERED),
            retailer=np.empty((0, len(BILL_ITEMS) * bool(households))),
            curves=np.empty(0, object),
            deals=np.empty(0, object),
            findings=np.empty(0, object),
        )
        self.start_over(0)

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
        self._copied = _Copied._make(getattr(self._arrays, name) for name in _Copied._fields)

    def warm_up(self, interval: Interval) -> None:
        """Have the recording compiled. The first interval overwrites what this leaves."""
        self._copy(0, interval)
        if local := interval.delivered.local:
            _copy_outcomes(self._arrays.inverters, 0, local.inverters)

    def record(self, interval: Interval, rule: ClearingRule) -> None:
        """Keep an interval, with the state that it has left the devices in."""
        if self.full:
            raise IndexError("the chunk is full, and has to be drained first")
        row, arrays, flow = self.count - self.first, self._arrays, interval.delivered.flow
        starts = self._copy(row, interval)
        figures = _figures(interval, starts, rule.started_afresh(interval.number))
        numbers = figures + interval.accounts + interval.operator_bill + interval.assessment
        _ROW.pack_into(arrays.intervals.data, row * _ROW.size, *numbers)
        arrays.curves[row] = interval.market_book.curves
        arrays.deals[row] = interval.cleared.schedule.deals
        arrays.findings[row] = self._records(rule.findings) if rule.findings else self._no_findings
        if len((deferrable := self._fleets.deferrable).levels_kwh):
            arrays.deferrable_kwh[row] = deferrable.levels_kwh, deferrable.short_kwh
        arrays.v_pu[row], arrays.loading[row] = flow.v_pu, flow.loading
        if flow.by_phase is not None:
            arrays.by_phase[row] = flow.by_phase
        if local := interval.delivered.local:
            _copy_outcomes(arrays.inverters, row, local.inverters)
            if local.taps:
                arrays.taps[row] = local.taps, local.operations
        if interval.bus_prices is not None:
            arrays.bus_prices[row] = interval.bus_prices
        if interval.billed:
            self._record_households(row, interval, interval.billed)
        self.count += 1

    def _record_households(self, row: int, interval: Interval, billed: Billed) -> None:
        arrays = self._arrays
        # numpy copies records field by field, and plain numbers many times faster.
        arrays.households[row].view(np.float64)[:] = billed.households.view(np.float64)
        arrays.retailer[row] = billed.retailer
        if interval.alone is not None:
            for name in ("bill", "running_cost"):
                arrays.households[f"{name}_alone"][row] = interval.alone[name]
            arrays.households["shortfall_kwh_alone"][row] = interval.alone["shortfall_kwh_alone"]
        if interval.traded and len(interval.traded.local.deals):
            deals = interval.traded.local.deals.copy()
            # Households are numbered after the devices. The operator deals for the others.
            for side in ("seller", "buyer"):
                others = deals[side] == arrays.households.shape[1]
                deals[side] = np.where(others, OPERATOR_PARTY, deals[side] + arrays.awards.shape[1])
            arrays.deals[row] = np.concatenate([arrays.deals[row], deals])

    def _records(self, findings: Sequence[Finding]) -> Records:
        records = np.zeros(len(findings), self._no_findings.dtype)
        for name in Finding._fields:
            records[name] = [getattr(finding, name) for finding in findings]
        return records

    def _copy(self, row: int, interval: Interval) -> int:
        return _copy_interval(
            self._copied,
            row,
            interval.market_book,
            interval.cost_book.stores,
            interval.cleared.ordered,
            interval.awards,
            interval.delivered.schedule.shed,
            self._fleets.sources.state,
            self._fleets.storage.state,
        )

    def adopt(self, recorded: Recorded) -> None:
        """Hold these intervals as if they had just been recorded."""
        start = self.count - self.first
        for own, theirs in zip(self._arrays, recorded, strict=True):
            own[start : start + recorded.steps] = theirs
        self.count += recorded.steps

    def so_far(self) -> Recorded:
        """Views of the finished intervals, which later steps never write to."""
        return self._arrays.rows(slice(self.count - self.first))


def _figures(interval: Interval, starts: int, afresh: bool) -> Figures:
    delivered = interval.delivered
    return Figures(
        grid_kw=delivered.grid_kw,
        grid_kvar=delivered.grid_kvar,
        cleared_grid_kw=interval.cleared.schedule.grid_kw,
        loss_kw=delivered.loss_kw,
        v_min_pu=delivered.flow.v_min_pu,
        v_max_pu=delivered.flow.v_max_pu,
        max_loading=delivered.flow.max_loading,
        starts=starts,
        price=interval.prices.energy,
        heat_price=delivered.heat_price,
        redispatch_cost=interval.redispatch_cost,
        security_cost=interval.security_cost,
        grid_only_cost=interval.grid_only_cost,
        grid_only_loss_cost=interval.grid_only_loss_cost,
        gap=interval.gap,
        islanding_shed_kw=interval.shortfall_kw,
        islanding_firm_shed_kw=interval.firm_shortfall_kw,
        converged=delivered.flow.converged,
        violation=not delivered.within_limits,
        redispatched=interval.redispatched.status is Status.REDISPATCHED,
        secured=interval.secured.status is Status.SECURED and not interval.assessment.reasons,
        tripped=interval.tripped,
        islanded=interval.market_book.terms.islanded,
        afresh=afresh,
    )


@pinned
@kernel
def _copy_interval(
    arrays: _Copied,
    row: int,
    book: OrderBook,
    limits: Records,
    cleared: Schedule,
    awards: Records,
    shed: Flags,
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
        arrays.cleared_shed[row, i], arrays.shed[row, i] = cleared.shed[i], shed[i]
    for i, award in enumerate(cleared.awards):
        arrays.cleared_kw[row, i], arrays.cleared_kvar[row, i] = award.p_kw, award.q_kvar
        arrays.awards[row, i] = awards[i]
    return starts


@pinned
@kernel
def _copy_outcomes(recorded: Records, row: int, outcomes: Records) -> None:
    for i, own in enumerate(outcomes):
        recorded[row, i] = own
