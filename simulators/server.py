"""Puts a simulated device on a TCP port or a pty, in real time."""

import asyncio
import os
from collections import deque
from collections.abc import AsyncIterator, Callable
from contextlib import AbstractAsyncContextManager, asynccontextmanager, suppress
from pathlib import Path
from typing import Protocol

_MAX_CATCH_UP_S = 0.003
_IDLE_S = 0.005
_MAX_IDLE_CATCH_UP_S = 4 * _IDLE_S
_READ_BYTES = 65536
_MAX_UNSENT_BYTES = 1_000_000


class Wire(Protocol):
    """One peer, as a device sees it."""

    is_serial: bool

    @property
    def is_open(self) -> bool: ...

    def send(self, data: bytes) -> None: ...

    def close(self) -> None:
        """Hang up. A serial line stays as it is."""


class Device(Protocol):
    period_s: float

    @property
    def busy(self) -> bool:
        """Whether ticks are urgent. An idle device gets the same ticks, several at a time."""

    def attach(self, wire: Wire) -> Callable[[bytes], None]:
        """Take on a peer, and return what receives its bytes."""

    def tick(self) -> None:
        """Advance by `period_s`."""


async def keep_time(device: Device) -> None:
    """Tick for ever. When the host starves us, simulated time pauses instead of leaping.

    A leap would turn the motor while the station has no chance to stop it.
    """
    clock = asyncio.get_running_loop().time
    due = clock()
    while True:
        allowed_s = _MAX_CATCH_UP_S if device.busy else _MAX_IDLE_CATCH_UP_S
        now = clock()  # once, or ticks that are slower than real time would never let us listen
        due, was_busy = max(due, now - allowed_s), device.busy
        while due <= now:
            device.tick()
            due += device.period_s
            if device.busy and not was_busy:
                due, was_busy = clock(), True
        await asyncio.sleep(max(due - clock(), 0 if device.busy else _IDLE_S))


def serve(
    device: Device, *, port: int | None, link: Path | None = None, delay_s: float = 0.0
) -> AbstractAsyncContextManager[str]:
    """Serve on a loopback port, or without one on a pty, and give the address.

    `link` is a stable name for the pty. `delay_s` is added to every round trip.
    """
    if port is None:
        return _serve_pty(device, link, delay_s / 2)
    return _serve_tcp(device, port, delay_s / 2)


def _delayed(deliver: Callable[[bytes], None], delay_s: float) -> Callable[[bytes], None]:
    if not delay_s:
        return deliver
    under_way: deque[bytes] = deque()  # timers that fall due together fire in any order

    def post(data: bytes) -> None:
        under_way.append(data)
        asyncio.get_running_loop().call_later(delay_s, lambda: deliver(under_way.popleft()))

    return post


class _Connection(asyncio.Protocol):
    is_serial = False

    def __init__(self, device: Device, delay_s: float, connected: set["_Connection"]) -> None:
        self._device = device
        self._connected = connected
        self._delay_s = delay_s
        self._post = _delayed(self._write, delay_s)

    @property
    def is_open(self) -> bool:
        return not self._transport.is_closing()

    def send(self, data: bytes) -> None:
        self._post(data)

    def close(self) -> None:
        self._transport.close()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        assert isinstance(transport, asyncio.Transport)
        self._transport = transport
        self._connected.add(self)
        self._receive = _delayed(self._device.attach(self), self._delay_s)

    def connection_lost(self, exc: Exception | None) -> None:
        self._connected.discard(self)

    def data_received(self, data: bytes) -> None:
        self._receive(data)

    def _write(self, data: bytes) -> None:
        if self.is_open and self._transport.get_write_buffer_size() < _MAX_UNSENT_BYTES:
            self._transport.write(data)


@asynccontextmanager
async def _serve_tcp(device: Device, port: int, delay_s: float) -> AsyncIterator[str]:
    connected: set[_Connection] = set()
    server = await asyncio.get_running_loop().create_server(
        lambda: _Connection(device, delay_s, connected), "127.0.0.1", port
    )
    try:
        yield f"127.0.0.1:{server.sockets[0].getsockname()[1]}"
    finally:
        server.close()
        for connection in list(connected):
            connection.close()
        await asyncio.sleep(0)  # transports close on the loop's next turn


class _Pty:
    is_serial = True

    def __init__(self, delay_s: float) -> None:
        import tty  # Unix only

        # Holding the far end open too keeps the line alive between two clients.
        self.near, self.far = os.openpty()
        tty.setraw(self.far)
        os.set_blocking(self.near, False)
        self.is_open = True
        self._post = _delayed(self._write, delay_s)

    def send(self, data: bytes) -> None:
        self._post(data)

    def close(self) -> None:
        """There is no hanging up on a serial line."""

    def _write(self, data: bytes) -> None:
        if self.is_open:
            with suppress(BlockingIOError):  # as on a real line, what no one reads is lost
                os.write(self.near, data)


@asynccontextmanager
async def _serve_pty(device: Device, link: Path | None, delay_s: float) -> AsyncIterator[str]:
    loop = asyncio.get_running_loop()
    pty = _Pty(delay_s)
    receive = _delayed(device.attach(pty), delay_s)

    def read() -> None:
        with suppress(BlockingIOError):
            receive(os.read(pty.near, _READ_BYTES))

    loop.add_reader(pty.near, read)
    try:
        _relink(link, os.ttyname(pty.far))
        yield str(link or os.ttyname(pty.far))
    finally:
        _relink(link, None)
        loop.remove_reader(pty.near)
        pty.is_open = False
        os.close(pty.near)
        os.close(pty.far)


def _relink(link: Path | None, target: str | None) -> None:
    if link is None:
        return
    if link.is_symlink():
        link.unlink()
    if target:
        link.symlink_to(target)
