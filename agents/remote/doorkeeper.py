"""A thread beside the hub that admits clients by their keys, and cuts off one that floods it.

ZeroMQ limits only the size of a frame, and hands over no frame until the last of its message has
come. So a message without end is seen only in the system's count of what a connection has received,
which Linux keeps for TCP.
"""

import logging
import socket
import struct
import sys
import threading
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress

import zmq
from zmq.utils import z85
from zmq.utils.monitor import recv_monitor_message

_log = logging.getLogger(__name__)
MOST_MESSAGE_BYTES = 16 << 20
THREAD_NAME = "mgcc-doorkeeper"
_FRAMING_BYTES = 64 << 10  # allowed for the handshake, heartbeats and encryption
_CHECK_EVERY_MS = 10
_BYTES_RECEIVED = struct.Struct("=128xQ")  # tcpi_bytes_received, in Linux's struct tcp_info
_AUTHENTICATION = "inproc://zeromq.zap.01"  # where ZeroMQ asks who may connect; see its RFC 27


class Doorkeeper:
    """It ends with the router's context.

    pyzmq's own authenticator is not used, because on Windows its event loop needs tornado.
    """

    def __init__(self, router: zmq.Socket[bytes], known_keys: Collection[bytes]) -> None:
        self._known_keys = frozenset(known_keys)
        self._requests = router.context.socket(zmq.REP)
        self._requests.bind(_AUTHENTICATION)
        self._events = router.get_monitor_socket(zmq.EVENT_ACCEPTED | zmq.EVENT_DISCONNECTED)
        # By file descriptor: the bytes that had come when the hub last took a message from it.
        self._taken_bytes: dict[int, int] = {}
        self._heard: set[int] = set()
        threading.Thread(target=self._serve, name=THREAD_NAME, daemon=True).start()

    def heard_from(self, descriptor: int) -> None:
        """Note that the hub has taken a whole message from this connection."""
        self._heard.add(descriptor)

    def _serve(self) -> None:
        poller = zmq.Poller()
        for own in (self._requests, self._events):
            poller.register(own, zmq.POLLIN)
        try:
            while True:
                # Many connections are checked less often, which keeps the work small.
                watched = len(self._taken_bytes)
                ready = dict(poller.poll(max(_CHECK_EVERY_MS, watched) if watched else None))
                if self._requests in ready:
                    self._requests.send_multipart(self._verdict(self._requests.recv_multipart()))
                while self._events.poll(0):
                    self._note_connection()
                self._cut_floods()
        except zmq.ContextTerminated:
            pass
        finally:
            self._requests.close(linger=0)
            self._events.close(linger=0)

    def _verdict(self, request: list[bytes]) -> list[bytes]:
        """The client's key becomes the `User-Id` of its messages."""
        version, number, _domain, _address, _identity, mechanism, *credentials = request
        key = z85.encode(credentials[0]) if mechanism == b"CURVE" else b""
        if key in self._known_keys:
            return [version, number, b"200", b"OK", key, b""]
        return [version, number, b"400", b"Unknown key", b"", b""]

    def _note_connection(self) -> None:
        event = recv_monitor_message(self._events)
        counted = sys.platform == "linux" and event["endpoint"].startswith(b"tcp:")
        if counted and event["event"] == zmq.EVENT_ACCEPTED:
            self._taken_bytes[int(event["value"])] = 0
        else:
            self._taken_bytes.pop(int(event["value"]), None)

    def _cut_floods(self) -> None:
        for descriptor, taken_bytes in list(self._taken_bytes.items()):
            received_bytes = _received_bytes(descriptor)
            if descriptor in self._heard:
                self._heard.discard(descriptor)
                self._taken_bytes[descriptor] = received_bytes
            elif received_bytes - taken_bytes > MOST_MESSAGE_BYTES + _FRAMING_BYTES:
                if self._events.poll(0):  # the descriptor may be another connection's by now
                    return
                del self._taken_bytes[descriptor]
                cut_off(descriptor)


def cut_off(descriptor: int) -> None:
    """End a connection, as ZeroMQ itself does when a single frame is too large."""
    _log.warning("a client was cut off for sending over %d MiB", MOST_MESSAGE_BYTES >> 20)
    with suppress(OSError), _borrowed(descriptor) as connection:
        if sys.platform != "win32":  # or ZeroMQ would go on reading what keeps coming
            connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        connection.shutdown(socket.SHUT_RDWR)


def _received_bytes(descriptor: int) -> int:
    """0 if the connection has gone, or the system does not say."""
    with suppress(OSError, struct.error), _borrowed(descriptor) as connection:
        info = connection.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, _BYTES_RECEIVED.size)
        return int(_BYTES_RECEIVED.unpack(info)[0])
    return 0


@contextmanager
def _borrowed(descriptor: int) -> Iterator[socket.socket]:
    """The connection stays ZeroMQ's to close."""
    connection = socket.socket(fileno=descriptor)
    try:
        yield connection
    finally:
        connection.detach()
