"""The terms of a rate from the US Utility Rate Database (URDB).

The fields are those of versions 3 to 8 of its API. Where a rate is silent, it is read as NREL's
PySAM reads it.
"""

import re
from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

import numpy as np

from mgcc.agents.specs.settings import LARGEST
from mgcc.grid.arrays import Indices
from mgcc.runs.errors import InputError, located, suggest
from mgcc.runs.inputs.tariffs.rates import Band, PeakCharge, Rates, Recurring, Tier
from mgcc.runs.inputs.tariffs.urdb_file import Fields, Rate, api_name

_NOT_MODELLED = {
    "coincidentratestructure": "a charge on demand at the time of the utility's own peak",
    "demandratchetpercentage": "a demand ratchet",
    "lookbackpercent": "a demand ratchet",
    "demandreactivepowercharge": "a charge for reactive power",
    "fueladjustmentsmonthly": "a fuel adjustment by month",
}
# A field that the database gains later must not be passed over if it may cost money.
_LIKE_A_CHARGE = re.compile("charge|structure|strux|ratchet|adjust|tax|credit")
_KNOWN_CHARGES = {
    *("energyratestructure", "demandratestructure", "flatdemandstructure"),
    *("fixedchargefirstmeter", "fixedchargeeaaddl", "fixedchargeunits", "fixedmonthlycharge"),
    *("mincharge", "minchargeunits", "minmonthlycharge", "annualmincharge"),
}
_TIER_FIELDS = ("rate", "adj", "sell", "max", "unit")
# Each structure of tiers, with a field that says when its periods hold.
_STRUCTURES = {
    "energyratestructure": "energyweekdayschedule",
    "demandratestructure": "demandweekdayschedule",
    "flatdemandstructure": "flatdemandmonths",
}
# Figures of which a rate needs only one, by the key of a tariff that takes their place.
_FIGURES = {
    "fixed_per_month": ("fixedchargefirstmeter", "fixedmonthlycharge"),
    "minimum_per_month": ("mincharge", "minmonthlycharge", "annualmincharge"),
}
_MOST_NAMED = 4
_NO_LIMIT = 999_999_999  # tools write a `max` of this, 1e38 or Infinity for none
_NET_METERING = {
    "net metering": True,
    "net billing instantaneous": False,
    "net billing hourly": False,
}
_SPANS = {"$/day": "day", "$/month": "month", "$/year": "year"}


class _Step(NamedTuple):
    """A tier as the database has it, but with its start in place of its end."""

    start: float
    unit: str  # of `start`
    price: float
    sell_price: float


def without(rate: Fields, left_out: Collection[str]) -> Fields:
    """The rate without some fields, each of which it must have."""
    for field in left_out:
        if api_name(field) not in rate:
            raise InputError(f"leave_out: the rate has no {field!r}; {suggest(field, rate)}")
    names = set(map(api_name, left_out))
    return {field: value for field, value in rate.items() if field not in names}


def urdb_rates(rate: Fields, net_metering: bool | None) -> Rates:
    """`net_metering` takes the place of the rate's own rule for export, unless it is None."""
    _refuse_what_is_not_modelled(rate)
    if "energyratestructure" not in rate:
        raise InputError(
            "it has no energyratestructure, so it is not a whole rate of the US Utility Rate "
            "Database; from its API, ask with detail=full"
        )
    if net_metering is None:
        net_metering = _has_net_metering(rate)
    periods = _weekly_timetable(rate, "energy", "energyratestructure")
    used = _used(periods)
    peak_charges = tuple(_peak_charges(rate))
    window = _number(rate, "demandwindow") if peak_charges else 0.0
    return Rates(
        bands=tuple(_band(rate, period) for period in used.tolist()),
        timetable=np.searchsorted(used, periods),
        peak_charges=peak_charges,
        peak_minutes=window if window > 0 else None,
        fixed=_fixed_charge(rate),
        minimum=_minimum_charge(rate),
        net_metering=net_metering,
        credit_stays_in_band=False,
    )


def cautions(rate: Fields, currency: str, step_seconds: int, net_metering: bool) -> Iterator[str]:
    """What may make a real bill differ from ours."""
    if currency.upper() not in ("USD", "$") and rate.get("country", "USA") == "USA":
        yield f'its dollars are taken as {currency}; set currency = "USD"'
    if (service := _text(rate, "servicetype")) in ("delivery", "energy"):
        yield f"it is for {service} alone, which is only a part of a customer's bill"
    if notes := [field for field in ("energyattrs", "demandattrs", "fixedattrs") if field in rate]:
        yield f"its notes in {' and '.join(notes)} may name further charges, which are not billed"
    hourly = _text(rate, "dgrules") == "net billing hourly" and not net_metering
    if hourly and step_seconds != 3600:
        yield "it nets import against export by the hour, but they are netted by the step here"


def doubtful_figures(rate: Rate, replaced: Collection[str]) -> Iterator[str]:
    """Warnings of figures that have no value, and of tiers that cannot be reached.

    `replaced` are the keys that the tariff sets itself. Nothing here is refused, as null may well
    stand for no charge, and stored results with such a rate must open.
    """
    fields, prices = rate.fields, ("adj",) if "sell_price" in replaced else ("adj", "sell")
    no_rate: list[str] = []
    no_value: list[str] = []
    for structure, schedule in _STRUCTURES.items():
        if structure == "flatdemandstructure" and "peak_price" in replaced:
            continue
        if structure in rate.blank and schedule in fields:
            no_value.append(structure)
        periods = fields.get(structure)
        for period, written in enumerate(periods if isinstance(periods, list) else ()):
            tiers = _tiers_in(written) or [{}]
            for number, tier in enumerate(tiers, 1):
                place = f"tier {number} of period {period} of {structure}"
                if _is_blank(tier.get("rate")):
                    no_rate.append(place)
                no_value += [f"{k} in {place}" for k in prices if _is_blank(tier.get(k, 0))]
                if number < len(tiers) and _as_float(tier.get("max")) >= _NO_LIMIT:
                    yield f"{place} has no limit, so the tiers above it are never billed"
                    break
    for key, figures in _FIGURES.items():
        if key not in replaced and not any(figure in fields for figure in figures):
            no_value += [figure for figure in figures if figure in rate.blank]
    for places, problem in (
        (no_rate, "the rate is null or missing in"),
        (no_value, "it has null for"),
    ):
        if places:
            named = ", ".join(places[:_MOST_NAMED]) + ", ..." * (len(places) > _MOST_NAMED)
            yield (
                f"{problem} {named}; that is billed as 0, so bills may be wrong; write the figure "
                "into the file, or 0 if there is none"
            )


def _is_blank(value: Any) -> bool:
    return value is False or value in (None, "", [], {})


def _refuse_what_is_not_modelled(rate: Fields) -> None:
    found = {
        field: _NOT_MODELLED.get(field, "a field that is not known")
        for field, value in rate.items()
        if field in _NOT_MODELLED or (_LIKE_A_CHARGE.search(field) and field not in _KNOWN_CHARGES)
        if _is_charged(value)
    }
    if found:
        named = ", ".join(f"{field} ({meaning})" for field, meaning in found.items())
        fields = ", ".join(f'"{field}"' for field in found)
        raise InputError(
            f"the rate has what is not modelled: {named}; to bill it without that, add {fields} to "
            "the tariff's leave_out"
        )


def _is_charged(value: Any) -> bool:
    """Whether there is a number other than 0 in it. The limits of tiers do not count."""
    waiting = [value]
    while waiting:
        item = waiting.pop()
        if isinstance(item, dict):
            waiting += [own for key, own in item.items() if api_name(key) not in ("max", "unit")]
        elif isinstance(item, list):
            waiting += item
        elif item and _as_float(item) != 0:
            return True
    return False


def _has_net_metering(rate: Fields) -> bool:
    if "dgrules" not in rate:
        return _text(rate, "usenetmetering") not in ("false", "0")
    if (rule := _text(rate, "dgrules")) not in _NET_METERING:
        raise InputError(
            f"dgrules: {rate['dgrules']!r} is not modelled, as a household has one meter; to bill "
            "its net flow instead, set the tariff's net_metering to true or false"
        )
    return _NET_METERING[rule]


def _band(rate: Fields, period: int) -> Band:
    first, *later = _steps(rate, "energyratestructure", period, "kwh")
    if (units := {step.unit for step in later}) and units not in ({"kwh"}, {"kwh daily"}):
        named = " and ".join(sorted(units)).replace("kw", "kW")
        raise InputError(
            f"energyratestructure, period {period}: tiers in {named} are not modelled, only those "
            "that are all in kWh or all in kWh daily"
        )
    tiers = tuple(
        Tier(start, price - first.price, sell_price - first.sell_price, unit == "kwh daily")
        for start, unit, price, sell_price in later
    )
    return Band(f"period {period}", first.price, first.sell_price, tiers)


def _peak_charges(rate: Fields) -> Iterator[PeakCharge]:
    if _is_charged(rate.get(structure := "flatdemandstructure")):
        months = _schedule(rate, "flatdemandmonths", structure, (12,))
        periods = np.broadcast_to(months[:, None, None], (12, 7, 1440))
        yield from _demand_charges(rate, structure, "flatdemandunit", periods)
    if _is_charged(rate.get(structure := "demandratestructure")):
        periods = _weekly_timetable(rate, "demand", structure)
        yield from _demand_charges(rate, structure, "demandrateunit", periods)


def _demand_charges(
    rate: Fields, structure: str, unit_field: str, periods: Indices
) -> Iterator[PeakCharge]:
    if _text(rate, unit_field) not in ("", "kw"):
        raise InputError(f"{unit_field}: demand in {rate[unit_field]} is not modelled, only in kW")
    for period in _used(periods).tolist():
        steps = _steps(rate, structure, period, "kw")
        for step in steps:
            if step.unit != "kw" or step.price < 0:
                what = "a credit for demand" if step.price < 0 else f"demand in {step.unit}"
                raise InputError(f"{structure}, period {period}: {what} is not modelled")
        yield PeakCharge(periods == period, tuple((step.start, step.price) for step in steps))


def _used(periods: Indices) -> Indices:
    return np.flatnonzero(np.bincount(periods.ravel()))


def _periods(rate: Fields, structure: str) -> list[Any]:
    if not isinstance(periods := rate[structure], list):
        raise InputError(f"{structure}: should be a list of periods, each a list of tiers")
    return periods


def _tiers_in(period: Any) -> list[Fields]:
    """There are none if it is not a list of tiers."""
    if isinstance(period, dict) and len(period) == 1:  # as in the whole database's download
        (period,) = period.values()
    if not (isinstance(period, list) and all(isinstance(tier, dict) for tier in period)):
        return []
    return [{api_name(field): value for field, value in tier.items()} for tier in period]


def _steps(rate: Fields, structure: str, period: int, unit: str) -> list[_Step]:
    """A tier with no unit has that of the one before. The last goes on beyond any `max`."""
    tiers = _tiers_in(_periods(rate, structure)[period])
    with located(f"{structure}, period {period}"):
        if not tiers:
            raise InputError('should be a list of tiers, such as [{"rate": 0.1}]')
        tiers = [{k: v for k, v in tier.items() if v not in (None, "")} for tier in tiers]
        for field in (field for tier in tiers for field in tier if field not in _TIER_FIELDS):
            raise InputError(f"a tier's {field!r} is not modelled; {suggest(field, _TIER_FIELDS)}")
        steps: list[_Step] = []
        for below, tier in zip([None, *tiers], tiers, strict=False):
            unit = _text(below or tier, "unit") or unit
            start = 0.0 if below is None else _number(below, "max")
            if start >= _NO_LIMIT:
                break
            if steps and start <= steps[-1].start:
                raise InputError("each tier but the last needs a max above that of the one before")
            if not {"rate", "adj", "sell"} & set(tier):
                raise InputError('a tier has no rate; if it is free, give it "rate": 0')
            price = _number(tier, "rate") + _number(tier, "adj")
            steps.append(_Step(start, unit, price, _number(tier, "sell")))
    return steps


def _weekly_timetable(rate: Fields, kind: str, structure: str) -> Indices:
    """The period by month, weekday and minute of the day."""
    weekday, weekend = (
        _schedule(rate, f"{kind}{days}schedule", structure, (12, 24))
        for days in ("weekday", "weekend")
    )
    return np.stack([weekday] * 5 + [weekend] * 2, axis=1).repeat(60, axis=2)


def _schedule(rate: Fields, field: str, structure: str, shape: tuple[int, ...]) -> Indices:
    count = len(_periods(rate, structure))
    if field not in rate:
        if count > 1:
            raise InputError(f"{field}: is missing, but {structure} has {count} periods")
        return np.zeros(shape, np.int64)
    try:
        periods = np.array(rate[field], float)
    except (ValueError, TypeError, OverflowError):
        periods = np.zeros(0)
    if periods.shape != shape:
        each = "24 periods, one for each hour" if len(shape) > 1 else "a period"
        raise InputError(f"{field}: should have 12 months, each with {each}")
    if (unknown := ~np.isin(periods, np.arange(count))).any():
        raise InputError(
            f"{field}: names period {periods[unknown][0]:g}, but those of {structure} are 0 to "
            f"{count - 1}"
        )
    return periods.astype(np.int64)


def _fixed_charge(rate: Fields) -> Recurring:
    if "fixedchargefirstmeter" in rate:
        return _recurring(rate, "fixedchargefirstmeter", "fixedchargeunits")
    return Recurring(_number(rate, "fixedmonthlycharge"))


def _minimum_charge(rate: Fields) -> Recurring:
    if "mincharge" in rate:
        return _recurring(rate, "mincharge", "minchargeunits")
    monthly, yearly = _number(rate, "minmonthlycharge"), _number(rate, "annualmincharge")
    if yearly <= 12 * monthly:
        return Recurring(monthly)
    if monthly:
        raise InputError(
            "minmonthlycharge together with annualmincharge is not modelled; add one to the "
            "tariff's leave_out"
        )
    return Recurring(yearly, "year")


def _recurring(rate: Fields, field: str, unit_field: str) -> Recurring:
    amount, unit = _number(rate, field), _text(rate, unit_field).replace(" ", "")
    if amount and unit not in _SPANS:
        given = repr(rate[unit_field]) if unit else "missing"
        raise InputError(f"{unit_field}: is {given}, but {field} needs {', '.join(_SPANS)}")
    return Recurring(amount, _SPANS.get(unit, "month"))


def _text(fields: Fields, field: str) -> str:
    return " ".join(str(fields.get(field, "")).lower().split())


def _as_float(value: Any) -> float:
    try:
        return np.nan if isinstance(value, bool) else float(value)
    except (ValueError, TypeError, OverflowError):
        return np.nan


def _number(fields: Fields, field: str) -> float:
    """0 if it is missing. A `max` may be of any size."""
    number = _as_float(value := fields.get(field, 0.0))
    if not abs(number) <= (np.inf if field == "max" else LARGEST):
        raise InputError(f"{field}: should be a number within ±{LARGEST:g}, not {value!r}")
    return number
