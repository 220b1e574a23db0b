"""A source's emissions, and its whole cost from fuel, maintenance and the price of emissions."""

import logging
from collections.abc import Sequence

import numpy as np

from mgcc.agents.specs.costs import POLLUTANTS, Cost, Emissions, emitted_kg_per_h, looked_up
from mgcc.agents.specs.heat import BoilerSpec
from mgcc.agents.specs.source import SourceSpec
from mgcc.grid.arrays import Floats
from mgcc.market.rules.methods.objectives import Exhaust

_log = logging.getLogger(__name__)
_TABLE_POINTS = 17
_POOR_FIT = 0.05


def emission_curves(source: SourceSpec) -> Floats:
    """A row for each pollutant, as `emitted_kg_per_h` takes them."""
    curves = np.zeros((len(POLLUTANTS), 5))
    curves[:, 1] = source.emissions_g_per_kwh.array / 1000
    if source.fuel:
        curves[:, :3] += np.outer(source.fuel.emissions_g.array / 1000, source.fuel.coefficients)
    for row, name in zip(curves, POLLUTANTS, strict=True):
        if own := getattr(source.emission_curves, name):
            row += own.coefficients
    return curves


def emission_tables(source: SourceSpec, p_kw: Floats) -> Floats:
    """The tabulated part, by output and pollutant."""
    curves = (getattr(source.emission_curves, name) for name in POLLUTANTS)
    return np.column_stack([looked_up(curve.points if curve else [], p_kw) for curve in curves])


def emission_rates(source: SourceSpec, p_kw: Floats) -> Floats:
    """Kilograms per running hour, by output and pollutant."""
    return emitted_kg_per_h(emission_curves(source), p_kw[:, None]) + emission_tables(source, p_kw)


def outputs_to_tabulate(source: SourceSpec, count: int) -> Floats:
    """Evenly over its range, and at every corner of its emission tables."""
    corners = [p_kw for _, curve in source.emission_curves if curve for p_kw, _ in curve.points]
    even = np.linspace(source.p_min_kw, source.p_max_kw, count)
    return np.unique(np.clip([*even, *corners], source.p_min_kw, source.p_max_kw))


def emission_charge(source: SourceSpec, prices: Emissions) -> Cost:
    """An offer is quadratic, so what is beyond that is tabulated."""
    a, b = (prices.array @ emission_curves(source)[:, :2]).tolist()
    p_kw = outputs_to_tabulate(source, _TABLE_POINTS)
    near_kw = p_kw.clip(min=1e-6 * (source.p_max_kw or 1.0))
    charges = emission_rates(source, np.append(0.0, near_kw)) @ prices.array
    idle, rest = float(charges[0]), (charges[1:] - charges[0]) / near_kw - a * near_kw - b
    curved = np.abs(rest * near_kw).max() > 1e-10 * np.abs(charges).max()
    return Cost.model_construct(
        a=a, b=b, c=idle, curve=np.column_stack([p_kw, rest]).tolist() if curved else []
    )


def exhaust_of(
    sources: Sequence[SourceSpec], boilers: Sequence[BoilerSpec], grid_kg: float
) -> Exhaust:
    outputs = [np.append(0.0, outputs_to_tabulate(source, 4 * _TABLE_POINTS)) for source in sources]
    tables = np.zeros((len(sources), 2, max(map(len, outputs), default=0)))
    for table, source, p_kw in zip(tables, sources, outputs, strict=True):
        table[0] = np.pad(p_kw, (0, table.shape[1] - len(p_kw)), "edge")
        table[1] = emission_rates(source, table[0]).sum(axis=1)
    return Exhaust(
        tables, np.array([b.emissions_g_per_kwh.array.sum() / 1000 for b in boilers]), grid_kg
    )


def charge_per_kwh(factors_g: Emissions, prices: Emissions) -> float:
    return float(factors_g.array @ prices.array / 1000)


def priced_source(source: SourceSpec, prices: Emissions) -> SourceSpec:
    """The source with everything in its `cost`."""
    if not (source.fuel or source.maintenance_cost or prices.array.any()):
        return source
    a = b = c = 0.0
    if fuel := source.fuel:
        a, b, c = (fuel.coefficients * fuel.price).tolist()
        p_kw, burnt = fuel.points.T
        miss = np.abs(np.polyval(fuel.coefficients, p_kw) - burnt).max(initial=0)
        if miss > _POOR_FIT * burnt.max(initial=0):
            _log.warning(
                "source.%s.fuel: the fitted curve misses a point by %.0f %% of the largest use; "
                "check the points, or tabulate the cost as cost.curve",
                source.name,
                100 * miss / burnt.max(),
            )
    own = Cost.model_construct(a=a, b=b + source.maintenance_cost, c=c, curve=[])
    cost = source.cost.plus(own).plus(emission_charge(source, prices))
    return source.model_copy(update={"cost": cost})


def priced_boiler(boiler: BoilerSpec, prices: Emissions) -> BoilerSpec:
    price = boiler.cost_per_kwh + charge_per_kwh(boiler.emissions_g_per_kwh, prices)
    return boiler.model_copy(update={"cost_per_kwh": price})
