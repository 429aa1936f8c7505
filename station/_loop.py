"""The event loop that every long-running command runs on, and waiting on it."""

import asyncio
from collections.abc import Coroutine
from contextlib import suppress
from typing import Any

from station._errors import InputError, first_of


def run(work: Coroutine[Any, Any, None]) -> None:
    """aiomqtt needs the selector loop, which is not the default on Windows."""
    with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
        try:
            runner.run(work)
        except* InputError as errors:
            raise first_of(errors) from None


async def is_set_within(timeout_s: float, event: asyncio.Event) -> bool:
    with suppress(TimeoutError):
        async with asyncio.timeout(timeout_s):
            await event.wait()
    return event.is_set()
