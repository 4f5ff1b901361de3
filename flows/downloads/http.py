"""One patient, suspicious GET."""

import logging
import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from importlib.metadata import version
from typing import Literal

import httpx

from tailrace.errors import TailraceError
from tailrace.transforms.readers.base import File
from tailrace.transforms.readers.encoding import preview
from tailrace.transforms.readers.files import GIB, LARGEST_FILE

log = logging.getLogger(__name__)

FIRST_PAUSE_SECONDS = 1.0
LONGEST_PAUSE_SECONDS = 60.0
# A server that drips bytes never trips the time-out, so a whole file gets this many of them.
TIMEOUTS_FOR_A_FILE = 20
CONDITIONS = {"etag": "If-None-Match", "last-modified": "If-Modified-Since"}
WEB_PAGE = ("<!doctype", "<html", "<head", "<body", "<?xml", "<!--", "<script", "<h1", "<error")


class DownloadError(TailraceError):
    """Asking again at once would not help."""


class UnavailableError(DownloadError):
    """The server is down, slow or busy."""

    def __init__(self, message: str, retry_after: float = 0) -> None:
        super().__init__(message)
        self.retry_after = retry_after


@dataclass(frozen=True)
class Answer:
    """`conditions` are the headers with which to ask whether this content has changed."""

    status: Literal["new", "unchanged", "absent"]
    data: bytes = field(default=b"", repr=False)
    conditions: Mapping[str, str] = field(default_factory=dict)


def new_client(timeout_seconds: float) -> httpx.Client:
    agent = {"User-Agent": f"tailrace/{version('tailrace')}"}
    return httpx.Client(timeout=timeout_seconds, follow_redirects=True, headers=agent)


def fetch(client: httpx.Client, url: str, conditions: Mapping[str, str], retries: int) -> Answer:
    """Messages leave out the address, which may hold a password or a token."""
    for attempt in range(retries):
        try:
            return _get(client, url, conditions)
        except UnavailableError as error:
            pause = max(FIRST_PAUSE_SECONDS * 2**attempt, error.retry_after)
            pause = min(pause, LONGEST_PAUSE_SECONDS)
            log.info("%s; trying again in %.0f s", error, pause)
            time.sleep(pause)
    return _get(client, url, conditions)


def _get(client: httpx.Client, url: str, conditions: Mapping[str, str]) -> Answer:
    try:
        with client.stream("GET", url, headers=conditions) as response:
            if response.status_code == httpx.codes.NOT_MODIFIED and conditions:
                return Answer("unchanged", conditions=conditions)
            if response.status_code in (httpx.codes.NOT_FOUND, httpx.codes.GONE):
                return Answer("absent")
            _require_success(response)
            data = _body(response, TIMEOUTS_FOR_A_FILE * (client.timeout.read or 0))
    except httpx.TimeoutException:
        raise UnavailableError(f"no answer within {client.timeout.read:g} s") from None
    except (httpx.InvalidURL, httpx.UnsupportedProtocol, httpx.TooManyRedirects) as error:
        raise DownloadError(f"the address leads nowhere ({error})") from None
    except httpx.RequestError as error:
        raise UnavailableError(f"the connection failed ({error})") from None
    top = preview(File("download", data), 1024).strip().lower()
    if top.startswith(WEB_PAGE):
        raise UnavailableError("the server sent a web page, not data")
    if not top and len(data) <= 1024:
        return Answer("absent")
    given = {ask: response.headers.get(name, "") for name, ask in CONDITIONS.items()}
    return Answer(
        "new", data, {ask: text for ask, text in given.items() if text and text.isascii()}
    )


def _require_success(response: httpx.Response) -> None:
    code = response.status_code
    cause = f"HTTP {code} {httpx.codes.get_reason_phrase(code)}".strip()
    if response.is_server_error or code in (
        httpx.codes.REQUEST_TIMEOUT,
        httpx.codes.TOO_MANY_REQUESTS,
    ):
        asked = response.headers.get("retry-after", "")
        raise UnavailableError(cause, float(asked) if asked.isdecimal() else 0)
    if code == httpx.codes.FORBIDDEN:
        raise DownloadError(f"{cause}; a file saved by hand into the inbox does as well")
    if code != httpx.codes.OK:
        raise DownloadError(cause)


def _body(response: httpx.Response, seconds: float) -> bytes:
    too_large = DownloadError(f"the file is larger than the limit of {LARGEST_FILE / GIB:g} GiB")
    stated = response.headers.get("content-length", "")
    if stated.isdecimal() and int(stated) > LARGEST_FILE:
        raise too_large
    deadline, body = time.monotonic() + seconds, bytearray()
    for chunk in response.iter_bytes():
        body += chunk
        if len(body) > LARGEST_FILE:
            raise too_large
        if time.monotonic() > deadline:
            raise UnavailableError(f"the file had not all come after {seconds:g} s")
    return bytes(body)
