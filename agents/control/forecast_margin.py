"""How far load and weather may turn out from their forecasts, for prevention and for plans."""

from typing import NamedTuple

import numpy as np

from mgcc.agents.fleets.fleets import Fleets
from mgcc.agents.forecasts.bands import DAYS, error_band
from mgcc.agents.specs.settings import Signals, whole_intervals
from mgcc.grid.arrays import Floats
from mgcc.grid.security.sampling import solved_point
from mgcc.grid.security.system import OperatingPoint, System
from mgcc.market.quantities import TOLERANCE_KW

_WORST_OF_DAYS, _NEARBY_H = 7, 2.0
# What load may exceed the highest of one day by, and its forecast for the next hour.
_UNSEEN_LOAD, _NEXT_HOUR = 0.25, 0.1


def worst_errors_kw(fleets: Fleets, span: slice) -> Floats:
    """By interval and bidder, how far below its forecast the power into the feeder may fall.

    It is the error that the forecast would have if the heaviest load and the least weather came
    again that the last week had around that time of day. The fewer days have been seen, the more
    is added to those.
    """
    true, believed, day = fleets.inventory, fleets.beliefs.inventory, fleets.beliefs.per_day
    past = slice(max(span.start - _WORST_OF_DAYS * day, 0), max(span.start, 1))
    apart = np.arange(span.start, span.stop)[:, None] - np.arange(past.start, past.stop)
    nearby = np.abs((apart + day // 2) % day - day // 2) * fleets.storage.hours <= _NEARBY_H
    nearby |= ~nearby.any(axis=1, keepdims=True)
    days = max((past.stop - past.start) / day, 0.5)
    errors_kw, rows = np.zeros((len(nearby), true.rows.loads.stop)), true.rows
    loads = fleets.loads.connected & ~np.isin(np.arange(len(true.loads)), list(true.planned))
    sizes_kw = fleets.sources.state["p_max_kw"] * true.renewable
    for kind, name, sign, weights, growth in (
        (rows.loads, "demand_kw", -1, loads, 1 + _UNSEEN_LOAD / days),
        (rows.sources, "available", 1, sizes_kw, max(1 - 1 / days, 0.0)),
    ):
        seen, expected = getattr(true, name), getattr(believed, name)
        if seen is not expected:
            seen_kw = sign * seen.during(past).by_series().T * weights
            expected_kw = sign * expected.during(span).by_series().T * weights
            worst = np.where(nearby, seen_kw.sum(axis=1), np.inf).argmin(axis=1)
            errors_kw[:, kind] = growth * seen_kw[worst] - expected_kw
            soon = slice(whole_intervals(1.0, fleets.storage.hours))
            errors_kw[soon, kind] = -_NEXT_HOUR * np.abs(expected_kw[soon])
    return errors_kw


class ForecastError(NamedTuple):
    """One way in which an interval may turn out, as kW more than was forecast."""

    available_kw: Floats  # by source
    load_kw: Floats
    forecast_load_kw: Floats

    def scaled(self, share: float) -> "ForecastError":
        return self._replace(available_kw=share * self.available_kw, load_kw=share * self.load_kw)

    def applied_to(self, system: System, point: OperatingPoint) -> OperatingPoint:
        """The point as it would be delivered, with the grid making up the difference."""
        p_kw, q_kvar = point.p_kw.copy(), point.q_kvar.copy()
        running, highest = point.running.copy(), point.highest_kw.copy()
        sources, loads = slice(len(self.available_kw)), slice(len(p_kw) - len(self.load_kw), None)
        # A source that was awarded all that it expected gives all that it has.
        gives_all = (p_kw[sources] >= highest[sources] - TOLERANCE_KW) & (self.available_kw != 0)
        highest[sources] = np.maximum(highest[sources] + self.available_kw, 0.0)
        running[sources] = (running[sources] | gives_all) & (highest >= point.lowest_kw)[sources]
        wanted_kw = np.where(gives_all, np.inf, p_kw[sources])
        p_kw[sources] = np.minimum(wanted_kw, highest[sources]) * running[sources]
        # Blocks that are shed or armed keep their share of a load.
        foreseen = self.forecast_load_kw > 0
        growth = 1 + foreseen * self.load_kw / np.where(foreseen, self.forecast_load_kw, 1.0)
        p_kw[loads] = p_kw[loads] * growth - self.load_kw * ~foreseen
        q_kvar[loads] *= growth
        solved = solved_point(system, p_kw, q_kvar, running, point.lowest_kw, highest)
        return solved or point.without(point.p_kw - p_kw, point.q_kvar - q_kvar)


class ForecastMargin:
    def __init__(self, fleets: Fleets, coverage: float) -> None:
        self._fleets, self._coverage = fleets, coverage

    def extremes(self, now: int) -> list[ForecastError]:
        """The greatest deficit and the greatest surplus within the prediction intervals, if any."""
        fleets = self._fleets
        true, believed = fleets.inventory, fleets.beliefs.inventory
        shares, load_kw = believed.available.at(now), believed.demand_kw.at(now)
        less_power, more_power = (
            self._bands(true.available, believed.available, now).clip(-shares, 1 - shares)
            * fleets.sources.state["p_max_kw"]
        )
        load_bands = self._bands(true.demand_kw, believed.demand_kw, now).clip(min=-load_kw)
        load_bands[:, sorted(true.planned)] = 0.0  # their own controllers decide what they take
        less_load, more_load = load_bands * fleets.loads.connected
        errors = (
            ForecastError(less_power, more_load, load_kw),
            ForecastError(more_power, less_load, load_kw),
        )
        return [error for error in errors if error.available_kw.any() or error.load_kw.any()]

    def _bands(self, true: Signals, believed: Signals, now: int) -> Floats:
        """The low and the high edge for each series, as errors of its forecast.

        Until there are enough errors for a prediction interval, the widest so far stands in.
        """
        bands, per_day = np.zeros((2, len(true.column))), self._fleets.beliefs.per_day
        past = slice(max(now - DAYS * per_day, 1), now)
        if believed is true or past.start >= past.stop:
            return bands
        all_errors = true.during(past).by_series() - believed.during(past).by_series()
        for index, errors in enumerate(np.ascontiguousarray(all_errors)):
            band, widest = error_band(errors, per_day, self._coverage), np.abs(errors).max()
            bands[:, index] = (-widest, widest) if np.isnan(band[0]) else band
        return bands
