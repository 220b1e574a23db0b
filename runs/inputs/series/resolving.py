"""From declared series to arrays on the run's clock."""

import logging
from collections.abc import Callable, Hashable, Mapping
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np

from mgcc.agents.specs.settings import LARGEST, FileOptions, Series, Signals
from mgcc.agents.specs.source import SourceSpec
from mgcc.grid.arrays import Floats
from mgcc.runs.errors import InputError, located, suggest
from mgcc.runs.inputs.series.clock import Clock, whole_seconds
from mgcc.runs.inputs.series.file_series import FileSeries
from mgcc.runs.inputs.series.resampling import Samples, resample, slips
from mgcc.runs.inputs.series.series_file import SeriesFile
from mgcc.runs.inputs.series.units import Quantity, converted
from mgcc.runs.inputs.series.weather import availability

_log = logging.getLogger(__name__)
_Input = TypeVar("_Input")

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
_FOLLOW_THE_SUN = ("share", "temperature", "number")


class _Parts(NamedTuple):
    """A series is its `shape`, which others may share, times `factor`, plus `offset`."""

    shape: Series
    factor: float
    offset: float
    is_sized: bool  # whether it takes a profile to its own size


class SeriesResolver:
    """`readings` has a line for each file that was read, which says how.

    `inputs` keeps all that was read for the whole clock, so that a later run of the same scenario
    needs no file. Series are handed out for the intervals of `part`, if there is one.

    Of the series that follow people's day, `slipping` are those that a change of the clocks moves
    without the user having said so, and `on_local_clock` those that it does not move.
    """

    def __init__(
        self,
        clock: Clock,
        folder: Path,
        profiles: Mapping[str, Series],
        currency: str,
        for_stored_results: bool = False,
    ) -> None:
        """Results that were stored must open even if one of their files is refused by now."""
        self._clock, self.folder = clock, folder
        self._profiles, self._currency = profiles, currency
        self._for_stored_results = for_stored_results
        self._files: dict[str, SeriesFile] = {}
        self._picks: dict[tuple[str, str], SeriesFile] = {}
        self._file_series: dict[str, FileSeries] = {}  # of one quantity at a time
        self.readings: list[str] = []
        self.slipping: dict[str, Quantity] = {}
        self.on_local_clock: list[str] = []
        self.inputs: dict[Hashable, Any] = {}
        self.part: slice | None = None

    @property
    def whole_clock(self) -> Clock:
        return self._clock

    def once(self, key: Hashable, read: Callable[[], _Input]) -> _Input:
        """What `read` gives, unless it is among the `inputs` already. Nobody may change it."""
        if key not in self.inputs:
            self.inputs[key] = read()
        known: _Input = self.inputs[key]
        return known

    def signals(self, declared: Mapping[str, Series | SourceSpec], quantity: Quantity) -> Signals:
        """`declared` is keyed by where each series stands. A source stands for its weather."""
        whole = self.once((quantity, *declared), lambda: self._resolved(declared, quantity))
        return whole.during(self.part) if self.part else whole

    def _resolved(self, declared: Mapping[str, Series | SourceSpec], quantity: Quantity) -> Signals:
        columns: dict[str, Floats] = {}  # by a key that is the same for series of one shape
        places: dict[str, int] = {}
        column, scale = [], []
        for where, series in declared.items():
            with located(where):
                key, factor = self._add_or_forgive(series, quantity, columns, where)
            column.append(places.setdefault(key, len(places)))
            scale.append(factor)
        self._file_series.clear()
        used = [columns[key] for key in places]
        table = np.stack(used, axis=1) if used else np.zeros((self._clock.steps, 0))
        signals = Signals(table, np.array(column, np.int64), np.array(scale, np.float64))
        if not self._for_stored_results:
            self._check_range(signals, list(declared), quantity)
        return signals

    def _add_or_forgive(
        self,
        series: Series | SourceSpec,
        quantity: Quantity,
        columns: dict[str, Floats],
        where: str,
    ) -> tuple[str, float]:
        try:
            return self._add(series, quantity, columns, where)
        except InputError as error:
            if not self._for_stored_results:
                raise
            _log.warning(
                "%s: %s; the stored results are shown as they are, but their scenario has 0 for "
                "this series and must be mended before it is run again",
                *(where, error),
            )
            columns[where] = np.zeros(self._clock.steps)
            return where, 1.0

    def _add(
        self,
        series: Series | SourceSpec,
        quantity: Quantity,
        columns: dict[str, Floats],
        where: str,
    ) -> tuple[str, float]:
        """The key of the series' column, which is added if it is new, and the factor on it."""
        if isinstance(series, SourceSpec):
            if (key := _weather_key(series)) not in columns:
                columns[key] = self._from_weather(series)
            return key, 1.0
        shape, factor, offset, is_sized = self._parts(series)
        key = series.profile or shape.model_dump_json(exclude={"scale"})
        name = f"profile.{series.profile}" if series.profile else where
        if shape.file is not None:
            with located(shape.file):
                if key not in self._file_series:
                    file = self._open(shape.file, shape)
                    self._file_series[key] = FileSeries(shape, quantity, file, self._currency)
                factor = self._file_series[key].scale_to_apply(factor, shape.scale)
                if key not in columns:
                    path = self.folder / shape.file
                    read = self._file_series[key].on_clock(self._clock, path, factor, is_sized)
                    columns[key] = self._noted(read.values, read.reading)
                    self._note_clock(name, shape, quantity, read.samples, read.ahead_s)
        elif key not in columns:
            columns[key] = self._inline(name, shape, quantity)
        if not offset:
            return key, factor
        # With a sum added, it is no longer a multiple of its shape.
        columns[shifted := repr((key, factor, offset))] = columns[key] * factor + offset
        return shifted, 1.0

    def _parts(self, series: Series) -> _Parts:
        factor, offset = series.scale, series.add
        is_sized = series.profile is not None and bool(series.given("scale"))
        if series.profile is not None:
            if series.profile not in self._profiles:
                hint = suggest(series.profile, self._profiles)
                raise InputError(f"there is no profile {series.profile!r}; {hint}")
            series = self._profiles[series.profile]
            if series.profile is not None:
                raise InputError("its profile refers to another profile; give that one values")
            factor, offset = factor * series.scale, factor * series.add + offset
        if series.value is not None:
            return _Parts(_ONE, factor * series.value + offset, 0.0, is_sized)
        return _Parts(series, factor, offset, is_sized)

    def _open(self, file: str, options: FileOptions) -> SeriesFile:
        """A file is opened once, however many series pick their rows from it."""
        given = [name for name in options.given(*FileOptions.model_fields) if name != "where"]
        key = repr([file, [(name, getattr(options, name)) for name in given]])
        if key not in self._files:
            self._files[key] = SeriesFile(self.folder / file, options, self._clock.zone)
        if (pick := (key, repr(options.where))) not in self._picks:
            self._picks[pick] = self._files[key].picking(options)
        return self._picks[pick]

    def _noted(self, values: Floats, reading: str) -> Floats:
        if reading not in self.readings:
            self.readings.append(reading)
        return values

    def _from_weather(self, source: SourceSpec) -> Floats:
        assert source.weather is not None
        with located(name := source.weather.file):
            file = self._open(name, source.weather)
            return self._noted(*availability(source, file, self.folder / name, self._clock))

    def _note_clock(
        self, name: str, series: Series, quantity: Quantity, samples: Samples, ahead_s: int | None
    ) -> None:
        """`ahead_s` is None for values with no dates."""
        if quantity in _FOLLOW_THE_SUN or self._for_stored_results:
            return
        if series.local_clock or (ahead_s is not None and not series.repeat):
            self.on_local_clock.append(name)
        elif (
            series.repeat
            and not series.given("local_clock")
            and slips(samples, self._clock, ahead_s or 0)
        ):
            self.slipping[name] = quantity

    def _inline(self, name: str, series: Series, quantity: Quantity) -> Floats:
        clock = self._clock
        if series.values is None:
            return np.ones(clock.steps)
        step_s = whole_seconds(series.step_minutes) if series.step_minutes else clock.step_seconds
        samples = Samples(np.array(series.values), step_s)
        self._note_clock(name, series, quantity, samples, None)
        values = resample(samples, clock, series.repeat, series.local_clock)
        return converted(values, series.unit, quantity, step_s, self._currency)

    def _check_range(self, signals: Signals, keys: list[str], quantity: Quantity) -> None:
        lowest, highest, rule = _RANGES[quantity]
        low, high = signals.bounds()
        for index in np.flatnonzero(~((low >= lowest) & (high <= highest))).tolist():
            values = signals.whole(index)
            first = int(np.argmin((values >= lowest) & (values <= highest)))
            when = f"{self._clock.local_time(first):%Y-%m-%d %H:%M}"
            raise InputError(f"{keys[index]}: it is {values[first]:g} at {when}, but {rule}")


def _weather_key(source: SourceSpec) -> str:
    """The same for sources whose availability is."""
    in_kw = source.weather and source.weather.given("power_curve", "rated_kw")
    return source.model_dump_json(include={"kind", "weather", *["p_max_kw"] * bool(in_kw)})


_ONE = Series(value=1.0)
