"""A connection from its greeting to its goodbye, and the owner of every task that serves it."""

import asyncio
from collections.abc import AsyncIterator, Coroutine
from contextlib import asynccontextmanager, suppress
from typing import Any

from drivers import LinkError, ToolError
from drivers.aio import open_stream
from drivers.open_protocol._handshake import Handshake
from drivers.open_protocol._link import Link
from drivers.open_protocol._negotiation import Negotiation
from drivers.open_protocol._settings import Settings, is_serial
from drivers.open_protocol.codec import Fields, Frame
from drivers.open_protocol.messages import Mid

_GOODBYE_S = 0.25


class Session:
    def __init__(self, link: Link, settings: Settings, negotiation: Negotiation) -> None:
        self.link, self.settings, self.negotiation = link, settings, negotiation
        self.handshake = Handshake(link, settings, negotiation)
        self.greeting: Fields = {}
        self._tasks: list[asyncio.Task[None]] = []
        self.start(link.keep_reading())
        self.start(link.keep_writing())
        self._wire_tasks = tuple(self._tasks)

    def start(self, work: Coroutine[Any, Any, None]) -> None:
        """If it raises, the link has failed."""
        self._tasks.append(asyncio.create_task(work))
        self._tasks[-1].add_done_callback(self._fail_with)

    async def say_goodbye(self) -> None:
        """It frees the controller's place for a client, and flushes our last acknowledgement."""
        for task in self._tasks:
            if task not in self._wire_tasks:
                task.cancel()
        with suppress(ToolError, TimeoutError):
            async with asyncio.timeout(_GOODBYE_S):
                await self.link.request(Frame(Mid.STOP))
                await self.link.until_sent()

    async def end(self) -> None:
        self.link.fail(LinkError("the connection is closed"))
        for task in self._tasks:
            task.cancel()
        await asyncio.wait(self._tasks)

    def _fail_with(self, task: asyncio.Task[None]) -> None:
        if task.cancelled() or (error := task.exception()) is None:
            return
        if not isinstance(error, ToolError):
            cause, error = error, ToolError(f"a fault in the driver: {error!r}")
            error.__cause__ = cause
        self.link.fail(error)


@asynccontextmanager
async def open_session(
    settings: Settings, negotiation: Negotiation, *, look_only: bool
) -> AsyncIterator[Session]:
    async with open_stream(settings.endpoint) as stream:
        link = Link(stream, settings)
        session = Session(link, settings, negotiation)
        try:
            is_ours_alone = is_serial(settings) or not look_only
            session.greeting = await session.handshake.greet(may_end_other_session=is_ours_alone)
            session.start(link.keep_alive())
            try:
                yield session
            finally:
                await session.say_goodbye()
        finally:
            await session.end()
