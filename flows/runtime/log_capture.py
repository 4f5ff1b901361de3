"""Capture the log of one piece of work, without that of other threads."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from io import StringIO

_handlers: ContextVar[tuple[logging.Handler, ...]] = ContextVar("handlers", default=())


@contextmanager
def capture_logs(handler: logging.Handler) -> Iterator[None]:
    """Send to `handler` the records that Tailrace logs in the current context."""
    handler.addFilter(lambda _: handler in _handlers.get())
    logger, token = logging.getLogger("tailrace"), _handlers.set((*_handlers.get(), handler))
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        _handlers.reset(token)


@contextmanager
def capture_log_text() -> Iterator[StringIO]:
    """Collect as text the records that Tailrace logs in the current context."""
    handler = logging.StreamHandler(text := StringIO())
    handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
    with capture_logs(handler):
        yield text
