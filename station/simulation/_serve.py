"""Runs a simulated device as the work of this process."""

import asyncio
import errno
import os
from collections.abc import Callable
from contextlib import AsyncExitStack
from pathlib import Path

from simulators import Simulator
from simulators.server import Device, keep_time, serve
from station import registry
from station.errors import InputError
from station.system.signals import on_stop_signals
from station.system.stdin import follow_input


def find_simulator(name: str) -> Simulator:
    found = registry.load(registry.SIMULATORS, name)
    if not isinstance(found, Simulator):
        registry.refuse(registry.SIMULATORS, name, "it is no Simulator")
    return found


async def serve_until_stopped(
    device: Device,
    *,
    port: int | None,
    link: Path | None,
    delay_s: float,
    announce: Callable[[str], None],
    obey: Callable[[str], None] | None,
) -> None:
    """With `obey`, each line of standard input goes to it, and the end of that input ends this."""
    if port is None and not hasattr(os, "openpty"):
        raise InputError("This system has no pseudo-terminals. Add --port to use TCP.")
    stopped = asyncio.Event()
    async with AsyncExitStack() as stack:
        stack.enter_context(on_stop_signals(stopped.set))
        try:
            address = await stack.enter_async_context(
                serve(device, port=port, link=link, delay_s=delay_s)
            )
        except OSError as error:
            place = f"--link {link}" if port is None else f"--port {port}"
            raise InputError(f"{place}: {_cause(error)}. Choose another.") from error
        announce(address)
        if obey:
            follow_input(obey, stopped.set)
        async with asyncio.TaskGroup() as tasks:
            clock = tasks.create_task(keep_time(device))
            await stopped.wait()
            clock.cancel()


def _cause(error: OSError) -> str:
    if error.errno == errno.EADDRINUSE:  # Windows's strerror has no words for a socket's errors
        return "Address already in use"
    return os.strerror(error.errno) if error.errno else str(error)
