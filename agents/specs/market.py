"""The market's rules, as a scenario sets them."""

from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from mgcc.agents.specs.costs import Emissions
from mgcc.agents.specs.settings import NonNegative, Positive, Settings, Share
from mgcc.market.book import Terms
from mgcc.market.rules.table import RULES


class HorizonSpec(Settings):
    """For [`horizon`](optimum.md#horizon)."""

    window_h: Positive = 24.0
    """How many hours ahead it plans."""
    replan_h: Positive | None = None
    """After how many hours it plans again; by default a quarter of `window_h`."""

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
    """Storage discharges only while its state of charge is above this."""
    soc_high: Share = Terms().soc_high
    """Storage charges only while its state of charge is below this."""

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
    """The weights of cost, emissions and the use of storage. They add up to 1."""
    evaluations: Annotated[int, Field(ge=40, le=10_000_000)] = 5000
    """How many points the search tries in each interval."""

    @model_validator(mode="after")
    def _whole(self) -> Self:
        if abs(sum(self.weights) - 1) > 1e-6:
            raise ValueError("the weights of cost, emissions and storage must add up to 1")
        return self


class MarketSpec(Settings):
    clearing: str = "priority-list"
    """The clearing rule: one of [the built-in ones](clearing.md), or [your
    own](policies.md#your-own-clearing-rule).
    """
    mode: Literal["ideal-citizen", "good-citizen"] = "ideal-citizen"
    """An ideal citizen buys from the grid and sells to it. A good citizen never exports, and covers
    its own reactive power as far as it can.
    """
    pricing: Literal["uniform", "pay-as-bid", "nodal"] = "uniform"
    """How energy is paid for: at one price for all, at each seller's own bid, or at a price for
    each bus. See [clearing and pricing](clearing.md).
    """
    spinning_reserve: Annotated[float, Field(ge=0, le=2)] | None = None
    """The spare capacity to keep running, as a share of the load. By default it is 0.1 for
    `priority-list` and `sqp`, and 0 for other rules.
    """
    adequacy: bool = False
    """Whether to keep enough units running to carry the load without the grid."""
    lost_load_price: Positive = 10.0
    """The cost of each kWh that is not served. The default [follows the
    prices](results.md#other-currencies).
    """
    lost_heat_price: NonNegative = 1.0
    """The cost of each kWh of heat that is not served. Its default follows the prices too."""
    emission_price_per_kg: Emissions = Emissions()
    """A tax on each pollutant; see [the price of emissions](studies.md#the-price-of-emissions)."""
    time_limit_s: Annotated[float, Field(gt=0, le=86400)] = 60.0
    """How long each call of the solver SCIP may take."""
    look_ahead: Literal["auto", "plan", "prices"] = "auto"
    """Where [storage bids](planning.md) come from: the controller's plan, or each store's own."""
    horizon: HorizonSpec = HorizonSpec()
    """The settings of the clearing rule `horizon`."""
    pivot: PivotSpec = PivotSpec()
    """The settings of the clearing rule `pivot`."""
    salhe: SalheSpec = SalheSpec()
    """The settings of the clearing rule `salhe`."""
    recover_deficit: bool = False
    """Whether to charge the [operator's deficit](clearing.md#the-operators-deficit) to
    consumers.
    """
    on_policy_fault: Literal["stop", "fallback"] = "stop"
    """What happens if a policy fails: the run stops, or falls back on the agent's truthful bid."""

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
