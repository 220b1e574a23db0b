"""Physics: the feeder, its load flow, devices, and what happens when the grid is lost."""

from mgcc.grid.dynamics.models import step_response
from mgcc.grid.feeder import (
    Feeder,
    FeederError,
    Impedance,
    Infeed,
    Line,
    Shunt,
    TapChanger,
    Transformer,
)
from mgcc.grid.flow.droop import DroopUnit, IslandFlow, droop_flow
from mgcc.grid.flow.limits import Flow
from mgcc.grid.flow.solver import LoadFlow

__all__ = [
    "DroopUnit",
    "Feeder",
    "FeederError",
    "Flow",
    "Impedance",
    "Infeed",
    "IslandFlow",
    "Line",
    "LoadFlow",
    "Shunt",
    "TapChanger",
    "Transformer",
    "droop_flow",
    "step_response",
]
