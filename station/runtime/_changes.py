"""The one signal of the service: something has changed, so look again."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

T = TypeVar("T")


class Changes:
    """It carries no data and keeps no queue, so a waiter that falls behind costs nothing."""

    def __init__(self) -> None:
        self.version = 0
        self._waiters: dict[asyncio.Future[None], Callable[[], object]] = {}
        self._will_look = False

    def notify(self) -> None:
        self.version += 1
        if self._waiters and not self._will_look:
            self._will_look = True
            asyncio.get_running_loop().call_soon(self._look_for_all)

    async def since(self, version: int) -> int:
        """Wait for a version after the given one, and return it."""
        return await self.until(lambda: self.version if self.version > version else None)

    async def until(self, look: Callable[[], T | None]) -> T:
        """Wait until `look` gives something true, and return that. It must change nothing."""
        while not (found := look()):
            waiter = asyncio.get_running_loop().create_future()
            self._waiters[waiter] = look
            try:
                await waiter
            finally:
                del self._waiters[waiter]
        return found

    async def within(self, timeout_s: float | None, look: Callable[[], T | None]) -> T | None:
        with suppress(TimeoutError):
            async with asyncio.timeout(timeout_s):
                return await self.until(look)
        return None

    def _look_for_all(self) -> None:
        """Waking a task costs far more than its look, and with many tools most find nothing."""
        self._will_look = False
        for waiter, look in self._waiters.items():
            try:
                if not waiter.done() and look():
                    waiter.set_result(None)
            except Exception as error:  # noqa: BLE001 - raised again in the waiter
                waiter.set_exception(error)
