"""The controller's end: one socket on which all remote agents are asked at once."""

import contextlib
import logging
import math
import threading
import time
import weakref
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import zmq

from mgcc.agents.errors import PolicyError
from mgcc.agents.policies.view import View
from mgcc.agents.remote import ipc, keys, protocol
from mgcc.agents.remote.doorkeeper import MOST_MESSAGE_BYTES, THREAD_NAME, Doorkeeper, cut_off
from mgcc.agents.remote.protocol import MalformedError, Message, encode
from mgcc.agents.specs.remote import RemoteSpec
from mgcc.market.bids import Award

_log = logging.getLogger(__name__)
DROP_REASONS = ("late", "repeated", "malformed", "oversized", "refused")
_LOGGED_DROPS = 20
_LINGER_MS = 500


class Answers(NamedTuple):
    bids: dict[str, Mapping[str, Any]]
    failures: list[tuple[str, int, str]]  # agent, interval, cause
    silent: list[str]


class _Dropped(Exception):
    """Its arguments are one of `DROP_REASONS` and an explanation."""


def _close(resources: contextlib.ExitStack) -> None:
    # The garbage collector may call this in the doorkeeper's thread, whose end it waits for.
    if threading.current_thread().name == THREAD_NAME:
        threading.Thread(target=resources.close, daemon=True).start()
    else:
        resources.close()


class Hub:
    def __init__(
        self, spec: RemoteSpec, params: Mapping[str, Mapping[str, Any]], seed: int, folder: Path
    ) -> None:
        """`params` has an entry for each remote agent."""
        self._spec, self._params, self._seed = spec, params, seed
        self.dropped = dict.fromkeys(DROP_REASONS, 0)
        self._peer_of: dict[str, bytes] = {}
        self._agent_of: dict[bytes, str] = {}
        self._unheard_s = dict.fromkeys(params, 0.0)  # time spent waiting since its last message
        self._interval = -1
        self._open: dict[str, bytes] = {}  # the views that still await an answer
        self._answered: dict[str, int] = {}
        self._learn_failed: dict[str, int] = {}
        self._answers = Answers({}, [], [])
        self._bind(None if spec.keys is None else folder / spec.keys)

    def _bind(self, key_folder: Path | None) -> None:
        endpoint = keys.checked_endpoint(self._spec.endpoint, key_folder is not None)
        self._keys = {n: keys.public_key(key_folder, n) for n in self._params} if key_folder else {}
        pair = keys.key_pair(key_folder, keys.CONTROLLER) if key_folder else None
        ipc.check_path_is_free(endpoint)
        resources = contextlib.ExitStack()
        self._release = weakref.finalize(self, _close, resources)
        context = zmq.Context()
        resources.callback(context.term)
        socket = self._socket = resources.enter_context(context.socket(zmq.ROUTER))
        self._doorkeeper = Doorkeeper(socket, self._keys.values())
        if pair:
            socket.curve_publickey, socket.curve_secretkey = pair
            socket.curve_server = True
        socket.linger, socket.maxmsgsize = _LINGER_MS, MOST_MESSAGE_BYTES
        socket.router_mandatory, socket.ipv6 = True, "[" in endpoint
        socket.heartbeat_ivl, socket.heartbeat_timeout = 2000, 10_000
        try:
            socket.bind(endpoint)
        except zmq.ZMQError as error:
            self._release()
            cause = zmq.strerror(error.errno or 0)
            raise PolicyError(f"remote.endpoint: cannot listen on {endpoint}: {cause}") from None
        self.endpoint = socket.getsockopt_string(zmq.LAST_ENDPOINT)

    def wait_for(self, names: list[str]) -> list[str]:
        """Returns those that did not join."""

        def absent() -> list[str]:
            return [name for name in names if name not in self._peer_of]

        _log.info("Waiting at %s for %s", self.endpoint, ", ".join(names))
        self._serve(self._spec.join_s, lambda: not absent())
        self._unheard_s |= dict.fromkeys(absent(), math.inf)
        return absent()

    def ask(self, interval: int, views: list[View]) -> None:
        self._interval = interval
        self._open = {view.agent: encode("view", **protocol.view_fields(view)) for view in views}
        for name, message in self._open.items():
            self._send(self._peer_of.get(name), message)

    def answers(self) -> Answers:
        """Wait until the deadline, but not for an agent that has used up our patience."""
        patience_s, began = self._spec.patience_s, time.monotonic()
        self._serve(
            self._spec.deadline_s,
            lambda: all(self._unheard_s[name] > patience_s for name in self._open),
        )
        for name in self._open:
            self._unheard_s[name] += time.monotonic() - began
        answers = self._answers._replace(silent=list(self._open))
        self._answers, self._open = Answers({}, [], []), {}
        return answers

    def tell(self, awards: Mapping[str, Award | None]) -> None:
        for name, award in awards.items():
            message = encode("award", **protocol.award_fields(award) or {})
            self._send(self._peer_of.get(name), message)

    def close(self, finished: bool) -> None:
        if self._release.alive:
            self._serve(min(self._spec.deadline_s, 0.1), lambda: True)
            for peer in self._peer_of.values():
                self._send(peer, encode("end", finished=finished))
            self._release()

    def _serve(self, seconds: float, done: Callable[[], bool]) -> None:
        """Handle messages until the time is up, or all is done and none is waiting."""
        deadline = time.monotonic() + seconds
        while (left_s := deadline - time.monotonic()) > 0:
            if not self._socket.poll(0 if done() else math.ceil(1000 * left_s)):
                return
            peer, first, size = self._receive()
            descriptor = int(first.get(zmq.SRCFD))
            self._doorkeeper.heard_from(descriptor)
            if size > MOST_MESSAGE_BYTES:
                if self._send(peer, encode("ping")):  # or its descriptor may be another's by now
                    cut_off(descriptor)
                continue
            try:
                self._handle(peer, first, size)
            except _Dropped as dropped:
                self._drop(peer, *dropped.args)

    def _receive(self) -> tuple[bytes, zmq.Frame, int]:
        """The sender, the first frame, and the bytes of all frames, of which no other is kept."""
        peer, first = self._socket.recv(), self._socket.recv(copy=False)
        size = len(first)
        while self._socket.rcvmore:
            size += len(self._socket.recv(copy=False))
        return peer, first, size

    def _send(self, peer: bytes | None, message: bytes) -> bool:
        """False if the peer is gone. One that does not read loses the message."""
        try:
            if peer:
                self._socket.send_multipart([peer, message], zmq.NOBLOCK)
        except zmq.ZMQError as error:
            return error.errno == zmq.EAGAIN
        return peer is not None

    def _drop(self, peer: bytes, reason: str, explanation: str) -> None:
        self.dropped[reason] += 1
        level = logging.WARNING if sum(self.dropped.values()) <= _LOGGED_DROPS else logging.DEBUG
        sender = repr(self._agent_of[peer]) if peer in self._agent_of else "a client"
        _log.log(level, "dropped a message from %s as %s: %s", sender, reason, explanation)
        self._send(peer, encode("dropped", reason=reason, explanation=explanation))

    def _handle(self, peer: bytes, frame: zmq.Frame, size: int) -> None:
        name = self._agent_of.get(peer)
        if name:
            self._unheard_s[name] = 0.0
        if size > protocol.LARGEST_BYTES:
            raise _Dropped("oversized", f"it is over {protocol.LARGEST_BYTES} bytes")
        if frame.more:
            raise _Dropped("malformed", "it is not a single frame")
        try:
            message = protocol.decode(frame.bytes)
        except MalformedError as error:
            raise _Dropped("malformed", str(error)) from None
        if message["type"] == "hello":
            self._seat(peer, message.get("agent"), frame)
        elif name is None or message.get("agent", name) != name:
            raise _Dropped("refused", "a client speaks only for the agent that it joined as")
        else:
            self._take(name, message)

    def _seat(self, peer: bytes, name: object, frame: zmq.Frame) -> None:
        if not isinstance(name, str) or name not in self._params:
            raise _Dropped("refused", f"{name!r:.80} is not a remote agent of this scenario")
        if peer in self._agent_of:
            same = self._agent_of[peer] == name
            raise _Dropped("repeated" if same else "refused", "this client has joined already")
        holder = self._peer_of.get(name)
        if self._keys:
            if frame.get("User-Id") != self._keys[name].decode():
                raise _Dropped("refused", f"this client's key is not that of {name!r}")
        elif self._send(holder, encode("ping")):
            raise _Dropped("refused", f"another client is bidding for {name!r}")
        if holder:
            self._send(holder, encode("end", finished=False))
            del self._agent_of[holder]
            _log.info("%r has joined again", name)
        self._peer_of[name], self._agent_of[peer], self._unheard_s[name] = peer, name, 0.0
        self._send(peer, encode("welcome", agent=name, seed=self._seed, params=self._params[name]))
        if name in self._open:
            self._send(peer, self._open[name])

    def _take(self, name: str, message: Message) -> None:
        kind, interval = message["type"], message.get("interval")
        field, shape = ("bid", dict) if kind == "bid" else ("cause", str)
        if kind not in ("bid", "no_bid", "failed_to_learn"):
            raise _Dropped("malformed", f"there is no type {kind!r:.80}")
        if type(interval) is not int or not 0 <= interval <= self._interval:
            raise _Dropped("malformed", "it needs the interval of a view")
        if not isinstance(message.get(field), shape):
            raise _Dropped("malformed", f"it needs its {field}")
        latest = self._learn_failed if kind == "failed_to_learn" else self._answered
        if interval == latest.get(name):
            raise _Dropped("repeated", f"interval {interval} was answered already")
        if kind != "failed_to_learn":
            if interval != self._interval or name not in self._open:
                raise _Dropped("late", f"interval {interval} is over")
            del self._open[name]
        latest[name] = interval
        if kind == "bid":
            self._answers.bids[name] = message["bid"]
        else:
            cause = "".join(c if c.isprintable() else " " for c in message["cause"][:500])
            self._answers.failures.append((name, interval, cause))
