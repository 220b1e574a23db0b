"""The security agent: the risk that the microgrid would not survive losing the grid now."""

import math
from typing import NamedTuple

import mesa
import numpy as np

from mgcc.agents.base import NamedAgent
from mgcc.agents.devices.fleets import Fleets
from mgcc.agents.operators.specs import SecuritySpec
from mgcc.agents.operators.transients import Transients
from mgcc.grid.security.cache import cached_tree
from mgcc.grid.security.features import features_of
from mgcc.grid.security.islanding import simulate_islanding
from mgcc.grid.security.sampling import Envelope
from mgcc.grid.security.system import OperatingPoint


class Assessment(NamedTuple):
    risk: float = math.nan
    leaf: int = -1
    f_swing_hz: float = math.nan  # with `security.network` only
    # From the transient simulation, with `security.verify` only.
    simulated_insecure: float = math.nan
    f_min_hz: float = math.nan
    f_max_hz: float = math.nan


class SecurityAgent(NamedAgent):
    def __init__(
        self, model: mesa.Model, spec: SecuritySpec, fleets: Fleets, transients: Transients
    ) -> None:
        super().__init__(model, "security")
        self._verify, self._transients = spec.simulates, transients
        self.trained = cached_tree(transients.system, _envelope(fleets), spec.training)

    def assess(self, point: OperatingPoint) -> Assessment:
        system, tree, network = self._transients.system, self.trained.tree, self.trained.network
        features = features_of(system, point)
        leaf = tree.leaf(features.tolist())
        estimates = (
            tree.nodes[leaf].risk,
            leaf,
            float(network.estimate(features)) if network else math.nan,
        )
        if not self._verify:
            return Assessment(*estimates)
        secure, response, _ = simulate_islanding(system, point)
        return Assessment(*estimates, float(not secure), response.f_min_hz, response.f_max_hz)


def _envelope(fleets: Fleets) -> Envelope:
    roster, connected = fleets.roster, fleets.loads.connected
    discharge_kw = [store.discharge_kw for store in roster.stores]
    low_kw, high_kw = (
        share * fleets.sources.state["p_max_kw"] for share in roster.available.bounds()
    )
    load_low_kw, load_high_kw = roster.demand_kw.bounds()
    # Shedding can take a load below the lowest value of its series.
    firm = [1 - sum(block.share for block in load.bids + load.shed) for load in roster.loads]
    # Vehicles and heat pumps that bid are loads to the transient simulation.
    tracks = roster.tracks(slice(fleets.beliefs.per_day))[: len(roster.flexible)]
    giving_kw, taking_kw = (
        tracks[side].max(axis=1) * fleets.tracked.connected
        for side in ("discharge_kw", "charge_kw")
    )
    return Envelope(
        load_low_kw=np.append(-giving_kw, load_low_kw * firm * connected),
        load_high_kw=np.append(taking_kw, load_high_kw * connected),
        kvar_per_kw=np.append(np.zeros(len(tracks)), roster.mean_kvar_per_kw()),
        available_low_kw=np.concatenate((low_kw, discharge_kw)),
        available_high_kw=np.concatenate((high_kw, discharge_kw)),
    )
