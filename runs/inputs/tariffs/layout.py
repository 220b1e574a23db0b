"""Laying the terms of a tariff out on the intervals of a run."""

import numpy as np

from mgcc.grid.arrays import Floats, Indices
from mgcc.market.billing.tariff import EnergyTiers, MinimumCharge, NetMetering, PeakTiers, Tariff
from mgcc.runs.errors import InputError
from mgcc.runs.inputs.tariffs.billing_calendar import BillingCalendar
from mgcc.runs.inputs.tariffs.rates import PeakCharge, Rates, Recurring

_DECEMBER = 11
# The times on a weekday by which NREL's System Advisor Model matches the bands of one month to
# those of the next. It drops the unused kWh of any other band, which we keep.
_MATCHING_MINUTES = 60 * np.array([0, 5, 11, 17])


def lay_out(name: str, rates: Rates, calendar: BillingCalendar) -> Tariff:
    """An interval that lies in several bands has the mean of their prices, by time."""
    parts = calendar.look_up(rates.timetable)
    buy, sell = np.zeros((2, len(parts)))
    for place, band in enumerate(rates.bands):
        share = (parts == place).mean(1)
        buy += share * band.buy_price
        sell += share * band.sell_price
    if rates.net_metering or len({band.tiers for band in rates.bands}) > 1:
        _check_whole_intervals(parts, calendar, "net metering and tiers by band need")
    band_at = parts[:, 0].copy()
    period = calendar.metering_periods(rates.peak_minutes)
    peak_prices, peak_tiers = _peak_charges(rates.peak_charges, period, calendar)
    return Tariff(
        name=name,
        buy_price=buy,
        sell_price=sell,
        local_fee=rates.local_fee,
        month=calendar.month,
        metering_period=period,
        metering_hours=np.bincount(period)[period].astype(float) * calendar.clock.hours,
        peak_prices=peak_prices,
        fixed=_accrued(rates.fixed, calendar),
        band=band_at,
        tiers=_energy_tiers(rates, calendar),
        peak_tiers=peak_tiers,
        net_metering=_net_metering(rates, band_at, calendar) if rates.net_metering else None,
        minimum=_minimum(rates.minimum, calendar),
    )


def constant_price(price: Floats | float, problem: str) -> float:
    """The one value of a price, which is refused with `problem` if it has several."""
    if np.ptp(price) > 1e-12:
        raise InputError(problem)
    return float(np.max(price))


def _check_whole_intervals(parts: Indices, calendar: BillingCalendar, what_needs: str) -> None:
    if (split := (parts != parts[:, :1]).any(1)).any():
        raise InputError(
            f"the band changes within {calendar.clock.label(int(split.argmax()))}, but "
            f"{what_needs} each interval to lie in one band; shorten time.step_minutes"
        )


def _accrued(charge: Recurring, calendar: BillingCalendar) -> Floats:
    """By interval. A year is twelve equal months, and a month has its own number of days."""
    accrued = calendar.months_passed * charge.amount
    if charge.per == "day":
        return accrued * calendar.days_in_month[calendar.month]
    return accrued / 12 if charge.per == "year" else accrued


def _minimum(charge: Recurring, calendar: BillingCalendar) -> MinimumCharge | None:
    if not charge.amount:
        return None
    settled = (calendar.month_of_year == _DECEMBER) | (charge.per != "year")
    return MinimumCharge(_accrued(charge, calendar), settled)


def _energy_tiers(rates: Rates, calendar: BillingCalendar) -> EnergyTiers | None:
    """A part of a month has its share of each tier."""
    shape = (len(rates.bands), max(len(band.tiers) for band in rates.bands))
    if not shape[1]:
        return None
    start_kwh = np.full((len(calendar.share_of_month), *shape), np.inf)
    buy_step, sell_step = np.zeros(shape), np.zeros(shape)
    for place, band in enumerate(rates.bands):
        own = slice(len(band.tiers))
        buy_step[place, own] = np.diff([0.0, *(tier.buy_extra for tier in band.tiers)])
        sell_step[place, own] = np.diff([0.0, *(tier.sell_extra for tier in band.tiers)])
        for index, tier in enumerate(band.tiers):
            days = calendar.days_in_month if tier.daily else 1.0
            start_kwh[:, place, index] = tier.above_kwh * days * calendar.share_of_month
    return EnergyTiers(start_kwh, buy_step, sell_step)


def _peak_charges(
    charges: tuple[PeakCharge, ...], period: Indices, calendar: BillingCalendar
) -> tuple[Floats, PeakTiers | None]:
    """Those that cost something in this run. A metering period counts if it begins in the band."""
    rows, ladders = [], []
    for charge in charges:
        paid = [place for place, (_, price) in enumerate(charge.tiers) if price]
        if not paid:
            continue
        parts = calendar.look_up(charge.moments)
        _check_whole_intervals(parts, calendar, "a peak charge by band needs")
        applies = parts[np.searchsorted(period, period), 0]
        if applies.any():
            ladders.append(ladder := np.array(charge.tiers[paid[0] :]))
            rows.append(ladder[0, 1] * applies * calendar.share_of_month[calendar.month])
    prices = np.array(rows).reshape(len(rows), len(period))
    if all(len(ladder) == 1 and not ladder[0, 0] for ladder in ladders):
        return prices, None
    shape = (len(ladders), max(map(len, ladders)))
    tiers = PeakTiers(np.full(shape, np.inf), np.zeros(shape))
    for row, ladder in enumerate(ladders):
        start_kw, price = ladder.T
        tiers.start_kw[row, : len(ladder)] = start_kw
        tiers.step[row, : len(ladder)] = np.diff(price, prepend=0.0) / price[0]
    return prices, tiers


def _net_metering(rates: Rates, band_at: Indices, calendar: BillingCalendar) -> NetMetering:
    problem = (
        "net metering cancels kWh against kWh, so it needs one buy_price, or one for each band, "
        "and not a series that varies; to credit exports at such a series, make it the sell_price"
    )
    buy = np.array([constant_price(band.buy_price, problem) for band in rates.bands])
    months = len(calendar.month_of_year)
    surplus_price = np.zeros((months, len(buy)))
    for place, band in enumerate(rates.bands):
        if np.ndim(band.sell_price) == 0:
            surplus_price[:, place] = band.sell_price
            continue
        # The mean is over the band's intervals, or over all in a month in which it has none.
        held = band_at == place
        counted = held | (np.bincount(calendar.month, held, months) == 0)[calendar.month]
        total = np.bincount(calendar.month, counted * band.sell_price, months)
        surplus_price[:, place] = total / np.bincount(calendar.month, counted, months).clip(min=1)
    carried_to = np.array([_bands_after(rates, month) for month in range(12)])
    true_up = np.isin(calendar.month_of_year, rates.true_up_months)
    return NetMetering(buy, surplus_price, carried_to[calendar.month_of_year], true_up)


def _bands_after(rates: Rates, month: int) -> list[int]:
    """For each band, the one that takes over its unused kWh in the next month.

    That is the band itself, or the one that then holds at the same time of day.
    """
    now, then = rates.timetable[month].ravel(), rates.timetable[(month + 1) % 12].ravel()
    after = []
    for band in range(len(rates.bands)):
        goes_on = bool((then == band).any())
        matching = _MATCHING_MINUTES[now[_MATCHING_MINUTES] == band]
        if len(matching) and not (goes_on and rates.credit_stays_in_band):
            after.append(int(then[matching[0]]))
        else:
            after.append(band if goes_on else int(then[(now == band).argmax()]))
    return after
