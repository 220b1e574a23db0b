"""Each interval's figures, kept in arrays that are allocated before the run."""

from typing import NamedTuple

import numpy as np

from mgcc.agents.devices.fleets import Fleets
from mgcc.agents.operators.balancing import State
from mgcc.agents.operators.controller import Outcome
from mgcc.agents.operators.security import Assessment
from mgcc.grid.arrays import Floats, Records
from mgcc.market.schedule import AWARD
from mgcc.runs.errors import InputError

_FEEDER = ("grid_kw", "grid_kvar", "loss_kw", "v_min_pu", "v_max_pu", "max_loading")
INTERVAL_FIELDS = (*_FEEDER, "converged", "tripped", *Outcome._fields, *Assessment._fields)


class Recorded(NamedTuple):
    """Each array has a row for each interval."""

    intervals: Floats
    awards: Records
    available_kw: Floats
    stored_kwh: Floats
    v_pu: Floats
    loading: Floats

    @property
    def steps(self) -> int:
        return len(self.intervals)

    def column(self, name: str) -> Floats:
        return self.intervals[:, INTERVAL_FIELDS.index(name)]

    def awarded(self, name: str) -> Records:
        """One field of the awards, by interval and agent."""
        return self.awards[name]


class Recorder:
    def __init__(self, steps: int, fleets: Fleets, buses: int, branches: int) -> None:
        roster = fleets.roster
        self.count = 0
        self._fleets = fleets
        try:
            self._arrays = Recorded(
                intervals=np.empty((steps, len(INTERVAL_FIELDS))),
                awards=np.empty((steps, len(roster.devices)), AWARD),
                available_kw=np.empty((steps, len(roster.sources))),
                stored_kwh=np.empty((steps, len(roster.stores))),
                v_pu=np.empty((steps, buses)),
                loading=np.empty((steps, branches)),
            )
        except MemoryError:
            raise InputError(
                f"the results of {steps:,} steps and {len(roster.devices):,} agents do not fit "
                "in memory; shorten the run"
            ) from None

    def record(self, state: State, outcome: Outcome, tripped: bool, assessment: Assessment) -> None:
        now, flow, arrays = self.count, state.flow, self._arrays
        arrays.intervals[now] = (
            state.grid_kw,
            state.grid_kvar,
            state.loss_kw,
            flow.v_min_pu,
            flow.v_max_pu,
            flow.max_loading,
            flow.converged,
            tripped,
            *outcome,
            *assessment,
        )
        arrays.awards[now] = state.schedule.awards
        arrays.available_kw[now] = self._fleets.sources.state["available_kw"]
        arrays.stored_kwh[now] = self._fleets.storage.state["energy_kwh"]
        arrays.v_pu[now], arrays.loading[now] = flow.v_pu, flow.loading
        self.count += 1

    def so_far(self) -> Recorded:
        """Views of the finished intervals, which later steps never write to."""
        return Recorded._make(array[: self.count] for array in self._arrays)
