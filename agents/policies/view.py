"""What a policy sees, and the forms that a policy may take."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Protocol

import numpy as np

from mgcc.market.bids import Award, Bid


@dataclass(frozen=True, slots=True)
class Device:
    """An agent's own device. What does not apply to its kind is zero."""

    kind: str
    bus: str | None
    p_max_kw: float = 0.0  # installed; for storage, discharging
    charge_kw: float = 0.0
    capacity_kwh: float = 0.0
    charge_efficiency: float = 0.0
    discharge_efficiency: float = 0.0
    soc_min: float = 0.0
    soc_max: float = 0.0
    wear_cost: float = 0.0


@dataclass(frozen=True, slots=True)
class Forecast:
    """Of a source's available power or a load, from this interval up to a day ahead."""

    p_kw: tuple[float, ...]
    # The prediction interval of the first; NaN until enough errors have been seen.
    low_kw: float
    high_kw: float


@dataclass(frozen=True, slots=True)
class Room:
    """What a vehicle or heat pump can do in this interval, which may be more than it bids for."""

    charge_kw: float
    discharge_kw: float
    needed_kw: float  # with less, it will miss its departure or leave its comfort band


def own_generator(seed: int, agent: str) -> np.random.Generator:
    """The same for an agent wherever it runs, and whoever else is in the scenario."""
    return np.random.default_rng([seed, int.from_bytes(hashlib.sha256(agent.encode()).digest())])


@dataclass(frozen=True, slots=True)
class View:
    """One agent's knowledge before an interval. It holds nothing of any rival."""

    agent: str
    interval: int
    time: datetime  # the interval's start, on the local clock
    hours: float
    truthful: Any  # the `Offer`, `StorageBid` or `DemandBid` that the device would send at cost
    soc: float  # NaN for sources and loads
    buy_prices: tuple[float, ...]  # the grid's, from this interval up to a day ahead
    sell_prices: tuple[float, ...]
    last_award: Award | None
    rng: np.random.Generator  # the agent's own, from the scenario's seed and its name
    device: Device
    forecast: Forecast | None = None
    room: Room | None = None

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
    """A policy or a user's clearing rule could not be loaded or reached, or it failed."""
