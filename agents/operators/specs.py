"""The grid connection, the market's rules and the security study, as a scenario sets them."""

from dataclasses import fields
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from mgcc.agents.devices.specs.costs import Emissions
from mgcc.agents.settings import NonNegative, Positive, PositiveShare, Series, Settings, Share
from mgcc.grid.security.system import IslandingRules
from mgcc.grid.security.training import Training
from mgcc.market.book import Terms
from mgcc.market.clearing.rules import RULES

Seed = Annotated[int, Field(ge=0, lt=2**63)]


class GridSpec(Settings):
    buy_price: Series
    """Per kWh."""
    sell_price: Series | None = None
    """By default `buy_price`."""
    reactive_price: Series = Series(value=0.0)
    """Per kvarh."""
    limit_kw: NonNegative | None = None
    """In both directions."""
    emissions_g_per_kwh: Emissions = Emissions()
    """Of import."""


class HorizonSpec(Settings):
    """For [`horizon`](optimum.md#horizon)."""

    window_h: Positive = 24.0
    """How far it plans."""
    replan_h: Positive | None = None
    """How often; by default every quarter of the window."""

    @property
    def period_h(self) -> float:
        return self.replan_h or self.window_h / 4

    @model_validator(mode="after")
    def _within_window(self) -> Self:
        if self.period_h > self.window_h:
            raise ValueError(f"replan_h cannot be longer than window_h ({self.window_h:g})")
        return self


class PivotSpec(Settings):
    """For [`pivot`](clearing.md#pivot)."""

    soc_low: Share = Terms().soc_low
    """The lower edge of the band that it keeps storage in."""
    soc_high: Share = Terms().soc_high
    """The upper edge."""

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.soc_low > self.soc_high:
            raise ValueError(f"soc_low ({self.soc_low:g}) is above soc_high ({self.soc_high:g})")
        return self


class SalheSpec(Settings):
    """For [`salhe`](clearing.md#salhe)."""

    weights: Annotated[list[Share], Field(min_length=3, max_length=3)] = Field(
        default=[0.567, 0.283, 0.15]
    )
    """Of cost, emissions and storage; they add up to 1."""
    evaluations: Annotated[int, Field(ge=40, le=10_000_000)] = 5000
    """For each interval."""

    @model_validator(mode="after")
    def _whole(self) -> Self:
        if abs(sum(self.weights) - 1) > 1e-6:
            raise ValueError("the weights of cost, emissions and storage must add up to 1")
        return self


class IslandSpec(Settings):
    spinning_reserve: Annotated[float, Field(ge=0, le=2)] = 0.1
    """As a share of load, if the market's own is less."""
    restart_minutes: Positive = 15.0
    """From a blackout until units can start."""
    restore_minutes: Positive = 15.0
    """Until load that relays shed is let back on."""


class MarketSpec(Settings):
    clearing: str = "priority-list"
    """One of [the rules](clearing.md), or [your own](policies.md#your-own-clearing-rule)."""
    mode: Literal["ideal-citizen", "good-citizen"] = "ideal-citizen"
    """A good citizen never exports."""
    pricing: Literal["uniform", "pay-as-bid", "nodal"] = "uniform"
    """See [clearing and pricing](clearing.md)."""
    spinning_reserve: Annotated[float, Field(ge=0, le=2)] | None = None
    """As a share of load; by default 0.1 for `priority-list` and `sqp`, and else 0."""
    adequacy: bool = False
    """Commit enough to carry the load without the grid."""
    lost_load_price: Positive = 10.0
    """Per kWh not served."""
    lost_heat_price: NonNegative = 1.0
    """Per kWh of heat not served."""
    emission_price_per_kg: Emissions = Emissions()
    """See [the price of emissions](studies.md#the-price-of-emissions)."""
    time_limit_s: Annotated[float, Field(gt=0, le=86400)] = 60.0
    """For each call of SCIP."""
    horizon: HorizonSpec = HorizonSpec()
    """For that rule."""
    pivot: PivotSpec = PivotSpec()
    """For that rule."""
    salhe: SalheSpec = SalheSpec()
    """For that rule."""
    on_policy_fault: Literal["stop", "fallback"] = "stop"
    """The fallback is the truthful bid."""

    @field_validator("clearing")
    @classmethod
    def _known_rule(cls, name: str) -> str:
        if name not in RULES and ":" not in name:
            raise ValueError(
                f'there is no clearing rule {name!r}; use {", ".join(RULES)} or "file.py:name"'
            )
        return name

    @model_validator(mode="after")
    def _pricing_applies(self) -> Self:
        if self.clearing == "bilateral" and self.pricing != "uniform":
            raise ValueError(
                f"bilateral deals have prices of their own, so {self.pricing} pricing cannot "
                'apply; leave pricing at "uniform"'
            )
        return self

    @property
    def reserve(self) -> float:
        if self.spinning_reserve is not None:
            return self.spinning_reserve
        return RULES[self.clearing].spinning_reserve if self.clearing in RULES else 0.0


Seconds = Annotated[float, Field(gt=0, le=86400)]


class RemoteSpec(Settings):
    """See [remote agents](remote.md)."""

    endpoint: str = "tcp://127.0.0.1:5555"
    """A port of `*` takes any free one."""
    keys: str | None = None
    """A folder from `mgcc keys`."""
    join_s: Seconds = 60.0
    """How long the first interval waits for all to join."""
    deadline_s: Seconds = 2.0
    """For all bids of an interval."""
    patience_s: Annotated[float, Field(ge=0, le=86400)] = 5.0
    """How long, over several intervals, a silent agent is waited for."""


class SheddingStage(Settings):
    below_hz: Positive
    """Where the relay trips."""
    share: PositiveShare
    """Of the load."""


class SecuritySpec(Settings):
    """See [islanding security](security.md)."""

    enabled: bool = True
    """Assess each interval. An island has no grid to lose, and is not assessed."""
    action: Literal["flag", "prevent"] = "flag"
    """See [preventive security](security.md#preventive-security)."""
    verify: bool = False
    """Also simulate the loss of the grid in every interval."""
    network: bool = False
    """Also train and ask the [neural network](security.md#the-neural-network)."""
    nominal_hz: Annotated[float, Field(ge=10, le=1000)] = IslandingRules.nominal_hz
    """Of the grid."""
    f_min_hz: Positive | None = None
    """By default 1 Hz below nominal."""
    f_max_hz: Positive | None = None
    """By default 1 Hz above nominal."""
    v_min_pu: Annotated[float, Field(ge=0, le=1.2)] = IslandingRules.v_min_pu
    """At grid-forming units: 390 V of 400 V."""
    shedding: list[SheddingStage] | None = None
    """Relay stages; by default 10 % at 0.6 Hz and at 0.8 Hz below nominal."""
    relay_delay_s: NonNegative = IslandingRules.relay_delay_s
    """Of each stage."""
    load_damping: Annotated[float, Field(ge=0, le=10)] = IslandingRules.load_damping
    """Per cent of load for each per cent of frequency."""
    load_inertia_s: Annotated[float, Field(ge=0.01, le=20)] = IslandingRules.load_inertia_s
    """Of motors."""
    voltage_droop: Annotated[float, Field(ge=0, le=0.5)] = IslandingRules.voltage_droop
    """Per unit, for reactive power equal to the rating; 0.001 at the least."""
    duration_s: Annotated[float, Field(gt=0, le=600)] = IslandingRules.duration_s
    """Of the simulation."""
    samples: Annotated[int, Field(ge=30, le=1_000_000)] = Training.samples
    """Operating points for the tree; a third is held out. Beyond 200 sources and stores the default
    falls in proportion, to no fewer than 1,000.
    """
    min_entropy: Share = Training.min_entropy
    """Below it, a node of the tree is a leaf."""
    significance: Annotated[float, Field(ge=1e-12, lt=1)] = Training.significance
    """That a split needs."""
    seed: Seed = Training.seed
    """Of the operating points."""

    @property
    def rules(self) -> IslandingRules:
        # Frequencies that are not given keep their distance from the nominal one.
        usual = IslandingRules()
        shift_hz = self.nominal_hz - usual.nominal_hz
        stages = tuple((hz + shift_hz, share) for hz, share in usual.shedding)
        if self.shedding is not None:
            stages = tuple((stage.below_hz, stage.share) for stage in self.shedding)
        values = {field.name: getattr(self, field.name) for field in fields(usual)}
        values["f_min_hz"] = self.f_min_hz or usual.f_min_hz + shift_hz
        values["f_max_hz"] = self.f_max_hz or usual.f_max_hz + shift_hz
        return IslandingRules(**(values | {"shedding": stages}))

    @property
    def training(self) -> Training:
        return Training(self.samples, self.min_entropy, self.significance, self.seed, self.network)

    @property
    def simulates(self) -> bool:
        """Whether every interval is put through the transient simulation."""
        return self.verify or self.action == "prevent"

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        rules = self.rules
        if not rules.f_min_hz < rules.nominal_hz < rules.f_max_hz:
            raise ValueError(
                f"f_min_hz and f_max_hz must lie either side of {self.nominal_hz:g} Hz"
            )
        if any(hz >= rules.nominal_hz for hz, _ in rules.shedding):
            raise ValueError(f"every below_hz of shedding must be under {self.nominal_hz:g} Hz")
        if sum(share for _, share in rules.shedding) > 1 + 1e-12:
            raise ValueError("the shares of shedding add up to more than 1")
        return self
