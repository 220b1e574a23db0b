"""Which agents bid together, as their policies are assigned and changed."""

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

from mgcc.agents.fleets.fleets import Fleets
from mgcc.agents.participants.bidder import BiddingAgent
from mgcc.agents.participants.group import Group
from mgcc.agents.policies.builtin.groups import FOR_STORAGE_ONLY, BuiltinGroup, is_builtin, likeness
from mgcc.agents.policies.loading import Bidder, SharedPolicies
from mgcc.agents.policies.view import GroupPolicy

# Fewer agents than this are quicker one by one, as numpy has a fixed cost for each call.
SMALLEST_BUILTIN_GROUP = 4


class Grouping:
    """Changes are noted as they come, and `settle` puts them into effect together."""

    def __init__(self, fleets: Fleets, rng_of: Callable[[str], np.random.Generator]) -> None:
        self._fleets, self._rng_of = fleets, rng_of
        self.groups: list[Group] = []
        self.shared: SharedPolicies = {}
        self._joining: dict[BiddingAgent, Bidder] = {}
        self._leaving: set[BiddingAgent] = set()

    def leave(self, agent: BiddingAgent) -> None:
        self._joining.pop(agent, None)
        if self.groups:
            self._leaving.add(agent)

    def join(self, agent: BiddingAgent, bidder: Bidder) -> bool:
        """Take the agent if its policy can bid for it in a group, and say whether it can."""
        if bidder.groupable is None or agent.household:  # a household has prices of its own
            return False
        if type(bidder.groupable) in FOR_STORAGE_ONLY and agent.device.kind != "storage":
            return False
        self._joining[agent] = bidder
        return True

    def settle(self) -> dict[BiddingAgent, Bidder]:
        """Form the groups. It returns the agents that are better left to bid one by one."""
        if self._leaving:
            self.groups = [own for group in self.groups if (own := self._without_leavers(group))]
            self._leaving = set()
        if not self._joining:
            return {}
        alike: dict[Hashable, dict[BiddingAgent, Bidder]] = {}
        for agent in sorted(self._joining, key=_row):
            bidder = self._joining[agent]
            alike.setdefault(_likeness(bidder.groupable), {})[agent] = bidder
        self._joining, self.shared = {}, {}
        single: dict[BiddingAgent, Bidder] = {}
        for members in alike.values():
            policies: list[Any] = [bidder.groupable for bidder in members.values()]
            builtin = is_builtin(policies[0])
            if builtin and len(members) < SMALLEST_BUILTIN_GROUP:
                single |= members
            else:
                self._add(BuiltinGroup(policies) if builtin else policies[0], list(members))
        return single

    def _add(self, policy: GroupPolicy, agents: list[BiddingAgent]) -> None:
        """Newcomers to a policy that already has a group join that group."""
        earlier = [agent for own in self.groups if own.policy is policy for agent in own.agents]
        if earlier:
            self.groups = [group for group in self.groups if group.policy is not policy]
        self.groups.append(self._group(policy, sorted(earlier + agents, key=_row)))

    def _without_leavers(self, group: Group) -> Group | None:
        staying = [agent for agent in group.agents if agent not in self._leaving]
        if len(staying) == len(group.agents):
            return group
        if isinstance(group.policy, BuiltinGroup):
            group.policy.keep(np.array([agent not in self._leaving for agent in group.agents]))
        return self._group(group.policy, staying) if staying else None

    def _group(self, policy: GroupPolicy, agents: list[BiddingAgent]) -> Group:
        return Group(policy, agents, [self._rng_of(agent.name) for agent in agents], self._fleets)


def _row(agent: BiddingAgent) -> int:
    return agent.row


def _likeness(policy: object) -> Hashable:
    return likeness(policy) if is_builtin(policy) else id(policy)
