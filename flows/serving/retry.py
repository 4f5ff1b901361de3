"""Retry a request that failed because Prefect's SQLite database was busy.

The server then answers 503 and has changed nothing. Prefect's Python client retries, but its UI
does not, so an operator's form could fail while a run writes its log.
"""

import asyncio
from dataclasses import dataclass
from http import HTTPStatus

from starlette.types import ASGIApp, Message, Receive, Scope, Send

# More pauses outlast a longer write, but keep the operator waiting when the server is stuck.
PAUSES_SECONDS = (0.05, 0.1, 0.2, 0.4, 0.8, 1.6, 3.2)


@dataclass(frozen=True)
class RetryWhenBusy:
    """An ASGI middleware that repeats an HTTP request while the answer is 503."""

    app: ASGIApp

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self.app(scope, receive, send)
        received: list[Message] = []
        for pause in PAUSES_SECONDS:
            if await self._try_once(dict(scope), _replaying(received, receive), send):
                return None
            await asyncio.sleep(pause)
        return await self.app(scope, _replaying(received, receive), send)

    async def _try_once(self, scope: Scope, receive: Receive, send: Send) -> bool:
        """Try the request once, and return whether it was answered. A 503 is not sent on."""
        busy = False

        async def send_unless_busy(message: Message) -> None:
            nonlocal busy
            busy = busy or message.get("status") == HTTPStatus.SERVICE_UNAVAILABLE
            if not busy:
                await send(message)

        try:
            await self.app(scope, receive, send_unless_busy)
        except Exception:  # Starlette raises the cause again after it has answered
            if not busy:
                raise
        return not busy


def _replaying(received: list[Message], receive: Receive) -> Receive:
    """Return a `receive` that repeats the messages of earlier tries, and then reads on."""
    earlier = list(received)

    async def replay() -> Message:
        if earlier:
            return earlier.pop(0)
        received.append(await receive())
        return received[-1]

    return replay
