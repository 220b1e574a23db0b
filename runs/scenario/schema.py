"""The scenario file's tables."""

from datetime import date, datetime
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from mgcc.agents.demand.specs import (
    ApplianceSpec,
    CurtailableSpec,
    DemandSpec,
    HeatPumpSpec,
    VehicleSpec,
)
from mgcc.agents.devices.specs import (
    AuxiliaryLoadSpec,
    BoilerSpec,
    HeatLoadSpec,
    LoadSpec,
    SourceSpec,
    StorageSpec,
)
from mgcc.agents.forecasts.specs import ForecastSpec
from mgcc.agents.operators.specs import (
    GridSpec,
    IslandSpec,
    MarketSpec,
    RemoteSpec,
    SecuritySpec,
    Seed,
)
from mgcc.agents.settings import Name, NonNegative, Positive, Series, Settings
from mgcc.runs.feeders.native import FeederSpec

FORMAT = 1
HOURS_A_YEAR = 8766
BIDDER_TABLES = (
    "source",
    "storage",
    "load",
    "auxiliary_load",
    "appliance",
    "curtailable",
    "vehicle",
    "heat_pump",
)
RUN_LENGTHS = ("days", "steps", "end")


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


class TimeSpec(Settings):
    start: Stamp
    zone: str = "UTC"
    days: Positive | None = None
    steps: Annotated[int, Field(ge=1)] | None = None
    end: Stamp | None = None
    step_minutes: Positive = 15.0

    @model_validator(mode="after")
    def _one_length(self) -> Self:
        if len(self.given(*RUN_LENGTHS)) != 1:
            raise ValueError("give exactly one of days, steps and end")
        return self


class HandBidSpec(Settings):
    agent: Name
    interval: Annotated[int, Field(ge=0)]
    bid: dict[str, Any]


class OutageSpec(Settings):
    of: Name = "grid"
    start: Stamp | None = None
    per_year: Positive | None = None
    duration_h: Positive

    @model_validator(mode="after")
    def _one_timing(self) -> Self:
        if (self.start is None) == (self.per_year is None):
            raise ValueError("give either start, or per_year to draw outages at random")
        if (self.per_year or 0) * max(self.duration_h, 1 / 60) >= HOURS_A_YEAR:
            raise ValueError("per_year times duration_h is a whole year or more")
        return self


class CurtailSpec(Settings):
    start: Stamp
    duration_h: Positive
    limit_kw: NonNegative


class ScenarioSpec(Settings):
    format: Annotated[int, Field(ge=1)] = FORMAT
    description: str = ""
    currency: str = "EUR"
    seed: Seed = 0
    time: TimeSpec
    feeder: FeederSpec | None = None
    grid: GridSpec | None = None
    market: MarketSpec = MarketSpec()
    security: SecuritySpec = SecuritySpec()
    island: IslandSpec = IslandSpec()
    outage: list[OutageSpec] = Field(default=[])
    forecast: ForecastSpec = ForecastSpec()
    demand: DemandSpec = DemandSpec()
    curtail: list[CurtailSpec] = Field(default=[])
    remote: RemoteSpec = RemoteSpec()
    profile: dict[str, Series] = Field(default={})
    source: list[SourceSpec] = Field(default=[])
    storage: list[StorageSpec] = Field(default=[])
    load: list[LoadSpec] = Field(default=[])
    auxiliary_load: list[AuxiliaryLoadSpec] = Field(default=[])
    appliance: list[ApplianceSpec] = Field(default=[])
    curtailable: list[CurtailableSpec] = Field(default=[])
    vehicle: list[VehicleSpec] = Field(default=[])
    heat_pump: list[HeatPumpSpec] = Field(default=[])
    boiler: list[BoilerSpec] = Field(default=[])
    heat_load: list[HeatLoadSpec] = Field(default=[])
    hand_bid: list[HandBidSpec] = Field(default=[])
    presets: dict[str, dict[str, Any]] = Field(default={})

    @model_validator(mode="after")
    def _distinct_names(self) -> Self:
        taken = {"grid": "the grid connection", "operator": "the market operator"}
        for table in (*BIDDER_TABLES, "boiler", "heat_load"):
            for device in getattr(self, table):
                if device.name in taken:
                    raise ValueError(
                        f"{table} {device.name!r}: duplicate name, already that of "
                        f"{taken[device.name]}; rename it"
                    )
                taken[device.name] = f"a [[{table}]]"
        return self
