"""The microgrid as the islanding study sees it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mgcc.grid.arrays import Flags, Floats, Indices, Records, records
from mgcc.grid.devices import CAPABILITY
from mgcc.grid.flow.limits import Flow
from mgcc.grid.flow.solver import LoadFlow

# A governor follows its droop through a lag. A renewable can only back off and needs another
# unit to hold the voltage. A storage inverter answers at once, within its limits.
GOVERNOR, RENEWABLE, STORAGE = 0, 1, 2

UNIT = records(
    [
        ("role", "i8"),
        ("p_min_kw", "f8"),  # negative for storage
        ("p_max_kw", "f8"),
        ("inertia_s", "f8"),
        ("droop", "f8"),  # the share of nominal frequency that calls for the whole rating
        ("lag_s", "f8"),
        ("model", "i8"),  # a detailed one in place of the lag
        *CAPABILITY,
    ]
)


@dataclass(frozen=True)
class IslandingRules:
    """What counts as secure, and how loads, relays and voltage control behave."""

    nominal_hz: float = 50.0
    f_min_hz: float = 49.0
    f_max_hz: float = 51.0
    v_min_pu: float = 0.975  # 390 V of 400 V
    shedding: tuple[tuple[float, float], ...] = ((49.4, 0.1), (49.2, 0.1))  # Hz, share of load
    relay_delay_s: float = 0.1
    load_damping: float = 1.5  # per cent of load for each per cent of frequency
    load_inertia_s: float = 0.5
    voltage_droop: float = 0.02  # per unit, at the units' full reactive capability
    duration_s: float = 30.0

    def holds(self, f_min_hz: float, f_max_hz: float) -> bool:
        return self.f_min_hz <= f_min_hz and f_max_hz <= self.f_max_hz

    @cached_property
    def sheddable_share(self) -> float:
        return float(sum(share for _, share in self.shedding))

    @cached_property
    def behaviour(self) -> tuple[float, float, float, float]:
        """What the tree's features depend on."""
        numbers = float(self.nominal_hz), float(self.load_inertia_s), float(self.voltage_droop)
        return (*numbers, self.sheddable_share)


@dataclass(frozen=True)
class System:
    """Devices are numbered with the units first and the loads after them."""

    solver: LoadFlow
    units: Records
    bus: Indices  # of each device
    rules: IslandingRules

    def on(self, solver: LoadFlow) -> "System":
        """The same devices on a feeder with other branches in service."""
        return replace(self, solver=solver)

    def solve(self, p_kw: Floats, q_kvar: Floats) -> Flow:
        buses = len(self.solver.buses)
        return self.solver.solve(
            np.bincount(self.bus, p_kw, buses), np.bincount(self.bus, q_kvar, buses)
        )


class OperatingPoint(NamedTuple):
    """The state just before the grid is lost."""

    p_kw: Floats  # by device, positive into the feeder
    q_kvar: Floats
    running: Flags  # by unit
    lowest_kw: Floats  # how far each unit can move now
    highest_kw: Floats
    grid_kw: float
    grid_kvar: float
    v_pu: Floats  # by bus

    def without(self, p_kw: Floats, q_kvar: Floats) -> "OperatingPoint":
        """With this power of each device tripped together with the grid."""
        return self._replace(
            p_kw=self.p_kw - p_kw,
            q_kvar=self.q_kvar - q_kvar,
            grid_kw=self.grid_kw + float(p_kw.sum()),
            grid_kvar=self.grid_kvar + float(q_kvar.sum()),
        )
