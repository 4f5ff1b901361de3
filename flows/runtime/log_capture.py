"""Listen to the log of one piece of work, and not to that of others in other threads."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from io import StringIO

_listeners: ContextVar[tuple[logging.Handler, ...]] = ContextVar("listeners", default=())


@contextmanager
def listening(handler: logging.Handler) -> Iterator[None]:
    handler.addFilter(lambda _: handler in _listeners.get())
    logger, token = logging.getLogger("tailrace"), _listeners.set((*_listeners.get(), handler))
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        _listeners.reset(token)


@contextmanager
def journal() -> Iterator[StringIO]:
    handler = logging.StreamHandler(text := StringIO())
    handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
    with listening(handler):
        yield text
