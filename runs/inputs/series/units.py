"""Converting the unit of a series to the one that a run calculates in."""

import re
from typing import Literal

import numpy as np

from mgcc.grid.arrays import Floats
from mgcc.runs.errors import InputError
from mgcc.runs.inputs.series.unit_names import (
    CENTS,
    CURRENCY_SIGNS,
    SHARED_SIGNS,
    is_money,
    respelled,
    whole_unit,
)

Quantity = Literal["power", "reactive power", "price", "share", "rate", "temperature", "number"]
# Each unit's factor and offset to °C.
TEMPERATURES = {"°c": (1.0, 0.0), "k": (1.0, -273.15), "°f": (5 / 9, -160 / 9)}

_PREFIX = {"": 1e-3, "k": 1.0, "m": 1e3, "g": 1e6}
_KWH_PER_JOULE = 1 / 3.6e6
_ENERGY = r"([kmg]?)(?:wh|varh)"
_MONEY = re.compile(r"[a-z]{3}", re.IGNORECASE)
# In these, a mean price above the limit is surely per MWh.
_LARGE_CURRENCIES, _HIGHEST_MEAN_PRICE = {"EUR", "USD", "GBP", "CHF", "AUD", "CAD", "NZD"}, 5.0


def is_energy(unit: str | None) -> bool:
    return re.fullmatch(r"[kmg]?(wh|varh|j)(perinterval)?", compact(unit or "")) is not None


def is_irradiation(unit: str | None) -> bool:
    """Whether it is an energy per area."""
    return re.fullmatch(r"[km]?(wh|j)/c?m2", compact(unit or "")) is not None


def compact(unit: str) -> str:
    """In its usual spelling, in lower case and without spaces, as the tables of units have it."""
    return (whole_unit(unit) or respelled(unit)).replace(" ", "").replace("²", "2").lower()


def ratio(unit: str, other: str) -> float | None:
    """How many of `other` make one `unit`, if they differ in nothing but a prefix such as k."""
    if compact(unit) == compact(other):
        return 1.0
    one, two = (re.fullmatch(r"([kmg]?)(wh?|varh?|j)", compact(text)) for text in (unit, other))
    return _PREFIX[one[1]] / _PREFIX[two[1]] if one and two and one[2] == two[2] else None


def check_unlabelled_prices(prices: Floats, currency: str) -> None:
    mean = float(np.abs(prices).mean())
    if currency.upper() in _LARGE_CURRENCIES and mean > _HIGHEST_MEAN_PRICE:
        raise InputError(
            f"it names no unit, and a mean of {mean:.4g} is unlikely to be per kWh; set unit, "
            f'such as unit = "{currency}/MWh"'
        )


def converted(
    values: Floats, unit: str | None, quantity: Quantity, step_seconds: int, currency: str
) -> Floats:
    """In the unit that a run calculates in. An energy is per `step_seconds`."""
    factor = conversion(unit, quantity, step_seconds, currency)
    if quantity == "temperature" and unit:
        return values * factor + TEMPERATURES[compact(unit)][1]
    # 51.69 / 1000 is the 0.05169 that people expect to see; 51.69 * 0.001 is not.
    return values * factor if factor >= 1 else values / (1 / factor)


def conversion(unit: str | None, quantity: Quantity, step_seconds: int, currency: str) -> float:
    """The factor to kW, to currency per kWh, or to a share of 1."""
    if unit is None or quantity == "number":
        return 1.0
    text = compact(unit)
    if quantity == "rate" and text in ("1/h", "/h"):
        return 1.0
    if quantity == "temperature" and text in TEMPERATURES:
        return TEMPERATURES[text][0]
    if quantity == "share" and text in ("%", "pu", "p.u.", "-", "1"):
        return 0.01 if text == "%" else 1.0
    if quantity in ("power", "reactive power") and (factor := _to_kw(unit, quantity, step_seconds)):
        return factor
    if quantity == "price" and (factor := _to_price(unit, currency)):
        return factor
    example = f"{currency}/MWh" if quantity == "price" else run_unit(quantity, currency)
    raise InputError(f'{unit!r} is not a unit of {quantity}; set unit, such as unit = "{example}"')


def measures(quantity: Quantity, unit: str) -> bool:
    """Whether a unit is plainly one of this quantity. A price may be in any currency."""
    if quantity == "price":
        return is_money(unit.partition("/")[0])
    try:
        conversion(unit, quantity, 3600, currency="")
    except InputError:
        return False
    return quantity != "number"


def run_unit(quantity: Quantity, currency: str) -> str:
    """The unit that a run calculates in."""
    units = {"power": "kW", "reactive power": "kvar", "price": f"{currency}/kWh", "share": "pu"}
    return (units | {"rate": "1/h", "temperature": "°C", "number": ""})[quantity]


def _to_kw(unit: str, quantity: Quantity, step_seconds: int) -> float | None:
    if unit in ("mW", "mWh"):
        raise InputError(
            f'{unit!r} may mean milli or mega; set unit = "M{unit[1:]}", or unit = "{unit[1:]}" '
            "with scale = 0.001"
        )
    text = re.sub(r"h/h$|perinterval$", "", compact(unit))
    per_hour = 3600 / step_seconds
    if found := re.fullmatch(rf"([kmg]?){'w' if quantity == 'power' else 'var'}(h?)", text):
        return _PREFIX[found[1]] * (per_hour if found[2] else 1.0)
    if quantity == "power" and (found := re.fullmatch(r"([kmg]?)j", text)):
        return 1000 * _PREFIX[found[1]] * _KWH_PER_JOULE * per_hour
    return None


def _to_price(unit: str, currency: str) -> float | None:
    """A currency alone is taken to be per kWh."""
    unit = f"{unit}/kWh" if is_money(unit) else unit
    found = re.fullmatch(rf"(?:(.+)/)?{_ENERGY}", compact(unit))
    if not found:
        return None
    money = found[1] or currency.lower()
    if money in CENTS:
        return 0.01 / _PREFIX[found[2]]
    code, ours = (CURRENCY_SIGNS.get(name, name.upper()) for name in (money, currency.lower()))
    if code == ours or (money in SHARED_SIGNS and ours not in ("EUR", "GBP")):
        return 1 / _PREFIX[found[2]]
    if is_money(money) or _MONEY.fullmatch(money):
        raise InputError(
            f"the prices are in {code} but the scenario's currency is {currency}; set "
            f'currency, or unit = "{currency}/{unit.rpartition("/")[2]}" with the exchange '
            "rate as scale"
        )
    return None
