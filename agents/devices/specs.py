"""Each kind of device as a scenario describes it."""

import math
from itertools import pairwise
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import BeforeValidator, Field, JsonValue, model_validator

from mgcc.agents.devices.cost_specs import (
    Cost,
    EmissionCurves,
    Emissions,
    Fuel,
    Points,
    ReactiveCost,
    emitted_kg_per_h,
    looked_up,
)
from mgcc.agents.devices.weather import Weather
from mgcc.agents.settings import (
    LARGEST,
    Name,
    NonNegative,
    Number,
    Positive,
    PositiveShare,
    Series,
    Settings,
    Share,
)
from mgcc.grid.dynamics.models import MODELS
from mgcc.market.bids import Offer, ReactiveOffer
from mgcc.market.book import BLOCKS_PER_LOAD

_PHASES = {"a": 0, "b": 1, "c": 2, "l1": 0, "l2": 1, "l3": 2}
RATED_POWER_FACTOR = 0.9  # gives the kVA rating where none is stated
_STEEPEST = 10  # exponent of an emission curve


class Technology(NamedTuple):
    renewable: bool
    inertia_s: float
    lag_s: float


# The lags of microturbine, fuel cell and diesel are from the OCCAM paper; the rest is assumed.
TECHNOLOGIES = {
    "generic": Technology(renewable=False, inertia_s=1.5, lag_s=3.0),
    "microturbine": Technology(renewable=False, inertia_s=2.0, lag_s=7.0),
    "fuel-cell": Technology(renewable=False, inertia_s=0.0, lag_s=7.0),
    "diesel": Technology(renewable=False, inertia_s=1.5, lag_s=3.0),
    "chp": Technology(renewable=False, inertia_s=1.5, lag_s=7.0),
    "pv": Technology(renewable=True, inertia_s=0.0, lag_s=0.2),
    "wind": Technology(renewable=True, inertia_s=0.0, lag_s=0.5),
}


def _phase_shares(value: Any) -> tuple[float, ...]:
    if isinstance(value, str) and value.lower() in _PHASES:
        return tuple(float(phase == _PHASES[value.lower()]) for phase in range(3))
    shares = isinstance(value, list | tuple) and all(isinstance(v, int | float) for v in value)
    if not (shares and len(value) == 3 and math.isclose(sum(value), 1)):
        raise ValueError('should be "a", "b" or "c", or three shares that add up to 1')
    return tuple(map(float, value))


class DeviceSpec(Settings):
    name: Name


class BidderSpec(DeviceSpec):
    bus: Name | None = None
    phase: Annotated[tuple[Share, Share, Share], BeforeValidator(_phase_shares)] | None = None
    policy: str = "truthful"
    policy_params: dict[str, JsonValue] = Field(default={})


class UnitSpec(BidderSpec):
    """What sources and storage share: a converter or machine that can give reactive power."""

    rating_kva: NonNegative | None = None
    q_max_kvar: NonNegative | None = None
    q_min_kvar: Annotated[float, Field(ge=-LARGEST, le=0)] | None = None
    reactive_cost: ReactiveCost = ReactiveCost()

    @property
    def largest_kw(self) -> float:
        raise NotImplementedError

    @property
    def kva(self) -> float:
        return self.largest_kw / RATED_POWER_FACTOR if self.rating_kva is None else self.rating_kva

    @property
    def reactive_offer(self) -> ReactiveOffer:
        q_max_kvar = self.kva if self.q_max_kvar is None else min(self.q_max_kvar, self.kva)
        return ReactiveOffer(q_max_kvar, self.reactive_cost.a, self.reactive_cost.b)

    @property
    def reactive_limits(self) -> tuple[float, ...]:
        """The fields of `CAPABILITY`."""
        q_max_kvar = self.reactive_offer.q_max_kvar
        q_min_kvar = -q_max_kvar if self.q_min_kvar is None else self.q_min_kvar
        sides = [(math.inf, 0.0)] * 2
        for index, (one, other) in enumerate(pairwise(getattr(self, "capability", []))):
            fall = (one[1] - other[1]) / (other[0] - one[0])
            sides[index] = (one[1] + fall * one[0], fall)
        return (self.kva, q_min_kvar, q_max_kvar, *sides[0], *sides[1])

    @model_validator(mode="after")
    def _rating_covers_output(self) -> Self:
        if self.kva < self.largest_kw:
            raise ValueError(f"rating_kva ({self.kva:g}) is below its {self.largest_kw:g} kW")
        if (self.q_min_kvar or 0) < -self.reactive_offer.q_max_kvar:
            raise ValueError("q_min_kvar may not be further from 0 than q_max_kvar or rating_kva")
        return self


class SourceSpec(UnitSpec):
    kind: Literal["generic", "microturbine", "fuel-cell", "diesel", "chp", "pv", "wind"] = "generic"
    p_min_kw: NonNegative = 0.0
    p_max_kw: NonNegative
    available: Series = Series(value=1.0)
    weather: Weather | None = None
    ramp_kw_per_h: Positive | None = None
    min_up_h: NonNegative = 0.0
    min_down_h: NonNegative = 0.0
    max_starts_per_day: Annotated[int, Field(ge=1, le=LARGEST)] | None = None
    cost: Cost = Cost()
    fuel: Fuel | None = None
    maintenance_cost: NonNegative = 0.0
    start_cost: NonNegative = 0.0
    cold_start_cost: NonNegative = 0.0
    cooling_h: Positive | None = None
    heat_ratio: NonNegative = 0.0
    emissions_g_per_kwh: Emissions = Emissions()
    emission_curves: EmissionCurves = EmissionCurves()
    inertia_s: NonNegative | None = None
    droop: Annotated[float, Field(ge=0.001, le=1)] = 0.04
    lag_s: Annotated[float, Field(ge=0.01, le=3600)] | None = None
    dynamics: Literal["lag", "detailed"] = "lag"
    start_lag_s: Annotated[float, Field(ge=0, le=86400)] = 0.0
    initially_on: bool = False
    capability: Annotated[Points, Field(max_length=3)] = Field(default=[])

    @property
    def largest_kw(self) -> float:
        return self.p_max_kw

    @property
    def technology(self) -> Technology:
        given = {key: getattr(self, key) for key in ("inertia_s", "lag_s")}
        return TECHNOLOGIES[self.kind]._replace(**{k: v for k, v in given.items() if v is not None})

    @property
    def offer(self) -> Offer:
        cost, curve = self.cost, tuple((p_kw, price) for p_kw, price in self.cost.curve)
        prices = (cost.a, cost.b, cost.c, self.start_cost)
        return Offer(self.p_max_kw, self.p_min_kw, *prices, curve, self.reactive_offer)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.p_min_kw > self.p_max_kw:
            raise ValueError(
                f"p_min_kw ({self.p_min_kw:g}) is above p_max_kw ({self.p_max_kw:g}); "
                "lower the one or raise the other"
            )
        if self.weather:
            self.weather.check_for(self.kind)
            if self.available != Series(value=1.0):
                raise ValueError("give either available or weather, not both")
        if self.kind == "chp" and self.heat_ratio == 0:
            raise ValueError(
                "a chp unit needs heat_ratio, its kW of heat for each kW of electricity"
            )
        if self.cold_start_cost and self.cooling_h is None:
            raise ValueError("cold_start_cost needs cooling_h, the time constant of its cooling")
        return self

    @model_validator(mode="after")
    def _sound_dynamics(self) -> Self:
        if self.dynamics == "detailed" and self.kind not in MODELS:
            raise ValueError(f"there are detailed dynamics only for {', '.join(MODELS)}")
        if self.dynamics == "detailed" and self.lag_s is not None:
            raise ValueError("lag_s has no effect with detailed dynamics; remove it")
        if not self.capability:
            return self
        p_kw, q_kvar = np.transpose(self.capability)
        shaped = len(p_kw) > 1 and (np.diff(p_kw) > 0).all() and p_kw[-1] >= self.p_max_kw
        slopes = np.diff(q_kvar) / np.diff(p_kw) if shaped else np.ones(1)
        if (np.diff(slopes, prepend=0) > 0).any() or q_kvar[-1] < 0:
            raise ValueError(
                "capability takes two or three points [kW, kvar] up to p_max_kw, "
                "whose kvar falls ever faster and stays at 0 or more"
            )
        return self

    @model_validator(mode="after")
    def _sound_curves(self) -> Self:
        p_kw = np.linspace(self.p_min_kw, self.p_max_kw, 101)
        burnt = np.polyval(self.fuel.coefficients, p_kw) if self.fuel else p_kw
        if burnt.min() < 0:
            raise ValueError(
                f"its fuel use is negative at {p_kw[burnt.argmin()]:g} kW; "
                "add a point there, or narrow p_min_kw and p_max_kw"
            )
        for name, curve in self.emission_curves:
            if curve is None:
                continue
            if curve.lambda_per_kw * self.p_max_kw > _STEEPEST:
                raise ValueError(
                    f"emission_curves.{name}: lambda_per_kw times p_max_kw is above {_STEEPEST}; "
                    "if it is for per-unit power, divide it by the base in kW"
                )
            if (
                emitted_kg_per_h(curve.coefficients, p_kw) + looked_up(curve.points, p_kw) < 0
            ).any():
                raise ValueError(f"emission_curves.{name} is negative within the unit's range")
        return self


class BlockSpec(Settings):
    share: PositiveShare
    price: Number


class ConsumerSpec(BidderSpec):
    power_factor: Annotated[float, Field(ge=0.1, le=1)] = 1.0
    priority: Annotated[int, Field(ge=-1000, le=1000)] = 0


class LoadSpec(ConsumerSpec):
    p_kw: Series
    q_kvar: Series | None = None
    bids: Annotated[list[BlockSpec], Field(max_length=BLOCKS_PER_LOAD)] = Field(default=[])
    shed: Annotated[list[BlockSpec], Field(max_length=BLOCKS_PER_LOAD)] = Field(default=[])

    @property
    def kvar_per_kw(self) -> float:
        return math.tan(math.acos(self.power_factor))

    @model_validator(mode="after")
    def _one_option(self) -> Self:
        if self.q_kvar is not None and self.power_factor != 1:
            raise ValueError("give either power_factor or q_kvar, not both")
        if self.bids and self.shed:
            raise ValueError("a load has either bids (option A) or shed (option B), not both")
        total = sum(block.share for block in self.bids + self.shed)
        if total > 1 + 1e-12:
            raise ValueError(f"the shares of its blocks add up to {total:g}, which is above 1")
        return self


class StorageSpec(UnitSpec):
    capacity_kwh: Positive
    charge_kw: NonNegative
    discharge_kw: NonNegative
    charge_efficiency: Annotated[float, Field(ge=0.01, le=1)] = 0.95
    discharge_efficiency: Annotated[float, Field(ge=0.01, le=1)] = 0.95
    soc: Share = 0.5
    soc_min: Share = 0.0
    soc_max: Share = 1.0
    soc_final: Share | None = None
    wear_cost: NonNegative = 0.0
    energy_value: NonNegative | None = None
    inertia_s: NonNegative = 2.0
    droop: Annotated[float, Field(ge=0.001, le=1)] = 0.01

    @property
    def largest_kw(self) -> float:
        return max(self.charge_kw, self.discharge_kw)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.soc_min > self.soc_max:
            raise ValueError(f"soc_min ({self.soc_min:g}) is above soc_max ({self.soc_max:g})")
        if self.soc_final is not None and not self.soc_min <= self.soc_final <= self.soc_max:
            raise ValueError(f"soc_final ({self.soc_final:g}) is outside soc_min to soc_max")
        if self.soc_final is not None and self.energy_value is not None:
            raise ValueError("give either soc_final or energy_value, not both")
        return self


class AuxiliaryStore(StorageSpec):
    """How the market sees an auxiliary load: a store that never fills and never gives back."""


class AuxiliaryLoadSpec(BidderSpec):
    p_max_kw: NonNegative

    @property
    def store(self) -> AuxiliaryStore:
        return AuxiliaryStore(
            **{key: getattr(self, key) for key in BidderSpec.model_fields if getattr(self, key)},
            capacity_kwh=LARGEST,
            charge_kw=self.p_max_kw,
            discharge_kw=0.0,
            charge_efficiency=1.0,
            soc=0.0,
            energy_value=0.0,
            q_max_kvar=0.0,
        )


class BoilerSpec(DeviceSpec):
    heat_max_kw: NonNegative
    cost_per_kwh: NonNegative
    emissions_g_per_kwh: Emissions = Emissions()


class HeatLoadSpec(DeviceSpec):
    heat_kw: Series
