"""The event loop that every long-running command runs on, and waiting on it."""

import asyncio
import signal
import socket
from collections.abc import Coroutine, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from station.errors import InputError, first_of


def run(work: Coroutine[Any, Any, None]) -> None:
    """The MQTT client needs the selector loop, which is not the default on Windows."""
    with (
        asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner,
        _woken_by_signals(runner.get_loop()),
    ):
        try:
            runner.run(work)
        except* InputError as errors:
            raise first_of(errors) from None


def now_s() -> float:
    """The loop's own time, which its timers go by."""
    return asyncio.get_running_loop().time()


async def is_set_within(timeout_s: float, event: asyncio.Event) -> bool:
    with suppress(TimeoutError):
        async with asyncio.timeout(timeout_s):
            await event.wait()
    return event.is_set()


async def is_done_within(timeout_s: float, future: asyncio.Future[Any]) -> bool:
    """Unlike `asyncio.wait_for`, this leaves the future running when the time is up."""
    await asyncio.wait([future], timeout=timeout_s)
    return future.done()


def ignore_failure(future: asyncio.Future[Any]) -> None:
    """For a future that nobody may await, and whose failure is reported elsewhere."""
    future.add_done_callback(lambda done: done.cancelled() or done.exception())


@contextmanager
def _woken_by_signals(loop: asyncio.AbstractEventLoop) -> Iterator[None]:
    """On Windows a signal does not interrupt `select`, so Ctrl-C would wait for the next timer."""
    reader, writer = socket.socketpair()
    with reader, writer:
        reader.setblocking(False)
        writer.setblocking(False)
        loop.add_reader(reader, reader.recv, 4096)
        before = signal.set_wakeup_fd(writer.fileno(), warn_on_full_buffer=False)
        try:
            yield
        finally:
            signal.set_wakeup_fd(before)
            loop.remove_reader(reader)
