"""The agent's end: it runs a policy just as the controller would, in a process of its own."""

import logging
import time
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import zmq
from zmq.utils.monitor import recv_monitor_message

from mgcc.agents.errors import PolicyError
from mgcc.agents.policies.checks import InvalidBidError, check_bid
from mgcc.agents.policies.loading import Bidder, load_policy
from mgcc.agents.policies.plain_bids import plain_bid
from mgcc.agents.policies.view import View, own_generator
from mgcc.agents.remote import keys, protocol
from mgcc.agents.remote.protocol import MalformedError, Message, encode
from mgcc.agents.scripts import SCRIPT_FAILURES, Scripts, defined_at, describe_exception

_log = logging.getLogger(__name__)
_LOST = zmq.EVENT_DISCONNECTED | zmq.EVENT_HANDSHAKE_FAILED_AUTH
_LAST_WORDS_MS = 200


def run_agent(
    endpoint: str,
    name: str,
    policy: object,
    params: Mapping[str, Any] | None = None,
    key_folder: Path | None = None,
    wait_s: float = 300.0,
) -> int:
    """Bid for an agent of a run in another process, until that run ends.

    Args:
        endpoint: Where the run listens, such as "tcp://127.0.0.1:5555".
        name: The agent, whose policy in the scenario must be "remote".
        policy: A function, a class or an object with `bid`; or the name of a built-in policy, or
            "file.py:name".
        params: The policy's parameters. They override the `policy_params` of the scenario.
        key_folder: A folder from `mgcc keys`, if the run asks for keys.
        wait_s: For how many seconds to wait for a word from the run.

    Returns:
        How many views were answered.
    """
    endpoint = keys.checked_endpoint(endpoint, key_folder is not None)
    scripts = Scripts(Path.cwd())
    if isinstance(policy, str) and ":" in policy:
        policy = scripts.find(policy)  # a fault in the file shows before anyone waits for us
    with zmq.Context() as context, context.socket(zmq.DEALER) as socket:
        socket.linger, socket.ipv6 = _LAST_WORDS_MS, "[" in endpoint
        socket.heartbeat_ivl, socket.heartbeat_timeout = 2000, 10_000
        if key_folder:
            socket.curve_publickey, socket.curve_secretkey = keys.key_pair(key_folder, name)
            socket.curve_serverkey = keys.public_key(key_folder, keys.CONTROLLER)
        with socket.get_monitor_socket(_LOST) as monitor:
            try:
                socket.connect(endpoint)
            except zmq.ZMQError as error:
                raise PolicyError(f"cannot connect to {endpoint}: {error}") from None
            _send(socket, encode("hello", agent=name))
            messages = _messages(socket, monitor, endpoint, wait_s)
            welcome = next(messages)
            if welcome["type"] != "welcome":
                raise PolicyError(f"{endpoint} turned us away: {welcome.get('explanation')}")
            _log.info("Bidding for %r at %s", name, endpoint)
            bidder = load_policy(policy, welcome["params"] | dict(params or {}), scripts)
            return _play(socket, messages, bidder, welcome)


def _send(socket: zmq.Socket[bytes], message: bytes) -> None:
    """A socket that has been refused would wait for ever. `_messages` tells of the refusal."""
    with suppress(zmq.Again):
        socket.send(message, zmq.DONTWAIT)


def _messages(
    socket: zmq.Socket[bytes], monitor: zmq.Socket[bytes], endpoint: str, wait_s: float
) -> Iterator[Message]:
    """Views that a later one has overtaken are left out, so that a slow agent catches up."""
    poller, began, heard = zmq.Poller(), time.monotonic(), False
    for watched in (socket, monitor):
        poller.register(watched, zmq.POLLIN)
    while True:
        left_s = max(wait_s - (time.monotonic() - began), 0)
        ready = dict(poller.poll(None if heard else round(1000 * left_s)))
        if not ready:
            raise PolicyError(f"no run answered at {endpoint} within {wait_s:g} s")
        if socket not in ready and not socket.poll(_LAST_WORDS_MS):
            recv_monitor_message(monitor)
            problem = "was lost" if heard else "was closed; do both ends use the same keys?"
            raise PolicyError(f"the connection to {endpoint} {problem}")
        waiting, heard = [], True
        while socket.poll(0):
            try:
                waiting.append(protocol.decode(socket.recv()))
            except MalformedError as error:
                raise PolicyError(f"{endpoint} sent a message, but {error}") from None
        views = [message for message in waiting if message["type"] == "view"]
        yield from (m for m in waiting if m["type"] != "view" or m is views[-1])


def _play(
    socket: zmq.Socket[bytes], messages: Iterator[Message], bidder: Bidder, welcome: Message
) -> int:
    rng, answered = own_generator(welcome["seed"], welcome["agent"]), 0
    for message in messages:
        kind = message["type"]
        if kind == "view":
            _send(socket, _answer(bidder, protocol.view_of(message, rng)))
            answered += 1
        elif kind == "award" and bidder.learn:
            try:
                bidder.learn(protocol.award_of(message))
            except SCRIPT_FAILURES as error:
                _send(socket, _failure("failed_to_learn", message["interval"], error, bidder))
        elif kind == "dropped":
            _log.warning("our message was %s: %s", message["reason"], message["explanation"])
        elif kind == "end":
            if not message["finished"]:
                raise PolicyError("the run stopped early, or another client took this agent over")
            break
    return answered


def _answer(bidder: Bidder, view: View) -> bytes:
    try:
        bid = check_bid(bidder.bid(view), view.truthful, view.room)
    except SCRIPT_FAILURES as error:
        return _failure("no_bid", view.interval, error, bidder)
    return encode("bid", interval=view.interval, bid=plain_bid(bid))


def _failure(kind: str, interval: int, error: BaseException, bidder: Bidder) -> bytes:
    cause = describe_exception(error)
    if isinstance(error, InvalidBidError):
        cause = f"{error}{defined_at(bidder.bid)}"
    _log.warning("interval %d: %s", interval, cause)
    return encode(kind, interval=interval, cause=cause[:2000])
