"""Households and their community, as a scenario describes them."""

from typing import Annotated

from pydantic import Field, JsonValue, field_validator

from mgcc.agents.specs.base import AgentSpec
from mgcc.agents.specs.settings import Name, NonNegative, Series, Settings, Share
from mgcc.market.billing.sharing import SHARING_RULES

NONE, MARKET = "none", "market"
SHARING = (NONE, MARKET, *SHARING_RULES)


class HouseholdSpec(AgentSpec):
    """Any customer with a meter, a shop too; see [households](households.md)."""

    devices: Annotated[list[Name], Field(min_length=1)]
    """The names of all devices behind its meter."""
    tariff: Name | None = None
    """The name of a `[tariff.NAME]`; by default it pays and earns the grid's prices."""
    import_limit_kw: Series | None = None
    """The most that it may import. Its flexible devices give way first, and then its load is
    cut.
    """
    export_limit_kw: Series | None = None
    """The most that it may export, such as a feed-in cap."""
    key: Share | None = None
    """Its share of the community's surplus under `static-key`; by default all get the same."""
    policy: str = "truthful"
    """The policy that makes its [net bid](households.md#a-policy-for-a-household). The built-in
    `threshold` and `look-ahead` are for batteries only.
    """
    policy_params: dict[str, JsonValue] = Field(default={})
    """The parameters that are passed to the policy."""


class CommunitySpec(Settings):
    sharing: str = MARKET
    """How households share their energy: one of [the built-in rules](households.md#sharing), or
    `"file.py:name"`.
    """
    local_price: Series | None = None
    """The price of a shared kWh under `static-key` and `dynamic-key`; by default halfway between
    the buying and the selling price.
    """
    compensation: NonNegative = 0.0
    """The amount per kWh that `supply-demand-ratio` adds to the selling price."""

    @field_validator("sharing")
    @classmethod
    def _known_rule(cls, name: str) -> str:
        if name not in SHARING and ":" not in name:
            raise ValueError(
                f'there is no sharing rule {name!r}; use {", ".join(SHARING)} or "file.py:name"'
            )
        return name
