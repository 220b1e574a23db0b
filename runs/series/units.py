"""Units in a column's header or a series' `unit`, and their conversion to ours."""

import re
from typing import Literal

import numpy as np

from mgcc.grid.arrays import Floats
from mgcc.runs.errors import InputError

Quantity = Literal["power", "reactive power", "price", "share", "rate", "temperature", "number"]
# Each unit's factor and offset to °C.
TEMPERATURES = {"°c": (1.0, 0.0), "k": (1.0, -273.15), "°f": (5 / 9, -160 / 9)}

_PREFIX = {"": 1e-3, "k": 1.0, "m": 1e3, "g": 1e6}
_CENTS = {"ct", "cts", "c", "cent", "cents", "ect", "€ct", "¢", "p", "øre", "öre"}
_SYMBOLS = {"€": "EUR", "euro": "EUR", "£": "GBP"}
_CURRENCIES = {"EUR", "USD", "GBP", "CHF", "AUD", "CAD", "NZD", "DKK", "NOK", "SEK", "PLN", "CZK"}
_ENERGY = r"([kmg]?)(?:wh|varh)"
_IN_BRACKETS = re.compile(r"[\[(]\s*(?:in\s+)?([^\[\]()]+?)\s*[\])]")
_POWER = r"[kmg]?(?:wh?|varh?|vah?|wp)"
_PRICE = r"[^\s_/\[(]+\s*(?:/|_per_|\sper\s|_)\s*[kmg](?:wh|varh)"
_UNIT = re.compile(rf"{_PRICE}|{_POWER}(?:/\S+)?|%|p\.?u\.?|°[cf]|k|m/s|km/h|mph|kn", re.IGNORECASE)
_AMONG_WORDS = re.compile(
    rf"(?<![^\s_,:])({_PRICE}|{_POWER}(?:/[^\s_]+)?|%)(?![^\s_,])", re.IGNORECASE
)
_MONEY = re.compile(r"[a-z]{3}|\$|kr", re.IGNORECASE)
# In these, a mean price above the limit is surely per MWh.
_LARGE_CURRENCIES, _HIGHEST_MEAN_PRICE = {"EUR", "USD", "GBP", "CHF", "AUD", "CAD", "NZD"}, 5.0


def unit_in_header(header: str) -> str | None:
    """As in `Price [€/MWh]`, `Load (W)`, `Verbrauch in kWh` or `load_kw`."""
    bracketed = [text for text in _IN_BRACKETS.findall(header) if _UNIT.fullmatch(text)]
    found = bracketed or _AMONG_WORDS.findall(header)
    if not found:
        return None
    unit: str = re.sub(r"\s*(?:/|_per_|\sper\s|_)\s*", "/", found[-1])
    if not re.fullmatch(_PRICE, unit, re.IGNORECASE):
        return re.sub(r"(?i)(?<=wh)/(h+|\d+min|interval)$", "", unit)
    money, _, energy = unit.rpartition("/")
    named = money.lower() in {*_CENTS, *_SYMBOLS, "$", "kr"} or money.upper() in _CURRENCIES
    return (
        f"{_SYMBOLS.get(money.lower(), money)}/{energy}"
        if named or "_" not in found[-1]
        else energy
    )


def is_energy(unit: str | None) -> bool:
    return re.fullmatch(r"(?i)[kmg]?(wh|varh)( per interval)?", unit or "") is not None


def check_unlabelled_prices(prices: Floats, currency: str) -> None:
    mean = float(np.abs(prices).mean())
    if currency.upper() in _LARGE_CURRENCIES and mean > _HIGHEST_MEAN_PRICE:
        raise InputError(
            f"it names no unit, and a mean of {mean:.4g} is unlikely to be per kWh; set unit, "
            f'such as unit = "{currency}/MWh"'
        )


def conversion(unit: str | None, quantity: Quantity, step_seconds: int, currency: str) -> float:
    """The factor to kW, to currency per kWh, or to a share of 1."""
    if unit is None or quantity == "number":
        return 1.0
    text = unit.replace(" ", "").lower()
    if quantity == "rate" and text in ("1/h", "/h"):
        return 1.0
    if quantity == "temperature" and text in TEMPERATURES:
        return TEMPERATURES[text][0]
    if quantity == "share" and text in ("%", "pu", "p.u.", "-", "1"):
        return 0.01 if text == "%" else 1.0
    base = {"power": "w", "reactive power": "var"}.get(quantity)
    if base and (found := re.fullmatch(rf"([kmg]?){base}(h?)(?:perinterval)?", text)):
        return _PREFIX[found[1]] * (3600 / step_seconds if found[2] else 1.0)
    if quantity == "price" and (found := re.fullmatch(rf"(?:(.+)/)?{_ENERGY}", text)):
        money = found[1] or currency.lower()
        if money in _CENTS:
            return 0.01 / _PREFIX[found[2]]
        code, ours = (_SYMBOLS.get(name, name.upper()) for name in (money, currency.lower()))
        if code == ours or (money in ("$", "kr") and ours not in _SYMBOLS.values()):
            return 1 / _PREFIX[found[2]]
        if money in _SYMBOLS or _MONEY.fullmatch(money):
            raise InputError(
                f"the prices are in {code} but the scenario's currency is {currency}; set "
                f'currency, or unit = "{currency}/{unit.rpartition("/")[2]}" with the exchange '
                "rate as scale"
            )
    examples = {"power": "kW", "reactive power": "kvar", "price": f"{currency}/MWh", "share": "pu"}
    example = (examples | {"rate": "1/h", "temperature": "°C"})[quantity]
    raise InputError(f'{unit!r} is not a unit of {quantity}; set unit, such as unit = "{example}"')
