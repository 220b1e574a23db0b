"""A PV or wind source's `weather` table."""

from typing import Annotated, Literal

from pydantic import Field

from mgcc.agents.specs.settings import FileOptions, NonNegative, Number, Positive, Share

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
    """See [weather](series.md#weather) for the models. Keys up to `panel` are for PV."""

    file: str
    """PVGIS, EPW, TMY2, TMY3 or any table of series."""
    columns: dict[str, str] = Field(default={})
    """Names for any of `ghi`, `dni`, `dhi`, `poa`, `temp_air` and `wind_speed`."""
    units: dict[str, str] = Field(default={})
    """Units for any of the same, such as `{ temp_air = "K" }`; by default those of the file."""

    latitude: Annotated[float, Field(ge=-90, le=90)] | None = None
    """By default from the file."""
    longitude: Annotated[float, Field(ge=-180, le=180)] | None = None
    """By default from the file."""
    tilt: Annotated[float, Field(ge=0, le=90)] = 30.0
    """In degrees."""
    azimuth: Annotated[float, Field(ge=0, le=360)] | None = None
    """180 is south; by default it faces the equator."""
    temperature_coefficient: Annotated[float, Field(ge=-0.02, le=0)] = -0.0047
    """Per K."""
    noct: Annotated[float, Field(ge=20, le=80)] = 47.0
    """The nominal operating cell temperature, in °C."""
    losses: Share = 0.14
    """Between panel and feeder."""
    panel: Literal["linear", "single-diode"] = "linear"
    """The single diode is the 80 W panel of Mohamed (2008) as pvlib fits it, scaled to size."""

    cut_in: NonNegative = 3.5
    """In m/s."""
    rated: Positive = 12.0
    """In m/s."""
    cut_out: Positive = 25.0
    """In m/s."""
    power_curve: Annotated[list[Number], Field(min_length=3, max_length=3)] | None = None
    """`[a, b, c]` in kW; by default it rises with the square of the speed to `rated_kw`."""
    rated_kw: NonNegative | None = None
    """By default `p_max_kw`."""
    hub_m: Positive | None = None
    """By default `measured_m`. Speed grows with the seventh root of height."""
    measured_m: Positive = 10.0
    """The height of the file's wind speed."""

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
