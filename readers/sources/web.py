"""Fetches an http(s) URL, with its redirects and its further pages."""

import logging
import threading
import zlib
from collections.abc import Iterator, Mapping
from http.client import responses
from pathlib import Path

import httpx

from .replies import ends_mid_line
from .transfer import CHUNK_BYTES, PassingError, Transfer, first_line

_MAX_REDIRECTS = 10
_MAX_PAGES = 10_000
_PASSING_STATUSES = {408, 425, 429, 500, 502, 503, 504}
_CURES = {
    401: "Check the password, the token or the headers",
    403: "Check the password, the token or the headers",
    404: "Correct the address",
}
_thread = threading.local()

# httpx logs each request's whole URL.
logging.getLogger("httpx").addFilter(lambda _: not getattr(_thread, "is_fetching", False))


def download(transfer: Transfer, url: str, headers: Mapping[str, str]) -> list[Path]:
    """The file of each page. There are several if the server names the next one in a `Link` header."""
    _thread.is_fetching = True  # Each try has a thread of its own.
    common = {"User-Agent": "nightplan", "Accept-Encoding": "gzip"}
    try:
        with httpx.Client(timeout=transfer.source.timeout_s + 1, headers=common) as client:
            return _pages(transfer, client, httpx.URL(url), headers)
    except (httpx.InvalidURL, httpx.UnsupportedProtocol, httpx.LocalProtocolError, UnicodeError):
        # Their messages quote the part that is at fault, which may be a secret.
        cure = "Check them for spaces, line breaks and letters outside ASCII"
        raise transfer.refusal("the address or a header is not valid", cure) from None
    except (httpx.RemoteProtocolError, httpx.ReadError, zlib.error) as error:
        raise PassingError(f"the reply was cut off ({first_line(error)})") from None
    except httpx.HTTPError as error:
        if "CERTIFICATE_VERIFY_FAILED" in str(error):
            cure = "If your own authority signed it, name that authority's certificate in SSL_CERT_FILE"
            raise transfer.refusal("the server's certificate is not trusted", cure) from None
        raise PassingError(f"the server cannot be reached ({first_line(error)})") from None


def _pages(
    transfer: Transfer, client: httpx.Client, first: httpx.URL, headers: Mapping[str, str]
) -> list[Path]:
    login = httpx.BasicAuth(first.username, first.password) if first.userinfo else None
    url, files, redirects, seen = first, [], 0, set()
    while True:
        # Secrets go only to the server that the user named, or to its https twin.
        is_upgrade = (first.scheme, first.port, url.scheme, url.port) == ("http", None, "https", None)
        is_named = url.host == first.host and (
            is_upgrade or (url.scheme, url.port) == (first.scheme, first.port)
        )
        own_headers, own_login = (headers, login) if is_named else (None, None)
        with client.stream("GET", url, headers=own_headers, auth=own_login) as reply:
            if reply.has_redirect_location:
                redirects, onward = redirects + 1, reply.headers["Location"]
            else:
                _check_status(transfer, reply)
                files.append(_save(transfer, reply, first.path.rpartition("/")[2]))
                redirects, onward = 0, reply.links.get("next", {}).get("url")
                seen.add(url)
        if not onward:
            return files
        url, previous = url.join(onward), url
        if redirects > _MAX_REDIRECTS or len(files) >= _MAX_PAGES or url in seen:
            raise transfer.refusal("the server's redirects or pages do not end", "Check the address")
        if (previous.scheme, url.scheme) == ("https", "http"):
            raise transfer.refusal("the server leads from https to plain http", "Name the final address")


def _check_status(transfer: Transfer, reply: httpx.Response) -> None:
    """The reply's own words are not shown, because servers repeat the request in them."""
    status = reply.status_code
    answer = f"the server answered {status} {responses.get(status, '')}".strip()
    if status in _PASSING_STATUSES or status > 505:
        wait = reply.headers.get("Retry-After", "")
        raise PassingError(answer, int(wait) if wait.isdecimal() else 0)
    if status == 206:
        raise PassingError(f"the reply was cut off ({answer})")
    if status not in (200, 203, 204):
        raise transfer.refusal(answer, _CURES.get(status, "Check the address and its parameters"))


def _save(transfer: Transfer, reply: httpx.Response, name: str) -> Path:
    length = reply.headers.get("Content-Length", "")
    transfer.expect(int(length) if length.isdecimal() else 0)
    is_packed = reply.headers.get("Content-Encoding", "").lower() in ("gzip", "x-gzip")
    path = transfer.save(name, _unpacked(reply.iter_raw()) if is_packed else reply.iter_bytes())
    if not path.stat().st_size and reply.status_code != 204:
        raise PassingError("the reply is empty")
    if not (length or is_packed or "Transfer-Encoding" in reply.headers) and ends_mid_line(path):
        raise PassingError("the reply seems cut off: it ends within a line, and the server states no length")
    return path


def _unpacked(chunks: Iterator[bytes]) -> Iterator[bytes]:
    """Unpack gzip in small pieces. httpx would do it in one piece, and not notice if its end is missing."""
    stream = None
    for chunk in chunks:
        while chunk:
            if stream is None or stream.eof:
                stream = zlib.decompressobj(zlib.MAX_WBITS | 16)
            yield stream.decompress(chunk, CHUNK_BYTES)
            chunk = stream.unused_data if stream.eof else stream.unconsumed_tail
    if stream is not None and not stream.eof:
        raise PassingError("the reply was cut off (its gzip stream does not end)")
