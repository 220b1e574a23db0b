"""Physics: the feeder, its load flow, devices, and what happens when the grid is lost."""

from mgcc.grid.feeder import Feeder, FeederError, Impedance, Infeed, Line, Shunt, Transformer
from mgcc.grid.flow.limits import Flow
from mgcc.grid.flow.solver import LoadFlow

__all__ = [
    "Feeder",
    "FeederError",
    "Flow",
    "Impedance",
    "Infeed",
    "Line",
    "LoadFlow",
    "Shunt",
    "Transformer",
]
