"""Policies that remember nothing."""

import math

import numpy as np

from mgcc.agents.policies.builtin.prices import (
    ByAgent,
    draws,
    generators,
    marked_up,
    number,
    repriced,
)
from mgcc.agents.policies.group_view import GroupView
from mgcc.agents.policies.view import View
from mgcc.market.bids import Bid


def truthful(view: View) -> Bid:
    """Bid what the device really costs, which is `view.truthful`. This is the default policy."""
    bid: Bid = view.truthful
    return bid


class Markup:
    """A policy that asks more than its cost, or as a buyer bids less than its value.

    Args:
        margin: The share of the cost that is added.
        add: A further amount per kWh.
    """

    def __init__(self, margin: float = 0.2, add: float = 0.0) -> None:
        self.margin, self.add = number("margin", margin), number("add", add)

    def bid(self, view: View) -> Bid:
        """The bid for the interval of this view."""
        return marked_up(view.truthful, self.margin, self.add)


class PriceFollowing:
    """A policy that just beats the grid's price, or on an island the last one, but never at a loss.

    Args:
        undercut: By how much per kWh.
    """

    def __init__(self, undercut: float = 0.001) -> None:
        self.undercut = number("undercut", undercut, 0)

    def bid(self, view: View) -> Bid:
        """The bid for the interval of this view."""
        last = view.last_awards if isinstance(view, GroupView) else view.last_award
        price = (last.price if last else math.nan) if view.buy_price is None else view.buy_price
        # An agent with no price to follow has NaN, which these two pass over.
        return repriced(
            view.truthful,
            lambda cost, price, undercut: np.fmax(cost, price - undercut),
            lambda value, price, undercut: np.fmin(value, price + undercut),
            (price, self.undercut),
        )


class ZeroIntelligence:
    """Gode and Sunder's constrained trader, which bids any price at random that makes no loss.

    Args:
        ceiling: The most that it asks per kWh. By default that is the grid's price, or on an
            island twice its cost.
    """

    def __init__(self, ceiling: float | None = None) -> None:
        self.ceiling = None if ceiling is None else number("ceiling", ceiling)

    def bid(self, view: View) -> Bid:
        """The bid for the interval of this view."""
        ceiling = view.buy_price if self.ceiling is None else self.ceiling

        def selling(cost: ByAgent, ceiling: ByAgent, rngs: ByAgent) -> ByAgent:
            highest = np.maximum(2 * cost if ceiling is None else ceiling, cost)
            return cost + (highest - cost) * draws(rngs)

        def buying(value: ByAgent, _: ByAgent, rngs: ByAgent) -> ByAgent:
            lowest = np.minimum(value, 0)
            return lowest + (value - lowest) * draws(rngs)

        return repriced(view.truthful, selling, buying, (ceiling, generators(view)))
