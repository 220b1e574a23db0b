"""Which devices each household owns, and the terms of its connection."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mgcc.agents.specs.household import HouseholdSpec
from mgcc.grid.arrays import Flags, Floats, Indices
from mgcc.market.billing.tariff import Tariff


@dataclass(frozen=True, eq=False)
class Ownership:
    """The households are in order of name. All arrays are by household, unless they say not."""

    households: tuple[HouseholdSpec, ...]
    owner: Indices  # by device; the number of households for one that has no owner
    tariffs: tuple[Tariff, ...]
    on_grid_prices: Flags  # by household and side: its tariff has the grid's price, as forecast
    limits_kw: Floats  # by interval and column; infinite for no limit
    limit_columns: Indices  # by side and household, import first
    keys: Floats
    local_price: Floats  # by interval; NaN where none is agreed

    def __len__(self) -> int:
        return len(self.households)

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(household.name for household in self.households)

    @cached_property
    def owned(self) -> Flags:
        """By device."""
        return self.owner < len(self)

    @cached_property
    def local_fees(self) -> Floats:
        return np.array([tariff.local_fee for tariff in self.tariffs], float)

    def by_party(self, by_device: Floats) -> Floats:
        """The sum for each household, and lastly that of the devices with no owner."""
        sums: Floats = np.bincount(self.owner, by_device, len(self) + 1).astype(np.float64)
        return sums

    def by_household(self, by_device: Floats) -> Floats:
        return self.by_party(by_device)[:-1]
