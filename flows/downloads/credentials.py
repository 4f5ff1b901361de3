"""Read secrets from environment variables, and keep them out of logs, messages and files."""

import html
import logging
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from urllib.parse import parse_qsl, quote, quote_plus, urlsplit

import httpx

from tailrace.errors import InputError
from tailrace.flows.downloads.feeds import FIELD

VARIABLE = re.compile(rf"\$(?!{FIELD.pattern})\{{(\w+)\}}")
SECRET_PARAMETER = re.compile(r"(?i)token|secret|passw|(api|access).?key")
# A shorter text is not searched for in an answer, because it may be in the data by chance.
MIN_SECRET_CHARS = 8
# These log whole addresses and headers, in any program that logs at the level INFO or DEBUG.
HTTP_LOGGERS = (
    "httpx",
    *(f"httpcore.{part}" for part in ("connection", "http11", "http2", "proxy", "socks")),
)

_is_unlogged = ContextVar("is_unlogged", default=False)


def expand_variables(text: str, key: str) -> str:
    """Return the value of a key, with each `${NAME}` replaced by that environment variable."""

    def value_of(variable: re.Match[str]) -> str:
        name = variable[0][2:-1]
        if not (value := os.environ.get(name, "").strip()):
            raise InputError(f"{key} needs the environment variable {name}, which is not set")
        if field := FIELD.search(value):
            raise InputError(f"{key}: write {field[0]} in the key, not in the variable {name}")
        return value

    return VARIABLE.sub(value_of, text)


def expand_address(text: str, key: str) -> str:
    """Return an address with its variables replaced. Raise InputError if it is no web address."""
    if not is_web_address(address := expand_variables(text, key)):
        cause = "must be an address that begins with http:// or https://"
        raise InputError(f"{key}, with its environment variables, {cause}")
    return address


def is_web_address(text: str) -> bool:
    try:
        parts = urlsplit(text)
        return parts.scheme in ("http", "https") and bool(parts.hostname) and parts.port != 0
    except ValueError:
        return False


class Secrets:
    """The secrets of one source, in each spelling in which a server may repeat them.

    They are its token, the values of the variables in its address, and the address's password and
    parameters with names such as `token`.
    """

    def __init__(self, address: str, key: str, token: str = "") -> None:
        parts = urlsplit(expand_address(address, key))
        values = {token, parts.password or ""}
        values |= {expand_variables(variable[0], key) for variable in VARIABLE.finditer(address)}
        values |= {text for name, text in parse_qsl(parts.query) if SECRET_PARAMETER.search(name)}
        self._spellings = {
            spelling
            for value in values
            if len(value) >= MIN_SECRET_CHARS
            for spelling in (value, quote(value), quote_plus(value), html.escape(value))
        }

    def are_in(self, data: bytes) -> bool:
        return any(text.encode(errors="replace") in data for text in self._spellings)

    def hide(self, text: str) -> str:
        for spelling in sorted(self._spellings, key=len, reverse=True):
            text = text.replace(spelling, "***")
        return text


def describe_failure(error: Exception) -> str:
    """Return why a request failed. Only the system's own words are kept: others quote addresses."""
    if isinstance(error, httpx.NetworkError) and str(error):
        return str(error).replace(error.request.url.host, "the server")
    return type(error).__name__


@contextmanager
def unlogged_requests() -> Iterator[None]:
    """Drop the HTTP libraries' log records in this context, but not those of other threads."""
    for name in HTTP_LOGGERS:
        logging.getLogger(name).addFilter(_is_logged)
    previous = _is_unlogged.set(True)
    try:
        yield
    finally:
        _is_unlogged.reset(previous)


def _is_logged(record: logging.LogRecord) -> bool:
    return not _is_unlogged.get()
