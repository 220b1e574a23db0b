"""Load controllers: each load's demand and its blocks in an interval."""

import numpy as np
from numba import njit

from mgcc.agents.devices.roster import Roster
from mgcc.agents.devices.specs import LoadSpec
from mgcc.grid.arrays import Flags, Floats, Indices, Records
from mgcc.market.bids import Block, DemandBid
from mgcc.market.book import BLOCKS_PER_LOAD
from mgcc.market.schedule import cut_by_priority


class LoadFleet:
    def __init__(self, roster: Roster) -> None:
        specs, self.demand = roster.loads, roster.demand_kw
        self.connected = np.ones(len(specs), bool)
        self.shed_share = 0.0  # of the load, which relays hold off
        self._kvar, self._with_kvar = roster.demand_kvar, np.array(roster.with_kvar, np.int64)
        self._shares = np.zeros(BLOCKS_PER_LOAD * len(specs))
        for index, spec in enumerate(specs):
            for slot, block in enumerate(spec.bids + spec.shed, BLOCKS_PER_LOAD * index):
                self._shares[slot] = block.share

    def bid(self, interval: int, demands: Records, blocks: Records) -> None:
        _bid(
            self.demand.at(interval), self.connected, self.shed_share, self._shares, demands, blocks
        )
        if len(self._with_kvar):
            _set_kvar(self._kvar.at(interval), self._with_kvar, demands)


def bid_for_one_kw(spec: LoadSpec) -> DemandBid:
    bids, shed = (
        tuple(Block(b.share, b.price) for b in blocks) for blocks in (spec.bids, spec.shed)
    )
    return DemandBid(1.0, bids, shed)


@njit(cache=True)
def _bid(
    p_kw: Floats,
    connected: Flags,
    shed_share: float,
    shares: Floats,
    demands: Records,
    blocks: Records,
) -> None:
    last, share = -np.inf, 0.0
    if shed_share:
        last, share = cut_by_priority(demands, p_kw * connected, shed_share * p_kw[connected].sum())
    for i, demand in enumerate(demands):
        cut = (
            1.0 if demand.priority < last or not connected[i] else share * (demand.priority == last)
        )
        demand.p_kw, demand.cut_off_kw = p_kw[i] * (1 - cut), p_kw[i] * cut
    for k, block in enumerate(blocks):
        block.p_kw = shares[k] * demands[block.load].p_kw


@njit(cache=True)
def _set_kvar(q_kvar: Floats, loads: Indices, demands: Records) -> None:
    for k, i in enumerate(loads):
        whole_kw = demands[i].p_kw + demands[i].cut_off_kw
        demands[i].kvar_per_kw = q_kvar[k] / whole_kw if whole_kw > 1e-6 else 0.0
