"""The browser's front end, through trame. Pictures are drawn here and sent, so the data stays where it is."""

import asyncio
import base64
import io
import json
import os
import secrets
import socket
import sys
import tempfile
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import urlencode

from nanoatlas.core.errors import InputError, require
from nanoatlas.viewer.render.colors import hex_of
from nanoatlas.viewer.render.screen import Screen
from nanoatlas.viewer.ui.panel import panel
from nanoatlas.viewer.ui.session import Session

HOST = "127.0.0.1"
_PAGE = Path(__file__).with_name("page")
_LOOPBACK = (HOST, "localhost", "::1")  # on any port, since a tunnel may change it
_EVENTS = ("press", "move", "release", "wheel", "key", "act")
_PUBLIC = (".js", ".css", ".tpl", "/logo.png")  # the page's own code, which holds no data


class Web:
    def __init__(self, screen: Screen, port: int = 0) -> None:
        self._http, trame = require("aiohttp.web", "web"), require("trame.app", "web")
        self.port, self._token = _free_port(port), secrets.token_hex(24)  # trame puts addresses in lower case
        self.url = f"http://{HOST}:{self.port}/?token={self._token}"
        self._folder = tempfile.TemporaryDirectory(prefix="nanoatlas-")
        self._session = Session(screen, Path(self._folder.name))
        with _without_arguments():
            self._server = server = trame.get_server(f"nanoatlas-{secrets.token_hex(4)}", client_type="vue3")
        server.enable_module({"serve": {"page": str(_PAGE)}, "scripts": ["page/page.js"], "styles": ["page/page.css"]})
        server.state.update({"serial": 0, "rows": [], "frame": "", "theme": {}, "trame__title": "nanoatlas"})
        server.trigger("events")(self._on_events)
        server.controller.on_server_bind.add(self._on_bind)
        with require("trame.ui.html", "web").DivLayout(server) as layout:
            layout.root.add_child((_PAGE / "page.html").read_text(encoding="utf-8"))

    def start(self, ready: Callable[[], object] | None = None, background: bool = False) -> None:
        """Serve until interrupted or, in the `background`, on the event loop that is already running."""
        if ready:
            self._server.controller.on_server_ready.add(lambda **_: ready())
        if not background:
            self._server.controller.on_server_ready.add(
                lambda **_: asyncio.get_running_loop().set_exception_handler(_report)
            )
        os.environ.setdefault("WSLINK_READY_MSG", "")  # it would go to standard output
        quiet = {"open_browser": False, "show_connection_info": False, "disable_logging": True}
        mode = {"exec_mode": "task", "thread": True} if background else {}
        with _without_arguments():
            self._server.start(port=self.port, host=HOST, timeout=0, backend="aiohttp", **quiet, **mode)

    def stop(self) -> None:
        require("trame.app.asynchronous", "web").create_task(self._server.stop())

    def _on_bind(self, server: Any) -> None:
        async def guard(request: Any, handler: Callable[[Any], Awaitable[Any]]) -> Any:
            return await self._guard(request, handler)

        server.app.middlewares.append(self._http.middleware(guard))
        server.app.router.add_static("/saved", self._folder.name)

    async def _guard(self, request: Any, handler: Callable[[Any], Awaitable[Any]]) -> Any:
        http, host = self._http, request.headers.get("Host", "")
        name = host.rpartition(":")[0] if host.rpartition(":")[2].isdigit() else host
        if name.strip("[]") not in _LOOPBACK or request.headers.get("Origin", f"http://{host}") != f"http://{host}":
            raise http.HTTPForbidden(text="This viewer answers only its own page, on this machine's loopback address.")
        given = request.query.get("token", "").encode(errors="replace")
        public = request.path.endswith(_PUBLIC) and not request.path.startswith("/saved")
        if not public and not secrets.compare_digest(given, self._token.encode()):
            raise http.HTTPForbidden(text="Open the whole address that nanoatlas printed, with its token.")
        socket_url = f"ws://{host}/ws?token={self._token}"
        if request.path in ("/", "/index.html") and request.query.get("sessionURL") != socket_url:
            raise http.HTTPFound("/index.html?" + urlencode({"token": self._token, "sessionURL": socket_url}))
        response = await handler(request)
        if not response.prepared:
            # Vue compiles the page's template in the browser, which takes `eval`.
            policy = f"default-src 'self' 'unsafe-inline' 'unsafe-eval' data: blob: ws://{host}; form-action 'none'"
            response.headers.update({"Content-Security-Policy": policy, "Referrer-Policy": "no-referrer"})
        return response

    def _on_events(self, size: list[float], events: list[list], fine: bool) -> tuple[int, list[str]]:
        """Apply a batch of events. Returns the serial of the picture that shows them, and any files they saved."""
        session = self._session
        session.resize(*size)
        for name, *arguments in events:
            if name in _EVENTS:
                getattr(session, name)(*arguments)
        if not fine or session.can_refine:
            self.refresh(fine)
        saved, session.saved = session.saved, []
        return self._server.state.serial, [f"saved/{path.name}?token={self._token}" for path in saved]

    def refresh(self, fine: bool = False) -> None:
        model, jpeg = self._session.model, io.BytesIO()
        self._session.frame(fine).save(jpeg, "JPEG", quality=88, subsampling=0)
        colors = {name: value for name, value in model.theme._asdict().items() if isinstance(value, tuple)}
        with self._server.state as state:
            state.serial += 1
            state.frame = "data:image/jpeg;base64," + base64.b64encode(jpeg.getvalue()).decode()
            state.theme = {f"--{name}": hex_of(color) for name, color in colors.items()}
            state.rows = [
                [cell._asdict() | {"action": json.dumps(cell.action) if cell.action else None} for cell in row]
                for row in panel(model)
            ]


def _report(loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
    """A tab that closes while a picture is on its way is no fault."""
    if not isinstance(context.get("exception"), ConnectionError):
        loop.default_exception_handler(context)


def _free_port(port: int) -> int:
    try:
        with socket.create_server((HOST, port)) as listener:
            return listener.getsockname()[1]
    except OSError as error:
        raise InputError(f"cannot listen on port {port}", "choose another with --port, or leave it out") from error


@contextmanager
def _without_arguments() -> Iterator[None]:
    """Trame reads the command line as its own."""
    arguments, sys.argv = sys.argv, sys.argv[:1]
    try:
        yield
    finally:
        sys.argv = arguments
