"""Download one file over HTTP, with retries and checks on the response."""

import logging
import re
import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from importlib.metadata import version
from typing import Literal

import httpx

from tailrace.errors import TailraceError
from tailrace.transforms.readers.base import File
from tailrace.transforms.readers.encoding import preview
from tailrace.transforms.readers.files import GIB, MAX_FILE_BYTES

log = logging.getLogger(__name__)

# Longer pauses between retries outlast longer outages, but delay the refresh.
FIRST_PAUSE_SECONDS = 1.0
MAX_PAUSE_SECONDS = 60.0
# A whole file may take this many timeouts, because a slow but steady server never causes one.
# A larger value allows larger files, but lets such a server delay the refresh for longer.
TIMEOUTS_PER_FILE = 20
CONDITIONAL_HEADERS = {"etag": "If-None-Match", "last-modified": "If-Modified-Since"}
WEB_PAGE_START = re.compile(r"<(!doctype|html|head|body|\?xml|!--|script|h1|error)")


class DownloadError(TailraceError):
    """A download failed. Unless it is an UnavailableError, a retry would not help."""


class UnavailableError(DownloadError):
    """The server is down, slow or busy."""

    def __init__(self, message: str, retry_after: float = 0) -> None:
        super().__init__(message)
        self.retry_after = retry_after


@dataclass(frozen=True)
class Fetched:
    """The result of a request. `conditions` are the headers for the next conditional request."""

    status: Literal["new", "unchanged", "absent"]
    data: bytes = field(default=b"", repr=False)
    conditions: Mapping[str, str] = field(default_factory=dict)


def new_client(timeout_seconds: float) -> httpx.Client:
    agent = {"User-Agent": f"tailrace/{version('tailrace')}"}
    return httpx.Client(timeout=timeout_seconds, follow_redirects=True, headers=agent)


def fetch(client: httpx.Client, url: str, conditions: Mapping[str, str], retries: int) -> Fetched:
    """Download `url`, with exponential backoff. Errors omit the URL, which may hold a secret."""
    for attempt in range(retries):
        try:
            return _get(client, url, conditions)
        except UnavailableError as error:
            pause = max(FIRST_PAUSE_SECONDS * 2**attempt, error.retry_after)
            pause = min(pause, MAX_PAUSE_SECONDS)
            log.info("%s; trying again in %.0f s", error, pause)
            time.sleep(pause)
    return _get(client, url, conditions)


def _get(client: httpx.Client, url: str, conditions: Mapping[str, str]) -> Fetched:
    try:
        with client.stream("GET", url, headers=conditions) as response:
            if response.status_code == httpx.codes.NOT_MODIFIED and conditions:
                return Fetched("unchanged", conditions=conditions)
            if response.status_code in (httpx.codes.NOT_FOUND, httpx.codes.GONE):
                return Fetched("absent")
            _require_success(response)
            data = _read_body(response, TIMEOUTS_PER_FILE * (client.timeout.read or 0))
    except httpx.TimeoutException:
        raise UnavailableError(f"no answer within {client.timeout.read:g} s") from None
    except (httpx.InvalidURL, httpx.UnsupportedProtocol, httpx.TooManyRedirects) as error:
        raise DownloadError(f"the address is invalid or redirects too often ({error})") from None
    except httpx.RequestError as error:
        raise UnavailableError(f"the connection failed ({error})") from None
    beginning = preview(File("download", data), 1024).strip().lower()
    if WEB_PAGE_START.match(beginning):
        raise UnavailableError("the server sent a web page, not data")
    if not beginning and len(data) <= 1024:
        return Fetched("absent")
    given = {header: response.headers.get(name, "") for name, header in CONDITIONAL_HEADERS.items()}
    usable = {header: text for header, text in given.items() if text and text.isascii()}
    return Fetched("new", data, usable)


def _require_success(response: httpx.Response) -> None:
    code = response.status_code
    cause = f"HTTP {code} {httpx.codes.get_reason_phrase(code)}".strip()
    busy = code in (httpx.codes.REQUEST_TIMEOUT, httpx.codes.TOO_MANY_REQUESTS)
    if response.is_server_error or busy:
        retry_after = response.headers.get("retry-after", "")
        raise UnavailableError(cause, float(retry_after) if retry_after.isdecimal() else 0)
    if code == httpx.codes.FORBIDDEN:
        raise DownloadError(f"{cause}; download the file by hand and put it in the inbox")
    if code != httpx.codes.OK:
        raise DownloadError(cause)


def _read_body(response: httpx.Response, seconds: float) -> bytes:
    too_large = DownloadError(f"the file is larger than the limit of {MAX_FILE_BYTES / GIB:g} GiB")
    length = response.headers.get("content-length", "")
    if length.isdecimal() and int(length) > MAX_FILE_BYTES:
        raise too_large
    deadline, body = time.monotonic() + seconds, bytearray()
    for chunk in response.iter_bytes():
        body += chunk
        if len(body) > MAX_FILE_BYTES:
            raise too_large
        if time.monotonic() > deadline:
            raise UnavailableError(f"the download was incomplete after {seconds:g} s")
    return bytes(body)
