"""The policies that the page offers for an agent, and their parameters.

Loading a script runs it, so the only script on offer is the one that the scenario itself gives the
agent, and only the numbers among its parameters can be changed.
"""

import inspect
from collections.abc import Mapping
from typing import Any

from mgcc.agents.errors import PolicyError
from mgcc.agents.policies.builtin import POLICIES
from mgcc.agents.specs.base import BidderSpec
from mgcc.agents.specs.household import HouseholdSpec
from mgcc.runs.errors import InputError, suggest
from mgcc.runs.ui.agent_figures import Agent
from mgcc.runs.ui.typed import as_typed, parse_number, parse_numbers

_FOR_STORAGE = ("threshold", "look-ahead")


def own_policy(agent: Agent) -> tuple[str, dict[str, Any]]:
    """The policy that the scenario gives it, and its parameters. One that never bids has none."""
    spec = agent.spec
    if isinstance(spec, BidderSpec | HouseholdSpec):
        return spec.policy, dict(spec.policy_params)
    return "", {}


def policies_for(agent: Agent, has_grid: bool) -> list[str]:
    own, _ = own_policy(agent)
    unfit = _FOR_STORAGE if agent.table != "storage" else () if has_grid else ("look-ahead",)
    fitting = [name for name in POLICIES if name not in unfit]
    return list(dict.fromkeys([*fitting, own])) if own else []


def parameters_of(agent: Agent, policy: str) -> dict[str, str]:
    """The text of each parameter that can be changed, as it stands before any change."""
    return {name: as_typed(value) for name, value in _adjustable(agent, policy).items()}


def _given(agent: Agent, policy: str) -> dict[str, Any]:
    own, params = own_policy(agent)
    return params if policy == own else {}


def _adjustable(agent: Agent, policy: str) -> dict[str, Any]:
    given, built_in = _given(agent, policy), POLICIES.get(policy)
    if isinstance(built_in, type):
        parameters = inspect.signature(built_in).parameters
        return {name: given.get(name, own.default) for name, own in parameters.items()}
    return {name: value for name, value in given.items() if type(value) in (int, float)}


def chosen_policy(
    agent: Agent, policy: str, typed: Mapping[str, str], has_grid: bool
) -> dict[str, Any]:
    """The keys `policy` and `policy_params` for the agent's table, once they are checked."""
    if policy not in (offered := policies_for(agent, has_grid)):
        raise InputError(f"the page does not offer it that policy; {suggest(policy, offered)}")
    params, usual = _given(agent, policy), _adjustable(agent, policy)
    for name, text in typed.items():
        if name not in usual:
            raise InputError(f"{policy} has no parameter {name!r}; {suggest(name, usual)}")
        if policy in POLICIES and not text.strip():
            params.pop(name, None)  # an empty field stands for the default
        elif isinstance(usual[name], list | tuple):
            params[name] = parse_numbers(name, text)
        else:
            number = parse_number(name, text)
            whole = isinstance(usual[name], int) and number.is_integer()
            params[name] = int(number) if whole else number
    _check_parameters(policy, params, has_grid)
    return {"policy": policy, "policy_params": params}


def _check_parameters(policy: str, params: dict[str, Any], has_grid: bool) -> None:
    """Tell now of what would otherwise stop the run after Reset."""
    if policy == "threshold" and not has_grid and len(params) < 2:
        raise InputError("on an island, threshold needs both charge_below and discharge_above")
    if isinstance(built_in := POLICIES.get(policy), type):
        try:
            built_in(**params)
        except PolicyError as error:
            raise InputError(str(error)) from None
