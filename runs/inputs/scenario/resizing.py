"""Changing the size of a device, and with it all that grows with its size.

A resized device is like so many of the first one run together: at the same share of its size, it
has the same cost, fuel and emissions for each kWh.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeGuard

from mgcc.runs.errors import InputError

_OF_AN_INVERTER = {"rating_kva": 1, "q_max_kvar": 1, "q_min_kvar": 1, "reactive_cost.a": -1}
_OF_A_SOURCE = {
    **dict.fromkeys(("p_min_kw", "ramp_kw_per_h", "start_cost", "cold_start_cost"), 1),
    **{"cost.a": -1, "cost.c": 1, "cost.curve": (1, 0), "capability": (1, 1)},
    **{"fuel.a": -1, "fuel.c": 1, "fuel.use": (1, 1), "fuel.efficiency": (1, 0)},
    **{"weather.rated_kw": 1, "weather.power_curve": 1},
    **{f"emission_curves.*.{key}": 1 for key in ("alpha", "zeta")},
    **{f"emission_curves.*.{key}": -1 for key in ("gamma", "lambda_per_kw")},
    "emission_curves.*.points": (1, 1),
}
_Exponent = int | tuple[int, int]  # of the factor; points have one for each coordinate


class _Sizing(NamedTuple):
    override: str  # the key that `--set` takes
    size: str
    followers: dict[str, Any]  # by dotted key, its `_Exponent`


_SIZINGS = {
    "source": _Sizing("size_kw", "p_max_kw", _OF_A_SOURCE | _OF_AN_INVERTER),
    "storage": _Sizing(
        "size_kwh", "capacity_kwh", {"charge_kw": 1, "discharge_kw": 1} | _OF_AN_INVERTER
    ),
    "auxiliary_load": _Sizing("size_kw", "p_max_kw", {}),
    "heat_pump": _Sizing("size_kw", "p_max_kw", {}),
    "boiler": _Sizing("size_kw", "heat_max_kw", {}),
}
RESIZING_KEYS = ("size_kw", "size_kwh", "scale")


def is_resizing(table: str, key: str) -> bool:
    return table in _SIZINGS and key in RESIZING_KEYS


def resize(table: str, device: dict[str, Any], key: str, value: Any) -> None:
    """Set the device's size, or with the key `scale` multiply it."""
    sizing = _SIZINGS[table]
    if key not in (sizing.override, "scale"):
        raise InputError(f"the size of a [[{table}]] is {sizing.override}")
    if not _is_number(value) or not 0 <= value < float("inf"):
        raise InputError(f"should be a number of 0 or more, not {value!r}")
    if not _is_number(size := device.get(sizing.size)):
        raise InputError(f"it needs a number as {sizing.size} to scale from")
    if size == 0 and value and key != "scale":
        raise InputError(f"{sizing.size} is 0, which gives nothing to scale from; set it first")
    new_size = size * value if key == "scale" else value
    device[sizing.size] = new_size
    if new_size == 0:
        # A source with a rating of its own would stay, to give reactive power.
        device.pop("rating_kva", None)
        return
    for place, exponent in sizing.followers.items():
        _change(device, place.split("."), _multiplier(size, new_size, exponent))


def _is_number(value: Any) -> TypeGuard[float]:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _multiplier(size: float, new_size: float, exponent: _Exponent) -> Callable[[Any], Any]:
    """What is not of the right form is left for the scenario's checks to refuse."""

    def times(value: Any, power: _Exponent) -> Any:
        if isinstance(value, list):
            is_point = isinstance(power, tuple) and len(value) == 2 and all(map(_is_number, value))
            powers = power if isinstance(power, tuple) and is_point else [power] * len(value)
            return list(map(times, value, powers))
        if not _is_number(value) or isinstance(power, tuple) or power == 0:
            return value
        # Dividing first keeps a limit that equals the size equal to it.
        return value / size * new_size if power > 0 else value * size / new_size

    return lambda value: times(value, exponent)


def _change(node: Any, path: list[str], change: Callable[[Any], Any]) -> None:
    if not isinstance(node, dict):
        return
    head, *rest = path
    for key in [key for key in node if head in (key, "*")]:
        if rest:
            _change(node[key], rest, change)
        else:
            node[key] = change(node[key])
