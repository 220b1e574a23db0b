"""Households as a plan knows them: which devices stand behind each meter, and on what tariff."""

from typing import NamedTuple

import numpy as np

from mgcc.market.quantities import Counts, Flags, Floats, record_type

# What import beyond the planned peak counts as, as a share of the price of an urgent need. It lies
# above any tariff and below any need.
PEAK_PENALTY = 0.4
# What a plan has a household's source give in an interval. The source asks its household no more
# than `lowest_ask` for that, and at least `highest_ask` for any more.
# One of no household `trades` if the plan has it give that power for the local market's sake.
POSITION = record_type(
    follows="?", trades="?", runs="?", p_kw="f8", lowest_ask="f8", highest_ask="f8"
)


class PeakCharges(NamedTuple):
    """A tariff's peak charges over a window."""

    prices: Floats  # per kW, by charge and interval; 0 where a charge does not apply
    month: Counts  # by interval, counted from the window's first
    period: Counts  # likewise, the period over which import is averaged
    period_hours: Floats  # by interval, the length of its period
    paid_kw: Floats  # by charge: the first month's peak so far, which costs nothing more
    period_kwh: float  # what was imported in the first period before the window


class Allowance(NamedTuple):
    """So much energy may be bought in some intervals, before each further kWh costs more.

    It is what the rest of the month leaves of a tier, or of the kWh that net metering has banked.
    """

    household: int
    intervals: Flags
    free_kwh: float  # below zero if it will be used up anyway
    surcharge: float
    nets: bool  # whether export makes up for import
    banked: bool = False
    carried_to: int = 0  # the allowance so many places on gets what it leaves unused; 0 for none


class Sites(NamedTuple):
    """The arrays are by interval and household, unless they say otherwise."""

    owner: Counts  # by source, store and load; the number of households for one that has none
    buy_price: Floats  # within every allowance
    sell_price: Floats
    import_kw: Floats
    export_kw: Floats
    fee: Floats  # by household, on local trade; infinite where it plans none
    peaks: dict[int, PeakCharges]
    allowances: list[Allowance]
    keen: float  # a price too small to matter, which decides between choices that cost the same
    alone: bool  # whether each plans as if it shared no limit

    @property
    def households(self) -> int:
        return len(self.fee)

    def by_party(self, values: Floats, rows: slice | Counts) -> Floats:
        """Sums by interval and household, and lastly for the devices that belong to none."""
        sums = np.zeros((self.households + 1, len(values)))
        np.add.at(sums, self.owner[rows], values.T)
        return sums.T

    def dearest(self) -> tuple[Floats, Floats]:
        """The buying and the selling prices once every allowance is used up."""
        buy, sell = self.buy_price.copy(), self.sell_price.copy()
        for allowance in self.allowances:
            buy[allowance.intervals, allowance.household] += allowance.surcharge
            sell[allowance.intervals, allowance.household] += allowance.surcharge * allowance.nets
        return buy, sell


class MeterPlan(NamedTuple):
    """What a plan has each meter do, by interval and household. Import is positive."""

    net_kw: Floats
    local_kw: Floats  # the part of that which is traded with neighbours
    buy_price: Floats  # at the margin, with what is left of its allowances
    sell_price: Floats
    cap_kw: Floats  # import up to this stays within its planned peaks
    bank_kwh: Floats  # what net metering will leave unused, or below zero lack; else NaN
    peak_kw: dict[int, Floats]  # by household and charge, in the first month
    local_price: Floats  # by interval; NaN where nobody could trade
    # These have a last column for the devices of no household.
    worth: Floats  # of a kWh behind the meter, with the household's peaks and its own limits
    last_price: Floats  # of the last kWh that crosses the meter; if none does, about that worth
    turned: Flags  # by household, whether its meter or a unit ever runs against its plan alone
