"""Bokeh's server, behind a check that a request comes from its own page."""

import asyncio
import logging
import socket
import threading
from collections.abc import Callable

from bokeh.application import Application
from bokeh.application.handlers import FunctionHandler
from bokeh.document import Document
from bokeh.server.server import BaseServer
from bokeh.server.tornado import BokehTornado
from tornado import routing, web
from tornado.httpserver import HTTPServer
from tornado.httputil import HTTPServerRequest
from tornado.ioloop import IOLoop
from tornado.netutil import bind_sockets

from ecopde.errors import InputError


def bound(address: str, port: int | None) -> list[socket.socket]:
    if port is not None and not 0 <= port <= 65535:
        raise InputError("`port` must be from 1 to 65535. Leave it out to take any free one.")
    try:
        return bind_sockets(port or 0, address)
    except OSError as error:
        raise InputError(f"Port {port} cannot be used: {error.strerror}. Choose another `port`, or none.") from None


class _OwnPage(routing.Matcher):
    """Any site that the user visits can send requests here, even under a name of its own that leads to loopback."""

    def __init__(self, hosts: list[str]) -> None:
        self._hosts = hosts

    def match(self, request: HTTPServerRequest) -> dict[str, object] | None:
        origin = request.headers.get("Origin", f"http://{request.host}")
        return {} if request.host in self._hosts and origin.removeprefix("http://") in self._hosts else None


async def serve(
    fill: Callable[[Document], object], sockets: list[socket.socket], ready: threading.Event, stopping: threading.Event
) -> None:
    """`fill` makes the page for each visitor."""
    address, port = sockets[0].getsockname()
    hosts = [f"{address}:{port}", f"localhost:{port}"]
    logging.getLogger("tornado.access").setLevel(logging.ERROR)
    pages = BokehTornado({"/": Application(FunctionHandler(fill))}, extra_websocket_origins=hosts)
    refusal = web.Application([(".*", web.ErrorHandler, {"status_code": 403})])
    http = HTTPServer(routing.RuleRouter([(_OwnPage(hosts), pages), (routing.AnyMatches(), refusal)]))
    http.add_sockets(sockets)
    server = BaseServer(IOLoop.current(), pages, http)
    server.start()
    ready.set()
    while not stopping.is_set():
        await asyncio.sleep(0.1)
    http.stop()
    await http.close_all_connections()
