"""Serving the page, only to a browser on this machine that has the secret token."""

import asyncio
import logging
import re
import secrets
import socket
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from bokeh.application import Application
from bokeh.application.handlers.function import FunctionHandler
from bokeh.document import Document
from bokeh.server.server import BaseServer
from bokeh.server.tornado import BokehTornado
from bokeh.settings import settings
from tornado import httputil, netutil, routing, web
from tornado.httpserver import HTTPServer
from tornado.ioloop import IOLoop

from tvdenoise.ui.preview.opened_input import OpenedInput
from tvdenoise.ui.preview.page import PreviewPage

_LOOPBACK = "127.0.0.1"
_PATHS = re.compile(r"/|/ws|/favicon\.ico|/static/js/[\w.-]+")
# Bokeh needs 'unsafe-inline' to start, and 'unsafe-eval' for the Copy button's script.
_POLICY = (
    "default-src 'self' 'unsafe-inline' 'unsafe-eval' data: blob:; "
    "connect-src 'self' ws://{host}; frame-ancestors 'none'"
)


class _Application(BokehTornado):
    def new_connection(self, protocol: Any, socket: Any, *others: Any) -> Any:
        # A message is several small writes, and TCP could hold each back for 40 ms.
        socket.set_nodelay(True)
        return super().new_connection(protocol, socket, *others)


class _Keys(NamedTuple):
    """The secret token in the page's address, and the cookie for the page's later requests.

    A browser sends a cookie to every port of a host. So the cookie alone gives access only to
    Bokeh's scripts and to the WebSocket, which also needs the signed session from the page.
    """

    token: str
    cookie_name: str
    cookie: str

    def admit(self, request: httputil.HTTPServerRequest) -> bool:
        """Tell whether a request has the secret that its path needs."""
        token = request.query_arguments.get("token", [b""])[0]
        cookie = request.cookies.get(self.cookie_name) if request.path != "/" else None
        return secrets.compare_digest(token, self.token.encode()) or secrets.compare_digest(
            cookie.value.encode() if cookie else b"", self.cookie.encode()
        )


class _Gate(routing.Router):
    """Refuses requests without the secret, cross-site requests, and DNS rebinding."""

    def __init__(self, application: web.Application, hosts: list[str], keys: _Keys) -> None:
        self._application, self._hosts, self._keys = application, hosts, keys

    def find_handler(self, request: httputil.HTTPServerRequest, **kwargs: Any) -> Any:
        host = request.headers.get("Host", "").lower()
        is_allowed = (
            host in self._hosts
            and request.headers.get("Origin", f"http://{host}") == f"http://{host}"
            and (
                request.headers.get("Sec-Fetch-Site", "none") in ("none", "same-origin")
                or (request.path, request.headers.get("Sec-Fetch-Dest")) == ("/", "document")
            )
            and self._keys.admit(request)
        )
        if is_allowed and _PATHS.fullmatch(request.path):
            return self._application.find_handler(request, **kwargs)
        status = {"status_code": 404 if is_allowed else 403}
        return self._application.get_handler_delegate(request, web.ErrorHandler, status)


class _Policy(web.OutputTransform):
    """Sets the cookie, and forbids loading from other origins and embedding in a frame."""

    def __init__(self, keys: _Keys, request: httputil.HTTPServerRequest) -> None:
        self._host, self._keys = request.host, keys

    def transform_first_chunk(
        self, status_code: int, headers: httputil.HTTPHeaders, chunk: bytes, finishing: bool
    ) -> tuple[int, httputil.HTTPHeaders, bytes]:
        if status_code == 200:
            _, name, value = self._keys
            headers["Set-Cookie"] = f"{name}={value}; Path=/; HttpOnly; SameSite=Strict"
            headers["Content-Security-Policy"] = _POLICY.format(host=self._host)
            headers["Referrer-Policy"] = "same-origin"
        return status_code, headers, chunk


def listen(port: int) -> list[socket.socket]:
    """Bind a port on the loopback address; 0 picks a free port."""
    try:
        return list(netutil.bind_sockets(port, _LOOPBACK))
    except OSError as error:
        reason = str(error.strerror).lower()
        raise OSError(f"cannot listen on port {port} ({reason}); give another --port") from error


def serve(
    opened: OpenedInput,
    warnings: list[str],
    sockets: list[socket.socket],
    ready: Callable[[str], object],
) -> None:
    """Serve until interrupted, and call `ready` with the address once the page can be loaded."""
    pages: dict[Document, PreviewPage] = {}

    def fill(document: Document) -> None:
        pages[document] = PreviewPage(document, opened, warnings)
        document.on_session_destroyed(lambda context: pages.pop(document).worker.cancel())

    async def run() -> None:
        port = sockets[0].getsockname()[1]
        names = [_LOOPBACK, "localhost"]
        hosts = [f"{name}:{port}" for name in names] + names * (port == 80)
        application = _Application(
            Application(FunctionHandler(fill)),
            extra_websocket_origins=hosts,
            sign_sessions=True,
            secret_key=secrets.token_bytes(32),
        )
        keys = _Keys(secrets.token_hex(24), f"tvdenoise-{port}", secrets.token_hex(24))
        application.add_transform(partial(_Policy, keys))
        http = HTTPServer(_Gate(application, hosts, keys))
        http.add_sockets(sockets)
        BaseServer(IOLoop.current(), application, http).start()
        ready(f"http://{_LOOPBACK}:{port}/?token={keys.token}")
        await asyncio.Event().wait()

    # Otherwise environment variables could make Bokeh load its scripts from the network.
    settings.resources.set_value("server")
    logging.getLogger("tornado.access").setLevel(logging.CRITICAL)
    try:
        asyncio.run(run())
    finally:
        # A cancelled save removes its temporary file.
        workers = [opened.saver, *(page.worker for page in pages.values())]
        for worker in workers:
            worker.cancel()
        for worker in workers:
            worker.join()
