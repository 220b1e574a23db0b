"""Serving the page on loopback, and nowhere else."""

import contextlib
import errno
import os
import re
import socket
import threading
import warnings
import webbrowser
from collections.abc import Callable
from functools import cache
from typing import TYPE_CHECKING

from mgcc.runs.errors import InputError

if TYPE_CHECKING:
    from starlette.types import ASGIApp, Receive, Scope, Send

    from mgcc.runs.inputs.scenario.loading import Scenario
    from mgcc.runs.ui.served import Served

HOST = "127.0.0.1"
_OWN_HOST = re.compile(rf"({re.escape(HOST)}|localhost)(:[0-9]{{1,5}})?", re.I | re.A)
# What every tab starts from. Solara imports the page by name, so it cannot be an argument.
served: list["Served"] = []
stopped = threading.Event()


def listen(port: int) -> socket.socket:
    try:
        return socket.create_server((HOST, port))
    except OSError as error:
        cause = "it is in use" if error.errno == errno.EADDRINUSE else os.strerror(error.errno or 0)
        raise InputError(f"cannot listen on port {port}: {cause}; choose another --port") from None


def serve(load: Callable[[], "Scenario"], listener: socket.socket, open_browser: bool) -> None:
    """Runs until it is interrupted. `load` is called again when a page asks for the file anew."""
    from mgcc.runs.ui.served import Served

    served[:] = [Served(load)]
    os.environ.update(
        SOLARA_APP="mgcc.runs.ui.page",
        SOLARA_MODE="production",
        SOLARA_ASSETS_PROXY="true",
        SOLARA_TELEMETRY_MIXPANEL_ENABLE="false",
        SOLARA_THEME_SHOW_BANNER="false",
        SOLARA_THEME_TITLE="mgcc",
        SOLARA_KERNEL_CULL_TIMEOUT="10m",
    )
    # Solara's remarks on Mesa's own code and on plain HTTP are nothing that a user can act on.
    warnings.filterwarnings("ignore", category=UserWarning, module=r"solara\.")
    import uvicorn
    from solara.server.starlette import app

    url = f"http://{HOST}:{listener.getsockname()[1]}"
    print(f"Serving {served[0].scenario.name} at {url}; stop with Ctrl-C", flush=True)
    if open_browser:
        threading.Thread(target=webbrowser.open, args=(url,), daemon=True).start()
    config = uvicorn.Config(_front(app), log_level="warning", timeout_graceful_shutdown=2)
    with contextlib.suppress(KeyboardInterrupt):
        uvicorn.Server(config).run([listener])
    stopped.set()


@cache
def _plotly_script() -> str:
    from plotly.offline import get_plotlyjs

    return str(get_plotlyjs())


def _is_own(host: str) -> bool:
    """Whether a Host header names this machine, with a port that can exist."""
    return bool(_OWN_HOST.fullmatch(host)) and int(host.partition(":")[2] or 0) < 65536


def _front(app: "ASGIApp") -> "ASGIApp":
    """Adds Plotly's script, and turns away what other sites open in the user's browser."""
    from starlette.datastructures import Headers
    from starlette.responses import PlainTextResponse, Response
    from starlette.websockets import WebSocketClose

    async def front(scope: "Scope", receive: "Receive", send: "Send") -> None:
        answer: ASGIApp = app
        if scope["type"] != "lifespan":
            headers = Headers(scope=scope)
            host = headers.get("host", "")
            own_origin = headers.get("origin", f"http://{host}") == f"http://{host}"
            if not (own_origin and _is_own(host)):
                refusal = PlainTextResponse(f"Open this page as http://{HOST}", 403)
                answer = refusal if scope["type"] == "http" else WebSocketClose()
            elif scope["path"] == "/plotly.js":
                answer = Response(_plotly_script(), media_type="text/javascript")
        await answer(scope, receive, send)

    return front
