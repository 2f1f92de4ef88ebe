"""The explorer's server. It listens on localhost alone, and serves all that its page needs."""

import asyncio
import socket
import webbrowser
from collections.abc import Callable
from typing import Any

from nirom._util import checks
from nirom._util.extras import needed
from nirom.drawing.views import Patches, Sheet, views_of
from nirom.errors import InputError
from nirom.pages.sliders import ShownRun, slider_ranges
from nirom.surrogate import Surrogate, contents_of

ADDRESS = "127.0.0.1"


def serve(rom: Surrogate, name: str, port: int, browse: bool, announce: Callable[[str], None]) -> None:
    """Serve the explorer until it is interrupted. The `port` 0 is any free one."""
    needed("bokeh", "nirom explore")
    from tornado.netutil import bind_sockets

    from nirom.drawing.rasters import Raster
    from nirom.pages.explorer import Explorer

    try:
        sockets = bind_sockets(checks.count("The port", port, 65535, 0), ADDRESS)
    except OSError as error:
        raise InputError(
            f"Cannot listen on port {port}: {error.strerror}. Choose another --port, or none."
        ) from None
    contents = contents_of(rom)
    views = [
        (view, Raster.of(view, contents.reference.size) if isinstance(view, Sheet | Patches) else None)
        for view in views_of(contents.geometry, contents.shown, contents.magnitudes)
    ]
    # A run is made now, so that the first page need not wait for compiled code.
    ShownRun.of(rom, {notched.name: notched.lower for notched in slider_ranges(rom)}, 0)

    async def run() -> None:
        address = _start(lambda document: Explorer(document, rom, name, views), sockets)
        announce(address)
        if browse:
            await asyncio.to_thread(webbrowser.open, address)
        await asyncio.Event().wait()

    asyncio.run(run())


def _start(page: Callable[[Any], Any], sockets: list[Any]) -> str:
    """Only its own page may connect, so no other site that the browser has open can read the model."""
    from bokeh.application import Application
    from bokeh.application.handlers import FunctionHandler
    from bokeh.server.server import BaseServer
    from bokeh.server.tornado import BokehTornado
    from bokeh.settings import settings
    from tornado.httpserver import HTTPServer
    from tornado.ioloop import IOLoop

    sockets[0].setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # a redraw is many small messages
    port = sockets[0].getsockname()[1]
    settings.resources.set_value("server")
    origins = [f"{host}:{port}" for host in (ADDRESS, "localhost")]
    application = BokehTornado({"/": Application(FunctionHandler(page))}, extra_websocket_origins=origins)
    (http := HTTPServer(application)).add_sockets(sockets)
    BaseServer(IOLoop.current(), application, http).start()
    return f"http://{ADDRESS}:{port}/"
