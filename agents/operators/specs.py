"""The grid connection, the market's rules and the security study, as a scenario sets them."""

from dataclasses import fields
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from mgcc.agents.devices.cost_specs import Emissions
from mgcc.agents.settings import NonNegative, Positive, PositiveShare, Series, Settings, Share
from mgcc.grid.security.system import IslandingRules
from mgcc.grid.security.training import Training
from mgcc.market.book import Terms
from mgcc.market.clearing.rules import RULES

Seed = Annotated[int, Field(ge=0, lt=2**63)]


class GridSpec(Settings):
    buy_price: Series
    sell_price: Series | None = None
    reactive_price: Series = Series(value=0.0)
    limit_kw: NonNegative | None = None
    emissions_g_per_kwh: Emissions = Emissions()


class HorizonSpec(Settings):
    window_h: Positive = 24.0
    replan_h: Positive | None = None

    @property
    def period_h(self) -> float:
        return self.replan_h or self.window_h / 4

    @model_validator(mode="after")
    def _within_window(self) -> Self:
        if self.period_h > self.window_h:
            raise ValueError(f"replan_h cannot be longer than window_h ({self.window_h:g})")
        return self


class PivotSpec(Settings):
    soc_low: Share = Terms().soc_low
    soc_high: Share = Terms().soc_high

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.soc_low > self.soc_high:
            raise ValueError(f"soc_low ({self.soc_low:g}) is above soc_high ({self.soc_high:g})")
        return self


class SalheSpec(Settings):
    weights: Annotated[list[Share], Field(min_length=3, max_length=3)] = Field(
        default=[0.567, 0.283, 0.15]
    )
    evaluations: Annotated[int, Field(ge=40, le=10_000_000)] = 5000

    @model_validator(mode="after")
    def _whole(self) -> Self:
        if abs(sum(self.weights) - 1) > 1e-6:
            raise ValueError("the weights of cost, emissions and storage must add up to 1")
        return self


class IslandSpec(Settings):
    spinning_reserve: Annotated[float, Field(ge=0, le=2)] = 0.1
    restart_minutes: Positive = 15.0
    restore_minutes: Positive = 15.0


class MarketSpec(Settings):
    clearing: str = "priority-list"
    mode: Literal["ideal-citizen", "good-citizen"] = "ideal-citizen"
    pricing: Literal["uniform", "pay-as-bid", "nodal"] = "uniform"
    spinning_reserve: Annotated[float, Field(ge=0, le=2)] | None = None
    adequacy: bool = False
    lost_load_price: Positive = 10.0
    lost_heat_price: NonNegative = 1.0
    emission_price_per_kg: Emissions = Emissions()
    time_limit_s: Annotated[float, Field(gt=0, le=86400)] = 60.0
    horizon: HorizonSpec = HorizonSpec()
    pivot: PivotSpec = PivotSpec()
    salhe: SalheSpec = SalheSpec()
    on_policy_fault: Literal["stop", "fallback"] = "stop"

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
    endpoint: str = "tcp://127.0.0.1:5555"
    keys: str | None = None
    join_s: Seconds = 60.0
    deadline_s: Seconds = 2.0
    patience_s: Annotated[float, Field(ge=0, le=86400)] = 5.0


class SheddingStage(Settings):
    below_hz: Positive
    share: PositiveShare


class SecuritySpec(Settings):
    enabled: bool = True
    action: Literal["flag", "prevent"] = "flag"
    verify: bool = False
    network: bool = False
    nominal_hz: Annotated[float, Field(ge=10, le=1000)] = IslandingRules.nominal_hz
    f_min_hz: Positive | None = None
    f_max_hz: Positive | None = None
    v_min_pu: Annotated[float, Field(ge=0, le=1.2)] = IslandingRules.v_min_pu
    shedding: list[SheddingStage] | None = None
    relay_delay_s: NonNegative = IslandingRules.relay_delay_s
    load_damping: Annotated[float, Field(ge=0, le=10)] = IslandingRules.load_damping
    load_inertia_s: Annotated[float, Field(ge=0.01, le=20)] = IslandingRules.load_inertia_s
    voltage_droop: Annotated[float, Field(ge=0, le=0.5)] = IslandingRules.voltage_droop
    duration_s: Annotated[float, Field(gt=0, le=600)] = IslandingRules.duration_s
    samples: Annotated[int, Field(ge=30, le=1_000_000)] = Training.samples
    min_entropy: Share = Training.min_entropy
    significance: Annotated[float, Field(ge=1e-12, lt=1)] = Training.significance
    seed: Seed = Training.seed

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
