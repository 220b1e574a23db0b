"""A load and its blocks, as a scenario describes them."""

import math
from typing import Annotated, Self

from pydantic import Field, model_validator

from mgcc.agents.specs.base import BidderSpec
from mgcc.agents.specs.settings import (
    Number,
    PositiveShare,
    Series,
    Settings,
)
from mgcc.market.book import BLOCKS_PER_LOAD


class BlockSpec(Settings):
    share: PositiveShare
    """Of the load."""
    price: Number
    """Per kWh."""


class ConsumerSpec(BidderSpec):
    power_factor: Annotated[float, Field(ge=0.1, le=1)] = 1.0
    """Lagging."""
    priority: Annotated[int, Field(ge=-1000, le=1000)] = 0
    """In a shortfall, lower ones are cut first."""


class LoadSpec(ConsumerSpec):
    """What is in no block is firm. It has `bids` or `shed`, not both."""

    p_kw: Series
    """Its demand."""
    q_kvar: Series | None = None
    """In place of `power_factor`; negative is leading. It is cut with the load, and is 0 where
    `p_kw` is.
    """
    bids: Annotated[list[BlockSpec], Field(max_length=BLOCKS_PER_LOAD)] = Field(default=[])
    """Option A: up to two blocks, served while the price is below theirs."""
    shed: Annotated[list[BlockSpec], Field(max_length=BLOCKS_PER_LOAD)] = Field(default=[])
    """Option B: up to two blocks, paid their price to be switched off."""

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
