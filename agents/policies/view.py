"""What a policy sees, and the forms that a policy may take."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Protocol

import numpy as np

from mgcc.market.bids import Award, Bid


@dataclass(frozen=True, slots=True)
class View:
    """One agent's knowledge before an interval. It holds nothing of any rival."""

    agent: str
    interval: int
    time: datetime  # the interval's start, on the local clock
    hours: float
    truthful: Any  # the `Offer`, `StorageBid` or `DemandBid` that the device would send at cost
    soc: float  # NaN for anything but storage
    buy_prices: tuple[float, ...]  # the grid's, from this interval up to a day ahead
    sell_prices: tuple[float, ...]
    last_award: Award | None
    rng: np.random.Generator  # the agent's own, from the scenario's seed and its name

    @property
    def buy_price(self) -> float | None:
        """What the grid charges now; None on an island."""
        return self.buy_prices[0] if self.buy_prices else None

    @property
    def sell_price(self) -> float | None:
        return self.sell_prices[0] if self.sell_prices else None


class StatefulPolicy(Protocol):
    """It may also have `learn(award)`, which is called after every interval."""

    def bid(self, view: View) -> Bid: ...


Policy = Callable[[View], Bid] | StatefulPolicy


class PolicyError(ValueError):
    """A policy could not be loaded, raised an exception or sent a bid that cannot stand."""
