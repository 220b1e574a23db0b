"""The security agent: the risk that the microgrid would not survive losing the grid now."""

import math
from typing import NamedTuple

import mesa
import numpy as np
from numba import njit

from mgcc.agents.base import NamedAgent
from mgcc.agents.devices.fleets import Fleets
from mgcc.agents.devices.roster import Roster
from mgcc.agents.operators.balancing import State
from mgcc.agents.operators.specs import SecuritySpec
from mgcc.grid.arrays import Flags, Floats, Indices, Records
from mgcc.grid.flow.solver import LoadFlow
from mgcc.grid.security.cache import cached_tree
from mgcc.grid.security.islanding import simulate_islanding
from mgcc.grid.security.sampling import Envelope
from mgcc.grid.security.system import GOVERNOR, RENEWABLE, STORAGE, UNIT, OperatingPoint, System
from mgcc.grid.security.training import features_of
from mgcc.market.book import OrderBook


class Assessment(NamedTuple):
    risk: float = math.nan
    leaf: int = -1
    # From the transient simulation, with `security.verify` only.
    simulated_insecure: float = math.nan
    f_min_hz: float = math.nan
    f_max_hz: float = math.nan


class SecurityAgent(NamedAgent):
    def __init__(
        self, model: mesa.Model, spec: SecuritySpec, fleets: Fleets, solver: LoadFlow, bus: Indices
    ) -> None:
        super().__init__(model, "security")
        self._verify, self._sources = spec.verify, fleets.sources.state
        self.system = System(solver, unit_table(fleets.roster), bus, spec.rules)
        self.trained = cached_tree(self.system, _envelope(fleets), spec.training)
        self._connected = solver.supplied[bus]

    def operating_point(self, truth: OrderBook, state: State) -> OperatingPoint:
        awards = state.schedule.awards
        devices = _device_states(awards, self._sources, truth.stores, self._connected)
        # The transient model is balanced, so the tree has to see balanced voltages too.
        flow = state.flow if state.flow.by_phase is None else self.system.solve(*devices[:2])
        return OperatingPoint(*devices, state.grid_kw, state.grid_kvar, flow.v_pu)

    def assess(self, truth: OrderBook, state: State) -> Assessment:
        if not state.flow.converged:
            return Assessment(risk=1.0)
        point, tree = self.operating_point(truth, state), self.trained.tree
        leaf = tree.leaf(features_of(self.system, point).tolist())
        if not self._verify:
            return Assessment(tree.nodes[leaf].risk, leaf)
        secure, response, _ = simulate_islanding(self.system, point)
        extremes = (response.f_min_hz, response.f_max_hz)
        return Assessment(tree.nodes[leaf].risk, leaf, float(not secure), *extremes)


def unit_table(roster: Roster) -> Records:
    """The sources and stores as the transient simulation sees them."""
    units = []
    for source in roster.sources:
        renewable, inertia_s, lag_s = source.technology
        role, p_min_kw = (RENEWABLE if renewable else GOVERNOR), source.p_min_kw
        units.append((role, p_min_kw, source.p_max_kw, source.kva, inertia_s, source.droop, lag_s))
    for store, auxiliary in zip(roster.stores, roster.auxiliary, strict=True):
        limits = (-store.charge_kw, store.discharge_kw, store.kva)
        battery = (STORAGE, *limits, store.inertia_s, store.droop, 0.0)
        # An auxiliary load neither holds the voltage nor answers the frequency.
        units.append((RENEWABLE, 0.0, 0.0, 0.0, 0.0, 1.0, 1.0) if auxiliary else battery)
    return np.array(units, UNIT)


def _envelope(fleets: Fleets) -> Envelope:
    roster, connected = fleets.roster, fleets.loads.connected
    discharge_kw = [store.discharge_kw for store in roster.stores]
    low_kw, high_kw = (
        share * fleets.sources.state["p_max_kw"] for share in roster.available.bounds()
    )
    load_low_kw, load_high_kw = roster.demand_kw.bounds()
    # Shedding can take a load below the lowest value of its series.
    firm = [1 - sum(block.share for block in load.bids + load.shed) for load in roster.loads]
    return Envelope(
        load_low_kw=load_low_kw * firm * connected,
        load_high_kw=load_high_kw * connected,
        kvar_per_kw=roster.mean_kvar_per_kw(),
        available_low_kw=np.concatenate((low_kw, discharge_kw)),
        available_high_kw=np.concatenate((high_kw, discharge_kw)),
    )


@njit(cache=True)
def _device_states(
    awards: Records, sources: Records, stores: Records, connected: Flags
) -> tuple[Floats, Floats, Flags, Floats, Floats]:
    p_kw, q_kvar = np.empty(len(connected)), np.empty(len(connected))
    for i in range(len(connected)):
        p_kw[i], q_kvar[i] = awards[i].p_kw, awards[i].q_kvar
    units = len(sources) + len(stores)
    running, lowest, highest = connected[:units].copy(), np.empty(units), np.empty(units)
    for i, source in enumerate(sources):
        running[i], lowest[i], highest[i] = awards[i].on, source.p_min_kw, source.available_kw
    for i, store in enumerate(stores):
        lowest[len(sources) + i], highest[len(sources) + i] = -store.charge_kw, store.discharge_kw
    return p_kw, q_kvar, running, lowest, highest
