"""Flexible demand as a scenario describes it. A table stands for `count` devices that are alike."""

import re
from datetime import time
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from mgcc.agents.specs.base import BidderSpec
from mgcc.agents.specs.capital import Size
from mgcc.agents.specs.load import ConsumerSpec, LoadSpec
from mgcc.agents.specs.sessions import RandomStays, SessionsSpec
from mgcc.agents.specs.settings import NonNegative, Positive, PositiveShare, Series, Settings, Share

LOOK_AHEAD_H = 24
# Assumed cycles, in kW by quarter-hour.
PATTERNS_KW = {
    "washing-machine": [0.2, 2.0, 0.9, 0.2, 0.2, 0.5],
    "dryer": [2.2, 2.2, 2.2, 2.2, 1.0, 0.2],
    "dishwasher": [0.3, 1.9, 0.2, 0.2, 1.9, 0.3],
    "water-heater": [3.0, 3.0, 3.0, 3.0],
}
_PATTERN_MINUTES = 15.0


def _clock_time(value: Any) -> str:
    text = f"{value:%H:%M}" if isinstance(value, time) and not value.second else value
    if not (isinstance(text, str) and re.fullmatch(r"([01]?\d|2[0-3]):[0-5]\d|24:00", text)):
        raise ValueError(f'should be a time of day like "18:30", not {value!r}')
    return text


def _switched(value: Any) -> Any:
    return ({} if value else None) if isinstance(value, bool) else value


def minutes_of(clock_time: str) -> int:
    hours, minutes = clock_time.split(":")
    return 60 * int(hours) + int(minutes)


def span_minutes(first: str, last: str) -> int:
    """Over midnight if need be, and a whole day if both are the same time."""
    return (minutes_of(last) - minutes_of(first) - 1) % 1440 + 1


ClockTime = Annotated[str, BeforeValidator(_clock_time)]
_Count = Annotated[int, Field(ge=0, le=1_000_000)]
_Celsius = Annotated[float, Field(ge=-60, le=100)]


class DemandSpec(Settings):
    """See [flexible demand](demand.md)."""

    flexible: bool = True
    """With false, nothing is shifted, curtailed or scheduled."""
    objective: Literal["flat", "renewables", "price"] = "flat"
    """What appliances are shifted toward: a flat load, the output of PV and wind, or low prices."""
    objective_kw: Series | None = None
    """A curve of your own for the load to follow, in place of `objective`."""
    replan_h: Annotated[float, Field(gt=0, le=LOOK_AHEAD_H)] = 6.0
    """After how many hours the shifting of appliances is planned again."""
    crowding_per_kw: NonNegative = 0.0
    """Keeps vehicles and heat pumps from all choosing the same hour. Each kW by which the expected
    load is above its mean adds this much to the price that they plan with.
    """

    @model_validator(mode="after")
    def _one_objective(self) -> Self:
        if self.objective_kw is not None and self.objective != "flat":
            raise ValueError("give either objective or objective_kw, not both")
        return self


class GroupLoad(LoadSpec):
    """How the market sees a group of devices that it does not schedule by their bids."""

    kind: str


class CycleSpec(ConsumerSpec):
    """Devices that run a fixed pattern of power on request. Either `starts_per_h` or
    `diversified_kw` says how often.
    """

    count: _Count = 1
    """The number of such devices. The other keys describe one of them."""
    pattern_kw: Annotated[list[NonNegative], Field(min_length=1)] | None = None
    """The power of one device through its cycle."""
    pattern_minutes: Positive = _PATTERN_MINUTES
    """How long each value of `pattern_kw` lasts."""
    starts_per_h: Series | None = None
    """How many requests to start are expected per hour."""
    diversified_kw: Series | None = None
    """The load of one device, averaged over many. The expected starts are worked out from it."""
    random: bool = True
    """Whether requests are drawn at random. With false, they are the expected numbers, rounded."""

    @property
    def pattern(self) -> list[float]:
        return self.pattern_kw or []

    @property
    def size(self) -> Size:
        return Size(count=self.count)

    @property
    def cycle_minutes(self) -> float:
        return len(self.pattern) * self.pattern_minutes

    def _check_cycle(self) -> None:
        if (self.starts_per_h is None) == (self.diversified_kw is None):
            raise ValueError("give either starts_per_h or diversified_kw")
        if not any(self.pattern):
            raise ValueError("needs pattern_kw, the power of one device through its cycle")
        if self.cycle_minutes > 60 * LOOK_AHEAD_H:
            raise ValueError(f"its cycle is longer than {LOOK_AHEAD_H} hours")


class ApplianceSpec(CycleSpec):
    """A group of appliances. Their contract, `max_delay_h` or `window`, says how far a start may be
    moved.
    """

    kind: Literal["generic", "washing-machine", "dryer", "dishwasher", "water-heater"] = "generic"
    """Every kind but `generic` has an assumed `pattern_kw`. In this order, a cycle takes 1, 2.5,
    1.2 or 3 kWh.
    """
    max_delay_h: Annotated[float, Field(ge=0, le=LOOK_AHEAD_H)] | None = None
    """The longest that a request may wait."""
    window: Annotated[list[ClockTime], Field(min_length=2, max_length=2)] | None = None
    """The hours within which a cycle may be placed, on the local clock, such as `["22:00",
    "06:00"]`.
    """

    @property
    def pattern(self) -> list[float]:
        return self.pattern_kw or PATTERNS_KW.get(self.kind, [])

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self._check_cycle()
        if self.pattern_kw is None and self.pattern_minutes != _PATTERN_MINUTES:
            raise ValueError("pattern_minutes needs a pattern_kw of your own")
        if self.window and self.max_delay_h is not None:
            raise ValueError("a contract has either max_delay_h or window, not both")
        if self.window and span_minutes(*self.window) < self.cycle_minutes:
            raise ValueError(f"its cycle of {self.cycle_minutes:g} minutes does not fit its window")
        return self


class CurtailableSpec(CycleSpec):
    """Devices whose power may be reduced for a time. Give either a cycle (type 1) or a continuous
    load `p_kw` (type 2).
    """

    p_kw: Series | None = None
    """The load of one device."""
    depth: PositiveShare
    """The share of its power that may be taken off."""
    max_h: Annotated[float, Field(gt=0, le=24)]
    """For how many hours at a stretch it may be curtailed."""
    price: NonNegative = 1.0
    """What it is paid for each kWh curtailed. The default [follows the
    prices](results.md#other-currencies).
    """
    payback: Annotated[float, Field(ge=0, le=2)] = 0.0
    """The share of the curtailed energy that it takes afterwards, to catch up."""
    payback_h: Annotated[float, Field(gt=0, le=24)] = 1.0
    """Over how many hours it takes that energy."""

    @model_validator(mode="after")
    def _one_type(self) -> Self:
        cyclic = self.pattern_kw or self.starts_per_h or self.diversified_kw
        if self.p_kw is None and cyclic:
            self._check_cycle()
        elif (
            self.p_kw is None
            or cyclic
            or not self.random
            or self.pattern_minutes != _PATTERN_MINUTES
        ):
            raise ValueError("give either p_kw, or a cycle with pattern_kw and its starts")
        return self


class VehicleSpec(BidderSpec):
    """Give either `arrival`, `departure` and `energy_kwh`, or `sessions`."""

    count: _Count = 1
    """The number of such vehicles. The other keys describe one of them."""
    arrival: ClockTime | None = None
    """When it arrives each day, on the local clock, as in `"18:30"`."""
    departure: ClockTime | None = None
    """When it leaves each day."""
    energy_kwh: NonNegative | None = None
    """The energy that its battery needs in each stay."""
    random: Annotated[RandomStays | None, BeforeValidator(_switched)] = None
    """With `true` or a table, each day's arrival, departure and energy are drawn at random around
    the values given.
    """
    sessions: SessionsSpec | None = None
    """A list of stays, or a file of them."""
    charge_kw: Positive
    """The most that it can take from the feeder."""
    discharge_kw: NonNegative = 0.0
    """The most that it can give to the feeder."""
    capacity_kwh: Positive = 60.0
    """The energy in its battery when it is full, as it should be when it leaves."""
    soc_min: Share = 0.2
    """It does not discharge below this state of charge."""
    charge_efficiency: Annotated[float, Field(ge=0.01, le=1)] = 0.9
    """The share of the energy taken from the feeder that is stored."""
    discharge_efficiency: Annotated[float, Field(ge=0.01, le=1)] = 0.9
    """The share of the energy taken from the battery that reaches the feeder."""
    wear_cost: NonNegative = 0.0
    """The cost of wear for each kWh that it discharges."""

    @property
    def size(self) -> Size:
        return Size(max(self.charge_kw, self.discharge_kw), self.capacity_kwh, self.count)

    @property
    def usual_stay(self) -> tuple[str, str, float]:
        """The arrival, departure and energy of a vehicle that has no `sessions`."""
        return self.arrival or "", self.departure or "", self.energy_kwh or 0.0

    @model_validator(mode="after")
    def _has_its_stays(self) -> Self:
        daily = ("arrival", "departure", "energy_kwh")
        given = [key for key in (*daily, "random") if getattr(self, key) is not None]
        if self.sessions and given:
            raise ValueError(f"{given[0]} has no effect together with sessions; remove it")
        if not self.sessions and (missing := [key for key in daily if key not in given]):
            raise ValueError(f"{missing[0]} is required but missing, unless it has sessions")
        if self.energy_kwh is not None and self.energy_kwh > self.capacity_kwh:
            raise ValueError(
                f"energy_kwh ({self.energy_kwh:g}) is above capacity_kwh ({self.capacity_kwh:g})"
            )
        return self


class HeatPumpSpec(BidderSpec):
    count: _Count = 1
    """The number of such buildings. The other keys describe one of them."""
    p_max_kw: NonNegative
    """The most electric power that the heat pump takes."""
    outdoor_c: Series
    """The outdoor temperature in °C. The series may have the `unit` `"K"` or `"°F"` instead."""
    loss_kw_per_k: Positive
    """The heat that the building loses for each kelvin by which it is warmer than outdoors."""
    mass_kwh_per_k: Positive
    """The heat that it takes to warm the building by one kelvin."""
    gains_kw: NonNegative = 0.0
    """Heat from people and devices."""
    min_c: _Celsius = 20.0
    """The lowest indoor temperature of the comfort band."""
    max_c: _Celsius = 22.0
    """The highest indoor temperature of the comfort band."""
    setpoint_c: _Celsius | None = None
    """The temperature that a thermostat would hold; by default the middle of the band."""
    cop: Annotated[
        list[Annotated[list[float], Field(min_length=2, max_length=2)]],
        Field(min_length=1),
        BeforeValidator(lambda cop: [[0, cop]] if isinstance(cop, int | float) else cop),
    ] = Field(default=[[-15.0, 2.0], [-7.0, 2.5], [2.0, 3.2], [7.0, 4.0], [15.0, 5.0]])
    """The coefficient of performance: a number, or points `[°C outdoors, COP]` of a curve that is
    level beyond its ends. The default is assumed, for an air-source unit.
    """

    @property
    def size(self) -> Size:
        return Size(kw=self.p_max_kw, count=self.count)

    @property
    def aim_c(self) -> float:
        return (self.min_c + self.max_c) / 2 if self.setpoint_c is None else self.setpoint_c

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not self.min_c < self.max_c:
            raise ValueError(f"min_c ({self.min_c:g}) is not below max_c ({self.max_c:g})")
        if not self.min_c <= self.aim_c <= self.max_c:
            raise ValueError(f"setpoint_c ({self.aim_c:g}) is outside min_c to max_c")
        outdoor_c, cop = zip(*self.cop, strict=True)
        if sorted(set(outdoor_c)) != list(outdoor_c) or not 0.1 <= min(cop) <= max(cop) <= 20:
            raise ValueError("cop takes points [°C outdoors, 0.1 to 20] in rising temperature")
        return self
