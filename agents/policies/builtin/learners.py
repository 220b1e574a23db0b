"""Policies that learn from their profit which of some margins over cost to ask."""

import math
from collections.abc import Sequence

import numpy as np

from mgcc.agents.errors import PolicyError
from mgcc.agents.policies.builtin.prices import ByAgent, draws, generators, marked_up, number
from mgcc.agents.policies.view import View
from mgcc.market.bids import Award, Bid

MARGINS = (0.0, 0.1, 0.25, 0.5, 1.0, 2.0)


def _margins(margins: Sequence[float]) -> list[float]:
    if not isinstance(margins, Sequence | np.ndarray) or len(margins) < 2:
        raise PolicyError("margins must be a list of two or more numbers")
    return [number("each of margins", margin) for margin in margins]


def _place(*indices: ByAgent) -> tuple[ByAgent, ...]:
    """Where an agent's indices point to in its table. A group has a table for each agent."""
    return (*indices, np.arange(len(indices[-1]))) if np.ndim(indices[-1]) else indices


class RothErev:
    """A policy that learns its margin by Roth and Erev's reinforcement.

    It has the changes of Nicolaisen, Petrov and Tesfatsion. A margin is drawn in proportion to its
    propensity. The one that was used gains the reward, and the others a share of their own
    propensity. Rewards are profits, scaled by the range seen so far.

    Args:
        margins: The margins to choose from, as shares of the cost.
        recency: The share of each propensity that is forgotten in an interval.
        experiment: The share of a gain that goes to the margins that were not used.
    """

    def __init__(
        self, margins: Sequence[float] = MARGINS, recency: float = 0.1, experiment: float = 0.2
    ) -> None:
        self.margins = _margins(margins)
        self.recency = number("recency", recency, 0, 0.999)
        self.experiment = number("experiment", experiment, 0, 1)
        self.propensities = np.full(len(self.margins), 10.0)
        self._chosen, self._worst, self._best = 0, 0.0, 0.0

    def bid(self, view: View) -> Bid:
        """The bid for the interval of this view."""
        # These are the steps by which `Generator.choice` turns one draw into a choice.
        cumulative = self.propensities / self.propensities.sum(axis=0)
        for margin in range(1, len(cumulative)):
            cumulative[margin] += cumulative[margin - 1]
        self._chosen = (cumulative / cumulative[-1] <= draws(generators(view))).sum(axis=0)
        return marked_up(view.truthful, np.asarray(self.margins)[_place(self._chosen)])

    def learn(self, award: Award) -> None:
        """Take the profit of this award as the reward for the latest bid."""
        profit = award.profit
        self._worst, self._best = np.fmin(self._worst, profit), np.fmax(self._best, profit)
        spread = self._best - self._worst
        reward = (profit - self._worst) / np.where(spread == 0, 1.0, spread)
        gains = self.propensities * self.experiment / (len(self.margins) - 1)
        gains[_place(self._chosen)] = reward * (1 - self.experiment)
        # Bounded, so that a long time without a sale can neither underflow nor overflow them.
        self.propensities = ((1 - self.recency) * self.propensities + gains).clip(1e-9, 1e9)


class QLearning:
    """A policy that learns its margin for each part of the day, by tabular Q-learning.

    Args:
        margins: The margins to choose from, as shares of the cost. It tries each once first.
        periods: Into how many equal parts it divides the day.
        rate: How far, from 0 to 1, a value moves toward each new reward.
        discount: The weight of the next interval's value.
        explore: The chance that it takes a random margin and not the best.
    """

    def __init__(
        self,
        margins: Sequence[float] = MARGINS,
        periods: int = 6,
        rate: float = 0.2,
        discount: float = 0.0,
        explore: float = 0.1,
    ) -> None:
        self.margins = _margins(margins)
        if number("periods", periods, 1, 1440) % 1:
            raise PolicyError(f"periods must be a whole number, not {periods}")
        self.rate, self.explore = number("rate", rate, 0, 1), number("explore", explore, 0, 1)
        self.discount = number("discount", discount, 0, 0.999)
        self.values = np.zeros((int(periods), len(self.margins)))
        self._tried = np.zeros(int(periods), np.int64)  # how many margins, in their order
        self._state: ByAgent = 0
        self._action: ByAgent = 0
        self._reward: ByAgent = math.nan

    def bid(self, view: View) -> Bid:
        """The bid for the interval of this view."""
        state = (60 * view.time.hour + view.time.minute) * len(self.values) // 1440
        if not np.isnan(self._reward).all():
            self._take_in_reward(state)
        action, rngs, count = np.array(self._tried[state]), generators(view), len(self.margins)
        choosing, chances = action == count, np.ones(action.shape)
        action[choosing] = self.values[state].argmax(axis=0)[choosing]
        chances[choosing] = draws(rngs[choosing])
        exploring = chances < self.explore
        action[exploring] = [rng.integers(count) for rng in rngs[exploring]]
        self._state, self._action = np.full(action.shape, state), action
        return marked_up(view.truthful, np.asarray(self.margins)[_place(action)])

    def _take_in_reward(self, next_state: int) -> None:
        choice, period = _place(self._state, self._action), _place(self._state)
        target = self._reward + self.discount * self.values[next_state].max(axis=0)
        rate = np.where(self._action < self._tried[period], self.rate, 1.0)
        self.values[choice] += rate * (target - self.values[choice])
        self._tried[period] = np.maximum(self._tried[period], self._action + 1)
        self._reward = self._reward * math.nan

    def learn(self, award: Award) -> None:
        """Take the profit of this award as the reward for the latest bid."""
        self._reward = award.profit
