"""The market as a PettingZoo parallel environment, and as a Gymnasium one for a single agent."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mgcc.agents.policies.builtin.prices import marked_up
from mgcc.agents.policies.view import Policy, View
from mgcc.market.bids import Bid, Offer, StorageBid
from mgcc.runs.errors import InputError, require_extra, suggest
from mgcc.runs.inputs.scenario.loading import Scenario, ScenarioSource, load_scenario
from mgcc.runs.simulation.model import MicrogridModel

require_extra("rl", "gymnasium", "pettingzoo")

import gymnasium  # noqa: E402
from gymnasium.spaces import Box  # noqa: E402
from pettingzoo import ParallelEnv  # noqa: E402

__all__ = ["AgentEnv", "MarketEnv"]

Vector = NDArray[np.float32]
_EDGE = 1e-6  # per kWh, enough to win a tie with the grid
_OBSERVED = 9


class MarketEnv(ParallelEnv):  # type: ignore[misc]
    """The market as a PettingZoo parallel environment.

    An episode is the scenario's run, and an agent's reward is its profit in the interval. Override
    `observe` and `to_bid`, with their spaces, for other observations and actions.

    Args:
        scenario: A loaded scenario, or anything that `load_scenario` takes.
        agents: The names of the agents that learn.
        policies: The policies of other agents, by name, in place of the scenario's.
        price_range: How far an action of 1 moves a price, per kWh.
    """

    metadata: dict[str, Any] = {"name": "mgcc_market_v0", "render_modes": []}  # noqa: RUF012
    render_mode = None

    def __init__(
        self,
        scenario: Scenario | ScenarioSource,
        agents: Sequence[str],
        policies: Mapping[str, Policy | str] | None = None,
        price_range: float = 0.5,
    ) -> None:
        self.scenario = scenario if isinstance(scenario, Scenario) else load_scenario(scenario)
        inventory = self.scenario.inventory
        bidders = [device.name for device in inventory.bidders]
        if isinstance(agents, str) or not agents or len(set(agents)) < len(agents):
            raise InputError("agents must be a list of one or more different names")
        for name in agents:
            if name not in bidders:
                raise InputError(f"no bidder is named {name!r}; {suggest(name, bidders)}")
        self.possible_agents, self.agents = list(agents), list[str]()
        self.price_range, self._policies = price_range, dict(policies or {})
        sources = {source.name for source in inventory.sources}
        self.action_spaces = {name: Box(-1, 1, (1 + (name in sources),)) for name in agents}
        self.observation_spaces = {name: Box(-1e10, 1e10, (_OBSERVED,)) for name in agents}
        self.model: MicrogridModel | None = None
        self._seeds = np.random.default_rng(self.scenario.spec.seed)
        self._views: dict[str, View] = {}
        self._actions: Mapping[str, Vector] = {}

    def observation_space(self, agent: str) -> gymnasium.Space[Any]:
        """The space of what `observe` gives for the agent of this name."""
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> gymnasium.Space[Any]:
        """The space of this agent's actions: one number from -1 to 1, or for a source two."""
        return self.action_spaces[agent]

    def observe(self, view: View) -> Vector:
        """Turn a view into an observation of nine numbers. What does not exist is 0.

        They are the sine and cosine of the time of day; the buying price, the selling price and the
        mean buying price of the day ahead; the last market price and award in kW; the kW that the
        device has or needs; and its state of charge.
        """
        angle = 2 * math.pi * (60 * view.time.hour + view.time.minute) / 1440
        bid, last = view.truthful, view.last_award
        if isinstance(bid, Offer):
            own_kw = bid.p_max_kw
        else:
            own_kw = bid.discharge_kw if isinstance(bid, StorageBid) else bid.p_kw
        prices = (view.buy_price or 0, view.sell_price or 0, np.mean(view.buy_prices or 0))
        before = (last.price, last.p_kw) if last else (0, 0)
        values = [math.sin(angle), math.cos(angle), *prices, *before, own_kw, view.soc]
        return np.nan_to_num(np.array(values, np.float32))

    def to_bid(self, view: View, action: Vector) -> Bid:
        """Turn an action into the bid for the interval of this view.

        A store's action is its power, from full charging at -1 to full discharging at 1. Any other
        agent's moves its prices by that share of `price_range`. A source's second number, above 0,
        is the share of its range to withhold.
        """
        first, *others = np.clip(action, -1, 1).tolist()
        bid = view.truthful
        if isinstance(bid, StorageBid):
            on_grid = view.buy_price is not None
            charge_price = view.buy_prices[0] + _EDGE if on_grid else self.price_range
            discharge_price = min(view.sell_prices[0], charge_price) - _EDGE if on_grid else 0.0
            return bid.replace(
                charge_kw=min(max(-first, 0) * view.device.charge_kw, bid.charge_kw),
                discharge_kw=min(max(first, 0) * view.device.p_max_kw, bid.discharge_kw),
                charge_price=charge_price,
                discharge_price=discharge_price,
            )
        if isinstance(bid, Offer):
            withheld_kw = max(others[0], 0) * (bid.p_max_kw - bid.p_min_kw)
            bid = bid.replace(p_max_kw=max(bid.p_max_kw - withheld_kw, bid.p_min_kw))
        return marked_up(bid, 0.0, first * self.price_range)

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Vector], dict[str, dict[str, Any]]]:
        """Start an episode, and return each agent's observation and info.

        Args:
            seed: The seed of this run, from which those of later episodes follow.
            options: Not used.
        """
        self.close()
        if seed is None:
            seed = int(self._seeds.integers(2**63))
        else:
            self._seeds = np.random.default_rng(seed)
        self.agents = list(self.possible_agents)
        policies = self._policies | dict.fromkeys(self.agents, self._bid)
        self.model = MicrogridModel(self.scenario, policies, seed=seed, collect=False)
        return self._observations(self.model), {name: {} for name in self.agents}

    def step(self, actions: Mapping[str, Vector]) -> tuple[dict[str, Any], ...]:
        """Run one interval with these actions, which are by agent.

        Returns:
            Dicts by agent of the observations, rewards, terminations, truncations and infos. An
            info has the agent's `p_kw`.
        """
        model, names = self.model, self.agents
        if model is None or not model.running:
            raise InputError("the episode is over or has not begun; call reset")
        for name in names:
            shape = self.action_space(name).shape
            if (
                name not in actions
                or np.shape(actions[name]) != shape
                or np.isnan(actions[name]).any()
            ):
                raise InputError(f"{name!r} needs an action of shape {shape}, with no NaN")
        self._actions = actions
        model.step()
        observations = self._observations(model)
        awards = {name: self._views[name].last_award for name in names}
        self.agents = names if model.running else []
        return (
            observations,
            {name: award.profit for name, award in awards.items() if award},
            dict.fromkeys(names, False),
            dict.fromkeys(names, not model.running),
            {name: {"p_kw": award.p_kw} for name, award in awards.items() if award},
        )

    def close(self) -> None:
        """End the episode, and let any remote agents go."""
        if self.model:
            self.model.close()

    def _bid(self, view: View) -> Bid:
        return self.to_bid(view, self._actions[view.agent])

    def _observations(self, model: MicrogridModel) -> dict[str, Vector]:
        for name in self.agents:
            if model.running:
                self._views[name] = model.view(name)
            else:  # there is no further interval, so the last is seen again with its outcome
                device = model.devices[name]
                outcome = {"last_award": device.award, "soc": device.soc}
                self._views[name] = dataclasses.replace(self._views[name], **outcome)  # type: ignore[arg-type]
        return {name: self.observe(self._views[name]) for name in self.agents}


class AgentEnv(gymnasium.Env[Vector, Vector]):
    """The market as a Gymnasium environment.

    Args:
        market: A `MarketEnv` with exactly one agent, which defines observations and actions.
    """

    def __init__(self, market: MarketEnv) -> None:
        if len(market.possible_agents) != 1:
            raise InputError("a Gymnasium environment has exactly one agent")
        self.market, self._name = market, market.possible_agents[0]
        self.action_space = market.action_space(self._name)
        self.observation_space = market.observation_space(self._name)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Vector, dict[str, Any]]:
        """Start an episode. `seed` and `options` are as for `MarketEnv.reset`."""
        super().reset(seed=seed)
        observations, infos = self.market.reset(seed, options)
        return observations[self._name], infos[self._name]

    def step(self, action: Vector) -> tuple[Vector, float, bool, bool, dict[str, Any]]:
        """Run one interval with this `action`, and answer as any Gymnasium environment does."""
        observation, reward, terminated, truncated, info = (
            by_agent[self._name] for by_agent in self.market.step({self._name: action})
        )
        return observation, reward, terminated, truncated, info

    def close(self) -> None:
        """End the episode, and let any remote agents go."""
        self.market.close()
