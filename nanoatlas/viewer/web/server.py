"""Serves the page on the loopback address, to those alone who have its token.

Everything runs on one event loop: the command's own, or a notebook's. So no lock guards the model.
"""

import asyncio
import secrets
import socket
import tempfile
from collections.abc import Awaitable, Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from nanoatlas.core.errors import InputError, UsageError, require
from nanoatlas.viewer.page.document import content_policy, live_page
from nanoatlas.viewer.scene.layout import scene_in
from nanoatlas.viewer.state.model import Model
from nanoatlas.viewer.ui.session import Session
from nanoatlas.viewer.web.connection import Connection

HOST = "127.0.0.1"
_LOOPBACK = (HOST, "localhost", "[::1]")  # on any port, since a tunnel may change it
_LARGEST_MESSAGE = 2**22  # bytes from a page
_SHUTDOWN_SECONDS = 0.5
_WARM_UP_AFTER_SECONDS = 0.25  # in which a browser that is already waiting gets its page


class Server:
    """Listens at `url` from the moment it is made, and answers while `run` does."""

    def __init__(self, model: Model, port: int = 0) -> None:
        self._http = require("aiohttp.web", "web")
        self._listener = _listen(port)
        self._token = secrets.token_hex(24)
        self._folder = tempfile.TemporaryDirectory(prefix="nanoatlas-")  # for files on their way to the browser
        self._session = Session(model, Path(self._folder.name))
        self._connections: set[Connection] = set()
        self.url = f"http://{HOST}:{self._listener.getsockname()[1]}/?token={self._token}"

    async def run(self, ready: Callable[[], object] | None = None) -> None:
        """Serve until this task is cancelled."""
        http = self._http

        async def guard(request: Any, handler: Callable[[Any], Awaitable[Any]]) -> Any:
            self._check(request)
            return await handler(request)

        application = http.Application(middlewares=[http.middleware(guard)])
        application.router.add_get("/", self._page)
        application.router.add_get("/index.html", self._page)
        application.router.add_get("/ws", self._socket)
        application.router.add_static("/saved", self._folder.name)
        runner = http.AppRunner(application, access_log=None, shutdown_timeout=_SHUTDOWN_SECONDS)
        try:
            await runner.setup()
            await http.SockSite(runner, self._listener).start()
            if ready:
                ready()
            await asyncio.sleep(_WARM_UP_AFTER_SECONDS)
            self._warm_up()
            await asyncio.Event().wait()
        finally:
            await runner.cleanup()
            self.close()

    def _warm_up(self) -> None:
        """Read the first scene while the user is opening the page. If that fails, the page will be told why."""
        session = self._session
        with suppress(InputError, UsageError, OSError):
            scene_in(session.model, session.model.state.main, session.size)

    def close(self) -> None:
        """Free the port, the OpenGL surface and the saved files."""
        self._listener.close()
        self._session.close()
        self._folder.cleanup()

    def refresh(self, but: Connection | None = None) -> None:
        """Bring every open page up to date with the model."""
        for connection in self._connections:
            if connection is not but:
                connection.refresh()

    def _check(self, request: Any) -> None:
        host = request.headers.get("Host", "")
        name, _, port = host.rpartition(":")
        if not (port.isascii() and port.isdigit()):
            name = host
        origin = request.headers.get("Origin", f"http://{host}")
        if name not in _LOOPBACK or origin != f"http://{host}":
            text = "This viewer answers only its own page, on this machine's loopback address."
            raise self._http.HTTPForbidden(text=text)
        given = request.query.get("token", "").encode(errors="replace")
        if not secrets.compare_digest(given, self._token.encode()):
            raise self._http.HTTPForbidden(text="Open the whole address that nanoatlas printed, with its token.")

    async def _page(self, request: Any) -> Any:
        socket_address = f"ws://{request.headers['Host']}"
        headers = {
            "Content-Security-Policy": content_policy(socket_address),
            "Referrer-Policy": "no-referrer",
            "Cache-Control": "no-store",
        }
        return self._http.Response(text=live_page(socket_address), content_type="text/html", headers=headers)

    async def _socket(self, request: Any) -> Any:
        # Geometry is already compact, and deflating it would take longer than sending it.
        web_socket = self._http.WebSocketResponse(max_msg_size=_LARGEST_MESSAGE, compress=False)
        await web_socket.prepare(request)
        connection: Connection = Connection(self._session, web_socket.send_bytes, lambda: self.refresh(but=connection))
        answering = asyncio.create_task(connection.run())
        self._connections.add(connection)
        try:
            async for message in web_socket:
                with suppress(ValueError, TypeError):  # It is not JSON, or the socket has broken.
                    connection.receive(dict(message.json()))
        finally:
            answering.cancel()
            self._connections.remove(connection)
        return web_socket


def _listen(port: int) -> socket.socket:
    try:
        return socket.create_server((HOST, port))
    except OSError as error:
        raise InputError(f"cannot listen on port {port}", "choose another with --port, or leave it out") from error
