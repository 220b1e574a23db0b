"""A source's emissions, and its whole cost from fuel, maintenance and the price of emissions."""

import logging

import numpy as np

from mgcc.agents.devices.cost_specs import POLLUTANTS, Cost, Emissions
from mgcc.agents.devices.specs import BoilerSpec, SourceSpec
from mgcc.grid.arrays import Floats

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


def emission_charge(source: SourceSpec, prices: Emissions) -> Cost:
    """An offer has no exponential term, so that part is tabulated."""
    curves = emission_curves(source)
    a, b, c, idle, _ = (prices.array @ curves).tolist()
    zeta, growth = prices.array * curves[:, 3], curves[:, 4]
    table = []
    if (zeta * growth).any() and source.p_max_kw:
        p_kw = np.unique(np.linspace(source.p_min_kw, source.p_max_kw, _TABLE_POINTS))
        near_kw = p_kw.clip(min=1e-9 * source.p_max_kw)
        table = np.column_stack(
            [p_kw, np.expm1(np.outer(near_kw, growth)) @ zeta / near_kw]
        ).tolist()
    return Cost.model_construct(a=a, b=b, c=c + idle, curve=table)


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
