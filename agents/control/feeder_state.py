"""The feeder as it stands, for planning on."""

import numpy as np

from mgcc.agents.control.ac_dispatch import AcDispatcher
from mgcc.agents.control.window_flows import WindowFlows
from mgcc.grid.arrays import Flags, Floats, Indices
from mgcc.grid.flow.losses import loss_curvature
from mgcc.grid.flow.series import FlowSeries, solve_series
from mgcc.grid.flow.solver import LoadFlow
from mgcc.market.planning.books import Books
from mgcc.market.rows import unit_rows
from mgcc.market.schedule import Schedule


class FeederState:
    """What planning needs of the feeder as it stands. It is made again when a branch switches."""

    def __init__(
        self, balanced: LoadFlow, bus: Indices, dispatcher: AcDispatcher, units: int
    ) -> None:
        self._balanced, self.bus, self.dispatcher, self.band = (
            balanced,
            bus,
            dispatcher,
            dispatcher.band,
        )
        self.three_phase = not isinstance(dispatcher.plain.solver, LoadFlow)
        self.curvature = loss_curvature(balanced, bus[:units])

    def balanced_flows(self, p_kw: Floats, q_kvar: Floats) -> FlowSeries:
        """For the bidders' powers in each interval."""
        p_kw, q_kvar = (_summed(power, self.bus, self._balanced.ports) for power in (p_kw, q_kvar))
        return solve_series(self._balanced, p_kw, q_kvar)

    def at_ports(self, power: Floats) -> Floats:
        """From the bidders' power, in one interval or in each."""
        return _summed(power, self.dispatcher.port, self.dispatcher.solver.ports)

    def window_flows(self, p_kw: Floats, q_kvar: Floats, series: FlowSeries | None) -> WindowFlows:
        """At the bidders' powers. Their balanced `series` serves where it describes the feeder."""
        batch = (self._balanced, series) if series and not self.three_phase else None
        return WindowFlows(self.at_ports(p_kw), self.at_ports(q_kvar), batch)

    def forming_kva(self, books: Books, step: int, running: Flags) -> Floats | None:
        """By bus, what holds the voltage if the interval is an island's."""
        if not books.islanded[step]:
            return None
        book = books.first._replace(
            offers=books.offers[step].copy(), stores=books.stores[step].copy()
        )
        schedule = Schedule.idle(book)
        schedule.awards["on"][unit_rows(book)] = running
        return self.dispatcher.plain.forming_kva(
            book.with_terms(book.terms._replace(islanded=True)), schedule
        )


def _summed(power: Floats, places: Indices, count: int) -> Floats:
    """Along the last axis, from each bidder's power to that at each of `count` places."""
    rows = len(power) if power.ndim > 1 else 1
    cells = np.arange(rows)[:, None] * count + places
    sums = np.bincount(cells.ravel(), power.ravel(), rows * count)
    return sums.astype(np.float64, copy=False).reshape(*power.shape[:-1], count)
