"""Carries news from the task that watches a link to the station, which takes its time."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager

from drivers._messages import ControllerMessage

_CAPACITY = 256


class Inbox:
    """What was received before a failure is handed over before the failure is."""

    def __init__(self) -> None:
        self._items: asyncio.Queue[ControllerMessage | Exception] = asyncio.Queue()

    @property
    def is_full(self) -> bool:
        """Whether the watcher should leave further results with the device for now."""
        return self._items.qsize() >= _CAPACITY

    def put(self, *news: ControllerMessage) -> None:
        for item in news:
            self._items.put_nowait(item)

    async def get(self) -> ControllerMessage:
        item = await self._items.get()
        if isinstance(item, Exception):
            self._items.put_nowait(item)
            raise item
        return item

    @asynccontextmanager
    async def filled_by(self, watch: Callable[[], Awaitable[None]]) -> AsyncIterator[None]:
        """Run `watch` for the length of the context. What it raises comes out of `get`."""
        watcher = asyncio.create_task(self._pass_on_failure(watch))
        try:
            yield
        finally:
            watcher.cancel()
            await asyncio.wait([watcher])

    async def _pass_on_failure(self, watch: Callable[[], Awaitable[None]]) -> None:
        try:
            await watch()
        except Exception as error:  # noqa: BLE001 - `get` raises it
            self._items.put_nowait(error)
