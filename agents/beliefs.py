"""What agents take the series to be. Nothing that bids or plans reads the true ones."""

import dataclasses
from collections.abc import Callable, Sequence
from datetime import datetime
from typing import NamedTuple, cast

import numpy as np

from mgcc.agents.devices.inventory import Inventory
from mgcc.agents.errors import PolicyError
from mgcc.agents.forecasts.bands import DAYS, error_band
from mgcc.agents.forecasts.forecast import Forecast
from mgcc.agents.forecasts.forecasters import FORECASTERS, PERFECT
from mgcc.agents.forecasts.past import Forecaster, Past
from mgcc.agents.scripts import SCRIPT_FAILURES, Scripts, describe_exception
from mgcc.agents.specs.forecast import ForecastSpec
from mgcc.agents.specs.settings import LARGEST, Signals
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
    # Where its forecast goes. A view of the column would come apart from the table in a copy.
    table: Floats
    column: int
    limits: tuple[float, float]


class Believed(NamedTuple):
    """The series as agents took them to be. A row stays as it is once its interval has run."""

    inventory: Inventory
    price_before: Floats  # each buying price, as it was expected an interval earlier
    per_day: int  # intervals


class Beliefs:
    """`update` rewrites the rows ahead, so a past row holds what was believed when it was bid."""

    def __init__(
        self,
        spec: ForecastSpec,
        inventory: Inventory,
        prices: Floats,
        weather: Floats,
        calendar: Calendar,
        scripts: Scripts,
    ) -> None:
        self._spec, self._calendar, self._scripts, self._true = spec, calendar, scripts, inventory
        self.per_day, self.perfect = calendar.per_day, spec.perfect
        self._weather, self._series = np.array(weather, np.float64, order="C"), list[_Series]()
        positive, signed = (0.0, LARGEST), (-LARGEST, LARGEST)
        loads = [
            _PLANNED if i in inventory.planned else "load" for i in range(len(inventory.loads))
        ]
        outdoor_c = self._believed(inventory.buildings.outdoor_c, "heat", (-100.0, 100.0))
        self.inventory = dataclasses.replace(
            inventory,
            available=self._believed(
                inventory.available, [s.kind for s in inventory.sources], (0, 1)
            ),
            demand_kw=self._believed(inventory.demand_kw, loads, positive),
            demand_kvar=self._believed(inventory.demand_kvar, "load", signed),
            heat_kw=self._believed(inventory.heat_kw, "heat", positive),
            buildings=dataclasses.replace(inventory.buildings, outdoor_c=outdoor_c),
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
                values, forecaster = true.table[:, source] * size, self._forecaster(method)
                self._series.append(
                    _Series(kind, forecaster, values, believed.table, column, limits)
                )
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

    def series(self) -> Believed:
        return Believed(self.inventory, self.price_before, self.per_day)

    def span(self, now: int) -> slice:
        return slice(now, min(now + self._calendar.ahead, len(self.prices)))

    def update(self, now: int) -> None:
        """A price is known when its interval begins, and so are the first values of the run."""
        stop, calendar = self.span(now).stop, self._calendar
        times = [calendar.local_time(now + known) for known in (0, 1) if self._series]
        self.price_before[now] = self.prices[now, 0] if now else self.price_before[0]
        for series in self._series:
            first = now + (series.kind == "price" or now == 0)
            believed = series.table[:, series.column]
            believed[now] = series.true[first - 1]
            if first < stop:
                past = Past(
                    kind=series.kind,
                    values=_read_only(series.true[:first]),
                    ahead=stop - first,
                    time=times[first - now],
                    per_day=calendar.per_day,
                    weather=_read_only(self._weather[:stop]),
                )
                believed[first:stop] = _answer(series.forecaster, past).clip(*series.limits)

    def extend(self, now: int, end: int) -> None:
        """Let a plan look beyond the forecasts, up to `end`. Their last day is taken to repeat."""
        if (known := self.span(now).stop) >= end:
            return
        repeated = known - self.per_day + np.arange(end - known) % self.per_day
        for series in self._series:
            series.table[known:end, series.column] = series.table[repeated, series.column]
        true, believed = self._true.demand_kw, self.inventory.demand_kw
        for load in self._true.planned:
            usual_kw = true.during(slice(known, end)).whole(load)
            believed.table[known:end, believed.column[load]] = usual_kw / believed.scale[load]

    def forecast_of(self, row: int, now: int) -> Forecast | None:
        """Of the source's available power or the load in this row of the awards."""
        true, believed, per_day = self._true, self.inventory, self._calendar.per_day
        if row < true.rows.sources.stop:
            actual, expected, index, certain = true.available, believed.available, row, False
            size_kw = highest_kw = true.sources[row].p_max_kw
        elif row >= true.rows.loads.start:
            actual, expected = true.demand_kw, believed.demand_kw
            index, size_kw, highest_kw = row - true.rows.loads.start, 1.0, np.inf
            certain = index in true.planned
        else:
            return None
        p_kw = (expected.during(slice(now, now + per_day)).whole(index) * size_kw).tolist()
        if self.perfect or certain:
            return Forecast(tuple(p_kw), p_kw[0], p_kw[0])
        past = slice(max(now - DAYS * per_day, 1), now)
        errors = (actual.during(past).whole(index) - expected.during(past).whole(index)) * size_kw
        edges = np.add(error_band(errors, per_day, self._spec.coverage), p_kw[0])
        return Forecast(tuple(p_kw), *edges.clip(0, highest_kw).tolist())


def _read_only(values: Floats) -> Floats:
    view = values.view()
    view.flags.writeable = False
    return view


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
