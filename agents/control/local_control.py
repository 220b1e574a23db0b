"""Local voltage control in a run: who follows a curve, where the taps stand, and what they did."""

from typing import NamedTuple

import numpy as np

from mgcc.agents.devices.inventory import Inventory
from mgcc.agents.specs.base import UnitSpec
from mgcc.agents.specs.source import SourceSpec
from mgcc.agents.specs.storage import StorageSpec
from mgcc.grid.arrays import Flags, Floats, Indices, Records, records
from mgcc.grid.flow import grid_codes
from mgcc.grid.flow.inverters import SET_POINT, STATE, Inverter, compile_inverters
from mgcc.grid.flow.taps import Positions
from mgcc.kernels import kernel
from mgcc.market.book import OrderBook
from mgcc.market.quantities import TOLERANCE_KW

_AT_CAP = 1e-4  # a unit that is this share of its power below a cap is held by the cap

# What one inverter did in a dispatch.
OUTCOME = records(
    [
        ("set_kw", "f8"),  # a set-point at which it gives what it gave
        ("wanted_kw", "f8"),  # what it was to give before any curve or limit
        ("volt_watt_kw", "f8"),  # the part of that which Volt-Watt cuts at its voltage
        ("priority_kw", "f8"),  # and the part that gives way to reactive power at the rating
        ("planned_cut_kw", "f8"),  # those two together, on the forecasts
        ("curve_kvar", "f8"),
    ]
)


class LocalOutcome(NamedTuple):
    """What local control made of a schedule."""

    taps: Positions
    operations: tuple[int, ...]  # the steps that each tap changer took to get there
    inverters: Records  # of `OUTCOME`
    ordered: Records  # the awards without what the curves cut or add

    @property
    def cut_kw(self) -> Floats:
        cut_kw: Floats = self.inverters["volt_watt_kw"] + self.inverters["priority_kw"]
        return cut_kw


def rows_on_curves(inventory: Inventory) -> Indices:
    """Where the sources and stores with a curve stand among the bidders."""
    units = (*inventory.sources, *inventory.stores)
    return np.flatnonzero([unit.has_reactive_curve or bool(unit.volt_watt) for unit in units])


class LocalControl:
    """The state that all load flows of a run share."""

    def __init__(self, inventory: Inventory, taps: Positions) -> None:
        self.rows, self.taps = rows_on_curves(inventory), taps
        units = (*inventory.sources, *inventory.stores)
        self.inverters = compile_inverters([_inverter(units[row]) for row in self.rows])
        self._forming = ~np.append(inventory.renewable, np.zeros(len(inventory.stores), bool))
        self.following = np.ones(len(self.rows), bool)  # those whose curves apply while they run

    @property
    def is_used(self) -> bool:
        return bool(len(self.rows) or self.taps)

    @property
    def reactive_rows(self) -> Indices:
        """Of the units whose reactive power is now that of a curve."""
        rows: Indices = self.rows[self.following & (self.inverters.settings["mode"] != SET_POINT)]
        return rows

    def connect(self, connected: Flags, islanded: bool, book: OrderBook) -> None:
        """Take the reactive power of units on a curve off the market.

        A unit that forms an island's voltage has to give what that takes, and leaves its curves.
        """
        self.following = connected[self.rows] & ~(self._forming[self.rows] & islanded)
        book.reactive["q_max_kvar"][self.reactive_rows] = 0.0

    def states(self, capped: bool) -> Records:
        """With every curve that may apply active."""
        states = np.zeros(len(self.rows), STATE)
        states["active"], states["capped"] = self.following, capped
        return states


def _inverter(unit: SourceSpec | StorageSpec) -> Inverter:
    size_kw = unit.p_max_kw if isinstance(unit, SourceSpec) else unit.discharge_kw
    return Inverter(
        unit.reactive_limits,
        volt_var=[(v_pu, share * unit.kva) for v_pu, share in _volt_var(unit, size_kw)],
        cos_phi=[(share * unit.largest_kw, factor) for share, factor in _cos_phi(unit)],
        volt_watt=[(v_pu, share * size_kw) for v_pu, share in _volt_watt(unit)],
        reactive_priority=unit.reactive_priority,
        least_kw=unit.p_min_kw if isinstance(unit, SourceSpec) else 0.0,
    )


def _volt_var(unit: UnitSpec, size_kw: float) -> grid_codes.Curve:
    if isinstance(unit.volt_var, str):
        return grid_codes.volt_var_curve(unit.volt_var, size_kw, unit.kva)
    return [(v_pu, share) for v_pu, share in unit.volt_var or ()]


def _volt_watt(unit: UnitSpec) -> grid_codes.Curve:
    if isinstance(unit.volt_watt, str):
        return grid_codes.volt_watt_curve(unit.volt_watt)
    return [(v_pu, share) for v_pu, share in unit.volt_watt or ()]


def _cos_phi(unit: UnitSpec) -> grid_codes.Curve:
    if unit.power_factor is not None:
        return [(0.0, unit.power_factor)]
    if isinstance(unit.cos_phi_p, str):
        return grid_codes.cos_phi_curve(unit.kva)
    return [(share, factor) for share, factor in unit.cos_phi_p or ()]


@kernel
def activate(
    offers: Records, awards: Records, rows: Indices, following: Flags, states: Records
) -> None:
    """Let the curves of those units apply that are on line."""
    for i, row in enumerate(rows):
        on_line = row >= len(offers) or awards[row].on or stands_by(offers[row])
        states[i].active, states[i].capped = following[i] and on_line, True


@kernel
def stands_by(offer: np.record) -> bool:
    """PV or wind that could produce stays on line when it is curtailed, if that costs nothing."""
    is_free = offer.p_min_kw == 0.0 and offer.c == 0.0 and offer.start_cost == 0.0
    return bool(offer.renewable and offer.p_max_kw > 0.0 and is_free)


@kernel
def enter_outputs(
    states: Records,
    rows: Indices,
    sources: int,
    wanted_kw: Floats,
    ordered: Records,
    given: Records,
    outcomes: Records,
) -> None:
    """Write the solved `states` into the awards `given`, and say what cut each unit's output.

    A curve comes first: it cuts what it would cut at this voltage, even where the controller has
    lowered the set-point further. So `ordered` gets the output plus those cuts.
    """
    for i, row in enumerate(rows):
        state, own = states[i], outcomes[i]
        if not state.active:
            own.set_kw = own.wanted_kw = given[row].p_kw
            continue
        was_lowered = wanted_kw[i] * state.set_kw >= 0.0 and abs(wanted_kw[i]) > abs(state.set_kw)
        own.wanted_kw = wanted_kw[i] if was_lowered else state.set_kw
        after_volt_watt_kw = min(own.wanted_kw, state.volt_watt_kw)
        allowed_kw = min(max(after_volt_watt_kw, -state.rated_kw), state.rated_kw)
        own.volt_watt_kw = _beyond_rounding(own.wanted_kw - after_volt_watt_kw)
        own.priority_kw = _beyond_rounding(after_volt_watt_kw - allowed_kw)
        own.planned_cut_kw = own.volt_watt_kw + own.priority_kw
        own.curve_kvar = state.q_kvar - state.set_kvar
        is_at_cap = abs(allowed_kw - state.p_kw) <= _AT_CAP * abs(own.wanted_kw)
        own.set_kw = own.wanted_kw if is_at_cap and own.planned_cut_kw else state.p_kw
        ordered[row].p_kw = own.wanted_kw - (allowed_kw - state.p_kw)
        given[row].p_kw, given[row].q_kvar = state.p_kw, state.q_kvar
        if row < sources and state.q_kvar != 0.0:
            given[row].on = True


@kernel
def _beyond_rounding(p_kw: float) -> float:
    return p_kw if abs(p_kw) > TOLERANCE_KW else 0.0
