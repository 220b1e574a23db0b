"""The tariffs of a scenario, on the clock of its run."""

import logging
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import numpy as np

from mgcc.agents.specs.settings import Series
from mgcc.agents.specs.tariff import BandSpec, TariffSpec, TierSpec
from mgcc.agents.specs.timetable import months_of
from mgcc.grid.arrays import Floats
from mgcc.market.billing.tariff import Tariff
from mgcc.runs.errors import InputError, located
from mgcc.runs.inputs.scenario.schema import ScenarioSpec
from mgcc.runs.inputs.series.clock import Clock
from mgcc.runs.inputs.series.resolving import SeriesResolver
from mgcc.runs.inputs.tariffs.billing_calendar import BillingCalendar
from mgcc.runs.inputs.tariffs.layout import constant_price, lay_out
from mgcc.runs.inputs.tariffs.rates import Band, PeakCharge, Rates, Recurring, Tier
from mgcc.runs.inputs.tariffs.urdb import cautions, doubtful_figures, urdb_rates, without
from mgcc.runs.inputs.tariffs.urdb_file import Rate, RateFile, open_rates, title_of

_log = logging.getLogger(__name__)
_Price = Floats | float  # by interval, or the same in all


def make_tariffs(
    spec: ScenarioSpec, clock: Clock, folder: Path, resolver: SeriesResolver, grid_prices: Floats
) -> dict[str, Tariff]:
    """`grid_prices` has the buying and the selling price by interval."""
    if not spec.tariff:
        return {}
    calendar, tariffs = BillingCalendar(clock), {}
    open_once = cache(open_rates)
    for name, own in spec.tariff.items():
        key = f"tariff.{name}"
        buy = _price(own.buy_price, f"{key}.buy_price", resolver)
        sell = _price(own.sell_price, f"{key}.sell_price", resolver)
        if own.file is None:
            buy = grid_prices[:, 0] if buy is None and spec.grid else buy
            sell = grid_prices[:, 1] if sell is None else sell
            rates = _time_of_use(own, key, resolver, buy, sell)
        else:
            with located(f"{key}: {own.file}"):
                path = folder / own.file
                found = resolver.once(("rate", name), partial(_rate_in, open_once, path, own.rate))
                rates, reading = _from_file(path, found, own, sell, spec.currency, clock)
            if reading not in resolver.readings:
                resolver.readings.append(reading)
        rates = _with_terms(rates, own)
        with located(key):
            tariffs[name] = lay_out(name, rates, calendar)
        _warn_of_surprises(tariffs[name], rates, clock)
        if own.true_up_months and not rates.net_metering:
            _log.warning("%s.true_up_months has no effect, as there is no net metering", key)
    return tariffs


def grid_tariff(clock: Clock, grid_prices: Floats) -> Tariff:
    """The grid's own prices and no other charge, for households that name no tariff.

    `grid_prices` is `Scenario.prices`.
    """
    band = Band("", grid_prices[:, 0], grid_prices[:, 1])
    return lay_out("grid", Rates((band,), TariffSpec().timetable()), BillingCalendar(clock))


def _rate_in(open_file: Callable[[Path], RateFile], path: Path, wanted: str | None) -> Rate:
    return open_file(path).rate(wanted)


def _price(series: Series | None, key: str, resolver: SeriesResolver) -> _Price | None:
    if series is None:
        return None
    if series.model_fields_set == {"value"}:
        return series.value  # hundreds of bands would otherwise each keep a whole series
    return resolver.signals({key: series}, "price").whole(0)


def _time_of_use(
    spec: TariffSpec, key: str, resolver: SeriesResolver, buy: _Price | None, sell: _Price
) -> Rates:
    """`buy` and `sell` are for the bands that have no prices of their own."""
    timetable, bands, peak_charges = spec.timetable(), [], []
    for place, band in enumerate(spec.band or [BandSpec(name="always")]):
        where = f"{key}.band.{band.name}" if spec.band else key
        own_buy = _price(band.buy_price, f"{where}.buy_price", resolver)
        own_sell = _price(band.sell_price, f"{where}.sell_price", resolver)
        if (own_buy := buy if own_buy is None else own_buy) is None:
            raise InputError(f"{where}.buy_price: is required, as there is no [grid] to give one")
        with located(where):
            tiers = tuple(_tier(tier, own_buy) for tier in spec.tier)
        bands.append(Band(band.name, own_buy, sell if own_sell is None else own_sell, tiers))
        if band.peak_price:
            peak_charges.append(PeakCharge(timetable == place, ((0.0, band.peak_price),)))
    return Rates(tuple(bands), timetable, tuple(peak_charges))


def _tier(spec: TierSpec, first_price: _Price) -> Tier:
    if spec.buy_price is None:
        return Tier(spec.above_kwh, spec.add or 0.0)
    problem = "its buy_price varies, so give each tier as a surcharge with add, not as a buy_price"
    return Tier(spec.above_kwh, spec.buy_price - constant_price(first_price, problem))


def _from_file(
    path: Path, found: Rate, spec: TariffSpec, sell: _Price | None, currency: str, clock: Clock
) -> tuple[Rates, str]:
    """The rates, and a line on how they were read. `sell` replaces the file's selling prices."""
    rate = without(found.fields, spec.leave_out)
    if spec.peak_price is not None:
        rate.pop("flatdemandstructure", None)
    rates = urdb_rates(rate, spec.net_metering)
    replaced = [key for key, value in spec if value is not None]
    for caution in (
        *doubtful_figures(found._replace(fields=rate), replaced),
        *cautions(rate, currency, clock.step_seconds, rates.net_metering),
    ):
        _log.warning("%s: %s", path.name, caution)
    if sell is not None:
        rates = _selling_at(rates, sell)
    elif rates.net_metering:
        if any(band.sell_price for band in rates.bands):
            _log.warning(
                "%s: its sell rates do not apply under net metering; set net_metering = false to "
                "use them, or sell_price for the kWh that stay unused",
                path.name,
            )
        rates = _selling_at(rates, 0.0)
    export = "net metering" if rates.net_metering else "net billing"
    if spec.net_metering is None and not {"dgrules", "usenetmetering"} & set(rate):
        export += ", which is assumed"
    reading = f"{path.name}: {title_of(rate)}, with hours in {clock.zone.key} and {export}"
    return rates, reading + "".join(f", without {field}" for field in spec.leave_out)


def _selling_at(rates: Rates, price: _Price) -> Rates:
    bands = []
    for band in rates.bands:
        tiers = tuple(tier._replace(sell_extra=0.0) for tier in band.tiers)
        bands.append(band._replace(sell_price=price, tiers=tiers))
    return replace(rates, bands=tuple(bands))


def _with_terms(rates: Rates, spec: TariffSpec) -> Rates:
    """The rates with those of the tariff's other keys that are set."""
    rates = replace(rates, local_fee=spec.local_fee)
    if spec.peak_price is not None:
        always = PeakCharge(np.ones(rates.timetable.shape, bool), ((0.0, spec.peak_price),))
        rates = replace(rates, peak_charges=(always, *rates.peak_charges))
    if spec.peak_minutes is not None:
        rates = replace(rates, peak_minutes=spec.peak_minutes)
    if spec.fixed_per_month is not None:
        rates = replace(rates, fixed=Recurring(spec.fixed_per_month))
    if spec.minimum_per_month is not None:
        rates = replace(rates, minimum=Recurring(spec.minimum_per_month))
    if spec.net_metering is not None:
        rates = replace(rates, net_metering=spec.net_metering)
    if spec.true_up_months is not None:
        months = np.flatnonzero(months_of(spec.true_up_months))
        rates = replace(rates, true_up_months=tuple(months.tolist()))
    return rates


def _warn_of_surprises(tariff: Tariff, rates: Rates, clock: Clock) -> None:
    step_minutes = clock.step_seconds / 60
    if len(tariff.peak_prices) and (rates.peak_minutes or step_minutes) < step_minutes:
        _log.warning(
            "tariff.%s averages peaks over %g minutes, but a step lasts %g, so they are averaged "
            "over a step and may be lower than a real meter's",
            *(tariff.name, rates.peak_minutes, step_minutes),
        )
    if dearer := int((tariff.sell_price > tariff.buy_price + 1e-12).sum()):
        _log.warning(
            "tariff.%s pays more for export than it charges for import in %d of %d intervals",
            *(tariff.name, dearer, clock.steps),
        )
