"""The building blocks of every table in a scenario file."""

import math
from datetime import date, datetime
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    SerializerFunctionWrapHandler,
    model_serializer,
    model_validator,
)

from mgcc.grid.arrays import Flags, Floats, Indices

LARGEST = 1e9
_ALL = slice(None)
_SERIES_FILES = (".csv", ".tsv", ".txt", ".xlsx", ".xls", ".parquet", ".json")

Number = Annotated[float, Field(ge=-LARGEST, le=LARGEST)]
Seed = Annotated[int, Field(ge=0, lt=2**63)]
NonNegative = Annotated[float, Field(ge=0, le=LARGEST)]
Positive = Annotated[float, Field(gt=0, le=LARGEST)]
Share = Annotated[float, Field(ge=0, le=1)]
PositiveShare = Annotated[float, Field(gt=0, le=1)]
# People number their buses without quotes.
Name = Annotated[
    str,
    BeforeValidator(lambda value: str(value) if type(value) is int else value),
    Field(min_length=1),
]


def _as_cell(value: Any) -> Any:
    if isinstance(value, bool):
        return str(value).lower()
    return str(value) if isinstance(value, int | float | date) else value


def _listed(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


# What a cell of a file holds. People write its numbers and dates without quotes.
Cell = Annotated[str, BeforeValidator(_as_cell)]


def _as_datetime(value: Any) -> Any:
    if isinstance(value, date) and not isinstance(value, datetime):
        return datetime(value.year, value.month, value.day)
    if isinstance(value, str):
        try:
            return datetime.fromisoformat(value.strip())
        except ValueError:
            raise ValueError(f'{value!r} is not a time like "2025-06-02 00:00"') from None
    return value


Stamp = Annotated[datetime, BeforeValidator(_as_datetime)]


def whole_intervals(time_h: float, hours: float) -> int:
    """Rounded up, and at least one."""
    return max(math.ceil(time_h / hours - 1e-9), 1)


class Settings(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, strict=True, allow_inf_nan=False, defer_build=True
    )

    def given(self, *keys: str) -> list[str]:
        """Those of `keys` that were written out."""
        return [key for key in keys if key in self.model_fields_set]


class FileOptions(Settings):
    """These keys say how to read [a file of series](series.md#series), where the file itself does
    not.
    """

    sheet: str | None = None
    """The sheet of a workbook to read."""
    table: Annotated[int, Field(ge=1)] | None = None
    """Which table to read if there are several under one another, counted from 1."""
    where: dict[str, Annotated[list[Cell], BeforeValidator(_listed), Field(min_length=1)]] = Field(
        default={}
    )
    """Picks rows by what a column holds, as in `{ Name = "EAST" }`. A list allows several
    values.
    """
    encoding: str | None = None
    """The encoding of a text file, such as `cp1250`. By default it is detected."""
    delimiter: str | None = None
    """What separates the cells of a text file, such as `";"` or `"tab"`. By default it is
    detected.
    """
    zone: str | None = None
    """The time zone of the stamps if the file names none, such as `Europe/Berlin` or `UTC+10`."""
    force_zone: str | None = None
    """The time zone of the stamps, whatever the file or the stamps themselves say."""
    stamps: Literal["start", "middle", "end"] | None = None
    """Which moment of its interval a time stamp marks."""
    day_first: bool | None = None
    """Whether the day comes before the month, for dates that can be read either way."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark."""
    missing: Annotated[list[Cell], BeforeValidator(_listed)] = Field(default=[])
    """The numbers or texts that stand for no value, such as `-999`."""
    cumulative: bool = False
    """Whether the values are a meter's running total, whose differences are to be taken."""
    fill: Literal["linear", "previous", "zero"] | None = None
    """How to fill intervals that have no value. By default they are an error."""
    typical_year: bool = False
    """Whether the file's year stands for the simulated year, whichever that is."""

    @model_serializer(mode="wrap")
    def _shorten(self, handler: SerializerFunctionWrapHandler) -> Any:
        if self.model_fields_set == {"value"}:
            return getattr(self, "value")  # noqa: B009
        return {key: item for key, item in handler(self).items() if key in self.model_fields_set}


class Series(FileOptions):
    """A number, a list of values, or a table; see [series](scenarios.md#series)."""

    value: Number | None = None
    """One number for the whole run."""
    values: Annotated[list[Number], Field(min_length=1)] | None = None
    """A list of values, the first of which is at the start of the run."""
    file: str | None = None
    """A CSV, Excel, Parquet, JSON or NEM12 file."""
    profile: str | None = None
    """The name of a `[profile.NAME]`."""
    column: str | None = None
    """The column of the file to read."""
    unit: str | None = None
    """The unit of the values, such as `"EUR/MWh"`, `"W"`, `"kWh"` (per value) or `"%"`; by default
    that in the file's header.
    """
    step_minutes: Positive | None = None
    """How long each value lasts; by default the run's step, or what the time stamps say."""
    repeat: bool = False
    """Whether to start again when the values run out. Otherwise a short series is an error."""
    local_clock: bool = False
    """Whether a series that repeats keeps its times of day when the clocks change. Otherwise it
    counts elapsed time.
    """
    scale: Number = 1.0
    """A factor by which every value is multiplied."""
    add: Number = 0.0
    """Added after `scale` and the conversion of units, such as a fee on top of a price."""

    @model_validator(mode="before")
    @classmethod
    def _expand(cls, data: Any) -> Any:
        if isinstance(data, list):
            return {"values": data}
        if isinstance(data, str) and data.lower().endswith(_SERIES_FILES):
            raise ValueError(f'for a file, write {{ file = "{data}" }}')
        return data if isinstance(data, dict | Series) else {"value": data}

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        sources = self.given("value", "values", "file", "profile")
        if len(sources) != 1:
            raise ValueError("a series needs exactly one of values, file and profile")
        inline = ("step_minutes", "repeat", "local_clock", "unit")
        for_files = (*inline, "column", *FileOptions.model_fields)
        allowed = {"values": inline, "file": for_files}.get(sources[0], ())
        for key in self.given(*for_files):
            if key not in allowed:
                raise ValueError(f"{key} has no effect together with {sources[0]}; remove it")
        if self.local_clock and not self.repeat:
            raise ValueError("local_clock is for a series that repeats; set repeat = true")
        return self

    def scaled(self, factor: float) -> dict[str, Any]:
        """This series times a factor, as a table."""
        table = {key: getattr(self, key) for key in self.given(*type(self).model_fields)}
        added = {"add": self.add * factor} if self.add else {}
        return table | {"scale": self.scale * factor} | added


class Signals(NamedTuple):
    """Several series on the run's clock. Those that share a shape share a column."""

    table: Floats  # by interval and column
    column: Indices
    scale: Floats

    def at(self, interval: int) -> Floats:
        values: Floats = self.table[interval][self.column] * self.scale
        return values

    def whole(self, index: int) -> Floats:
        values: Floats = self.table[:, self.column[index]] * self.scale[index]
        return values

    def during(self, span: slice) -> "Signals":
        return Signals(self.table[span], self.column, self.scale)

    def by_series(self) -> Floats:
        """A row for each."""
        values: Floats = (self.table[:, self.column] * self.scale).T
        return values

    def total(self, weights: Floats | Flags | float = 1.0, rows: Indices | slice = _ALL) -> Floats:
        """The weighted sum of all series in some intervals."""
        by_column = np.bincount(self.column, weights * self.scale, self.table.shape[1])
        values: Floats = self.table[rows] @ by_column
        return values

    def bounds(self) -> tuple[Floats, Floats]:
        """The lowest and the highest value of each series."""
        ends = [end[self.column] * self.scale for end in (self.table.min(0), self.table.max(0))]
        return ends[0].clip(max=ends[1]), ends[1].clip(min=ends[0])
