"""From declared series to arrays on the run's clock."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from mgcc.agents.settings import LARGEST, Series, Signals
from mgcc.grid.arrays import Floats
from mgcc.runs.errors import InputError, located, suggest
from mgcc.runs.series.clock import Clock, whole_seconds
from mgcc.runs.series.csv_reader import read_csv_series
from mgcc.runs.series.resampling import Samples, resample
from mgcc.runs.series.units import Quantity, conversion

_RANGES: dict[Quantity, tuple[float, float, str]] = {
    "power": (
        0.0,
        LARGEST,
        f"a demand lies between 0 and {LARGEST:g} kW; generation is a [[source]]",
    ),
    "price": (-LARGEST, LARGEST, f"a price lies within ±{LARGEST:g}"),
    "share": (0.0, 1.0, "availability is a share of p_max_kw, from 0 to 1"),
}


class SeriesResolver:
    def __init__(
        self, clock: Clock, folder: Path, profiles: Mapping[str, Series], currency: str
    ) -> None:
        self._clock, self._folder = clock, folder
        self._profiles, self._currency = profiles, currency

    def signals(self, declared: Mapping[str, Series], quantity: Quantity) -> Signals:
        """`declared` is keyed by where each series stands in the scenario."""
        columns: list[Floats] = []
        known: dict[str, int] = {}
        column, scale = [], []
        for where, series in declared.items():
            with located(where):
                factor, shape = self._shape(series)
                key = series.profile or shape.model_dump_json(exclude={"scale"})
                if key not in known:
                    known[key] = len(columns)
                    columns.append(self._values(shape, quantity))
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

    def _values(self, series: Series, quantity: Quantity) -> Floats:
        clock = self._clock
        if series.file is not None:
            with located(series.file):
                path = self._folder / series.file
                samples = read_csv_series(path, series.column, series.step_minutes, clock)
                return self._on_clock(samples, series, quantity)
        if series.values is None:
            return np.ones(clock.steps)
        step = whole_seconds(series.step_minutes) if series.step_minutes else clock.step_seconds
        return self._on_clock(Samples(np.array(series.values), step), series, quantity)

    def _on_clock(self, samples: Samples, series: Series, quantity: Quantity) -> Floats:
        unit = series.unit or samples.unit
        factor = conversion(unit, quantity, samples.step_seconds, self._currency)
        values = resample(samples, self._clock, series.repeat)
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


_ONE = Series(value=1.0)
