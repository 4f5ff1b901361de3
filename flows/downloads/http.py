"""Download files over HTTP, with pauses, retries and checks on the response."""

import logging
import re
import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from email.utils import parsedate_to_datetime
from importlib.metadata import version
from typing import Literal

import httpx

from tailrace.errors import TailraceError
from tailrace.flows.downloads.credentials import Secrets, describe_failure, unlogged_requests
from tailrace.transforms.readers.base import File
from tailrace.transforms.readers.encoding import preview
from tailrace.transforms.readers.files import GIB, MAX_FILE_BYTES
from tailrace.transforms.readers.publishers import entsoe_xml

log = logging.getLogger(__name__)

# Longer pauses between retries outlast longer outages, but delay the refresh.
FIRST_PAUSE_SECONDS = 1.0
MAX_PAUSE_SECONDS = 60.0
# A longer Retry-After is cut to this, so that one wrong header cannot stop a source for good.
MAX_RETRY_AFTER_SECONDS = 86_400
# The time between two requests of a catch-up. A longer one is kinder to the server, but slower.
# ENTSO-E's limit of 400 requests a minute needs at least 0.15 s.
PACE_SECONDS = 0.25
# A whole file may take this many timeouts, because a slow but steady server never causes one.
# A larger value allows larger files, but lets such a server delay the refresh for longer.
TIMEOUTS_PER_FILE = 20
MAX_REASON_CHARS = 300  # More of a server's own explanation may help, but lengthens messages.
CONDITIONAL_HEADERS = {"etag": "If-None-Match", "last-modified": "If-Modified-Since"}
WEB_PAGE_START = re.compile(r"<(!doctype|html|head|body|\?xml|!--|script|h1|error)")
ADVICE = {
    401: "; check the source's token",
    403: "; download the file by hand and put it in the inbox",
}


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


def new_connection(timeout_seconds: float) -> httpx.Client:
    agent = {"User-Agent": f"tailrace/{version('tailrace')}"}
    return httpx.Client(timeout=timeout_seconds, follow_redirects=True, headers=agent)


@dataclass
class Client:
    """The requests of one source. Its errors omit the address, which may hold a secret.

    Requests are paced once `unpaced_requests` have been made. `not_before` is the end of a pause
    that the server has asked for, if that is too long to wait.
    """

    connection: httpx.Client
    retries: int
    secrets: Secrets
    unpaced_requests: int
    not_before: datetime | None = None
    _pause: float = 0

    def fetch(self, url: str, conditions: Mapping[str, str]) -> Fetched:
        """Download `url`, with exponential backoff."""
        if self.not_before and datetime.now(UTC) < self.not_before:
            raise self._postponed()
        self.not_before, attempt = None, 0
        while True:
            try:
                return self._get_after_pause(url, conditions)
            except UnavailableError as error:
                if error.retry_after > MAX_PAUSE_SECONDS:
                    self.not_before = datetime.now(UTC) + timedelta(seconds=error.retry_after)
                    raise self._postponed() from None
                self._pause = max(self._pause, error.retry_after)  # It holds for the next file too.
                if attempt == self.retries:
                    raise
                backoff = min(FIRST_PAUSE_SECONDS * 2**attempt, MAX_PAUSE_SECONDS)
                self._pause, attempt = max(self._pause, backoff), attempt + 1
                log.info("%s; trying again in %.0f s", error, self._pause)

    def _postponed(self) -> DownloadError:
        until = f"{self.not_before:%Y-%m-%d %H:%M:%S} UTC"
        return DownloadError(f"the server is busy, and asks for no request before {until}")

    def _get_after_pause(self, url: str, conditions: Mapping[str, str]) -> Fetched:
        if self._pause:
            time.sleep(self._pause)
        self.unpaced_requests -= 1
        self._pause = 0 if self.unpaced_requests > 0 else PACE_SECONDS
        seconds = self.connection.timeout.read or 0
        try:
            with unlogged_requests(), self.connection.stream("GET", url, headers=conditions) as got:
                return self._read(got, bool(conditions), TIMEOUTS_PER_FILE * seconds)
        except httpx.TimeoutException:
            raise UnavailableError(f"no answer within {seconds:g} s") from None
        except (httpx.InvalidURL, httpx.UnsupportedProtocol, httpx.TooManyRedirects, ValueError):
            raise DownloadError("the address is invalid or redirects too often") from None
        except httpx.RequestError as error:
            raise UnavailableError(f"the connection failed ({describe_failure(error)})") from None

    def _read(self, response: httpx.Response, is_conditional: bool, seconds: float) -> Fetched:
        code = response.status_code
        if code == httpx.codes.NOT_MODIFIED and is_conditional:
            return Fetched("unchanged")
        if code in (httpx.codes.NOT_FOUND, httpx.codes.GONE):
            return Fetched("absent")
        if code not in (httpx.codes.OK, httpx.codes.BAD_REQUEST):
            raise _status_error(response)
        file = File("the answer", _read_body(response, seconds))
        # ENTSO-E rejects a request in a document, which it sends with either of these statuses.
        if reason := entsoe_xml.rejection_reason(file):
            if entsoe_xml.NO_DATA in reason.lower():
                return Fetched("absent", file.data)
            shown = self.secrets.hide(reason)[:MAX_REASON_CHARS]
            raise DownloadError(f"the server rejects the request: {shown}")
        if code != httpx.codes.OK:
            raise _status_error(response)
        beginning = preview(file, 1024).strip().lower()
        if WEB_PAGE_START.match(beginning) and not entsoe_xml.is_document(file):
            raise UnavailableError("the server sent a web page, not data")
        if not beginning and len(file.data) <= 1024:
            return Fetched("absent")
        given = {new: response.headers.get(old, "") for old, new in CONDITIONAL_HEADERS.items()}
        usable = {
            header: text
            for header, text in given.items()
            if text and text.isascii() and not self.secrets.are_in(text.encode())
        }
        return Fetched("new", file.data, usable)


def _status_error(response: httpx.Response) -> DownloadError:
    code = response.status_code
    cause = f"HTTP {code} {httpx.codes.get_reason_phrase(code)}".strip()
    busy = code in (httpx.codes.REQUEST_TIMEOUT, httpx.codes.TOO_MANY_REQUESTS)
    if response.is_server_error or busy:
        return UnavailableError(cause, min(_retry_after(response), MAX_RETRY_AFTER_SECONDS))
    return DownloadError(cause + ADVICE.get(code, ""))


def _retry_after(response: httpx.Response) -> float:
    """Return the seconds that Retry-After asks for. A date is on the server's own clock."""
    text = response.headers.get("retry-after", "").strip()
    if text.isdecimal():
        return float(text)
    now = _http_date(response.headers.get("date", "")) or datetime.now(UTC)
    return max(((_http_date(text) or now) - now).total_seconds(), 0)


def _http_date(text: str) -> datetime | None:
    try:
        moment = parsedate_to_datetime(text)
    except (ValueError, OverflowError):
        return None
    return moment if moment.tzinfo else moment.replace(tzinfo=UTC)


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
