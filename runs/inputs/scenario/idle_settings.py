"""Settings that another setting leaves without effect.

They are not refused, since a comparison or a sweep switches between rules on one scenario.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from mgcc.agents.forecasts.forecasters import PERFECT
from mgcc.agents.specs.forecast import KINDS
from mgcc.agents.specs.settings import Series, Settings
from mgcc.market.rules.table import RULES
from mgcc.runs.inputs.scenario.schema import ScenarioSpec

_OF_THE_TREE = (
    "verify",
    "audit_share",
    "network",
    "samples",
    "seed",
    "min_entropy",
    "significance",
)
_WITHOUT_WEATHER = (PERFECT, "persistence", "yesterday")


class _Need(NamedTuple):
    keys: Sequence[str]  # or the tables that hold them
    met: object
    reason: str
    switch: str = ""  # the key or table that decides it


def idle_settings(
    spec: ScenarioSpec, overridden: Sequence[str], only_those: bool
) -> Iterator[tuple[str, str]]:
    """Keys, and why. Who overrides a switch need not be told of all that it switches off."""
    changed = list(_changed(spec))
    for name in ("bus", "phase"):
        changed += [name] * any(getattr(device, name) for _, device in spec.bidders())
    named = {household.tariff for household in spec.household}
    for key in (f"tariff.{name}" for name in spec.tariff if name not in named):
        if not only_those or any(_related(key, own) for own in overridden):
            yield key, "no household is on it"
    for need in _needs(spec):
        switched = any(key == "preset" or _related(key, need.switch) for key in overridden)
        for key in () if need.met else changed:
            asked_for = any(_related(key, own) or own.endswith(f".{key}") for own in overridden)
            if any(_related(key, own) for own in need.keys) and (
                asked_for or not (only_those or switched)
            ):
                yield key, need.reason


def _related(key: str, other: str) -> bool:
    return f"{key}.".startswith(f"{other}.") or other.startswith(f"{key}.")


def _changed(table: Settings, prefix: str = "") -> Iterator[str]:
    """The keys that are not at their default."""
    for name, field in type(table).model_fields.items():
        value = getattr(table, name)
        if isinstance(value, Settings) and not isinstance(value, Series):
            yield from _changed(value, f"{prefix}{name}.")
        elif value != field.default:
            yield prefix + name


def _needs(spec: ScenarioSpec) -> Iterator[_Need]:
    rule = spec.market.clearing
    by_rule = (f"market.clearing is {rule}", "market.clearing")
    for own in ("horizon", "pivot", "salhe"):
        yield _Need([f"market.{own}"], rule == own, *by_rule)
    yield _Need(
        ["market.time_limit_s"], rule in ("exact", "horizon") or rule not in RULES, *by_rule
    )
    yield _Need(["market.lost_heat_price"], spec.heat_load, "there is no heat load", "heat_load")
    yield _Need(["economics"], spec.has_capital, "no device has a capital cost")
    yield _Need(["island"], spec.outage, "there is no outage", "outage")
    yield _Need(["bus"], spec.feeder, "there is no feeder", "feeder")
    by_phase = spec.feeder and spec.feeder.phases == 3
    yield _Need(
        ["phase", "feeder.zero_sequence_ratio"], by_phase, "feeder.phases is not 3", "feeder"
    )
    yield from _community_needs(spec)
    yield from _security_needs(spec)
    yield from _forecast_needs(spec)
    yield from _demand_needs(spec)


def _community_needs(spec: ScenarioSpec) -> Iterator[_Need]:
    sharing = spec.community.sharing
    yield _Need(["community"], spec.household, "there is no household", "household")
    if spec.household:
        yield _Need(["community"], spec.grid, "an island has no retailer to do without", "grid")
        by_rule, own = (f"community.sharing is {sharing}", "community.sharing"), ":" in sharing
        yield _Need(["community.local_price"], own or sharing.endswith("-key"), *by_rule)
        yield _Need(["community.compensation"], own or sharing == "supply-demand-ratio", *by_rule)


def _security_needs(spec: ScenarioSpec) -> Iterator[_Need]:
    assessed = spec.grid and spec.security.enabled
    why = ("security is off", "security.enabled") if spec.grid else ("there is no grid", "grid")
    yield _Need([f"security.{key}" for key in _OF_THE_TREE], assessed, *why)
    others = set(type(spec.security).model_fields) - {"enabled", *_OF_THE_TREE}
    simulated = assessed or spec.outage or spec.market.clearing == "salhe"
    yield _Need([f"security.{key}" for key in others], simulated, *why)


def _forecast_needs(spec: ScenarioSpec) -> Iterator[_Need]:
    forecast = spec.forecast
    of_errors = ["forecast.coverage", "forecast.imbalance_premium"]
    yield _Need(of_errors, not forecast.perfect, "every forecast is perfect", "forecast")
    learning = any(forecast.method_for(kind) not in _WITHOUT_WEATHER for kind in KINDS)
    yield _Need(["forecast.weather"], learning, "no forecaster takes weather", "forecast")
    present = {kind: any(own.kind == kind for own in spec.source) for kind in ("pv", "wind")}
    present |= {"heat": bool(spec.heat_load or spec.heat_pump), "price": bool(spec.grid)}
    present["load"] = bool(spec.load or spec.curtailable)
    for kind, met in present.items():
        yield _Need([f"forecast.{kind}"], met, "there is no such series")


def _demand_needs(spec: ScenarioSpec) -> Iterator[_Need]:
    deferrable, flexible = spec.vehicle or spec.heat_pump, spec.demand.flexible
    of_shifting = ["demand.objective", "demand.objective_kw", "demand.replan_h"]
    for keys, devices, what in (
        (of_shifting, spec.appliance, "appliance is shifted"),
        (["demand.crowding_per_kw"], deferrable, "vehicle or heat pump is scheduled"),
        (["curtail"], spec.curtailable, "load can be curtailed"),
    ):
        yield _Need(keys, devices and flexible, f"no {what}", "demand.flexible")
    any_at_all = deferrable or spec.appliance or spec.curtailable
    yield _Need(["demand.flexible"], any_at_all, "there is no flexible demand")
