"""A device's part of its household's bill is what it adds to that bill.

Devices are added kind by kind: loads, generation, vehicles and heat, batteries. After each kind
stands an imagined meter on the household's tariff, and the kind's part is by how much that meter's
bill exceeds the one before. So tiers, net metering and peaks count as they do at the real meter.
"""

import numpy as np

from mgcc.agents.devices.inventory import Inventory
from mgcc.agents.devices.ownership import Ownership
from mgcc.grid.arrays import Floats, Indices, Records
from mgcc.kernels import kernel, pinned
from mgcc.market.billing.meters import MeterCharges, Meters
from mgcc.market.quantities import TOLERANCE_KW

_KINDS = _LOADS, _GENERATION, _VEHICLES_AND_HEAT, _BATTERIES = range(4)
_NET, _LOCAL_SHARE = 4, 5  # the rows of the flows that follow the readings


class DeviceParts:
    def __init__(self, ownership: Ownership, inventory: Inventory, hours: float) -> None:
        self._ownership, self._hours, rows = ownership, hours, inventory.rows
        self._meters = Meters(ownership.tariffs * len(_KINDS), hours)
        kind = np.full(rows.loads.stop, _LOADS)
        kind[rows.sources], kind[inventory.deferrable_rows] = _GENERATION, _VEHICLES_AND_HEAT
        kind[rows.stores] = np.where(inventory.auxiliary, _VEHICLES_AND_HEAT, _BATTERIES)
        self._rows = np.flatnonzero(ownership.owned[: len(kind)])
        self._meter_of = kind[self._rows] * len(ownership) + ownership.owner[self._rows]

    def apportion(self, now: int, awards: Records, metered: Records, islanded: bool) -> None:
        """Correct the awards, in which each kWh has the price at its household's meter.

        The household's own item `energy` takes the opposite, so that its bill stays the same.
        """
        flows, charges = self.read(now, awards, metered, islanded)
        terms = (self._hours, islanded)
        _apportion(self._rows, self._meter_of, flows, charges, *terms, awards, metered)

    def read(
        self, now: int, awards: Records, metered: Records, islanded: bool
    ) -> tuple[Floats, MeterCharges]:
        """Move the imagined meters on. Returns what `_enter_flows` found, and their charges."""
        limit_kw = self._ownership.limits_kw[now][self._ownership.limit_columns[1]]
        flows = np.zeros((6, len(_KINDS) * len(metered)))
        _enter_flows(self._rows, self._meter_of, awards, metered, limit_kw, islanded, flows)
        return flows, self._meters.read(now, flows[0], flows[1], flows[2], flows[3])


@pinned
@kernel
def _enter_flows(
    rows: Indices,
    meter_of: Indices,
    awards: Records,
    metered: Records,
    limit_kw: Floats,
    islanded: bool,
    flows: Floats,
) -> None:
    """By meter: its four readings, its net import, and the share of local trade that fits in it."""
    for k, row in enumerate(rows):
        flows[_NET, meter_of[k]] += awards[row].p_kw
    for i, home in enumerate(metered):
        net_kw = 0.0
        for meter in range(i, flows.shape[1], len(metered)):
            flows[_NET, meter] = net_kw = net_kw - flows[_NET, meter]
            import_kw, export_kw = max(net_kw, 0.0), max(-net_kw, 0.0)
            bought_kw, sold_kw = min(import_kw, home.bought_kw), min(export_kw, home.sold_kw)
            traded_kw = max(home.bought_kw + home.sold_kw, TOLERANCE_KW)
            flows[_LOCAL_SHARE, meter] = (bought_kw + sold_kw) / traded_kw
            # What a battery keeps within the export limit would otherwise be curtailed.
            export_kw = min(export_kw, max(limit_kw[i], home.export_kw))
            flows[0, meter], flows[1, meter] = import_kw, export_kw
            if not islanded:
                flows[2, meter], flows[3, meter] = import_kw - bought_kw, export_kw - sold_kw


@pinned
@kernel
def _apportion(
    rows: Indices,
    meter_of: Indices,
    flows: Floats,
    charges: MeterCharges,
    hours: float,
    islanded: bool,
    awards: Records,
    metered: Records,
) -> None:
    added, weights_kw = np.zeros(flows.shape[1]), np.zeros(flows.shape[1])
    for i, home in enumerate(metered):
        before = with_loads = 0.0
        for meter in range(i, flows.shape[1], len(metered)):
            # The meter's bill, beyond its energy at the household's price.
            energy = charges.energy[meter] + charges.export_credit[meter]
            local_share = flows[_LOCAL_SHARE, meter]
            if not islanded:
                energy += local_share * home.local_payment - flows[_NET, meter] * hours * home.price
            standing = charges.peak[meter] + charges.fixed[meter] + local_share * home.fee
            # The standing charges that it would have with its loads alone stay its own.
            with_loads = standing if meter == i else with_loads
            beyond = energy + standing - with_loads
            added[meter], before = beyond - before, beyond
        home.energy -= before
    # An idle battery can be why a peak is lower, so no weight is quite zero.
    for k, row in enumerate(rows):
        weights_kw[meter_of[k]] += abs(awards[row].p_kw) + TOLERANCE_KW
    for k, row in enumerate(rows):
        part = added[meter_of[k]] * (abs(awards[row].p_kw) + TOLERANCE_KW) / weights_kw[meter_of[k]]
        awards[row].energy -= part
        awards[row].payment -= part
