"""What the parts of a report share: the run, and which questions its scenario asks."""

from functools import cached_property

from mgcc.runs.results.charts.extremes import Extremes, extremes_of
from mgcc.runs.results.charts.period import Period, has_network
from mgcc.runs.results.stores import Store

LARGE_GRID_BUSES = 30


class WholeRun(Period):
    def __init__(self, store: Store) -> None:
        super().__init__(store, range(store.summary["intervals"]))
        self.summary = store.summary

    @property
    def is_for_sizing(self) -> bool:
        """Off the grid, or where devices have a capital cost, the question is what a kWh costs."""
        return self.scenario.spec.grid is None or self.scenario.spec.has_capital

    @property
    def has_voltages(self) -> bool:
        return has_network(self.scenario) and self.summary["v_min_pu"] is not None

    @property
    def is_large_grid(self) -> bool:
        return self.has_voltages and len(self.scenario.feeder.buses) >= LARGE_GRID_BUSES

    @cached_property
    def extremes(self) -> Extremes:
        return extremes_of(self)
