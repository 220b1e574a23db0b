"""Everything known about a run so far, from which its tables and summary are worked out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from mgcc.agents.beliefs import Believed
from mgcc.agents.control.outages import Event
from mgcc.agents.devices.inventory import Rows
from mgcc.agents.fleets.appliances import Grant
from mgcc.grid.arrays import Flags, Floats
from mgcc.grid.security.training import TrainedTree
from mgcc.runs.inputs.scenario.loading import Scenario
from mgcc.runs.results.recorded import Recorded


@dataclass(frozen=True)
class AgentFaults:
    policy_faults: int
    dropped_messages: dict[str, int]  # by reason


@dataclass(frozen=True)
class Shifted:
    grants: tuple[Grant, ...]
    pending_kwh: float


@dataclass(frozen=True)
class History:
    scenario: Scenario
    recorded: Recorded
    trained: TrainedTree | None
    passed_policies: tuple[str, ...]  # the agents whose policy is not the scenario's
    faults: AgentFaults
    events: tuple[Event, ...]
    shifted: Shifted
    believed: Believed
    stored_values: Floats  # by store: what the change in its energy is worth
    seconds: float
    first: int = 0  # the interval of the first recorded row

    def between(self, start: int, stop: int) -> "History":
        rows = self.recorded.rows(slice(start - self.first, stop - self.first))
        return replace(self, recorded=rows, first=start)

    @property
    def span(self) -> slice:
        return slice(self.first, self.first + self.recorded.steps)

    @property
    def stored_value(self) -> float:
        return float(self.stored_values.sum())

    @property
    def prices(self) -> Floats:
        return self.scenario.prices[self.span]

    def times(self) -> pd.DatetimeIndex:
        return self.scenario.clock.stamps(range(self.span.start, self.span.stop))

    def long_table(
        self, key: str, names: Sequence[str], columns: Mapping[str, np.ndarray]
    ) -> pd.DataFrame:
        """A row for each interval and name, from arrays by interval and name."""
        return pd.DataFrame(
            {
                "time": self.times().repeat(len(names)),
                key: np.tile(np.array(names, object), self.recorded.steps),
                **{name: values.ravel() for name, values in columns.items()},
            }
        )

    @property
    def rows(self) -> Rows:
        return self.scenario.inventory.rows

    def served_kw(self) -> Floats:
        """By interval. What vehicles give back is taken off."""
        consumers = slice(self.rows.flexible.start, self.rows.loads.stop)
        served: Floats = 0.0 - self.recorded.awarded("p_kw")[:, consumers].sum(1)
        return served

    def wanted_kw(self) -> Floats:
        """By interval and load, with what was shed or not served."""
        shed_kw, unserved_kw, p_kw = map(self.recorded.awarded, ("shed_kw", "unserved_kw", "p_kw"))
        wanted: Floats = (shed_kw + unserved_kw - p_kw)[:, self.rows.loads]
        return wanted

    def dark(self) -> Flags:
        """By interval: an island in which load goes unserved and nothing runs."""
        p_kw, unserved_kw = (self.recorded.awarded(name) for name in ("p_kw", "unserved_kw"))
        islanded = self.recorded.column("islanded") == 1
        dark: Flags = islanded & ~p_kw.any(axis=1) & unserved_kw.any(axis=1)
        return dark

    def outage_minutes(self) -> Floats:
        """By agent: an interval counts by the share of the load that went unserved."""
        p_kw, unserved_kw = (self.recorded.awarded(name) for name in ("p_kw", "unserved_kw"))
        shares = unserved_kw / np.where(unserved_kw > 0, unserved_kw - p_kw, 1.0)
        minutes: Floats = shares.sum(axis=0) * self.scenario.clock.hours * 60
        return minutes

    def total(self, field: str) -> Floats:
        """A field of the awards, summed for each agent."""
        total: Floats = self.recorded.awarded(field).sum(axis=0)
        return total

    def energy_kwh(self, field: str) -> Floats:
        return self.total(field) * self.scenario.clock.hours

    def curtailed_kw(self) -> Floats:
        """By interval and source: renewable power that was available and not used."""
        unused = self.recorded.available_kw - self.recorded.awarded("p_kw")[:, self.rows.sources]
        curtailed: Floats = unused * self.scenario.inventory.renewable
        return curtailed
