"""From a policy's name, class or function, and its parameters, to something that bids."""

import inspect
from collections.abc import Callable, Hashable, Mapping
from functools import partial
from typing import Any, NamedTuple

from mgcc.agents.errors import PolicyError
from mgcc.agents.policies.builtin import POLICIES
from mgcc.agents.policies.builtin.groups import is_builtin
from mgcc.agents.policies.view import View
from mgcc.agents.scripts import SCRIPT_FAILURES, Scripts, describe_exception

REMOTE = "remote"

# The instances of users' group policies, by their class and parameters. The parameters are kept
# too, since an object among them is known by its id.
SharedPolicies = dict[Hashable, tuple[object, Mapping[str, Any]]]


class Bidder(NamedTuple):
    bid: Callable[[View], object]
    learn: Callable[[object], object] | None
    # A user's policy with `bid_group`, or a built-in one that only this run can reach.
    groupable: object = None


def load_policy(
    policy: object,
    params: Mapping[str, Any],
    scripts: Scripts,
    shared: SharedPolicies | None = None,
) -> Bidder:
    """Parameters go to a class when it is made, and to a function with each view.

    A class with `bid_group` is made once for the same parameters, and noted in `shared`. Without
    `shared`, the policy has to bid for one agent.
    """
    if isinstance(policy, str):
        if policy not in POLICIES and ":" not in policy:
            raise PolicyError(
                f"there is no policy {policy!r}; use {', '.join(POLICIES)}, {REMOTE}, "
                '"file.py:name" or "module:name"'
            )
        policy = POLICIES.get(policy) or scripts.find(policy)
    if shared is not None and hasattr(policy, "bid_group"):
        return _group_bidder(policy, params, shared)
    groupable = None
    if isinstance(policy, type):
        policy, params = _made(policy, params), {}
        groupable = policy if is_builtin(policy) else None
    bid = getattr(policy, "bid", policy)
    if not callable(bid) and hasattr(policy, "bid_group"):
        raise PolicyError(
            "a remote agent bids alone, as does any of a household, so its policy needs bid beside "
            "bid_group"
        )
    if not callable(bid):
        raise PolicyError(f"a policy is a function or has a bid method; {policy!r} is neither")
    _check_parameters(bid, ("view",), params)
    learn = getattr(policy, "learn", None)
    return Bidder(partial(bid, **params) if params else bid, learn, groupable)


def _group_bidder(policy: Any, params: Mapping[str, Any], shared: SharedPolicies) -> Bidder:
    if isinstance(policy, type):
        key = (policy, _hashable(params))
        if key not in shared:
            shared[key] = _made(policy, params), params
        policy = shared[key][0]
    elif params:
        raise PolicyError("a group policy takes its parameters when it is made; name its class")
    if not callable(policy.bid_group):
        raise PolicyError("bid_group must be a method that takes the view of a group")
    _check_parameters(policy.bid_group, ("view",), {})
    if hasattr(policy, "learn") and not hasattr(policy, "learn_group"):
        raise PolicyError("it has bid_group, so it learns by learn_group(awards) and not by learn")
    return Bidder(policy.bid_group, getattr(policy, "learn_group", None), policy)


def _hashable(value: object) -> Hashable:
    """The same for equal plain data. Any other object is like only itself."""
    if isinstance(value, Mapping):
        return frozenset((key, _hashable(item)) for key, item in value.items())
    if isinstance(value, list | tuple):
        return tuple(map(_hashable, value))
    try:
        hash(value)
    except TypeError:
        return type(value), id(value)
    return value


def _made(policy: type, params: Mapping[str, Any]) -> object:
    _check_parameters(policy, (), params)
    try:
        return policy(**params)
    except PolicyError:
        raise
    except SCRIPT_FAILURES as error:
        raise PolicyError(describe_exception(error)) from error


def _check_parameters(
    function: Callable[..., object], given: tuple[str, ...], params: Mapping[str, Any]
) -> None:
    try:
        signature = inspect.signature(function)
    except ValueError:  # compiled code need not have one
        return
    try:
        signature.bind(*given, **params)
    except TypeError as error:
        taken = ", ".join(signature.parameters) or "nothing"
        raise PolicyError(f"{error}; it takes {taken}") from None
