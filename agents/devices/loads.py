"""Load controllers: each load's demand and its blocks in an interval."""

from collections.abc import Sequence

import numpy as np
from numba import njit

from mgcc.agents.devices.specs import LoadSpec
from mgcc.agents.settings import Signals
from mgcc.grid.arrays import Flags, Floats, Records
from mgcc.market.bids import Block, DemandBid
from mgcc.market.book import BLOCKS_PER_LOAD


class LoadFleet:
    def __init__(self, specs: Sequence[LoadSpec], demand: Signals, connected: Flags) -> None:
        self.demand, self.connected = demand, connected
        self._shares = np.zeros(BLOCKS_PER_LOAD * len(specs))
        for index, spec in enumerate(specs):
            for slot, block in enumerate(spec.bids + spec.shed, BLOCKS_PER_LOAD * index):
                self._shares[slot] = block.share

    def bid(self, interval: int, demands: Records, blocks: Records) -> None:
        _bid(self.demand.at(interval), self.connected, self._shares, demands, blocks)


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
