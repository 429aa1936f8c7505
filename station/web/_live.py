"""`/live`: the whole screen as one message, again and again.

One task makes the messages, and each stream sends the newest when its browser is ready for one.
Nothing is queued, so a browser that stalls costs the same as one that keeps up.
"""

import asyncio
import json
import time
from collections.abc import AsyncIterator
from http import HTTPStatus

from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response, StreamingResponse
from starlette.types import Receive, Scope, Send

from station.runtime import Changes, Service
from station.web._banner import banner_of
from station.web._board import Board
from station.web._view import view_of
from station.web.playground import Playground

MAX_STREAMS = 32

_PAUSE_S = 0.07  # the least between two messages
_HEARTBEAT_S = 1.0  # screen.js gives the station up after three
_READING_S = 0.3


class LiveFeed:
    def __init__(self, service: Service, playground: Playground | None) -> None:
        self._service, self._playground = service, playground
        self._board = Board(service)
        self._message = b""
        self._messages = Changes()
        self._streams = 0

    async def run(self) -> None:
        changes, board = self._service.changes, self._board
        async with asyncio.TaskGroup() as tasks:
            reading = tasks.create_task(board.read_up(None))
            while await changes.until(lambda: self._streams):
                # A verdict should come with its curve, but must not wait for a slow disk.
                if reading.done():
                    reading = tasks.create_task(board.read_up(banner_of(board).result))
                await asyncio.wait([reading], timeout=_READING_S)
                await self._publish_and_wait()

    async def stream(self, request: Request) -> Response:
        if self._streams >= MAX_STREAMS:
            problem = f"{MAX_STREAMS} screens are open already. Close one."
            raise HTTPException(HTTPStatus.SERVICE_UNAVAILABLE, problem)
        return _Stream(self)

    def count_stream(self, change: int) -> None:
        self._streams += change
        self._service.changes.notify()

    async def messages(self) -> AsyncIterator[bytes]:
        version = self._messages.version  # the last message may be hours old
        while True:
            version = await self._messages.since(version)
            yield self._message

    async def _publish_and_wait(self) -> None:
        """Wait until there is something new to show, or a heartbeat is due."""
        changes = self._service.changes
        self._publish()
        shown = changes.version
        await asyncio.sleep(_PAUSE_S)
        await changes.within(_HEARTBEAT_S, lambda: changes.version > shown)

    def _publish(self) -> None:
        view = view_of(self._board) | {"by_hand": self._playground and self._playground.by_hand}
        data = json.dumps(view, separators=(",", ":"))
        self._message = f"id: {time.monotonic():.3f}\ndata: {data}\n\n".encode()
        self._messages.notify()


class _Stream(StreamingResponse):
    def __init__(self, live: LiveFeed) -> None:
        unbuffered = {"X-Accel-Buffering": "no"}  # by a proxy
        super().__init__(live.messages(), headers=unbuffered, media_type="text/event-stream")
        self._live = live

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        self._live.count_stream(+1)
        try:
            await super().__call__(scope, receive, send)
        finally:
            self._live.count_stream(-1)
