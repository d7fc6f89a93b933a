"""Serving the page to this machine's browser, and to nothing else."""

import asyncio
import logging
import re
import socket
from collections.abc import Callable
from typing import Any

from bokeh.application import Application
from bokeh.application.handlers.function import FunctionHandler
from bokeh.document import Document
from bokeh.server.server import BaseServer
from bokeh.server.tornado import BokehTornado
from bokeh.settings import settings
from tornado import httputil, netutil, routing, web
from tornado.httpserver import HTTPServer
from tornado.ioloop import IOLoop

from tvdenoise.preview.page import Page
from tvdenoise.preview.source import Source

_LOOPBACK = "127.0.0.1"
_PATHS = re.compile(r"/|/ws|/favicon\.ico|/static/js/[\w.-]+")
# Bokeh starts from an inline script, and compiles the Copy button's.
_POLICY = (
    "default-src 'self' 'unsafe-inline' 'unsafe-eval' data: blob:; "
    "connect-src 'self' ws://{host}; frame-ancestors 'none'"
)


class _Application(BokehTornado):
    def new_connection(self, protocol: Any, socket: Any, *others: Any) -> Any:
        # A message is several small writes, and TCP could hold each back for 40 ms.
        socket.set_nodelay(True)
        return super().new_connection(protocol, socket, *others)


class _Gate(routing.Router):
    """Refuses what another site's page could send, or a name that was pointed at this machine."""

    def __init__(self, application: web.Application, hosts: list[str]) -> None:
        self._application, self._hosts = application, hosts

    def find_handler(self, request: httputil.HTTPServerRequest, **kwargs: Any) -> Any:
        host = request.headers.get("Host", "").lower()
        is_own = (
            host in self._hosts
            and request.headers.get("Origin", f"http://{host}") == f"http://{host}"
            and request.headers.get("Sec-Fetch-Site", "none") in ("none", "same-origin")
        )
        if is_own and _PATHS.fullmatch(request.path):
            return self._application.find_handler(request, **kwargs)
        status = {"status_code": 404 if is_own else 403}
        return self._application.get_handler_delegate(request, web.ErrorHandler, status)


class _Policy(web.OutputTransform):
    """Has the browser refuse to load anything from elsewhere, or to frame the page."""

    def __init__(self, request: httputil.HTTPServerRequest) -> None:
        self._host = request.host

    def transform_first_chunk(
        self, status_code: int, headers: httputil.HTTPHeaders, chunk: bytes, finishing: bool
    ) -> tuple[int, httputil.HTTPHeaders, bytes]:
        if status_code == 200:
            headers["Content-Security-Policy"] = _POLICY.format(host=self._host)
        return status_code, headers, chunk


def listen(port: int) -> list[socket.socket]:
    """Take a port of the loopback address; any free one for 0."""
    try:
        return list(netutil.bind_sockets(port, _LOOPBACK))
    except OSError as error:
        reason = str(error.strerror).lower()
        raise OSError(f"cannot listen on port {port} ({reason}); give another --port") from error


def serve(
    source: Source,
    warnings: list[str],
    sockets: list[socket.socket],
    ready: Callable[[str], object],
) -> None:
    """Serve until interrupted, and call `ready` with the address once the page can be loaded."""
    pages: dict[Document, Page] = {}

    def fill(document: Document) -> None:
        pages[document] = Page(document, source, warnings)
        document.on_session_destroyed(lambda context: pages.pop(document).worker.cancel())

    async def run() -> None:
        port = sockets[0].getsockname()[1]
        names = [_LOOPBACK, "localhost"]
        hosts = [f"{name}:{port}" for name in names] + names * (port == 80)
        application = _Application(
            Application(FunctionHandler(fill)), extra_websocket_origins=hosts
        )
        application.add_transform(_Policy)
        http = HTTPServer(_Gate(application, hosts))
        http.add_sockets(sockets)
        BaseServer(IOLoop.current(), application, http).start()
        ready(f"http://{_LOOPBACK}:{port}/")
        await asyncio.Event().wait()

    # Variables of the environment could have Bokeh's scripts come from the network.
    settings.resources.set_value("server")
    logging.getLogger("tornado.access").setLevel(logging.CRITICAL)
    try:
        asyncio.run(run())
    finally:
        # A save that is cancelled removes its draft.
        workers = [source.saver, *(page.worker for page in pages.values())]
        for worker in workers:
            worker.cancel()
        for worker in workers:
            worker.join()
