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
    """See [weather](series.md#weather) for the models. The keys from `latitude` to `panel` are for
    PV, and those after them for wind.
    """

    file: str
    """A PVGIS, EPW, TMY2 or TMY3 file, or any table of series."""
    columns: dict[str, str] = Field(default={})
    """The file's own names for any of `ghi`, `dni`, `dhi`, `poa`, `temp_air` and `wind_speed`."""
    units: dict[str, str] = Field(default={})
    """The units of any of those columns, such as `{ temp_air = "K" }`; by default those of the
    file.
    """

    latitude: Annotated[float, Field(ge=-90, le=90)] | None = None
    """The site's latitude in degrees; by default that in the file."""
    longitude: Annotated[float, Field(ge=-180, le=180)] | None = None
    """The site's longitude in degrees; by default that in the file."""
    tilt: Annotated[float, Field(ge=0, le=90)] = 30.0
    """The angle of the panels from the horizontal, in degrees."""
    azimuth: Annotated[float, Field(ge=0, le=360)] | None = None
    """The compass direction that the panels face, where 180 is south. By default they face the
    equator.
    """
    temperature_coefficient: Annotated[float, Field(ge=-0.02, le=0)] = -0.0047
    """The share by which the output changes for each kelvin of cell temperature."""
    noct: Annotated[float, Field(ge=20, le=80)] = 47.0
    """The nominal operating cell temperature, in °C."""
    losses: Share = 0.14
    """The share of the output that is lost between the panels and the feeder."""
    panel: Literal["linear", "single-diode"] = "linear"
    """The model of a panel. `"single-diode"` is the 80 W panel of Mohamed (2008) as pvlib fits it,
    scaled to size.
    """

    cut_in: NonNegative = 3.5
    """The wind speed in m/s below which the turbine gives nothing."""
    rated: Positive = 12.0
    """The wind speed in m/s from which it gives `rated_kw`."""
    cut_out: Positive = 25.0
    """The wind speed in m/s at which it shuts down."""
    power_curve: Annotated[list[Number], Field(min_length=3, max_length=3)] | None = None
    """`[a, b, c]`, for an output of `a·V² + b·V + c` kW at wind speed V. By default the output
    rises with the square of the speed to `rated_kw`.
    """
    rated_kw: NonNegative | None = None
    """The output from the `rated` speed up; by default `p_max_kw`."""
    hub_m: Positive | None = None
    """The height of the hub; by default `measured_m`. Wind speed grows with the seventh root of
    height.
    """
    measured_m: Positive = 10.0
    """The height at which the file's wind speed was measured."""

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
