"""The optimum of a run with perfect foresight, as a yardstick for the clearing rules.

It is written from the manual and reads a scenario's plain dict. It imports nothing from mgcc, so
that a fault there cannot hide in both. A key that it does not model is refused, apart from the
market's spinning reserve, which it leaves out.
"""

from support.oracle.optimum import Optimum, interval_optimum, optimum
from support.oracle.scenario import Microgrid, read

__all__ = ["Microgrid", "Optimum", "interval_optimum", "optimum", "read"]
