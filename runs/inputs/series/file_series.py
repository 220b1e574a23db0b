"""A series from a file, on the clock and in the unit of a run."""

import math
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import NamedTuple

from mgcc.agents.specs.settings import Series
from mgcc.grid.arrays import Floats
from mgcc.runs.errors import InputError
from mgcc.runs.inputs.series.clock import Clock, whole_seconds
from mgcc.runs.inputs.series.describing import amount, columns_in_words, reading_in_words
from mgcc.runs.inputs.series.fitting import fit_to_run
from mgcc.runs.inputs.series.registers import register_warning
from mgcc.runs.inputs.series.resampling import Samples, resample
from mgcc.runs.inputs.series.series_file import SeriesFile
from mgcc.runs.inputs.series.unit_names import is_money, temperature_letter
from mgcc.runs.inputs.series.units import (
    Quantity,
    check_unlabelled_prices,
    conversion,
    converted,
    measures,
    run_unit,
)
from mgcc.runs.inputs.series.zones import offset_s

# The unit of energy that goes with each kind of power.
_ENERGIES = {"power": "kWh", "reactive power": "kvarh"}


class OnClock(NamedTuple):
    values: Floats  # before `scale` is applied
    reading: str  # a line on how they were read
    samples: Samples  # that they were made from
    # How far the clocks at the run's start are ahead of those at the file's, if it has dates.
    ahead_s: int | None


class FileSeries:
    def __init__(self, series: Series, quantity: Quantity, file: SeriesFile, currency: str) -> None:
        self._series, self._quantity, self._currency = series, quantity, currency
        if series.cumulative and quantity not in (*_ENERGIES, "number"):
            raise InputError(f"a {quantity} is no running total; remove cumulative")
        step_s = whole_seconds(series.step_minutes) if series.step_minutes else None
        self._reader = file.reader_of(series.column)
        self._column = file.read(series.column, step_s, series.unit, partial(measures, quantity))
        if quantity == "temperature" and self._column.unit is None:
            self._column = replace(self._column, unit=temperature_letter(self._column.name))
        self._run_unit = run_unit(quantity, currency)
        self._assumed = _ENERGIES.get(quantity, "") if series.cumulative else self._run_unit

    def scale_to_apply(self, scale: float, own_scale: float) -> float:
        """`scale` is the whole factor, and `own_scale` the part that stands beside `file`.

        Where release 1.0 missed a file's unit, its user may have converted it by a scale. That
        scale must not convert it a second time.
        """
        column = self._column
        if column.unit is None or column.has_usual_unit or self._quantity == "temperature":
            return scale
        if scale == own_scale == 1:
            self._conversion()  # which refuses a unit that is not known
            return scale
        factor = self._conversion() if self._is_convertible() else None
        if factor == 1:
            return scale
        if factor is None or any(math.isclose(factor, s, rel_tol=1e-3) for s in (scale, own_scale)):
            said = f"scale is taken to convert {column.name!r} from {column.unit}"
            scale /= factor or 1
        else:
            said = f"{column.name!r} is converted from {column.unit}, and then scale is applied"
        self._reader.warn(
            [f'{said}; if scale is meant to convert it, set unit = "{self._run_unit}"']
        )
        return scale

    def _conversion(self) -> float:
        column = self._column
        return conversion(column.unit, self._quantity, column.placed.step_s, self._currency)

    def _is_convertible(self) -> bool:
        try:
            self._conversion()
        except InputError:
            return False
        return True

    def on_clock(self, clock: Clock, path: Path, scale: float, is_shape: bool) -> OnClock:
        """With `is_shape`, the values are a profile that each agent scales to its own size."""
        series, quantity, column = self._series, self._quantity, self._column
        what = columns_in_words([(column, self._assumed)])
        if column.unit is None and not is_shape:
            self._warn_of_no_unit()
        if column.may_be_a_register and quantity in _ENERGIES:
            self._reader.warn([register_warning(column.name)])
            what += " (but it only rises, like a running total)"
        ahead_s = self._clocks_ahead_s(clock)
        shift_s = (ahead_s or 0) if series.local_clock else None
        samples = fit_to_run(column, clock, series.fill, self._reader.warn, series.repeat, shift_s)
        names_no_energy = column.unit is None or is_money(column.unit)
        if quantity == "price" and series.scale == 1 and names_no_energy:
            check_unlabelled_prices(samples.values * self._conversion(), self._currency)
        values = resample(samples, clock, series.repeat, series.local_clock)
        if scale != 1 and not (column.has_usual_unit or self._is_convertible()):
            what, total = f"{what}, converted by scale", self._total(values * scale, clock)
        else:
            unit = column.unit or (self._assumed if series.cumulative else None)
            values = converted(values, unit, quantity, samples.step_seconds, self._currency)
            total = self._total(values, clock) + ", before scale" * (scale != 1)
        total += ", before add" * (series.add != 0)
        reading = reading_in_words(path, series, self._reader, column, what, total)
        return OnClock(values, reading, samples, ahead_s)

    def _clocks_ahead_s(self, clock: Clock) -> int | None:
        column, placed = self._column, self._column.placed
        if column.edge is None:
            return None
        if self._series.local_clock:
            start = datetime.fromtimestamp(placed.first_s, UTC)
            span = Clock(start, placed.step_s, len(placed.values), clock.zone)
            if column.is_typical_year or len(span.shifts) > 1:
                cause = "is a typical year" if column.is_typical_year else "spans a clock change"
                raise InputError(f"it {cause}, so it cannot keep to the clock; remove local_clock")
        start_s = round(clock.start.timestamp())
        return offset_s(clock.zone, start_s) - offset_s(clock.zone, placed.first_s)

    def _warn_of_no_unit(self) -> None:
        name = self._column.name
        has_a_remark = self._quantity == "temperature" and name.endswith((")", "]"))
        if self._quantity in _ENERGIES or has_a_remark:
            subject, other = repr(name) if name else "it", _ENERGIES.get(self._quantity, "°F")
            advice = f'set unit to be sure, such as unit = "{other}"'
            self._reader.warn(
                [f"{subject} names no known unit and is taken as {self._assumed}; {advice}"]
            )

    def _total(self, values: Floats, clock: Clock) -> str:
        if self._quantity in _ENERGIES:
            text = f"total {amount(values.sum() * clock.hours)} {_ENERGIES[self._quantity]}"
        else:
            text = f"mean {amount(values.mean())} {self._run_unit}"
        return f"{text.strip()} over the run"
