"""A generator, as a scenario describes it."""

from typing import TYPE_CHECKING, Annotated, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from mgcc.agents.specs.base import UnitSpec
from mgcc.agents.specs.capital import Size
from mgcc.agents.specs.costs import (
    Cost,
    EmissionCurves,
    Emissions,
    Fuel,
    Points,
    emitted_kg_per_h,
    looked_up,
)
from mgcc.agents.specs.settings import (
    LARGEST,
    NonNegative,
    Positive,
    Series,
)
from mgcc.agents.specs.weather import Weather
from mgcc.grid.dynamics.models import MODELS
from mgcc.market.bids import Offer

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
if TYPE_CHECKING:
    _Kind = str
else:
    _Kind = Literal[*TECHNOLOGIES]


class SourceSpec(UnitSpec):
    kind: _Kind = "generic"
    """The technology, which sets the default inertia and lag. `pv` and `wind` are renewable."""
    p_min_kw: NonNegative = 0.0
    """Its lowest output while it runs. A unit that cannot reach this stays off."""
    p_max_kw: NonNegative
    """Its rated output. With 0, [it is removed](sizing.md#a-size-of-0)."""
    available: Series = Series(value=1.0)
    """The share of `p_max_kw` that it can give at each time, such as a PV profile."""
    weather: Weather | None = None
    """For PV or wind, a weather file to work out `available` from."""
    ramp_kw_per_h: Positive | None = None
    """How fast its output may change. It may always start to its minimum and stop from it."""
    min_up_h: NonNegative = 0.0
    """How long it has to run once it has started, rounded up to whole steps. It stops sooner if it
    is no longer available.
    """
    min_down_h: NonNegative = 0.0
    """How long it has to stay off once it has stopped, rounded up to whole steps."""
    max_starts_per_day: Annotated[int, Field(ge=1, le=LARGEST)] | None = None
    """How often it may start in a calendar day."""
    cost: Cost = Cost()
    """What it costs while it runs."""
    fuel: Fuel | None = None
    """Its use of fuel and the fuel's price, which add to `cost`."""
    maintenance_cost: NonNegative = 0.0
    """A further cost for each kWh that it generates."""
    start_cost: NonNegative = 0.0
    """The cost of each start."""
    cold_start_cost: NonNegative = 0.0
    """A start after *t* hours off adds this times 1 - exp(-*t* / `cooling_h`)."""
    cooling_h: Positive | None = None
    """The time constant of its cooling."""
    heat_ratio: NonNegative = 0.0
    """The kW of heat that can be recovered for each kW of electricity."""
    emissions_g_per_kwh: Emissions = Emissions()
    """The emissions of each kWh of electricity that it generates."""
    emission_curves: EmissionCurves = EmissionCurves()
    """Further emissions that are not in proportion to its output."""
    inertia_s: NonNegative | None = None
    """Its inertia constant in the [transient model](security.md#losing-the-grid). The default
    depends on `kind`.
    """
    droop: Annotated[float, Field(ge=0.001, le=1)] = 0.04
    """The fall in frequency, as a share of nominal, that calls for its whole rating."""
    lag_s: Annotated[float, Field(ge=0.01, le=3600)] | None = None
    """The time constant with which its output follows its governor. The default depends on
    `kind`.
    """
    dynamics: Literal["lag", "detailed"] = "lag"
    """Whether the transient model treats it as a simple lag, or by a [detailed
    model](security.md#detailed-unit-models).
    """
    start_lag_s: Annotated[float, Field(ge=0, le=86400)] = 0.0
    """The time constant with which its output rises after a start. In that interval its limits are
    those of its mean output. The OCCAM paper (Alvarez et al., 2012) has 200 for a microturbine, 70
    for a fuel cell and 10 for a diesel.
    """
    initially_on: bool = False
    """Whether it runs, at its minimum, when the run begins. If not, it is cold."""
    capability: Annotated[Points, Field(max_length=3)] = Field(default=[])
    """Two or three points `[kW, kvar]` that give the most reactive power at each output."""

    @property
    def largest_kw(self) -> float:
        return self.p_max_kw

    @property
    def size(self) -> Size:
        return Size(kw=self.p_max_kw)

    @property
    def has_no_size(self) -> bool:
        """One with a `rating_kva` and no minimum still gives reactive power."""
        return self.p_max_kw == 0 and (self.p_min_kw > 0 or not self.rating_kva)

    @property
    def is_removed(self) -> bool:
        return self.has_no_size and bool(self.p_min_kw or self.q_min_kvar)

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
        if self.p_min_kw > self.p_max_kw > 0:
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
        if self.is_removed:
            return self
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
