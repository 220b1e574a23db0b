"""CURVE keys, and which addresses need them."""

import ipaddress
import os
from collections.abc import Sequence
from pathlib import Path
from urllib.parse import quote

import zmq
import zmq.auth

from mgcc.agents.errors import PolicyError

CONTROLLER = "operator"  # a name that no agent may have


def checked_endpoint(endpoint: str, has_keys: bool) -> str:
    """The endpoint as ZeroMQ takes it. Nothing is looked up or opened to judge it."""
    scheme, _, address = endpoint.partition("://")
    if not endpoint.isprintable():  # ZeroMQ would read only a part of it
        raise PolicyError(f"{endpoint!r:.200} is not an endpoint like tcp://127.0.0.1:5555")
    if scheme == "ipc" and address:
        return endpoint
    host, _, port = address.rpartition(":")
    is_port = port == "*" or (port.isdecimal() and len(port) <= 5 and int(port) < 65536)
    if scheme != "tcp" or not host or not is_port:
        raise PolicyError(f"{endpoint!r:.200} is not an endpoint like tcp://127.0.0.1:5555")
    host = "127.0.0.1" if host == "localhost" else host
    try:
        loopback = ipaddress.ip_address(host.removeprefix("[").removesuffix("]")).is_loopback
    except ValueError:
        loopback = False
    if not (loopback or has_keys):
        raise PolicyError(
            f"{endpoint} is not on loopback, so it needs keys: make them with `mgcc keys`, and "
            "name their folder in remote.keys and with --keys"
        )
    return f"tcp://{host}:{port}"


def _path(folder: Path, name: str, secret: bool) -> Path:
    return folder / f"{quote(name, safe='')}.{'key_secret' if secret else 'key'}"


def make_keys(folder: Path, agents: Sequence[str]) -> list[str]:
    """A pair for the controller and for each agent that has none yet. Returns whose are new."""
    new = []
    for name in dict.fromkeys([CONTROLLER, *agents]):
        if os.path.lexists(path := _path(folder, name, False)):
            try:
                _load(path)
            except PolicyError:
                raise PolicyError(f"{path} exists and is no key; choose another folder") from None
        elif os.path.lexists(path := _path(folder, name, True)):
            raise PolicyError(f"{path} exists without its public key; choose another folder")
        else:
            new.append(name)
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        for name in new:
            public, secret = (key.decode() for key in zmq.curve_keypair())
            # The certificate format of CZMQ, which clients in other languages can load.
            text = f'metadata\ncurve\n    public-key = "{public}"\n'
            flags = os.O_WRONLY | os.O_CREAT | os.O_EXCL
            with os.fdopen(os.open(_path(folder, name, True), flags, 0o600), "w") as file:
                file.write(f'{text}    secret-key = "{secret}"\n')
            _path(folder, name, False).write_text(text)
    except OSError as error:
        raise PolicyError(f"cannot write {error.filename}: {error.strerror}") from None
    return new


def public_key(folder: Path, name: str) -> bytes:
    return _load(_path(folder, name, False))[0]


def key_pair(folder: Path, name: str) -> tuple[bytes, bytes]:
    """Public and secret."""
    path = _path(folder, name, True)
    public, secret = _load(path)
    if secret is None:
        raise PolicyError(f"{path} holds no secret key")
    return public, secret


def _load(path: Path) -> tuple[bytes, bytes | None]:
    try:
        public, secret = zmq.auth.load_certificate(path)
    except (OSError, ValueError):
        raise PolicyError(f"there is no key in {path}; make one with `mgcc keys`") from None
    if any(key is not None and len(key) != 40 for key in (public, secret)):
        raise PolicyError(f"the key in {path} is damaged")
    return public, secret
