"""The service's end of the control process, which it starts again whenever it dies or hangs."""

import asyncio
import subprocess
import threading
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any, Protocol

from drivers import LiveDriver
from station.control_process._pipe import read_all, write
from station.core.messages import Feedback, Instruction
from station.system.children import reap, spawn
from station.system.loop import is_done_within

_RESTART_S = 0.5
# Counted in beats and not by the clock, so that a stall of the service itself is no hang.
_BEAT_S = 0.5
_BEATS_TO_START = 60
_BEATS_TO_HANG = 6


class Listener(Protocol):
    def on_feedback(self, feedback: Feedback) -> None: ...

    def on_control_lost(self) -> None:
        """The process has ended, and nothing more will come from it."""


class ControlProcess:
    def __init__(self) -> None:
        self._drivers: dict[str, LiveDriver] = {}
        self._listeners: dict[str, Listener] = {}
        self._process: subprocess.Popen[bytes] | None = None
        self._closing = False
        self._writer = ThreadPoolExecutor(1, "control")  # a frozen process must not hold us up
        self._beats_left = 0

    def add(self, tool: str, driver: LiveDriver, listener: Listener) -> None:
        self._drivers[tool], self._listeners[tool] = driver, listener

    def instruct(self, tool: str, instruction: Instruction) -> None:
        self._write((tool, instruction))

    def close(self) -> None:
        """Have the process stop every tool, report and exit."""
        self._closing = True
        if self._process and self._process.stdin:
            self._writer.submit(self._process.stdin.close)

    async def run(self) -> None:
        while self._drivers and not self._closing:
            await self._run_once()
            for listener in self._listeners.values():
                listener.on_control_lost()
            if not self._closing:
                await asyncio.sleep(_RESTART_S)

    async def _run_once(self) -> None:
        process = self._process = spawn("station.control_process")
        try:
            self._write(self._drivers)
            ended = _listen(process, self._on_message)
            self._beats_left = _BEATS_TO_START
            while not await is_done_within(_BEAT_S, ended):
                self._beats_left -= 1
                if self._beats_left <= 0:
                    process.kill()
        finally:
            self._process = None
            await asyncio.to_thread(reap, process)

    def _on_message(self, message: tuple[str, Feedback] | None) -> None:
        self._beats_left = _BEATS_TO_HANG
        if message:
            tool, feedback = message
            self._listeners[tool].on_feedback(feedback)

    def _write(self, message: Mapping[str, LiveDriver] | tuple[str, Instruction]) -> None:
        if self._process and self._process.stdin and not self._closing:
            # If this fails the process has died, and its listeners are about to be told.
            self._writer.submit(write, self._process.stdin, message)


def _listen(
    process: subprocess.Popen[bytes], on_message: Callable[[Any], None]
) -> asyncio.Future[None]:
    """A thread reads the pipe: on Windows, asyncio's own cannot share a loop with MQTT."""
    loop = asyncio.get_running_loop()
    ended: asyncio.Future[None] = loop.create_future()

    def read() -> None:
        assert process.stdout
        with process.stdout, suppress(RuntimeError):  # the loop has closed
            for message in read_all(process.stdout):
                loop.call_soon_threadsafe(on_message, message)
            loop.call_soon_threadsafe(ended.set_result, None)

    threading.Thread(target=read, daemon=True).start()
    return ended
