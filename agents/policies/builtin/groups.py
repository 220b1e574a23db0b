"""The built-in policies for many agents at once.

A group is one policy whose every attribute holds those of its agents' policies, side by side along
a last axis. It bids as they would, to the last digit. Every agent keeps its own parameters and
draws from its own generator.
"""

import copy
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from mgcc.agents.policies.builtin.learners import QLearning, RothErev
from mgcc.agents.policies.builtin.simple import Markup, PriceFollowing, ZeroIntelligence
from mgcc.agents.policies.builtin.storage import LookAhead, Threshold
from mgcc.agents.policies.group_bids import Awards
from mgcc.agents.policies.group_view import GroupView
from mgcc.market.quantities import Flags

FOR_STORAGE_ONLY = (LookAhead, Threshold)
_GROUPABLE = (Markup, PriceFollowing, ZeroIntelligence, RothErev, QLearning, *FOR_STORAGE_ONLY)


def is_builtin(policy: object) -> bool:
    """By its exact class, since a user's subclass may bid in another way."""
    return type(policy) in _GROUPABLE


def likeness(policy: object) -> Hashable:
    """What the policies of one group must have in common."""
    return type(policy), *(
        None if part is None else np.shape(part) for part in vars(policy).values()
    )


class BuiltinGroup:
    def __init__(self, policies: Sequence[Any]) -> None:
        self._policy = copy.copy(policies[0])
        self._names = [name for name, part in vars(self._policy).items() if part is not None]
        for name in self._names:
            by_agent = np.array([getattr(policy, name) for policy in policies])
            setattr(self._policy, name, np.moveaxis(by_agent, 0, -1).copy())

    def bid_group(self, view: GroupView) -> object:
        return self._policy.bid(view)

    def learn_group(self, awards: Awards) -> None:
        if hasattr(self._policy, "learn"):
            self._policy.learn(awards)

    def keep(self, staying: Flags) -> None:
        """Forget the agents that have taken another policy."""
        for name in self._names:
            setattr(self._policy, name, getattr(self._policy, name)[..., staying])
