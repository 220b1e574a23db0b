"""The optimum of a run with perfect foresight, as a yardstick for the clearing and sharing rules.

It is written from the manual and reads a scenario's plain dict. It imports nothing from mgcc, so
that a fault there cannot hide in both. A key that it does not model is refused, apart from the
market's spinning reserve, which it leaves out.

Its schedule can always be carried out, so a run that costs more could have done better. On one bus
it is the optimum to within `unproven`. So it is on a balanced feeder with no households, curves or
minimum run times (`distflow`). On any other feeder, an exact load flow confirms the limits and the
curves, but the schedule is proven best only for the feeder as linearised there (`linear_flow`).
"""

from support.oracle.load_flow import flow_of
from support.oracle.optimum import Optimum, interval_optimum, optimum
from support.oracle.scenario import Microgrid, read

__all__ = ["Microgrid", "Optimum", "flow_of", "interval_optimum", "optimum", "read"]
