"""What running a device costs and emits, as a scenario describes it."""

from itertools import pairwise
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from mgcc.agents.specs.settings import NonNegative, Number, Settings
from mgcc.grid.arrays import Floats

Points = list[Annotated[list[Number], Field(min_length=2, max_length=2)]]


def _check_rising(points: list[list[float]], what: str) -> None:
    if any(one[0] >= other[0] for one, other in pairwise(points)):
        raise ValueError(f"the points [kW, {what}] of a curve must rise in kW")


def looked_up(points: list[list[float]], p_kw: Floats) -> Floats:
    """Straight between the points and level beyond them; 0 if there are none."""
    table = np.array(points or [[0.0, 0.0]])
    values: Floats = np.interp(p_kw, table[:, 0], table[:, 1])
    return values


class Emissions(Settings):
    """A figure for each pollutant. The name of the key that holds this table gives the unit."""

    co2: NonNegative = 0.0
    """Carbon dioxide."""
    nox: NonNegative = 0.0
    """Nitrogen oxides."""
    so2: NonNegative = 0.0
    """Sulphur dioxide."""
    particulates: NonNegative = 0.0
    """Particulate matter."""

    @property
    def array(self) -> Floats:
        return np.array([getattr(self, name) for name in POLLUTANTS])


POLLUTANTS = tuple(Emissions.model_fields)


class EmissionCurve(Settings):
    """At an output of P kW, the source emits `0.01·(alpha + beta·P + gamma·P²) +
    zeta·exp(lambda_per_kw·P)` kg per hour. That is equation 4.4 of F. A. Mohamed's thesis,
    *Microgrid Modelling and Online Management* (2008).
    """

    alpha: Number = 0.0
    """The constant term."""
    beta: Number = 0.0
    """The linear term."""
    gamma: Number = 0.0
    """The quadratic term."""
    zeta: NonNegative = 0.0
    """The size of the exponential term."""
    lambda_per_kw: NonNegative = 0.0
    """How fast the exponential term grows with output."""
    points: Points = Field(default=[])
    """Points `[kW, kg per hour]` of a further curve, which is added to the formula."""

    @model_validator(mode="after")
    def _rising_output(self) -> Self:
        _check_rising(self.points, "kg per hour")
        return self

    @property
    def coefficients(self) -> Floats:
        """As `emitted_kg_per_h` takes them."""
        quadratic = np.array([self.gamma, self.beta, self.alpha]) / 100
        return np.array([*quadratic, self.zeta, self.lambda_per_kw])


def emitted_kg_per_h(coefficients: Floats, p_kw: Floats) -> Floats:
    """`a·P² + b·P + c + ζ·exp(λ·P)`, with these five along the last axis of `coefficients`."""
    a, b, c, zeta, growth = np.moveaxis(coefficients, -1, 0)
    rates: Floats = (a * p_kw + b) * p_kw + c + zeta * np.exp(growth * p_kw)
    return rates


class EmissionCurves(Settings):
    co2: EmissionCurve | None = None
    """Carbon dioxide."""
    nox: EmissionCurve | None = None
    """Nitrogen oxides."""
    so2: EmissionCurve | None = None
    """Sulphur dioxide."""
    particulates: EmissionCurve | None = None
    """Particulate matter."""


class Cost(Settings):
    """At an output of P kW, the source costs `a·P² + b·P + c + P·curve(P)` per hour."""

    a: Number = 0.0
    """The cost per kW² and hour."""
    b: Number = 0.0
    """The cost per kWh."""
    c: Number = 0.0
    """The cost per hour of running at all."""
    curve: Points = Field(default=[])
    """Points `[kW, price per kWh]`. The curve is straight between them, and level beyond its
    ends.
    """

    @model_validator(mode="after")
    def _rising_output(self) -> Self:
        _check_rising(self.curve, "price per kWh")
        return self

    def tabulated(self, p_kw: Floats) -> Floats:
        """The curve's price per kWh."""
        return looked_up(self.curve, p_kw)

    def hourly(self, p_kw: Floats) -> Floats:
        return (self.a * p_kw + self.b + self.tabulated(p_kw)) * p_kw + self.c

    def plus(self, other: "Cost") -> "Cost":
        corners = np.unique([p_kw for p_kw, _ in self.curve + other.curve])
        curve = np.column_stack([corners, self.tabulated(corners) + other.tabulated(corners)])
        terms = {key: getattr(self, key) + getattr(other, key) for key in "abc"}
        return self.model_copy(update=terms | {"curve": curve.tolist()})


class ReactiveCost(Settings):
    """Reactive power Q costs `a·Q² + b·|Q|` per hour."""

    a: NonNegative = 0.0
    """The cost per kvar² and hour."""
    b: NonNegative = 0.0
    """The cost per kvarh."""


class Fuel(Settings):
    """Give one of `use`, `efficiency`, and `a`, `b` and `c`.

    A quadratic is fitted to the points by least squares: two give a line, and one a constant
    efficiency. A fit that misses a point by 5 % of the largest use gives a warning.
    """

    price: Number
    """The price of one unit of fuel, such as a litre. With `efficiency`, the unit is a kWh of
    fuel.
    """
    unit: str = ""
    """The name of the unit of fuel, such as `"L"`. Fuels of the same unit are added up."""
    a: Number = 0.0
    """The quadratic term of the fuel used per hour, which is `a·P² + b·P + c` at P kW."""
    b: Number = 0.0
    """The fuel used per kWh."""
    c: Number = 0.0
    """The fuel used per hour of running at all."""
    use: Points = Field(default=[])
    """Points `[kW, fuel per hour]` from a data sheet."""
    efficiency: Points = Field(default=[])
    """Points `[kW, efficiency]`, with the efficiency as a share from 0 to 1."""
    emissions_g: Emissions = Emissions()
    """The emissions of each unit of fuel."""

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if sum(map(bool, (self.a or self.b or self.c, self.use, self.efficiency))) != 1:
            raise ValueError("give exactly one of use, efficiency, and the coefficients a, b, c")
        if not all(p_kw > 0 and 0 < share <= 1 for p_kw, share in self.efficiency):
            raise ValueError("efficiency takes points [kW, share] above 0, such as [30, 0.26]")
        if self.efficiency and self.unit not in ("", "kWh"):
            raise ValueError(
                "with efficiency the unit of fuel is the kWh; remove unit, or give use"
            )
        outputs = [p_kw for p_kw, _ in self.use + self.efficiency]
        if len(set(outputs)) < len(outputs) or outputs == [0] or min(outputs, default=0) < 0:
            raise ValueError("each point needs an output of its own in kW, and one must be above 0")
        return self

    @property
    def unit_name(self) -> str:
        """Empty if it is not known."""
        return "kWh" if self.efficiency else self.unit

    @property
    def points(self) -> Floats:
        """Rows of kW and fuel per hour."""
        burnt = self.use or [[p_kw, p_kw / share] for p_kw, share in self.efficiency]
        return np.array(burnt).reshape(-1, 2)

    @property
    def coefficients(self) -> Floats:
        """Fuel per hour as `a·P² + b·P + c`; from points, by least squares."""
        p_kw, burnt = self.points.T
        if len(p_kw) < 2:
            return np.array([self.a, (burnt / p_kw).sum() + self.b, self.c])
        fitted = np.zeros(3)
        fitted[-len(p_kw) :] = np.polyfit(p_kw, burnt, min(len(p_kw) - 1, 2))
        # Rounding alone must not make a straight line concave, or give it a negative idle cost.
        fitted[np.abs(fitted) * p_kw.max() ** np.arange(3)[::-1] < 1e-10 * burnt.max()] = 0.0
        return fitted
