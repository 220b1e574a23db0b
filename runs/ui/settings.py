"""The controls of the page, and the scenario that they describe."""

import math
from dataclasses import dataclass
from typing import Any

from mgcc.runs.errors import InputError
from mgcc.runs.inputs.scenario.extremes import shortened
from mgcc.runs.inputs.scenario.loading import Scenario

NUMBERS = {
    "v_min_pu": "Lowest voltage, pu",
    "v_max_pu": "Highest voltage, pu",
    "load_scale": "Load scale",
    "renewable_scale": "Renewable scale",
    "battery_kwh": "Battery size, kWh",
    "seed": "Seed",
}
_SIZES = ("p_min_kw", "p_max_kw", "ramp_kw_per_h", "rating_kva", "q_max_kvar")
_STORE_SIZES = ("capacity_kwh", "charge_kw", "discharge_kw", "rating_kva", "q_max_kvar")


@dataclass(frozen=True)
class Settings:
    """Numbers are as they were typed, and empty where the scenario has no use for them."""

    base: Scenario
    clearing: str
    mode: str
    pricing: str
    action: str
    v_min_pu: str
    v_max_pu: str
    load_scale: str
    renewable_scale: str
    battery_kwh: str
    seed: str

    @classmethod
    def of(cls, base: Scenario) -> "Settings":
        spec, market = base.spec, base.spec.market
        band = (spec.feeder.v_min_pu, spec.feeder.v_max_pu) if spec.feeder else ("", "")
        return cls(
            base,
            market.clearing,
            market.mode,
            market.pricing,
            spec.security.action,
            v_min_pu=str(band[0]),
            v_max_pu=str(band[1]),
            load_scale="1" if spec.load else "",
            renewable_scale="1" if any(s.technology.renewable for s in spec.source) else "",
            battery_kwh=f"{_stored_kwh(base):.12g}" if spec.storage else "",
            seed=str(spec.seed),
        )

    def scenario(self) -> Scenario:
        """Raises `InputError` for an impossible setting."""
        usual, spec = Settings.of(self.base), self.base.spec
        if self == usual:
            return self.base
        changed = {key: self._number(key) for key in NUMBERS if vars(self)[key] != vars(usual)[key]}
        overrides: dict[str, Any] = {
            f"market.{key}": vars(self)[key] for key in ("clearing", "mode", "pricing")
        }
        overrides |= {f"feeder.{k}": changed[k] for k in ("v_min_pu", "v_max_pu") if k in changed}
        overrides["security.action"] = self.action
        tables = spec.model_dump(exclude_unset=True)
        if "seed" in changed:
            overrides["seed"] = changed["seed"]
        if "load_scale" in changed:
            overrides["load"] = [
                table | {"p_kw": load.p_kw.scaled(changed["load_scale"])}
                for load, table in zip(spec.load, tables["load"], strict=True)
            ]
        if "renewable_scale" in changed:
            factor = changed["renewable_scale"]
            overrides["source"] = [
                _resized(table, _SIZES, factor) if source.technology.renewable else table
                for source, table in zip(spec.source, tables["source"], strict=True)
                if factor or not source.technology.renewable
            ]
        if "battery_kwh" in changed:
            factor = changed["battery_kwh"] / _stored_kwh(self.base)
            stores = tables["storage"] if factor else []
            overrides["storage"] = [_resized(table, _STORE_SIZES, factor) for table in stores]
        return self.base.with_overrides(overrides)

    def _number(self, key: str) -> float:
        typed = vars(self)[key].strip()
        if key == "seed":
            if not (typed.isascii() and typed.isdecimal() and len(typed) < 20):
                raise InputError(f"Seed: {shortened(typed)!r} is not a whole number from 0 up")
            return int(typed)
        number = parse_number(NUMBERS[key], typed)
        if number < 0:
            raise InputError(f"{NUMBERS[key]}: {shortened(typed)} is negative")
        return number


def parse_number(label: str, typed: str) -> float:
    """A comma is a decimal mark, unless it might as well mark thousands."""
    whole, _, decimals = typed.strip().partition(",")
    try:
        number = float(f"{whole}.{decimals}" if decimals else whole)
    except ValueError:
        number = math.nan
    if not math.isfinite(number) or (len(decimals) == 3 and whole.lstrip("-") != "0"):
        raise InputError(f"{label}: {shortened(typed)!r} is not a number like 1.5")
    return number


def _stored_kwh(scenario: Scenario) -> float:
    return sum(store.capacity_kwh for store in scenario.spec.storage)


def _resized(table: dict[str, Any], keys: tuple[str, ...], factor: float) -> dict[str, Any]:
    return table | {key: table[key] * factor for key in keys if table.get(key) is not None}
