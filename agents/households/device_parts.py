"""A device's part of its household's bill is what it adds to that bill.

Devices are added kind by kind: loads, generation, vehicles and heat, batteries. After each kind
stands an imagined meter on the household's tariff, and the kind's part is by how much that meter's
bill exceeds the one before. So tiers, net metering and peaks count as they do at the real meter.
"""

import numpy as np

from mgcc.agents.devices.inventory import Inventory
from mgcc.agents.devices.ownership import Ownership
from mgcc.grid.arrays import Floats, Records
from mgcc.market.billing.meters import MeterCharges, Meters
from mgcc.market.quantities import TOLERANCE_KW

_KINDS = _LOADS, _GENERATION, _VEHICLES_AND_HEAT, _BATTERIES = range(4)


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
        net_kw, local_share, charges = self.read(now, awards, metered, islanded)
        # Each meter's bill, beyond its energy at that price.
        energy = charges.energy + charges.export_credit
        if not islanded:
            energy += local_share * metered["local_payment"]
            energy -= net_kw * self._hours * metered["price"]
        standing = charges.peak + charges.fixed + local_share * metered["fee"]
        # The standing charges that it would have with its loads alone stay its own.
        beyond = energy + standing - standing[_LOADS]
        metered["energy"] -= beyond[-1]
        beyond[1:] -= beyond[:-1].copy()
        # An idle battery can be why a peak is lower, so no weight is quite zero.
        weights = np.abs(awards["p_kw"][self._rows]) + TOLERANCE_KW
        weights /= np.bincount(self._meter_of, weights)[self._meter_of]
        parts = beyond.ravel()[self._meter_of] * weights
        for item in ("energy", "payment"):
            awards[item][self._rows] -= parts

    def read(
        self, now: int, awards: Records, metered: Records, islanded: bool
    ) -> tuple[Floats, Floats, MeterCharges]:
        """Move the imagined meters on. All that is returned is by kind and household.

        That is the net import, the share of the real local trade that fits in it, and the charges.
        """
        ownership, shape = self._ownership, (len(_KINDS), len(metered))
        p_kw = np.bincount(self._meter_of, awards["p_kw"][self._rows], shape[0] * shape[1])
        net_kw = -p_kw.reshape(shape).cumsum(axis=0)
        import_kw, export_kw = np.maximum(net_kw, 0.0), np.maximum(-net_kw, 0.0)
        bought_kw = np.minimum(import_kw, metered["bought_kw"])
        sold_kw = np.minimum(export_kw, metered["sold_kw"])
        traded_kw = np.maximum(metered["bought_kw"] + metered["sold_kw"], TOLERANCE_KW)
        # What a battery keeps within the export limit would otherwise be curtailed.
        limit_kw = ownership.limits_kw[now][ownership.limit_columns[1]]
        export_kw = np.minimum(export_kw, np.maximum(limit_kw, metered["export_kw"]))
        on_grid = not islanded
        retail_kw = ((import_kw - bought_kw) * on_grid, (export_kw - sold_kw) * on_grid)
        charges = self._meters.read(now, *map(np.ravel, (import_kw, export_kw, *retail_kw)))
        by_kind = MeterCharges._make(charge.reshape(shape) for charge in charges)
        return net_kw, (bought_kw + sold_kw) / traded_kw, by_kind
