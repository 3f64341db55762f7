"""Files and folders on a web server. A request is tried a few times, if the trouble may pass."""

from __future__ import annotations

import hashlib
import os
import re
import ssl
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from email.utils import parsedate_to_datetime
from html.parser import HTMLParser
from typing import TypeVar
from urllib.parse import unquote, urljoin, urlsplit

import requests

from roofwright.io.streams import (
    PAGE_SUFFIXES,
    PEEK_BYTES,
    STREAM_BYTES,
    Forbidden,
    Missing,
    Outage,
    OutOfReach,
    Spool,
    Version,
)

WAITS_S = (0.5, 1, 2, 4)  # before each further try
TIMEOUT_S = 20  # without a byte
PATIENCE_S = 60  # the most that one request spends on timeouts and waits, be they the server's wish
PASSING_STATUSES = (408, 425, 429)  # besides those from 500 on
NOT_IMPLEMENTED = 501
MOST_PAGES = 1000  # of one folder's listing

Value = TypeVar("Value")

_sessions = threading.local()


class _TryAgain(Exception):
    def __init__(self, cause: str, wait_s: float = 0.0) -> None:
        self.cause, self.wait_s = cause, wait_s


def version(url: str) -> Version:
    """A server that gives neither a tag nor a time is asked for the file's first 16 MB and its end."""
    try:
        response = _retried(url, lambda: _request(url, "HEAD"))
    except Outage:
        raise
    except OutOfReach:  # some servers, and signed URLs, allow nothing but GET
        response = _retried(url, lambda: _request(url, Range="bytes=0-0"))
    response.close()
    if tag := _tag(response):
        return _size(response), tag
    with closing(WebFile(url)) as file:
        start = file.read_at(0, STREAM_BYTES)
        ends = start + file.read_at(len(start), STREAM_BYTES - len(start))
        ends += file.read_at(max(file.size() - PEEK_BYTES, len(ends)), PEEK_BYTES)
        return file.size(), hashlib.sha256(ends).hexdigest()


def entries(url: str) -> dict[str, str] | None:
    """What a folder's page links to, by name, with a / after that of a folder. None if the URL is a file."""
    given = urlsplit(url)
    is_page = given.path.endswith(("/", *PAGE_SUFFIXES))
    first = given if is_page else given._replace(path=f"{given.path}/")
    own_folder, pages = urljoin(first.geturl(), "."), [first.geturl()]
    found: dict[str, str] = {}
    for page in pages:  # which grow meanwhile
        if len(pages) > MOST_PAGES:
            raise OutOfReach(f"{url} lists its files on over {MOST_PAGES:,} pages. Name them in a text list.")
        if not (answer := _page(page)):
            return None
        address, text = answer
        here = urlsplit(address)
        folder = urlsplit(urljoin(address, ".")).path
        for href, is_next in _links(text):
            try:
                link = urlsplit(urljoin(address, href))._replace(fragment="")
            except ValueError:
                continue
            if link.hostname != here.hostname or not unquote(link.path).startswith(unquote(folder)):
                continue
            below = link.path.split("/", folder.count("/"))[-1]
            if is_next or (link.path == here.path and re.search(r"(^|&)page=\d", link.query)):
                pages += [link.geturl()] * (link.geturl() not in pages)
            elif below and link.path != here.path:
                query = link.query or given.query  # which may hold the key to the whole folder
                found.setdefault(unquote(below), own_folder + below + f"?{query}" * bool(query))
    return found


class WebFile:
    """Fetched in parts, which grow while it is read in order. From a server that sends no parts, it is spooled."""

    def __init__(self, url: str) -> None:
        self._url, self._start, self._block = url, 0, b""
        self._identity: tuple[int | None, str | None] | None = None
        self._spool: Spool | None = None
        self._response: requests.Response | None = None
        self._pieces: Iterator[bytes] | None = None
        self._pulled = self._received = 0
        self._last_end: int | None = None
        _retried(url, self._begin)

    def size(self) -> int:
        return self._spool.size() if self._spool else self._stated_size or 0

    def read_at(self, start: int, count: int) -> bytes:
        if self._spool:
            return self._spool.read_at(start, count)
        if start >= self.size() or not count:
            return b""
        if not 0 <= (gap := start - self._start) < len(self._block):
            ahead = 4 * len(self._block) if gap == len(self._block) else PEEK_BYTES
            end = min(start + min(max(count, ahead), STREAM_BYTES), self.size())
            self._start, self._block = start, _retried(self._url, lambda: self._part(start, end))
        return self._block[start - self._start : start - self._start + count]

    def close(self) -> None:
        for each in (self._response, self._spool):
            if each is not None:
                each.close()

    @property
    def _stated_size(self) -> int | None:
        return self._identity[0] if self._identity else None

    def _begin(self) -> None:
        response = _request(self._url, Range=f"bytes=0-{PEEK_BYTES - 1}")
        self._identity = _size(response), _tag(response)
        if response.status_code == requests.codes.range_not_satisfiable:
            response.close()
        elif response.status_code == requests.codes.partial and self._stated_size is not None:
            self._block = _checked_start(self._url, response, self._body(response, 0))
        else:
            if response.status_code == requests.codes.partial:
                response.close()
                self._identity = None
            else:
                self._follow(response)
            self._spool = Spool(self._url, lambda: _retried(self._url, self._pull), self._stated_size)

    def _part(self, start: int, end: int) -> bytes:
        return self._body(self._same(_request(self._url, Range=f"bytes={start}-{end - 1}")), start)

    def _body(self, response: requests.Response, start: int) -> bytes:
        with response:
            span = re.match(r"bytes (\d+)-(\d+)", response.headers.get("Content-Range", ""))
            if not span or int(span[1]) != start or len(response.content) != int(span[2]) + 1 - start:
                raise _TryAgain("the server sends another part of it than was asked for")
            return response.content

    def _follow(self, response: requests.Response) -> None:
        self._response, self._pieces, self._received = response, response.iter_content(PEEK_BYTES), 0

    def _pull(self) -> bytes:
        """After a break, the file is fetched from its start again, and what we have is skipped."""
        if self._pieces is None:
            self._follow(self._same(_request(self._url)))
        response, pieces, self._pieces = self._response, self._pieces, None
        assert response is not None
        for piece in pieces or ():
            self._received += len(piece)
            if self._received == len(piece):
                _checked_start(self._url, response, piece)
            if (new := self._received - self._pulled) > 0:
                self._pieces, self._pulled = pieces, self._received
                return piece[-new:]
        if self._received < self._pulled or not (_is_framed(response) or self._is_whole()):
            raise _TryAgain("the answer was cut off")
        return b""

    def _is_whole(self) -> bool:
        """An answer of unstated length may have been cut off. If no size is to be had, it must end alike twice."""
        size, last_end, self._last_end = self._stated_size, self._last_end, self._received
        if size is None:
            with suppress(OutOfReach):
                size = _size(_request(self._url, "HEAD"))
        return self._received >= size if size else self._received == last_end

    def _same(self, response: requests.Response) -> requests.Response:
        identity = _size(response), _tag(response)
        if self._identity and any(a and b and a != b for a, b in zip(identity, self._identity, strict=True)):
            response.close()
            raise Outage(f"{self._url} changed while it was read. Run again when it is whole.")
        self._identity = self._identity or identity
        return response


def _checked_start(url: str, response: requests.Response, start: bytes) -> bytes:
    if _is_html(response) and re.match(rb"\s*<(!doctype html|html)", start, re.IGNORECASE):
        response.close()
        raise OutOfReach(f"{url} answers with a web page, such as a login form. Give the address of the file itself.")
    return start


def _page(url: str) -> tuple[str, str] | None:
    """Its address after redirections, and its text. A page of unstated length may have been cut off unnoticed."""
    texts: list[str] = []

    def fetch() -> tuple[str, str, bool] | None:
        with _request(url) as response:
            pieces = response.iter_content(PEEK_BYTES)
            start = next(pieces, b"")
            if start and not _is_html(response) and not start.lstrip().startswith(b"<"):
                return None
            data = start + b"".join(pieces)
        try:
            text = data.decode()
        except UnicodeDecodeError:
            text = data.decode("latin-1")
        is_framed = _is_framed(response)
        is_closed = "</html" in text.lower()
        if not is_framed and not is_closed and ("<html" in text.lower() or (texts and text not in texts)):
            texts.append(text)
            raise _TryAgain("its listing was cut off")
        is_whole = is_framed or is_closed or text in texts
        texts.append(text)
        return response.url, text, is_whole

    if (page := _retried(url, fetch)) and not page[2]:
        page = _retried(url, fetch)
    return page[:2] if page else None


def _links(text: str) -> list[tuple[str, bool]]:
    """Each with whether it leads to the next page."""
    links = []

    class Parser(HTMLParser):
        def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
            if tag == "a" and (href := dict(attrs).get("href")):
                links.append((href.strip(), dict(attrs).get("rel") == "next"))

    Parser().feed(text)
    return links


def _request(url: str, method: str = "GET", **headers: str) -> requests.Response:
    """The body is left to be read. Proxies, certificates and passwords are those that the environment names."""
    if getattr(_sessions, "process", None) != os.getpid():  # a forked worker must not share its parent's connections
        _sessions.process, _sessions.session = os.getpid(), requests.Session()
    headers["Accept-Encoding"] = "identity"
    response = _sessions.session.request(method, url, headers=headers, stream=True, timeout=TIMEOUT_S)
    status = response.status_code
    if status < 300 or status == requests.codes.range_not_satisfiable:
        if method == "HEAD":
            response.content  # noqa: B018  (this frees the connection for the next request)
        return response
    response.close()
    said = f"the server answers {status} {response.reason}".strip()
    if status in PASSING_STATUSES or (status >= 500 and status != NOT_IMPLEMENTED):
        raise _TryAgain(said, _asked_wait_s(response))
    if status in (requests.codes.not_found, requests.codes.gone):
        raise Missing(f"{url} does not exist ({said}). Check the address.")
    if status in (requests.codes.unauthorized, requests.codes.forbidden):
        raise Forbidden(f"{url} is refused ({said}). Check your rights, and any password in ~/.netrc.")
    if status == requests.codes.proxy_authentication_required:
        raise Outage(f"{url} cannot be reached: the proxy wants a password. Put it in http_proxy and https_proxy.")
    raise OutOfReach(f"{url} cannot be fetched ({said}). Check the address.")


def _retried(url: str, attempt: Callable[[], Value]) -> Value:
    errors, started, tries = requests.exceptions, time.monotonic(), 0
    while True:
        try:
            return attempt()
        except _TryAgain as error:
            trouble = error
        except (errors.ConnectionError, errors.Timeout, errors.ChunkedEncodingError) as error:
            trouble = _TryAgain(_network_trouble(url, error))
        except errors.RequestException as error:
            raise OutOfReach(f"{url} cannot be fetched ({error}). Check the address.") from None
        wait_s = max(WAITS_S[tries], trouble.wait_s) if tries < len(WAITS_S) else None
        tries += 1
        if wait_s is None or time.monotonic() - started + wait_s > PATIENCE_S:
            asked = f", and asks to wait {trouble.wait_s:,.0f} s" * (trouble.wait_s > 0)
            after = f" after {tries} tries" * (tries > 1)
            raise Outage(f"{url} cannot be reached{after}: {trouble.cause}{asked}. Run again when it answers.")
        time.sleep(wait_s)


def _network_trouble(url: str, error: BaseException) -> str:
    root = error
    while inner := root.__cause__ or root.__context__:
        root = inner
    if isinstance(root, ssl.SSLCertVerificationError):
        raise Outage(
            f"{url} has a certificate that is not trusted ({root.verify_message}). "
            "If it is your own, name its authority in REQUESTS_CA_BUNDLE."
        ) from None
    if isinstance(root, TimeoutError):
        cause = f"no answer for {TIMEOUT_S:g} s"
    elif isinstance(root, OSError):
        cause = root.strerror or str(root)
    else:
        cause = "the answer was cut off"
    return f"the proxy fails ({cause})" if isinstance(error, requests.exceptions.ProxyError) else cause


def _asked_wait_s(response: requests.Response) -> float:
    """Retry-After holds seconds or a date."""
    asked = response.headers.get("Retry-After", "").strip()
    try:
        return float(asked) if asked.isdecimal() else max(parsedate_to_datetime(asked).timestamp() - time.time(), 0)
    except ValueError:
        return 0.0


def _size(response: requests.Response) -> int | None:
    if response.status_code == requests.codes.range_not_satisfiable and "Content-Range" not in response.headers:
        return 0
    if response.headers.get("Content-Encoding", "identity") != "identity":
        return None
    stated = response.headers.get("Content-Range", response.headers.get("Content-Length", "")).rpartition("/")[2]
    return int(stated) if stated.isdecimal() else None


def _tag(response: requests.Response) -> str | None:
    return response.headers.get("ETag") or response.headers.get("Last-Modified")


def _is_framed(response: requests.Response) -> bool:
    return "Content-Length" in response.headers or "Transfer-Encoding" in response.headers


def _is_html(response: requests.Response) -> bool:
    return "html" in response.headers.get("Content-Type", "")
