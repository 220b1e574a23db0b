"""Load controllers: each load's demand and its blocks in an interval."""

import numpy as np
from numba import njit

from mgcc.agents.devices.roster import Roster
from mgcc.agents.devices.specs import LoadSpec
from mgcc.grid.arrays import Flags, Floats, Indices, Records
from mgcc.market.bids import Block, DemandBid
from mgcc.market.book import BLOCKS_PER_LOAD


class LoadFleet:
    def __init__(self, roster: Roster, connected: Flags) -> None:
        specs, self.demand, self.connected = roster.loads, roster.demand_kw, connected
        self._kvar, self._with_kvar = roster.demand_kvar, np.array(roster.with_kvar, np.int64)
        self._shares = np.zeros(BLOCKS_PER_LOAD * len(specs))
        for index, spec in enumerate(specs):
            for slot, block in enumerate(spec.bids + spec.shed, BLOCKS_PER_LOAD * index):
                self._shares[slot] = block.share

    def bid(self, interval: int, demands: Records, blocks: Records) -> None:
        _bid(self.demand.at(interval), self.connected, self._shares, demands, blocks)
        if len(self._with_kvar):
            _set_kvar(self._kvar.at(interval), self._with_kvar, demands)


def bid_for_one_kw(spec: LoadSpec) -> DemandBid:
    bids, shed = (
        tuple(Block(b.share, b.price) for b in blocks) for blocks in (spec.bids, spec.shed)
    )
    return DemandBid(1.0, bids, shed)


@njit(cache=True)
def _bid(p_kw: Floats, connected: Flags, shares: Floats, demands: Records, blocks: Records) -> None:
    for i, demand in enumerate(demands):
        demand.p_kw, demand.cut_off_kw = (p_kw[i], 0.0) if connected[i] else (0.0, p_kw[i])
    for k, block in enumerate(blocks):
        block.p_kw = shares[k] * demands[block.load].p_kw


@njit(cache=True)
def _set_kvar(q_kvar: Floats, loads: Indices, demands: Records) -> None:
    for k, i in enumerate(loads):
        demands[i].kvar_per_kw = q_kvar[k] / demands[i].p_kw if demands[i].p_kw > 1e-6 else 0.0
