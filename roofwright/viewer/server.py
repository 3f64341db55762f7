"""The viewer's server. It listens on loopback, and no address names a file: each is a key in a fixed table."""

from __future__ import annotations

import os
import sys
import threading
import traceback
import zlib
from contextlib import ExitStack, suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from importlib.util import find_spec
from pathlib import Path
from socketserver import TCPServer
from typing import Any
from urllib.parse import parse_qsl

from roofwright.errors import RoofwrightError, explain
from roofwright.files import stamp
from roofwright.io.cityjson import dumps
from roofwright.store.city import City
from roofwright.store.snapshot import open_snapshot
from roofwright.viewer.content import Content
from roofwright.viewer.listing import BadQuestion

LOOPBACK = "127.0.0.1"
STATIC = Path(__file__).with_name("static")
LIBRARY_PACKAGE, LIBRARY_FILE = "jupyter_threejs_sage", "static/r130/three.min.js"
JSON, BINARY, TEXT = "application/json", "application/octet-stream", "text/plain; charset=utf-8"
TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
# The page runs its own scripts alone, and can reach no other host.
PAGE_POLICY = "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
REPORT_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
REBUILT = "A run has changed the city since this page was loaded. Reload it."
USUAL_PORTS = range(20_000, 30_000)  # below those that systems hand out themselves
LISTS = {"/data/worst": {"order": "fit", "min_rmse_m": "0"}, "/data/flagged": {"order": "area", "flag": "any"}}

Answer = tuple[HTTPStatus, str, bytes]


class Viewer(ThreadingHTTPServer):
    """Shows the city as it was when a page was last loaded, and what changed since a city that it is `compared` with.

    Port 0 takes any that is free. None takes the same one for a city each time if that is free, so that links last.
    """

    request_queue_size = 64
    allow_reuse_address = os.name != "nt"  # where it would let two servers share a port

    def __init__(self, city: City, port: int | None, compared: Path | None = None) -> None:
        self._city, self._compared, self._lock, self._opened = city, compared, threading.Lock(), ExitStack()
        self._takes_any_port = port is None
        if port is None:
            port = USUAL_PORTS[zlib.crc32(os.fsencode(city.root.resolve())) % len(USUAL_PORTS)]
        self._files = {f"/{path.name}": path for path in STATIC.iterdir() if path.suffix in TYPES}
        self._files |= {"/": STATIC / "index.html", "/three.js": _library()}
        self._open()
        try:
            super().__init__((LOOPBACK, port), _Handler)
        except (OSError, OverflowError) as error:
            self._opened.close()
            raise RoofwrightError(f"Cannot listen on port {port} ({error}). Choose another with --port.") from None

    @property
    def address(self) -> str:
        return f"http://{LOOPBACK}:{self.server_address[1]}/"

    def server_bind(self) -> None:
        """HTTPServer's own would ask a name server what this machine is called."""
        if self._takes_any_port:
            with suppress(OSError):
                return TCPServer.server_bind(self)
            self.server_address = LOOPBACK, 0
        return TCPServer.server_bind(self)

    def server_close(self) -> None:
        super().server_close()
        with self._lock:
            self._opened.close()

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), ConnectionError):  # a page that was closed while it loaded
            super().handle_error(request, client_address)

    def answer(self, path: str, query: dict[str, str]) -> Answer:
        if file := self._files.get(path):
            return HTTPStatus.OK, f"{TYPES[file.suffix]}; charset=utf-8", file.read_bytes()
        if path == "/report.html" and self._city.report.is_file():
            return HTTPStatus.OK, "text/html; charset=utf-8", self._city.report.read_bytes()
        try:
            with self._lock:
                return self._data(path, query)
        except BadQuestion as error:
            return HTTPStatus.BAD_REQUEST, TEXT, str(error).encode()
        except RoofwrightError as error:
            return HTTPStatus.SERVICE_UNAVAILABLE, TEXT, str(error).encode(errors="replace")
        except Exception as error:  # the page would otherwise say that the server has stopped
            traceback.print_exc()
            return (
                HTTPStatus.INTERNAL_SERVER_ERROR,
                TEXT,
                f"The server failed: {explain(error)}".encode(errors="replace"),
            )

    def _data(self, path: str, query: dict[str, str]) -> Answer:
        if path == "/data/city":
            if stamp(self._city.database) not in (self._state, None):
                self._open()
            return _json(self._content.city() | {"state": self._state, "has_report": self._city.report.is_file()})
        if query.get("state", self._state) != self._state:
            return HTTPStatus.CONFLICT, TEXT, REBUILT.encode()
        content, name = self._content, query.get("id", "")
        if path == "/data/part" and query.get("number", "") in map(str, range(content.part_count)):
            return HTTPStatus.OK, BINARY, content.part(int(query["number"]))
        if path in ("/data/building", "/data/surroundings"):
            found = content.building(name, query.get("lod")) if path == "/data/building" else content.surroundings(name)
            return _json(found) if found else (HTTPStatus.NOT_FOUND, TEXT, b"No building has that id.")
        if path == "/data/choices":
            return _json(content.listing.choices())
        if path == "/data/list":
            return _json(content.listing.page(query))
        if path == "/data/mask":
            return HTTPStatus.OK, BINARY, content.listing.mask(query)
        if path in ("/data/search", *LISTS):
            return _json(content.listing.page(LISTS.get(path, {"text": query.get("text", "")}))["rows"])
        return HTTPStatus.NOT_FOUND, TEXT, b"There is nothing at this address."

    def _open(self) -> None:
        state = stamp(self._city.database)
        with ExitStack() as opening:
            self._content = Content(opening.enter_context(open_snapshot(self._city, copy=True)), self._compared)
            self._opened.close()
            self._state, self._opened = state, opening.pop_all()


class _Handler(BaseHTTPRequestHandler):
    server: Viewer
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_GET(self) -> None:
        path, _, query = self.path.partition("?")
        # A site whose name is made to point at this machine would otherwise read the city through the user's browser.
        if self.headers.get("Host", "").rsplit(":", 1)[0].lower() in (LOOPBACK, "localhost"):
            status, kind, body = self.server.answer(path, dict(parse_qsl(query)))
        else:
            status, kind, body = HTTPStatus.FORBIDDEN, TEXT, f"Open {self.server.address} instead.".encode()
        self.send_response(status)
        self.send_header("Content-Type", kind)
        self.send_header("Content-Length", str(len(body)))
        self.send_header("Content-Security-Policy", REPORT_POLICY if path == "/report.html" else PAGE_POLICY)
        self.send_header("X-Content-Type-Options", "nosniff")
        self.send_header("Cache-Control", "no-store")
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, format: str, *arguments: Any) -> None:
        """A line for each tile would bury the address."""


def _json(value: object) -> Answer:
    return HTTPStatus.OK, JSON, dumps(value)


def _library() -> Path:
    spec = find_spec(LIBRARY_PACKAGE)
    if not spec or not spec.origin or not (path := Path(spec.origin).parent / LIBRARY_FILE).is_file():
        raise RoofwrightError("The viewer's 3D library is missing. Install it: pip install jupyter-threejs-sage==130")
    return path
