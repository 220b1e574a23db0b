"""What agents take the series to be. Nothing that bids or plans reads the true ones."""

import dataclasses
from collections.abc import Callable, Sequence
from datetime import datetime
from typing import NamedTuple, cast

import numpy as np

from mgcc.agents.devices.roster import Roster
from mgcc.agents.forecasts.bands import DAYS, error_band
from mgcc.agents.forecasts.forecasters import FORECASTERS, PERFECT
from mgcc.agents.forecasts.past import Forecaster, Past
from mgcc.agents.forecasts.specs import ForecastSpec
from mgcc.agents.policies.view import Forecast, PolicyError
from mgcc.agents.scripts import SCRIPT_FAILURES, Scripts, describe_exception
from mgcc.agents.settings import LARGEST, Signals
from mgcc.grid.arrays import Floats

_PLANNED = "planned"  # a load whose own controller says what lies ahead


class Calendar(NamedTuple):
    local_time: Callable[[int], datetime]
    per_day: int
    ahead: int  # how many intervals anything looks at, the present one included


class _Series(NamedTuple):
    kind: str
    forecaster: Forecaster
    true: Floats
    believed: Floats  # a column of a table
    limits: tuple[float, float]


class Beliefs:
    """`update` rewrites the rows ahead, so a past row holds what was believed when it was bid."""

    def __init__(
        self,
        spec: ForecastSpec,
        roster: Roster,
        prices: Floats,
        weather: Floats,
        calendar: Calendar,
        scripts: Scripts,
    ) -> None:
        self._spec, self._calendar, self._scripts, self._true = spec, calendar, scripts, roster
        self.per_day, self._perfect = calendar.per_day, spec.perfect
        self._weather, self._series = _read_only(weather), list[_Series]()
        positive, signed = (0.0, LARGEST), (-LARGEST, LARGEST)
        loads = [_PLANNED if i in roster.planned else "load" for i in range(len(roster.loads))]
        outdoor_c = self._believed(roster.buildings.outdoor_c, "heat", (-100.0, 100.0))
        self.roster = dataclasses.replace(
            roster,
            available=self._believed(roster.available, [s.kind for s in roster.sources], (0, 1)),
            demand_kw=self._believed(roster.demand_kw, loads, positive),
            demand_kvar=self._believed(roster.demand_kvar, "load", signed),
            heat_kw=self._believed(roster.heat_kw, "heat", positive),
            buildings=dataclasses.replace(roster.buildings, outdoor_c=outdoor_c),
        )
        self.prices = self._believed(
            Signals(prices, np.arange(3), np.ones(3)), "price", signed
        ).table
        self.price_before = prices[:, 0].copy()  # each buying price as expected an interval earlier

    def _believed(
        self, true: Signals, kinds: str | Sequence[str], limits: tuple[float, float]
    ) -> Signals:
        """Series of one kind that share a shape are forecast once, at the size of the largest."""
        kinds = [kinds] * len(true.column) if isinstance(kinds, str) else kinds
        if _PLANNED not in kinds and all(self._spec.method_for(k) == PERFECT for k in set(kinds)):
            return true
        users: dict[tuple[int, str], list[int]] = {}
        for index, key in enumerate(zip(true.column.tolist(), kinds, strict=True)):
            users.setdefault(key, []).append(index)
        believed = Signals(
            np.zeros((len(true.table), len(users))), true.column.copy(), true.scale.copy()
        )
        for column, ((source, kind), rows) in enumerate(users.items()):
            believed.column[rows] = column
            if (method := self._spec.method_for(kind)) != PERFECT:
                size = max(true.scale[rows], key=abs) or 1.0
                believed.scale[rows] /= size
                values, own = _read_only(true.table[:, source] * size), believed.table[:, column]
                self._series.append(_Series(kind, self._forecaster(method), values, own, limits))
            elif kind != _PLANNED:
                believed.table[:, column] = true.table[:, source]
        return believed

    def _forecaster(self, method: str) -> Forecaster:
        try:
            found = FORECASTERS.get(method) or self._scripts.find(method)
            forecaster = found() if isinstance(found, type) else found
        except PolicyError as error:
            raise PolicyError(f"forecast: {error}") from error.__cause__
        except SCRIPT_FAILURES as error:
            raise PolicyError(f"forecast: {describe_exception(error)}") from error
        if not callable(forecaster):
            raise PolicyError(f"forecast: {method} is not a function, or a class with __call__")
        return cast(Forecaster, forecaster)

    def span(self, now: int) -> slice:
        return slice(now, min(now + self._calendar.ahead, len(self.prices)))

    def update(self, now: int) -> None:
        """A price is known when its interval begins, and so are the first values of the run."""
        stop, calendar = self.span(now).stop, self._calendar
        times = [calendar.local_time(now + known) for known in (0, 1) if self._series]
        self.price_before[now] = self.prices[now, 0] if now else self.price_before[0]
        for series in self._series:
            first = now + (series.kind == "price" or now == 0)
            series.believed[now] = series.true[first - 1]
            if first < stop:
                seen = (series.true[:first], stop - first, times[first - now], calendar.per_day)
                past = Past(series.kind, *seen, self._weather[:stop])
                series.believed[first:stop] = _answer(series.forecaster, past).clip(*series.limits)

    def forecast_of(self, row: int, now: int) -> Forecast | None:
        """Of the source's available power or the load in this row of the book."""
        true, believed, per_day = self._true, self.roster, self._calendar.per_day
        if row < len(true.sources):
            pair, index, size_kw = (
                (true.available, believed.available),
                row,
                true.sources[row].p_max_kw,
            )
        elif (index := row - len(true.bidders) + len(true.loads)) >= 0:
            pair, size_kw = (true.demand_kw, believed.demand_kw), 1.0
        else:
            return None
        p_kw = (pair[1].during(slice(now, now + per_day)).whole(index) * size_kw).tolist()
        if self._perfect or (row >= len(true.sources) and index in true.planned):
            return Forecast(tuple(p_kw), p_kw[0], p_kw[0])
        past = slice(max(now - DAYS * per_day, 1), now)
        errors = (pair[0].during(past).whole(index) - pair[1].during(past).whole(index)) * size_kw
        highest_kw = size_kw if row < len(true.sources) else np.inf
        edges = np.add(error_band(errors, per_day, self._spec.coverage), p_kw[0])
        return Forecast(tuple(p_kw), *edges.clip(0, highest_kw).tolist())


def _read_only(values: Floats) -> Floats:
    values = np.array(values, np.float64, order="C")
    values.flags.writeable = False
    return values


def _answer(forecaster: Forecaster, past: Past) -> Floats:
    def failure(cause: str) -> PolicyError:
        return PolicyError(
            f"the {past.kind} forecast for {past.time:%Y-%m-%d %H:%M} failed: {cause}"
        )

    try:
        answer = forecaster(past)
    except SCRIPT_FAILURES as error:
        raise failure(describe_exception(error)) from error
    try:
        values = np.asarray(answer, np.float64)
    except (TypeError, ValueError):
        values = np.zeros(0)
    if values.shape != (past.ahead,) or not np.isfinite(values).all():
        raise failure(f"it has to return {past.ahead} finite numbers, as past.ahead says")
    return values
