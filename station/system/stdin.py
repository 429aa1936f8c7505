"""Brings lines of standard input to the event loop. A thread reads them, as Windows needs."""

import asyncio
import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import suppress

_MAX_LINE_BYTES = 1024


def follow_input(on_line: Callable[[str], None], at_end: Callable[[], None] = lambda: None) -> None:
    """Call it on the event loop. Each line comes without the space around it."""
    loop = asyncio.get_running_loop()

    def pass_on() -> None:
        with suppress(RuntimeError):  # the loop has closed
            for line in _lines():
                loop.call_soon_threadsafe(on_line, line.decode(errors="replace").strip())
            loop.call_soon_threadsafe(at_end)

    if hasattr(signal, "SIGTTIN"):  # it would freeze a process that runs in the background
        signal.signal(signal.SIGTTIN, signal.SIG_IGN)
    threading.Thread(target=pass_on, daemon=True).start()


def _lines() -> Iterator[bytes]:
    """Past `sys.stdin`, whose lock would hold up our exit."""
    unfinished = b""
    with suppress(OSError):
        while data := os.read(0, _MAX_LINE_BYTES):
            *lines, unfinished = (unfinished[:_MAX_LINE_BYTES] + data).split(b"\n")
            yield from lines
