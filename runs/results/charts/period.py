"""The part of a run that a chart shows."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mgcc.grid.arrays import Floats
from mgcc.runs.inputs.scenario.loading import Scenario
from mgcc.runs.results.charts.curves import curves_of
from mgcc.runs.results.stores import Store


def has_network(scenario: Scenario) -> bool:
    """Whether there are voltages to show. A single bus is at its set voltage whatever happens."""
    return scenario.spec.feeder is not None and len(scenario.feeder.buses) > 1


class Period:
    """Consecutive intervals. Only their rows are read, so a long run costs no more."""

    def __init__(self, store: Store, span: range) -> None:
        self.store, self.span, self.scenario = store, span, store.scenario
        self.currency = store.scenario.spec.currency
        self._tables: dict[str, pd.DataFrame] = {}

    def table(self, name: str) -> pd.DataFrame:
        if name not in self._tables:
            self._tables[name] = self.store.table(name, self.span)
        return self._tables[name]

    def column(self, name: str) -> Floats:
        """One of `curves_of`: a figure of each interval."""
        return self._curves[name]

    @cached_property
    def _curves(self) -> dict[str, Floats]:
        """Gathered piece by piece. Zeros that are never written to take no memory."""
        whole: dict[str, Floats] = {}
        for piece in self.store.pieces(self.span):
            rows = slice(piece.start - self.span.start, piece.stop - self.span.start)
            part = self if piece == self.span else Period(self.store, piece)
            for name, values in curves_of(part).items():
                if name not in whole:
                    whole[name] = np.zeros(len(self.span))
                if values.any():
                    whole[name][rows] = values
        return whole

    def by_row(self, table: str, column: str) -> Floats:
        """By interval and agent, bus or branch."""
        values = self.table(table)[column].to_numpy(np.float64)
        return values.reshape(len(self.span), -1)

    @cached_property
    def kinds(self) -> np.ndarray:
        return np.array(self.scenario.inventory.kinds, object)

    @cached_property
    def kind_of(self) -> dict[str, str]:
        """By the name of a device."""
        inventory = self.scenario.inventory
        return {own.name: k for own, k in zip(inventory.devices, inventory.kinds, strict=True)}


class Moment(Period):
    """One interval."""

    def __init__(self, store: Store, interval: int) -> None:
        super().__init__(store, range(interval, interval + 1))
        self.interval = interval

    @cached_property
    def row(self) -> dict[Any, Any]:
        """Its row of the `intervals` table."""
        return self.table("intervals").to_dict("records")[0]

    @cached_property
    def bids(self) -> list[dict[Any, Any]]:
        return self.table("bids").to_dict("records")

    @cached_property
    def heat_ratios(self) -> dict[str, float]:
        return {s.name: s.heat_ratio for s in self.scenario.inventory.sources if s.heat_ratio}

    @cached_property
    def unrecovered_heat_kw(self) -> float:
        """The heat demand less all that the units give off, as the market cleared them."""
        given_kw = sum(self.heat_ratios.get(b["agent"], 0) * b["accepted_kw"] for b in self.bids)
        return float(self.scenario.inventory.heat_kw.at(self.interval).sum() - given_kw)

    def each(self, table: str, column: str) -> Floats:
        """By agent, bus or branch."""
        values: Floats = self.by_row(table, column)[0]
        return values

    @property
    def label(self) -> str:
        return self.scenario.clock.label(self.interval)
