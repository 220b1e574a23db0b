"""Load controllers: each load's demand and its blocks in an interval."""

import numpy as np

from mgcc.agents.devices.inventory import Inventory
from mgcc.agents.specs.load import LoadSpec
from mgcc.grid.arrays import Flags, Floats, Indices, Records
from mgcc.kernels import kernel, pinned
from mgcc.market.bids import Block, DemandBid
from mgcc.market.book import BLOCKS_PER_LOAD
from mgcc.market.schedule import cut_by_priority


class LoadFleet:
    def __init__(self, inventory: Inventory) -> None:
        specs = inventory.loads
        self.connected = np.ones(len(specs), bool)
        self.shed_share = 0.0  # of the load, which relays hold off
        self._with_kvar = np.array(inventory.with_kvar, np.int64)
        self.shares = np.zeros(BLOCKS_PER_LOAD * len(specs))  # of its series, by block
        for index, spec in enumerate(specs):
            for slot, block in enumerate(spec.bids + spec.shed, BLOCKS_PER_LOAD * index):
                self.shares[slot] = block.share
        # For the next interval: the share of each series that is curtailed, and the payback in kW.
        self.control, self._no_control = np.zeros((2, 2, len(specs)))

    def bid(
        self, p_kw: Floats, q_kvar: Floats, demands: Records, blocks: Records, later: bool = False
    ) -> None:
        """`q_kvar` is of the loads that have such a series."""
        state = (self.connected, self.shed_share, self._no_control if later else self.control)
        _bid(p_kw, *state, self.shares, demands, blocks)
        if len(self._with_kvar):
            _set_kvar(q_kvar, self._with_kvar, demands)


def bid_for_one_kw(spec: LoadSpec) -> DemandBid:
    bids, shed = (
        tuple(Block(b.share, b.price) for b in blocks) for blocks in (spec.bids, spec.shed)
    )
    return DemandBid(1.0, bids, shed)


@pinned
@kernel
def _bid(
    p_kw: Floats,
    connected: Flags,
    shed_share: float,
    control: Floats,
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
        whole_kw, on_kw = p_kw[i] + control[1, i], p_kw[i] * (1 - cut)
        demand.curtailed_kw, demand.cut_off_kw = on_kw * control[0, i], whole_kw * cut
        demand.p_kw = max(whole_kw * (1 - cut) - demand.curtailed_kw, 0.0)
        for k in range(BLOCKS_PER_LOAD * i, BLOCKS_PER_LOAD * (i + 1)):
            blocks[k].p_kw = shares[k] * on_kw


@kernel
def _set_kvar(q_kvar: Floats, loads: Indices, demands: Records) -> None:
    for k, i in enumerate(loads):
        whole_kw = demands[i].p_kw + demands[i].cut_off_kw
        demands[i].kvar_per_kw = q_kvar[k] / whole_kw if whole_kw > 1e-6 else 0.0
