"""ZeroMQ removes whatever lies at the path of an `ipc://` endpoint, so we look there first."""

import os
import socket
import stat

from mgcc.agents.errors import PolicyError

_CONNECT_S = 1.0


def check_path_is_free(endpoint: str) -> None:
    """Refuse a path that holds anything but a socket which an ended run has left behind."""
    scheme, _, path = endpoint.partition("://")
    if scheme != "ipc" or path.startswith("*"):  # for `*`, ZeroMQ makes a path up
        return
    try:
        mode = os.lstat(path).st_mode
    except OSError:  # nothing is there, or binding will say what is wrong
        return
    if not stat.S_ISSOCK(mode):
        cause = f"{path} exists and is not a socket"
    elif _is_in_use(path):
        cause = "it is in use"
    else:
        return
    raise PolicyError(f"remote.endpoint: cannot listen on {endpoint}: {cause}; choose another path")


def _is_in_use(path: str) -> bool:
    with socket.socket(socket.AF_UNIX) as probe:
        probe.settimeout(_CONNECT_S)
        try:
            probe.connect(path)
        except OSError as error:
            return not isinstance(error, ConnectionRefusedError | FileNotFoundError)
    return True
