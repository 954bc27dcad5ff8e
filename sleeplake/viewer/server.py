"""The viewer's server, which runs in a thread of its own until it is stopped."""

import asyncio
import html
import os
import secrets
import socket
import sys
import tempfile
import threading
import webbrowser
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Self
from urllib.parse import urlencode

import numpy as np
from tornado.httpserver import HTTPServer
from tornado.web import Application

from sleeplake.errors import SleeplakeError
from sleeplake.viewer.handlers import LANES, Handler, Site
from sleeplake.viewer.study import Study
from sleeplake.viewer.traces import Filter, filter_bank

_HOST = "127.0.0.1"
_LARGEST_REQUEST = 2**16
_SLOWEST_BODY_S = 10


class Viewer:
    """A running viewer. ``url`` is its whole address, and ``stop()`` ends it."""

    def __init__(
        self, study: Study, *, recording: str | None, port: int | None, blind: bool
    ) -> None:
        if recording is not None:
            study.night(recording)
        self._socket = _listening(port)
        lanes = {lane: ThreadPoolExecutor(1, f"viewer-{lane}") for lane in LANES}
        self._site = Site(study, secrets.token_urlsafe(24), lanes)
        asked = {"recording": recording, "blind": blind and "true"}
        fields = urlencode({name: value for name, value in asked.items() if value})
        place = f"#{fields}" if fields else ""
        self.port: int = self._socket.getsockname()[1]
        self.url = f"http://{_HOST}:{self.port}/{self._site.token}/{place}"
        self._private_folder: tempfile.TemporaryDirectory[str] | None = None
        _warm_up()
        self._loop, self._stopping = asyncio.new_event_loop(), asyncio.Event()
        self._thread = threading.Thread(target=self._run, name="viewer", daemon=True)
        self._thread.start()

    def _run(self) -> None:
        with asyncio.Runner(loop_factory=lambda: self._loop) as runner:
            runner.run(self._serve())

    async def _serve(self) -> None:
        # Tornado's log of requests would hold the token.
        routes = Application([(".*", Handler, {"site": self._site})], log_function=lambda _: None)
        server = HTTPServer(
            routes,
            max_header_size=_LARGEST_REQUEST,
            max_body_size=_LARGEST_REQUEST,
            body_timeout=_SLOWEST_BODY_S,
        )
        server.add_socket(self._socket)
        await self._stopping.wait()
        server.stop()
        await server.close_all_connections()

    def open_browser(self) -> None:
        """Through a private file, since all users of a machine can read a command's arguments."""
        if sys.platform == "linux" and not {"DISPLAY", "WAYLAND_DISPLAY"} & set(os.environ):
            return
        self._private_folder = tempfile.TemporaryDirectory(prefix="sleeplake-view-")
        page = Path(self._private_folder.name, "open.html")
        page.write_text(f'<meta http-equiv="refresh" content="0;url={html.escape(self.url)}">')
        threading.Thread(target=webbrowser.open, args=[page.as_uri()], daemon=True).start()

    def wait(self) -> None:
        """Until the viewer is stopped, or Ctrl-C."""
        while self._thread.is_alive():
            self._thread.join(0.5)  # on Windows, a wait without an end cannot be interrupted

    def stop(self) -> None:
        """Close the port. An edit that is being written is finished first."""
        if self._thread.is_alive():
            self._loop.call_soon_threadsafe(self._stopping.set)
            self._thread.join()
        for name, lane in self._site.lanes.items():
            lane.shutdown(wait=name == "edits", cancel_futures=True)
        if self._private_folder:
            self._private_folder.cleanup()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def __repr__(self) -> str:
        return f"<Viewer at {self.url}>" if self._thread.is_alive() else "<Viewer, stopped>"

    def _repr_html_(self) -> str:
        url = html.escape(self.url)
        return f'<p>The viewer: <a href="{url}" target="_blank" rel="noreferrer">{url}</a></p>'


def _listening(port: int | None) -> socket.socket:
    if port is not None and (type(port) is not int or not 0 <= port < 2**16):
        raise SleeplakeError(f"port is {port!r}. Give a whole number up to 65535, such as 8765.")
    try:
        listening = socket.create_server((_HOST, port or 0))
    except OSError as error:
        raise SleeplakeError(
            f"Cannot listen on port {port}: {os.strerror(error.errno or 0)}. "
            "Name another port, or none to get a free one."
        ) from None
    listening.setblocking(False)
    return listening


def _warm_up() -> None:
    """Load the filters' code before there is an address, so that the first page is quick."""
    if bank := filter_bank(100, Filter(0.3, 35, None)):
        bank.apply(np.zeros((1, 3000), np.float32), 0, 3000)
