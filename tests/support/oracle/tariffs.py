"""A tariff's table as prices by interval, and the months, bands and periods that it bills by."""

import calendar
from datetime import datetime, timedelta
from types import SimpleNamespace

import numpy as np

from support.oracle.tables import REQUIRED, read_series, read_table

PRICES = {"buy_price": None, "sell_price": None, "peak_price": 0}
TARIFF = PRICES | {"local_fee": 0, "peak_minutes": None, "fixed_per_month": 0}
TARIFF |= {"band": (), "tier": (), "net_metering": False}
BAND = PRICES | {"name": REQUIRED, "hours": "0-24", "days": "mon-sun", "otherwise": False}
TIER = {"above_kwh": REQUIRED, "buy_price": None, "add": None}
DAYS = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"]


def read_tariff(given, grid, time):
    """Return the tariff. Its `months` and `bands` each have a mask of the intervals `inside`."""
    tariff = read_table(given, TARIFF)
    start, step = datetime.fromisoformat(str(time.start)), timedelta(minutes=time.step_minutes)
    moments = [start + number * step for number in range(time.steps)]
    minutes = 60 * start.hour + start.minute + np.arange(time.steps) * time.step_minutes
    tariff.period = minutes // max(tariff.peak_minutes or 0, time.step_minutes)
    tariff.months = _months(moments, time.step_minutes)
    tariff.bands = _bands(tariff.band, moments, minutes % 1440, time.step_minutes)
    for key in ("buy_price", "sell_price"):
        prices = read_series(given[key], time) if key in given else getattr(grid, key).copy()
        for band in tariff.bands:
            if getattr(band, key) is not None:
                prices[band.inside] = read_series(getattr(band, key), time)[band.inside]
        setattr(tariff, key, prices)
    if tariff.net_metering and any(np.ptp(tariff.buy_price[b.inside]) for b in tariff.bands):
        raise ValueError("Net metering needs one fixed buying price in each band.")
    tariff.surcharges = _surcharges(tariff)
    return tariff


def _months(moments, step_minutes):
    months = []
    for year, month in sorted({(moment.year, moment.month) for moment in moments}):
        inside = np.array([(moment.year, moment.month) == (year, month) for moment in moments])
        share = inside.sum() * step_minutes / 1440 / calendar.monthrange(year, month)[1]
        months.append(SimpleNamespace(inside=inside, share=share, trues_up=month == 12))
    months[-1].trues_up = True
    return months


def _spans(given):
    return [span.split("-") for span in ([given] if isinstance(given, str) else given)]


def _minute(clock):
    hour, _, minute = clock.partition(":")
    return 60 * int(hour) + int(minute or 0)


def _bands(given, moments, minute_of_day, step_minutes):
    bands = [read_table(band, BAND) for band in given or [{"name": "always"}]]
    weekday = np.array([moment.weekday() for moment in moments])
    for band in bands:
        in_hours, on_days = np.zeros((2, len(moments)), bool)
        for first, last in (map(_minute, span) for span in _spans(band.hours)):
            if first % step_minutes or last % step_minutes:
                raise NotImplementedError("The oracle does not model an interval in two bands.")
            in_hours |= (minute_of_day - first) % 1440 < ((last - first) % 1440 or 1440)
        for span in _spans(band.days):
            first, last = DAYS.index(span[0]), DAYS.index(span[-1])
            on_days |= (weekday - first) % 7 <= (last - first) % 7
        band.inside = in_hours & on_days & (not band.otherwise)
    taken = np.any([band.inside for band in bands], axis=0)
    for band in bands:
        band.inside = ~taken if band.otherwise else band.inside
    return [band for band in bands if band.inside.any()]


def _surcharges(tariff):
    """Return each tier as its threshold, and by how much it is dearer than the tier below."""
    surcharges, below = [], 0
    for tier in (read_table(tier, TIER) for tier in tariff.tier):
        if tier.add is None and np.ptp(tariff.buy_price):
            raise ValueError("A tier above a price that varies has to be a surcharge.")
        add = tier.buy_price - tariff.buy_price[0] if tier.add is None else tier.add
        if add < below:
            raise NotImplementedError("The oracle does not model tiers that fall.")
        surcharges.append((tier.above_kwh, add - below))
        below = add
    return surcharges
