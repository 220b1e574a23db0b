"""A PV or wind source's `weather` table."""

from typing import Annotated, Literal

from pydantic import Field

from mgcc.agents.settings import FileOptions, NonNegative, Number, Positive, Share

_OWN_KEYS = {
    "pv": (
        "latitude",
        "longitude",
        "tilt",
        "azimuth",
        "temperature_coefficient",
        "noct",
        "losses",
        "panel",
    ),
    "wind": ("cut_in", "rated", "cut_out", "power_curve", "rated_kw", "hub_m", "measured_m"),
}


class Weather(FileOptions):
    file: str
    columns: dict[str, str] = Field(default={})

    latitude: Annotated[float, Field(ge=-90, le=90)] | None = None
    longitude: Annotated[float, Field(ge=-180, le=180)] | None = None
    tilt: Annotated[float, Field(ge=0, le=90)] = 30.0
    azimuth: Annotated[float, Field(ge=0, le=360)] | None = None
    temperature_coefficient: Annotated[float, Field(ge=-0.02, le=0)] = -0.0047
    noct: Annotated[float, Field(ge=20, le=80)] = 47.0
    losses: Share = 0.14
    panel: Literal["linear", "single-diode"] = "linear"

    cut_in: NonNegative = 3.5
    rated: Positive = 12.0
    cut_out: Positive = 25.0
    power_curve: Annotated[list[Number], Field(min_length=3, max_length=3)] | None = None
    rated_kw: NonNegative | None = None
    hub_m: Positive | None = None
    measured_m: Positive = 10.0

    def check_for(self, kind: str) -> None:
        if kind not in _OWN_KEYS:
            raise ValueError('weather is for a source of kind "pv" or "wind"')
        for other, keys in _OWN_KEYS.items():
            if other != kind and (given := self.given(*keys)):
                raise ValueError(f"weather.{given[0]} is for {other}, not for {kind}")
        if self.panel == "single-diode" and self.given("temperature_coefficient"):
            raise ValueError("a single-diode panel has a temperature_coefficient of its own")
        if not self.cut_in < self.rated <= self.cut_out:
            raise ValueError("weather needs cut_in below rated, and rated not above cut_out")
