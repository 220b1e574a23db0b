"""From a policy's name, class or function, and its parameters, to something that bids."""

import inspect
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

from mgcc.agents.errors import PolicyError
from mgcc.agents.policies.builtin import POLICIES
from mgcc.agents.policies.view import View
from mgcc.agents.scripts import SCRIPT_FAILURES, Scripts, describe_exception

REMOTE = "remote"


class Bidder(NamedTuple):
    bid: Callable[[View], object]
    learn: Callable[[object], object] | None


def load_policy(policy: object, params: Mapping[str, Any], scripts: Scripts) -> Bidder:
    """Parameters go to a class when it is made, and to a function with each view."""
    if isinstance(policy, str):
        if policy not in POLICIES and ":" not in policy:
            raise PolicyError(
                f"there is no policy {policy!r}; use {', '.join(POLICIES)}, {REMOTE}, "
                '"file.py:name" or "module:name"'
            )
        policy = POLICIES.get(policy) or scripts.find(policy)
    if isinstance(policy, type):
        _check_parameters(policy, (), params)
        try:
            policy, params = policy(**params), {}
        except PolicyError:
            raise
        except SCRIPT_FAILURES as error:
            raise PolicyError(describe_exception(error)) from error
    bid = getattr(policy, "bid", policy)
    if not callable(bid):
        raise PolicyError(f"a policy is a function or has a bid method; {policy!r} is neither")
    _check_parameters(bid, ("view",), params)
    return Bidder(partial(bid, **params) if params else bid, getattr(policy, "learn", None))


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
