"""A series from a file, on the clock and in the unit of a run."""

import math
from pathlib import Path

from mgcc.agents.settings import Series
from mgcc.grid.arrays import Floats
from mgcc.runs.errors import InputError
from mgcc.runs.series.clock import Clock, whole_seconds
from mgcc.runs.series.describing import amount, columns_in_words, reading_in_words
from mgcc.runs.series.fitting import fit_to_run
from mgcc.runs.series.resampling import resample
from mgcc.runs.series.series_file import SeriesFile
from mgcc.runs.series.table_reader import Column
from mgcc.runs.series.unit_names import is_money, whole_unit
from mgcc.runs.series.units import (
    Quantity,
    check_unlabelled_prices,
    conversion,
    converted,
    run_unit,
)

_POWERS = {"power": "kWh", "reactive power": "kvarh"}


class FileSeries:
    def __init__(self, series: Series, quantity: Quantity, file: SeriesFile, currency: str) -> None:
        self._series, self._quantity, self._currency = series, quantity, currency
        step_s = whole_seconds(series.step_minutes) if series.step_minutes else None
        self._reader = file.reader_of(series.column)
        self._column = file.read(series.column, step_s, series.unit)
        if series.cumulative and quantity not in (*_POWERS, "number"):
            raise InputError(f"a {quantity} is no running total; remove cumulative")

    def on_clock(
        self, clock: Clock, path: Path, scale: float, is_shape: bool
    ) -> tuple[Floats, str]:
        """The values before `scale` is applied, and a line on how they were read.

        With `is_shape`, they are a profile that each agent scales to its own size.
        """
        series, quantity, column = self._series, self._quantity, self._column
        assumed = (
            _POWERS.get(quantity, "") if series.cumulative else run_unit(quantity, self._currency)
        )
        unit = self._unit(scale)
        if unit is None and column.unit is None and not is_shape:
            self._warn_of_no_unit(assumed)
        doubt = ""
        if column.may_be_a_register and quantity in _POWERS:
            self._reader.warn([register_warning(column)])
            doubt = " (but it only rises, like a running total)"
        samples = fit_to_run(column, clock, series.fill, series.repeat)
        if quantity == "price" and series.scale == 1 and (unit is None or is_money(unit)):
            factor = conversion(unit, quantity, samples.step_seconds, self._currency)
            check_unlabelled_prices(samples.values * factor, self._currency)
        values = resample(samples, clock, series.repeat)
        used = unit or (assumed if series.cumulative else None)
        values = converted(values, used, quantity, samples.step_seconds, self._currency)
        what = columns_in_words([(column, assumed)]) + doubt
        if unit is None and column.unit is not None:
            what, total = f"{what}, converted by scale", self._total(values * scale, clock)
        else:
            total = self._total(values, clock) + ", before scale" * (scale != 1)
        total += ", before add" * (series.add != 0)
        return values, reading_in_words(path, series, self._reader, column, what, total)

    def _unit(self, scale: float) -> str | None:
        """None if `scale` already does the work of a unit that is unknown or oddly spelt."""
        column = self._column
        if column.unit is None or column.has_usual_unit or scale == 1:
            return column.unit
        try:
            factor = conversion(column.unit, self._quantity, column.placed.step_s, self._currency)
        except InputError:
            factor = scale
        if factor == 1 or not math.isclose(factor, scale, rel_tol=1e-3):
            return column.unit
        advice = f'; to say so, set unit = "{run_unit(self._quantity, self._currency)}"'
        if whole_unit(column.unit):
            advice = f'; to apply both, set unit = "{column.unit}"'
        self._reader.warn([f"scale is taken to convert {column.name!r} from {column.unit}{advice}"])
        return None

    def _warn_of_no_unit(self, assumed: str) -> None:
        name = self._column.name
        has_a_remark = self._quantity == "temperature" and name.endswith((")", "]"))
        if self._quantity in _POWERS or has_a_remark:
            other = _POWERS.get(self._quantity, "°F")
            self._reader.warn(
                [
                    f"{repr(name) if name else 'it'} names no known unit and is taken as "
                    f'{assumed}; set unit to be sure, such as unit = "{other}"'
                ]
            )

    def _total(self, values: Floats, clock: Clock) -> str:
        if self._quantity in _POWERS:
            text = f"total {amount(values.sum() * clock.hours)} {_POWERS[self._quantity]}"
        else:
            text = f"mean {amount(values.mean())} {run_unit(self._quantity, self._currency)}"
        return f"{text.strip()} over the run"


def register_warning(column: Column) -> str:
    return (
        f"{column.name!r} only rises, like a meter's running total; if it is one, set cumulative "
        "= true, and if not, set cumulative = false"
    )
