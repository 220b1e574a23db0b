"""What the devices of a scenario have in common."""

import math
from itertools import pairwise
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, JsonValue, model_validator

from mgcc.agents.specs.capital import Capital, Size
from mgcc.agents.specs.costs import (
    ReactiveCost,
)
from mgcc.agents.specs.inverter import CosPhiP, SignedPowerFactor, VoltVar, VoltWatt
from mgcc.agents.specs.settings import (
    LARGEST,
    Name,
    NonNegative,
    Settings,
    Share,
)
from mgcc.market.bids import ReactiveOffer

_PHASES = {"a": 0, "b": 1, "c": 2, "l1": 0, "l2": 1, "l3": 2}
_REACTIVE_CURVES = ("volt_var", "power_factor", "cos_phi_p")
RATED_POWER_FACTOR = 0.9  # gives the kVA rating where none is stated


def _phase_shares(value: Any) -> tuple[float, ...]:
    if isinstance(value, str) and value.lower() in _PHASES:
        return tuple(float(phase == _PHASES[value.lower()]) for phase in range(3))
    shares = isinstance(value, list | tuple) and all(isinstance(v, int | float) for v in value)
    if not (shares and len(value) == 3 and math.isclose(sum(value), 1)):
        raise ValueError('should be "a", "b" or "c", or three shares that add up to 1')
    return tuple(map(float, value))


class AgentSpec(Settings):
    name: Name
    """A name that no other agent has. `grid` and `operator` are reserved."""


class DeviceSpec(AgentSpec):
    capital: Capital | None = None
    """What it costs to own, apart from what it costs to run."""

    @property
    def size(self) -> Size:
        return Size()

    @property
    def has_no_size(self) -> bool:
        """Whether its size is 0, so that it does nothing and costs nothing."""
        return self.size.count == 0 or self.size.kw == 0

    @property
    def is_removed(self) -> bool:
        """Whether it is left out of the run. Release 1.0 ran some devices of size 0, and those
        keep their rows of zeros in the results.
        """
        return self.has_no_size

    def yearly_cost(self, discount_rate: float) -> float:
        """What it costs to own for a year."""
        if self.capital is None or self.has_no_size:
            return 0.0
        return self.capital.yearly_cost(self.size, discount_rate)

    @model_validator(mode="after")
    def _capital_fits_size(self) -> Self:
        for unit, key in (("kW", "per_kw"), ("kWh", "per_kwh")):
            if getattr(self.capital, key, 0) and getattr(self.size, unit.lower()) is None:
                raise ValueError(
                    f"capital.{key} needs a size in {unit}, which this kind of device does not "
                    "have; give its investment as capital.fixed"
                )
        return self


class BidderSpec(DeviceSpec):
    bus: Name | None = None
    """The bus that it is connected to. This is required if there is a feeder."""
    phase: Annotated[tuple[Share, Share, Share], BeforeValidator(_phase_shares)] | None = None
    """Its phase in a [three-phase load flow](feeder.md#three-phases): `"a"`, `"b"`, `"c"` or three
    shares. By default it is balanced.
    """
    policy: str = "truthful"
    """How it bids: a [built-in policy](policies.md), `"file.py:name"`, `"module:name"` or
    `"remote"`.
    """
    policy_params: dict[str, JsonValue] = Field(default={})
    """The parameters that are passed to the policy."""


class UnitSpec(BidderSpec):
    """These keys describe its inverter or machine, which can also give reactive power."""

    rating_kva: NonNegative | None = None
    """Its rated apparent power; by default its rated kW divided by 0.9."""
    q_max_kvar: NonNegative | None = None
    """The most reactive power that it can give; by default `rating_kva`."""
    q_min_kvar: Annotated[float, Field(ge=-LARGEST, le=0)] | None = None
    """The most reactive power that it can absorb, as a negative number; by default minus
    `q_max_kvar`.
    """
    reactive_cost: ReactiveCost = ReactiveCost()
    """What it asks for reactive power."""
    volt_var: VoltVar | None = None
    """[Volt-VAr](voltage-control.md#inverters): `"ieee-1547"`, `"as-4777"`, `"vde-4105"`, or points
    `[v_pu, share of rating_kva]`, positive into the feeder.
    """
    volt_watt: VoltWatt | None = None
    """Volt-Watt: `"ieee-1547"`, `"as-4777"`, or points `[v_pu, share of p_max_kw]`. For a store
    they are shares of `discharge_kw`.
    """
    power_factor: SignedPowerFactor | None = None
    """A fixed power factor. With a negative one, the unit absorbs reactive power while it feeds
    in.
    """
    cos_phi_p: CosPhiP | None = None
    """cos φ(P): `"vde-4105"`, or points `[share of p_max_kw, power factor]`, with signs as for
    `power_factor`.
    """
    reactive_priority: bool = True
    """Whether, at `rating_kva`, active power gives way to the reactive power that a curve asks
    for.
    """

    @property
    def has_reactive_curve(self) -> bool:
        return any(getattr(self, key) is not None for key in _REACTIVE_CURVES)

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
        if self.is_removed:
            return self
        if self.kva < self.largest_kw:
            raise ValueError(f"rating_kva ({self.kva:g}) is below its {self.largest_kw:g} kW")
        if (self.q_min_kvar or 0) < -self.reactive_offer.q_max_kvar:
            raise ValueError("q_min_kvar may not be further from 0 than q_max_kvar or rating_kva")
        return self

    @model_validator(mode="after")
    def _one_reactive_curve(self) -> Self:
        if len(keys := [key for key in _REACTIVE_CURVES if getattr(self, key) is not None]) > 1:
            raise ValueError(f"{' and '.join(keys)} each set its reactive power; keep only one")
        return self


class DerivedSpec(BidderSpec):
    @property
    def presented(self) -> BidderSpec:
        """The source, store or load that the market and the feeder take it for."""
        raise NotImplementedError

    @property
    def shared(self) -> dict[str, Any]:
        """The keys of every bidder, to make that with."""
        return {key: getattr(self, key) for key in BidderSpec.model_fields if getattr(self, key)}
