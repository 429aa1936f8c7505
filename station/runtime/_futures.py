"""Two things that asyncio has no plain words for."""

import asyncio
from typing import Any


async def is_done_within(timeout_s: float, future: asyncio.Future[Any]) -> bool:
    """Unlike `asyncio.wait_for`, this leaves the future running when the time is up."""
    await asyncio.wait([future], timeout=timeout_s)
    return future.done()


def ignore_failure(future: asyncio.Future[Any]) -> None:
    """For a future that nobody may await, and whose failure is reported elsewhere."""
    future.add_done_callback(lambda done: done.cancelled() or done.exception())
