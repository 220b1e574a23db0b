"""A vehicle's charging sessions as a scenario describes them: listed, in a file, or drawn."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from mgcc.agents.specs.settings import FileOptions, NonNegative, Positive, Settings, Share, Stamp

_FOR_SERIES_ONLY = ("table", "stamps", "cumulative", "fill", "typical_year")
_Spread = Annotated[float, Field(ge=0, le=4)]


def _by_weekday(value: Any) -> Any:
    if isinstance(value, list) and len(value) != 7:
        raise ValueError("should be one number, or seven from Monday to Sunday")
    return value if isinstance(value, list) else [value] * 7


class RandomStays(Settings):
    """How a vehicle's days differ. The defaults are assumed, for a car at home."""

    arrival_sd_h: _Spread = 1.5
    """The standard deviation of its time of arrival."""
    departure_sd_h: _Spread = 0.75
    """The standard deviation of its time of departure."""
    energy_sd_share: Share = 0.4
    """The standard deviation of its energy, as a share of `energy_kwh`."""
    chance: Annotated[list[Share], BeforeValidator(_by_weekday)] = Field(default=[1.0] * 7)
    """The probability that it arrives on a day: one number, or seven from Monday to Sunday."""


class SessionSpec(Settings):
    arrival: Stamp
    """When the vehicle arrives, on the local clock or with an offset from UTC."""
    departure: Stamp
    """When it leaves."""
    energy_kwh: NonNegative
    """The energy that its battery needs."""
    charge_kw: Positive | None = None
    """The most power that it takes, if that is less than the charger can give."""


class SessionsSpec(FileOptions):
    """A list of sessions, or a table that names [a file of them](demand.md#sessions).

    `table`, `stamps`, `cumulative`, `fill` and `typical_year` are for series only.
    """

    listed: Annotated[list[SessionSpec], Field(min_length=1)] | None = None
    """The sessions themselves. `sessions = [...]` is short for this."""
    file: str | None = None
    """A CSV, Excel, Parquet or JSON file with a session in each row."""
    arrival_column: str | None = None
    """The column of arrivals, if its name is not a usual one."""
    departure_column: str | None = None
    """The column of departures, if its name is not a usual one."""
    energy_column: str | None = None
    """The column of energies, if its name is not a usual one."""
    unit: str | None = None
    """The unit of the energies; by default that in the header, or else kWh."""
    energy_at: Literal["charger", "battery"] = "charger"
    """Where the file's energy is counted. At the charger, it includes the losses of charging."""
    skip_faulty: bool = False
    """Whether to leave out, with a warning, sessions that are incomplete, impossible or overlap
    another.
    """
    shift_days: Annotated[int, Field(ge=-40_000, le=40_000)] = 0
    """Moves the sessions by this many days. A multiple of 7 keeps their weekdays."""
    site_zone: str | None = None
    """The time zone where the sessions took place. They then keep their time of day on the run's
    clock.
    """

    @model_validator(mode="before")
    @classmethod
    def _expand(cls, data: Any) -> Any:
        if isinstance(data, str):
            raise ValueError(f'for a file, write {{ file = "{data}" }}')
        return {"listed": data} if isinstance(data, list) else data

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.listed is None) == (self.file is None):
            raise ValueError("give either a list of sessions or a file")
        for key in self.given(*_FOR_SERIES_ONLY):
            raise ValueError(f"{key} is for series, and has no effect on sessions; remove it")
        for key in self.given(*type(self).model_fields) if self.listed else ():
            if key not in ("listed", "file", "shift_days", "site_zone"):
                raise ValueError(f"{key} has no effect on a list of sessions; remove it")
        return self
