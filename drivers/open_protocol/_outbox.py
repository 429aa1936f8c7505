"""News on its way to the station, and the acknowledgements that wait for its commit."""

import asyncio
from collections import deque
from collections.abc import Callable

from drivers import ControllerMessage, ToolError

_FETCHED_AHEAD = 8


class Outbox:
    def __init__(self) -> None:
        self._waiting: deque[ControllerMessage] = deque()
        # By identity. Holding the news keeps its id from being reused.
        self._on_commit: dict[int, tuple[ControllerMessage, Callable[[], None]]] = {}
        self._error: ToolError | None = None
        self._filled, self._drained = asyncio.Event(), asyncio.Event()

    def __len__(self) -> int:
        return len(self._waiting)

    def post(self, news: ControllerMessage, on_commit: Callable[[], None] | None = None) -> None:
        self._waiting.append(news)
        if on_commit:
            self._on_commit[id(news)] = news, on_commit
        self._filled.set()

    def close(self, error: ToolError) -> None:
        """What has arrived is still handed out, since the controller may not send it again."""
        self._error = self._error or error
        self._filled.set()

    async def take(self) -> ControllerMessage:
        while not self._waiting:
            if self._error:
                raise self._error
            self._filled.clear()
            await self._filled.wait()
        self._drained.set()
        return self._waiting.popleft()

    def commit(self, news: ControllerMessage) -> None:
        if id(news) in self._on_commit:
            _, on_commit = self._on_commit.pop(id(news))
            on_commit()

    async def until_drained(self) -> None:
        while len(self) >= _FETCHED_AHEAD:
            self._drained.clear()
            await self._drained.wait()
