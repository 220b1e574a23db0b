"""Units in a column's header or a series' `unit`, and their conversion to ours."""

import re
from typing import Literal

from mgcc.runs.errors import InputError

Quantity = Literal["power", "price", "share"]

_PREFIX = {"": 1e-3, "k": 1.0, "m": 1e3, "g": 1e6}
_CENTS = {"ct", "c", "cent", "cents", "ect", "€ct", "¢", "p", "øre", "öre"}
_SYMBOLS = {"€": "EUR", "euro": "EUR", "£": "GBP"}
_ENERGY = r"([kmg]?)(?:wh|varh)"
_IN_BRACKETS = re.compile(r"[\[(]\s*([^\[\]()]+?)\s*[\])]")
_AT_END = re.compile(
    r"(?:^|[\s_])((?:[^\s_/]+(?:/|_per_|\sper\s|_)[kmg]wh)|[kmg]?wh?|%)$", re.IGNORECASE
)
_MONEY = re.compile(r"[a-z]{3}|\$|kr", re.IGNORECASE)


def unit_in_header(header: str) -> str | None:
    """As in `Price [EUR/MWh]`, `Load (W)` or `load_kw`."""
    bracketed: list[str] = _IN_BRACKETS.findall(header)
    if bracketed:
        return bracketed[-1]
    found = _AT_END.search(header.strip())
    if found is None:
        return None
    money, _, energy = re.sub(r"_per_|\sper\s|_", "/", found[1]).rpartition("/")
    named = money.lower() in {*_CENTS, *_SYMBOLS, "eur", "usd", "gbp", "chf", "$"}
    return f"{money}/{energy}" if named or "/" in found[1] else energy


def conversion(unit: str | None, quantity: Quantity, step_seconds: int, currency: str) -> float:
    """The factor to kW, to currency per kWh, or to a share of 1."""
    if unit is None:
        return 1.0
    text = unit.replace(" ", "").lower()
    if quantity == "share" and text in ("%", "pu", "p.u.", "-", "1"):
        return 0.01 if text == "%" else 1.0
    if quantity == "power" and (found := re.fullmatch(r"([kmg]?)w(h?)", text)):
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
    example = {"power": "kW", "price": f"{currency}/MWh", "share": "pu"}[quantity]
    raise InputError(f'{unit!r} is not a unit of {quantity}; set unit, such as unit = "{example}"')
