"""Fitting the defaults that are sums of money to the scenario's own prices.

The defaults are meant for euros or dollars. In yen, lost load would be cheaper than the grid.
"""

import math
from collections.abc import Iterable, Iterator
from operator import attrgetter
from typing import NamedTuple, TypeVar

import numpy as np

from mgcc.agents.devices.running_costs import emission_rates, priced_boiler
from mgcc.agents.specs.costs import Emissions
from mgcc.agents.specs.settings import LARGEST, Settings
from mgcc.agents.specs.source import SourceSpec
from mgcc.grid.arrays import Floats
from mgcc.market.billing.tariff import Tariff
from mgcc.market.rules.table import RULES
from mgcc.runs.inputs.scenario.schema import ScenarioSpec

_USUAL_EURO_PRICE, _HIGHEST_EURO_PRICE = 0.2, 2.0  # of a kWh, as typical of a whole scenario
# Charging that cannot wait bids half the price of lost load, less what charging loses.
_URGENT_BID_SHARE = 0.45
_Table = TypeVar("_Table", bound=Settings)


class _Price(NamedTuple):
    per_kwh: float
    key: str


def with_money_defaults(
    spec: ScenarioSpec, grid_prices: Floats, tariffs: Iterable[Tariff] = ()
) -> tuple[ScenarioSpec, list[str]]:
    """The scenario with those defaults raised that are too low, and what to tell the user.

    `grid_prices` has the buying and the selling price by interval. What the user set stays.
    """
    market = spec.market
    sources, boilers = _unit_costs(spec)
    others = list(_other_prices(spec))
    others += [_Price(own.highest_price(), f"the price of tariff.{own.name}") for own in tariffs]
    scale = currency_scale(_typical(np.abs(grid_prices[:, 0]), sources + boilers, others))
    raised: dict[str, float] = {}

    def fitted(table: _Table, key: str, above: float = 0.0) -> _Table:
        name = key.rpartition(".")[2]
        default = getattr(table, name)
        if table.given(name):
            return table
        value = default * scale
        while value <= above:
            value *= 10
        if value == default:
            return table
        raised[key] = min(value, LARGEST)
        return with_default(table, name, raised[key])

    grid = [
        _Price(float(grid_prices[:, column].max()), f"grid.{name}")
        for column, name in enumerate(("buy_price", "sell_price"))
    ]
    dearest = max([*grid, *sources, *others], key=lambda price: price.per_kwh)
    charges = spec.storage or (spec.demand.flexible and (spec.vehicle or spec.heat_pump))
    least = dearest.per_kwh / (_URGENT_BID_SHARE if charges else 1.0)
    market = fitted(market, "market.lost_load_price", least)
    warnings = [*_upkeep_warnings(spec), *_fuel_warnings(spec)]
    if market.lost_load_price < least:
        below = market.lost_load_price < dearest.per_kwh
        warnings.append(
            f"market.lost_load_price ({market.lost_load_price:g}) is "
            f"{'below' if below else 'too near'} {dearest.key} ({dearest.per_kwh:.4g}), so "
            f"{'losing load looks like a saving, and ' * below}storage, vehicles and heat pumps "
            f"may go without charge; set it well above {least:.4g}, or leave it out"
        )
    if spec.heat_load:
        dearest_heat = max((own.per_kwh for own in boilers), default=0.0)
        market = fitted(market, "market.lost_heat_price", dearest_heat)
        boiler = max(spec.boiler, key=attrgetter("cost_per_kwh"), default=None)
        if boiler and market.lost_heat_price < boiler.cost_per_kwh:
            warnings.append(
                f"market.lost_heat_price ({market.lost_heat_price:g}) is below the cost of "
                f"boiler.{boiler.name} ({boiler.cost_per_kwh:.4g}), so losing heat looks like a "
                "saving; set it above that, or leave it out"
            )
    forecast = spec.forecast
    if not forecast.perfect:
        forecast = fitted(forecast, "forecast.imbalance_premium")
    curtailable = [fitted(own, "curtailable.price") for own in spec.curtailable]
    if not raised:
        return spec, warnings
    values = ", ".join(f"{key} is {value:,.10g}" for key, value in raised.items())
    warnings.append(
        f"with prices of up to {max([dearest, *boilers]).per_kwh:,.5g} {spec.currency} per kWh, "
        f"defaults were raised: {values}; set your own values to choose others"
    )
    update = {"market": market, "forecast": forecast, "curtailable": curtailable}
    return spec.model_copy(update=update), warnings


def _upkeep_warnings(spec: ScenarioSpec) -> Iterator[str]:
    for table, device in spec.devices():
        capital = device.capital
        if capital and 0 < capital.upkeep_per_year < min(1, capital.investment(device.size) / 1000):
            yield (
                f"{table}.{device.name}.capital.upkeep_per_year is a sum of money, so it adds only "
                f"{capital.upkeep_per_year:g} {spec.currency} a year; for a share of the "
                "investment, use upkeep_share"
            )


def _fuel_warnings(spec: ScenarioSpec) -> Iterator[str]:
    rule = RULES.get(spec.market.clearing)
    if spec.grid or spec.market.look_ahead != "prices" or (rule and rule.plans_ahead):
        return
    if spec.storage and not all(source.technology.renewable for source in spec.source):
        yield (
            'with market.look_ahead = "prices", nobody plans the generators together with the '
            "storage, so an island can burn far more fuel than it needs; use it to screen designs, "
            "and run the best ones again without it"
        )


def with_default(table: _Table, name: str, value: float) -> _Table:
    """A copy with this value, which still counts as not set, so an override works it out anew."""
    copy = table.model_copy(update={name: value})
    copy.model_fields_set.discard(name)
    return copy


def typical_price(spec: ScenarioSpec, grid_prices: Floats) -> float:
    """Of a kWh in this scenario, or 0 if nothing has a price."""
    sources, boilers = _unit_costs(spec)
    return _typical(np.abs(grid_prices[:, 0]), sources + boilers, list(_other_prices(spec)))


def _unit_costs(spec: ScenarioSpec) -> tuple[list[_Price], list[_Price]]:
    """Those of the sources, and those of the boilers."""
    emission_prices = spec.market.emission_price_per_kg
    sources = [
        _Price(_cost_per_kwh(own, emission_prices), f"the cost of source.{own.name}")
        for own in spec.source
        if own.p_max_kw
    ]
    boilers = [
        _Price(priced_boiler(own, emission_prices).cost_per_kwh, f"the cost of boiler.{own.name}")
        for own in spec.boiler
    ]
    return sources, boilers


def _typical(buy_prices: Floats, units: list[_Price], others: list[_Price]) -> float:
    """One dear unit does not decide it."""
    unit_costs, other_prices = ([own.per_kwh for own in kind] for kind in (units, others))
    return _median(buy_prices) or _median(unit_costs) or _median(other_prices)


def currency_scale(typical: float) -> float:
    """The power of ten by which a typical price exceeds one in euros."""
    if typical <= _HIGHEST_EURO_PRICE:
        return 1.0
    return 10.0 ** round(math.log10(typical / _USUAL_EURO_PRICE))


def _median(prices: Floats | list[float]) -> float:
    """Of those above zero, or 0 if there are none."""
    positive = np.asarray(prices)[np.asarray(prices) > 0]
    return float(np.median(positive)) if len(positive) else 0.0


def _cost_per_kwh(source: SourceSpec, emission_prices: Emissions) -> float:
    """At full output."""
    full_kw = np.array([source.p_max_kw])
    hourly = source.cost.hourly(full_kw)[0]
    if source.fuel:
        hourly += np.polyval(source.fuel.coefficients, source.p_max_kw) * source.fuel.price
    if emission_prices.array.any():
        hourly += emission_rates(source, full_kw)[0] @ emission_prices.array
    return float(hourly / source.p_max_kw + source.maintenance_cost)


def _other_prices(spec: ScenarioSpec) -> Iterator[_Price]:
    for load in spec.load:
        for block in load.bids + load.shed:
            yield _Price(block.price, f"the price of a block of load.{load.name}")
    for group in spec.curtailable:
        if group.given("price"):
            yield _Price(group.price, f"curtailable.{group.name}.price")
    for store in spec.storage:
        yield _Price(store.energy_value or 0.0, f"storage.{store.name}.energy_value")
        yield _Price(store.wear_cost, f"storage.{store.name}.wear_cost")
