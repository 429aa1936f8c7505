"""For a driver on asyncio: a byte stream, an inbox for its messages, and refused commands.

A thread reads a serial line, so that it works on every event loop.
"""

import asyncio
import threading
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import AbstractAsyncContextManager, asynccontextmanager, suppress
from typing import Protocol

from drivers._device import LinkError, RefusedError
from drivers._programmed import ControllerMessage, Targets
from drivers.io import CONNECT_TIMEOUT_S, READ_SIZE, Endpoint, Port, as_link_error, trace

__all__ = ["Inbox", "NoCommands", "Stream", "open_stream"]

_READ_TIMEOUT_S = 0.05
_WRITE_TIMEOUT_S = 5.0
_MAX_UNREAD_CHUNKS = 4096


class Stream(Protocol):
    """Both calls raise LinkError."""

    async def read(self) -> bytes:
        """Wait for some bytes. Cancelling the wait loses none."""

    async def write(self, data: bytes) -> None: ...


def open_stream(endpoint: Endpoint) -> AbstractAsyncContextManager[Stream]:
    return _open_tcp(endpoint.address, endpoint.tcp) if endpoint.tcp else _open_serial(endpoint)


@asynccontextmanager
async def _open_tcp(address: str, peer: tuple[str, int]) -> AsyncIterator[Stream]:
    with as_link_error(address):
        async with asyncio.timeout(CONNECT_TIMEOUT_S):
            reader, writer = await asyncio.open_connection(*peer)
    try:
        yield _TcpStream(address, reader, writer)
    finally:
        if writer.transport.get_write_buffer_size():
            writer.transport.abort()  # closing would wait for a peer that does not read
        writer.close()
        with suppress(OSError):
            await writer.wait_closed()


class _TcpStream:
    def __init__(
        self, address: str, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
    ) -> None:
        self._address, self._reader, self._writer = address, reader, writer

    async def read(self) -> bytes:
        with as_link_error(self._address):
            data = await self._reader.read(READ_SIZE)
        if not data:
            raise LinkError(f"{self._address}: the tool closed the connection")
        return trace("<", data)

    async def write(self, data: bytes) -> None:
        with as_link_error(self._address):
            self._writer.write(trace(">", data))
            async with asyncio.timeout(_WRITE_TIMEOUT_S):
                await self._writer.drain()


@asynccontextmanager
async def _open_serial(endpoint: Endpoint) -> AsyncIterator[Stream]:
    stream = _SerialStream(await asyncio.to_thread(endpoint.open, _READ_TIMEOUT_S))
    try:
        yield stream
    finally:
        await asyncio.to_thread(stream.close)


class _SerialStream:
    def __init__(self, port: Port) -> None:
        self._port = port
        self._loop = asyncio.get_running_loop()
        self._unread: asyncio.Queue[bytes | LinkError] = asyncio.Queue()
        self._writing = asyncio.Lock()
        self._closing = threading.Event()
        self._reader = threading.Thread(target=self._keep_reading, daemon=True)
        self._reader.start()

    async def read(self) -> bytes:
        if isinstance(item := await self._unread.get(), bytes):
            return item
        self._unread.put_nowait(item)
        raise item

    async def write(self, data: bytes) -> None:
        async with self._writing:
            await asyncio.to_thread(self._port.write, data)

    def close(self) -> None:
        self._closing.set()
        self._reader.join()
        self._port.close()

    def _keep_reading(self) -> None:
        try:
            while not self._closing.is_set():
                if self._unread.qsize() > _MAX_UNREAD_CHUNKS:
                    self._closing.wait(_READ_TIMEOUT_S)
                elif data := self._port.read():
                    self._loop.call_soon_threadsafe(self._unread.put_nowait, data)
        except LinkError as error:
            self._loop.call_soon_threadsafe(self._unread.put_nowait, error)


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


class NoCommands:
    """A base for a ProgrammedTool. It refuses each command that is not overridden."""

    refusal = "this device cannot {}"

    async def select_program(self, number: int) -> None:
        raise RefusedError(self.refusal.format("select a program"))

    async def download_program(self, number: int, targets: Targets) -> None:
        raise RefusedError(self.refusal.format("take a program"))

    async def set_part_id(self, part_id: str | None) -> None:
        raise RefusedError(self.refusal.format("take a part identifier"))

    async def set_enabled(self, enabled: bool) -> None:
        raise RefusedError(self.refusal.format("lock or free its tool"))
