"""Physics: the feeder, its load flow, devices, and what happens when the grid is lost."""

from mgcc.grid.feeder import Feeder, FeederError, Line, Transformer
from mgcc.grid.flow.solver import Flow, LoadFlow

__all__ = ["Feeder", "FeederError", "Flow", "Line", "LoadFlow", "Transformer"]
