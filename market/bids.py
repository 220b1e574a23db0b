"""What agents send to the central controller, and what they get back. All are immutable."""

import dataclasses
from dataclasses import dataclass
from typing import Any, Self


class _Replaceable:
    __slots__ = ()

    def replace(self, **changes: Any) -> Self:
        """A copy with some fields changed."""
        return dataclasses.replace(self, **changes)  # type: ignore[type-var]


@dataclass(frozen=True, slots=True)
class ReactiveOffer(_Replaceable):
    """Reactive power in either direction at `a·Q² + b·|Q|` per hour."""

    q_max_kvar: float = 0.0
    a: float = 0.0
    b: float = 0.0


@dataclass(frozen=True, slots=True)
class Offer(_Replaceable):
    """Output from `p_min_kw` to `p_max_kw` at `a·P² + b·P + c + P·curve(P)` per hour.

    `curve` holds points (kW, price per kWh), joined by straight lines and level beyond its ends.
    `start_cost` is asked once if the unit has to start.
    """

    p_max_kw: float
    p_min_kw: float = 0.0
    a: float = 0.0
    b: float = 0.0
    c: float = 0.0
    start_cost: float = 0.0
    curve: tuple[tuple[float, float], ...] = ()
    reactive: ReactiveOffer = ReactiveOffer()


@dataclass(frozen=True, slots=True)
class StorageBid(_Replaceable):
    """Charge when the price is below `charge_price`, discharge above `discharge_price`."""

    charge_kw: float
    charge_price: float
    discharge_kw: float
    discharge_price: float
    reactive: ReactiveOffer = ReactiveOffer()


@dataclass(frozen=True, slots=True)
class Block(_Replaceable):
    """Load that is served whole or not at all, and its price per kWh."""

    p_kw: float
    price: float


@dataclass(frozen=True, slots=True)
class DemandBid(_Replaceable):
    """A load of `p_kw`, which is firm apart from its blocks.

    `bids` (option A) are served if the price is low enough. `shed` (option B) are paid
    their price when they are switched off.
    """

    p_kw: float
    bids: tuple[Block, ...] = ()
    shed: tuple[Block, ...] = ()


Bid = Offer | StorageBid | DemandBid


@dataclass(frozen=True, slots=True)
class Award:
    """An agent's outcome in one interval. `price` is NaN if nothing was traded."""

    interval: int
    price: float
    p_kw: float
    q_kvar: float
    heat_kw: float
    shed_kw: float
    unserved_kw: float
    payment: float  # received; negative when the agent pays
    make_whole: float  # part of the payment
    cost: float  # what it really cost the agent

    @property
    def profit(self) -> float:
        return self.payment - self.cost
