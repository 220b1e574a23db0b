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
    """The share of the load that is in the block."""
    price: Number
    """What each kWh of the block is worth to the consumer."""


class ConsumerSpec(BidderSpec):
    power_factor: Annotated[float, Field(ge=0.1, le=1)] = 1.0
    """Its power factor, which is lagging."""
    priority: Annotated[int, Field(ge=-1000, le=1000)] = 0
    """In a shortfall, loads with a lower priority are cut first."""


class LoadSpec(ConsumerSpec):
    """The part of a load that is in no block is firm. A load may have `bids` or `shed`, but not
    both.
    """

    p_kw: Series
    """Its demand, as a positive number."""
    q_kvar: Series | None = None
    """Its reactive demand, in place of `power_factor`; a negative one is leading. It is cut
    together with the load, and is 0 whenever `p_kw` is.
    """
    bids: Annotated[list[BlockSpec], Field(max_length=BLOCKS_PER_LOAD)] = Field(default=[])
    """Up to two blocks that are served only while the market's price is below their own (option
    A).
    """
    shed: Annotated[list[BlockSpec], Field(max_length=BLOCKS_PER_LOAD)] = Field(default=[])
    """Up to two blocks that may be switched off, and are then paid their price (option B)."""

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
