"""Repeat a request that Prefect's SQLite was too busy to take.

The server then answers 503, having changed nothing. Prefect's Python client asks again, but its UI
does not, so while a run was writing its log an operator's form would sometimes fail.
"""

import asyncio
from dataclasses import dataclass
from http import HTTPStatus

from starlette.types import ASGIApp, Message, Receive, Scope, Send

PAUSES_SECONDS = (0.05, 0.1, 0.2, 0.4, 0.8, 1.6, 3.2)


@dataclass(frozen=True)
class Patient:
    app: ASGIApp

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self.app(scope, receive, send)
        heard: list[Message] = []
        for pause in PAUSES_SECONDS:
            if await self._answered(dict(scope), _replaying(heard, receive), send):
                return None
            await asyncio.sleep(pause)
        return await self.app(scope, _replaying(heard, receive), send)

    async def _answered(self, scope: Scope, receive: Receive, send: Send) -> bool:
        busy = False

        async def unless_busy(message: Message) -> None:
            nonlocal busy
            busy = busy or message.get("status") == HTTPStatus.SERVICE_UNAVAILABLE
            if not busy:
                await send(message)

        try:
            await self.app(scope, receive, unless_busy)
        except Exception:  # Starlette raises the cause again after it has answered
            if not busy:
                raise
        return not busy


def _replaying(heard: list[Message], receive: Receive) -> Receive:
    """What earlier tries have read of the request, and then the rest."""
    earlier = list(heard)

    async def replay() -> Message:
        if earlier:
            return earlier.pop(0)
        heard.append(await receive())
        return heard[-1]

    return replay
