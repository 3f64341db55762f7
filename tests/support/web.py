"""A web server on loopback that lists folders, sends parts of files, and fails as a test tells it to."""

import hashlib
import re
import socket
import struct
import threading
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import quote, unquote, urlsplit

LOOPBACK = "127.0.0.1"
LONGEST_STALL_S = 5


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        server = self.server
        with server.lock:
            number = len(server.requests)
            server.requests.append((self.command, self.path))
        fault = server.fault(number, self.path)
        if fault == "reset":
            self.connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
            self.connection.close()
        elif fault == "stall":
            with suppress(OSError):
                self.connection.settimeout(LONGEST_STALL_S)
                self.connection.recv(1)  # until the client hangs up
        elif isinstance(fault, int):
            self.answer(fault, b"", server.fault_headers)
        elif fault == "login":
            self.answer(200, b"<html><body>Please sign in.</body></html>", {"Content-Type": "text/html"})
        else:
            self.answer(*self.content(server.root / unquote(urlsplit(self.path).path).lstrip("/")), fault)

    do_HEAD = do_GET

    def content(self, path):
        if self.command == "HEAD" and not self.server.has_head:
            return 405, b"", {}
        if path.is_dir():
            names = ["../", "?C=N;O=D", *(quote(p.name) + "/" * p.is_dir() for p in sorted(path.iterdir()))]
            links = "".join(f'<a href="{self.server.link_prefix}{name}">a file</a>\n' for name in names)
            return 200, f"<html><body>{links}</body></html>".encode(), {"Content-Type": "text/html"}
        if not path.is_file() or urlsplit(self.path).path.endswith("/"):
            return 404, b"", {}
        data = path.read_bytes()
        headers = {"ETag": f'"{hashlib.sha256(data).hexdigest()}"'} if self.server.has_tags else {}
        if self.server.has_ranges and (span := re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers.get("Range", ""))):
            start, end = int(span[1]), min(int(span[2]), len(data) - 1)
            return 206, data[start : end + 1], headers | {"Content-Range": f"bytes {start}-{end}/{len(data)}"}
        return 200, data, headers

    def answer(self, status, body, headers, fault=None):
        """A "cut" answer ends halfway. One that is "cut silently" has not stated its length."""
        fault = None if self.command == "HEAD" else fault
        self.send_response(status)
        for name, value in (headers | ({} if fault == "cut silently" else {"Content-Length": len(body)})).items():
            self.send_header(name, str(value))
        with suppress(OSError):
            self.end_headers()
            if self.command != "HEAD":
                self.wfile.write(body[: len(body) // 2] if fault else body)

    def log_message(self, *_):
        pass


class Server(ThreadingHTTPServer):
    """`fault` is given each request's number and path. It may return a status, or one of Handler's words."""

    request_queue_size = 32
    has_ranges = has_tags = has_head = True
    link_prefix = ""

    def __init__(self, root):
        super().__init__((LOOPBACK, 0), Handler)
        self.root, self.url = root, f"http://{LOOPBACK}:{self.server_port}"
        self.lock, self.requests, self.fault, self.fault_headers = threading.Lock(), [], lambda *_: None, {}

    def fail(self, fault, part=""):
        """Every request with this in its path."""
        self.fault = lambda _, path: fault if part in path else None


@contextmanager
def serving(root):
    with Server(root) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
