"""The explorer's server. It listens on localhost alone, and serves all that its page needs."""

import asyncio
import socket
import webbrowser
from collections.abc import Callable
from typing import Any

from nirom._util import checks
from nirom._util.extras import needed
from nirom.errors import InputError
from nirom.pages.sliders import ShownRun
from nirom.surrogate import Surrogate, contents_of

ADDRESS = "127.0.0.1"


def serve(rom: Surrogate, name: str, port: int, browse: bool, announce: Callable[[str], None]) -> None:
    """Serve the explorer until it is interrupted. The `port` 0 is any free one."""
    needed("bokeh", "nirom explore")
    from tornado.netutil import bind_sockets

    from nirom.pages.explorer import Explorer

    try:
        sockets = bind_sockets(checks.count("The port", port, 65535, 0), ADDRESS)
    except OSError as error:
        raise InputError(
            f"Cannot listen on port {port}: {error.strerror}. Choose another --port, or none."
        ) from None
    # A run is made now, so that the first page need not wait for compiled code.
    ShownRun.of(
        rom,
        contents_of(rom).box.lower,
        {name: low for name, (low, _) in rom.inputs.items()},
        None if rom.steady else rom.t_final,
    )

    async def run() -> None:
        address = _start(lambda document: Explorer(document, rom, name), sockets)
        announce(address)
        if browse:
            await asyncio.to_thread(webbrowser.open, address)
        await asyncio.Event().wait()

    asyncio.run(run())


def _start(page: Callable[[Any], Any], sockets: list[Any]) -> str:
    """Only its own page may connect, so no other site that the browser has open can read the model.

    Through a tunnel, that page has another port of localhost. BOKEH_ALLOW_WS_ORIGIN may name further hosts.
    """
    from bokeh.application import Application
    from bokeh.application.handlers import FunctionHandler
    from bokeh.server.server import BaseServer
    from bokeh.server.tornado import BokehTornado
    from bokeh.server.util import create_hosts_allowlist
    from bokeh.settings import settings
    from tornado.httpserver import HTTPServer
    from tornado.ioloop import IOLoop

    sockets[0].setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # a redraw is many small messages
    port = sockets[0].getsockname()[1]
    settings.resources.set_value("server")
    origins = create_hosts_allowlist([f"{ADDRESS}:{port}", *settings.allowed_ws_origin()], port)
    settings.allowed_ws_origin.set_value([])  # or those would be the only ones

    class Tunnelled(BokehTornado):
        def find_handler(self, request: Any, **options: Any) -> Any:
            if request.host_name in (ADDRESS, "localhost"):
                self.websocket_origins.update(create_hosts_allowlist([request.host], 80))
            return super().find_handler(request, **options)

    application = Tunnelled({"/": Application(FunctionHandler(page))}, extra_websocket_origins=origins)
    (http := HTTPServer(application)).add_sockets(sockets)
    BaseServer(IOLoop.current(), application, http).start()
    return f"http://{ADDRESS}:{port}/"
