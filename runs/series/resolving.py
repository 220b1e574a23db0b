"""From declared series to arrays on the run's clock."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path

import numpy as np

from mgcc.agents.devices.specs.source import SourceSpec
from mgcc.agents.settings import LARGEST, FileOptions, Series, Signals
from mgcc.grid.arrays import Floats
from mgcc.runs.errors import InputError, located, suggest
from mgcc.runs.series.clock import Clock, whole_seconds
from mgcc.runs.series.fitting import fit_to_run
from mgcc.runs.series.resampling import Samples, resample
from mgcc.runs.series.series_file import SeriesFile
from mgcc.runs.series.units import TEMPERATURES, Quantity, check_unlabelled_prices, conversion
from mgcc.runs.series.weather import availability

_RANGES: dict[Quantity, tuple[float, float, str]] = {
    "power": (
        0.0,
        LARGEST,
        f"a demand lies between 0 and {LARGEST:g} kW; generation is a [[source]]",
    ),
    "reactive power": (-LARGEST, LARGEST, f"it lies within ±{LARGEST:g} kvar"),
    "price": (-LARGEST, LARGEST, f"a price lies within ±{LARGEST:g}"),
    "share": (0.0, 1.0, "availability is a share of p_max_kw, from 0 to 1"),
    "rate": (0.0, LARGEST, "a rate of starts cannot be negative"),
    "temperature": (-70.0, 60.0, 'outdoors it is -70 to 60 °C; for another scale, set unit = "K"'),
    "number": (-LARGEST, LARGEST, f"it lies within ±{LARGEST:g}"),
}


class SeriesResolver:
    def __init__(
        self, clock: Clock, folder: Path, profiles: Mapping[str, Series], currency: str
    ) -> None:
        self._clock, self._folder = clock, folder
        self._profiles, self._currency = profiles, currency
        self._files: dict[str, SeriesFile] = {}

    def signals(self, declared: Mapping[str, Series | SourceSpec], quantity: Quantity) -> Signals:
        """`declared` is keyed by where each series stands. A source stands for its weather."""
        columns: list[Floats] = []
        known: dict[str, int] = {}
        column, scale = [], []
        for where, series in declared.items():
            with located(where):
                if isinstance(series, SourceSpec):
                    factor, key = 1.0, _weather_key(series)
                    make = partial(self._from_weather, series)
                else:
                    factor, shape = self._shape(series)
                    key = series.profile or shape.model_dump_json(exclude={"scale"})
                    make = partial(self._values, shape, quantity)
                if key not in known:
                    known[key] = len(columns)
                    columns.append(make())
            column.append(known[key])
            scale.append(factor)
        table = np.stack(columns, axis=1) if columns else np.zeros((self._clock.steps, 0))
        signals = Signals(table, np.array(column, np.int64), np.array(scale, np.float64))
        self._check_range(signals, list(declared), quantity)
        return signals

    def _shape(self, series: Series) -> tuple[float, Series]:
        """A factor and the series that it scales, which others may share."""
        factor = series.scale
        if series.profile is not None:
            if series.profile not in self._profiles:
                hint = suggest(series.profile, self._profiles)
                raise InputError(f"there is no profile {series.profile!r}; {hint}")
            series = self._profiles[series.profile]
            if series.profile is not None:
                raise InputError("its profile refers to another profile; give that one values")
            factor *= series.scale
        if series.value is not None:
            return factor * series.value, _ONE
        return factor, series

    def _open(self, file: str, options: FileOptions) -> SeriesFile:
        key = repr([file, *(getattr(options, name) for name in FileOptions.model_fields)])
        if key not in self._files:
            self._files[key] = SeriesFile(self._folder / file, options, self._clock.zone)
        return self._files[key]

    def _from_weather(self, source: SourceSpec) -> Floats:
        weather = source.weather
        assert weather is not None
        with located(weather.file):
            file = self._open(weather.file, weather)
            column = availability(source, weather, file)
            how = (weather.fill, _is_typical(file, weather), False)
            return resample(
                fit_to_run(column, column.placed.values, self._clock, *how), self._clock, False
            )

    def _values(self, series: Series, quantity: Quantity) -> Floats:
        clock = self._clock
        step_s = whole_seconds(series.step_minutes) if series.step_minutes else None
        if series.file is not None:
            with located(series.file):
                file = self._open(series.file, series)
                column = file.read(series.column, step_s)
                unit = series.unit or column.unit
                how = (series.fill, _is_typical(file, series), series.repeat)
                samples = fit_to_run(column, column.values(unit), clock, *how)
                if quantity == "price" and unit is None and series.scale == 1:
                    check_unlabelled_prices(samples.values, self._currency)
                return self._on_clock(samples, series, unit, quantity)
        if series.values is None:
            return np.ones(clock.steps)
        samples = Samples(np.array(series.values), step_s or clock.step_seconds)
        return self._on_clock(samples, series, series.unit, quantity)

    def _on_clock(
        self, samples: Samples, series: Series, unit: str | None, quantity: Quantity
    ) -> Floats:
        factor = conversion(unit, quantity, samples.step_seconds, self._currency)
        values = resample(samples, self._clock, series.repeat)
        if quantity == "temperature" and unit:
            return values * factor + TEMPERATURES[unit.replace(" ", "").lower()][1]
        # 51.69 / 1000 is the 0.05169 that people expect to see; 51.69 * 0.001 is not.
        return values * factor if factor >= 1 else values / (1 / factor)

    def _check_range(self, signals: Signals, keys: list[str], quantity: Quantity) -> None:
        lowest, highest, rule = _RANGES[quantity]
        low, high = signals.bounds()
        for index in np.flatnonzero(~((low >= lowest) & (high <= highest))).tolist():
            values = signals.whole(index)
            first = int(np.argmin((values >= lowest) & (values <= highest)))
            when = f"{self._clock.local_time(first):%Y-%m-%d %H:%M}"
            raise InputError(f"{keys[index]}: it is {values[first]:g} at {when}, but {rule}")


def _is_typical(file: SeriesFile, options: FileOptions) -> bool:
    return options.typical_year or bool(file.timing and file.timing.source_years)


def _weather_key(source: SourceSpec) -> str:
    """The same for sources whose availability is."""
    in_kw = source.weather and source.weather.given("power_curve", "rated_kw")
    return source.model_dump_json(include={"kind", "weather", *["p_max_kw"] * bool(in_kw)})


_ONE = Series(value=1.0)
