"""Serves an application on the service's event loop, for as long as its task lives."""

import asyncio
import errno
import socket
import ssl
from collections.abc import Iterator
from contextlib import contextmanager

import uvicorn
from starlette.types import ASGIApp
from uvicorn.protocols.http.h11_impl import H11Protocol

from station.errors import InputError
from station.settings import WebSettings

MAX_CONNECTIONS = 100
PATIENCE_S = 20.0

_SEND_BUFFER_BYTES = 65536


class PortTakenError(InputError):
    pass


class _Connection(H11Protocol):
    """It is cut when its peer stops reading, or does not finish asking."""

    _stall: asyncio.TimerHandle | None = None
    _was_asking = False

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        # The system would queue megabytes of old screens for a stalled browser.
        connection = transport.get_extra_info("socket")
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SEND_BUFFER_BYTES)
        self._watch = self.loop.call_later(PATIENCE_S / 2, self._look)
        if len(self.connections) > MAX_CONNECTIONS:
            transport.abort()

    def connection_lost(self, exc: Exception | None) -> None:
        self._watch.cancel()
        super().connection_lost(exc)

    def pause_writing(self) -> None:
        super().pause_writing()
        self._stall = self.loop.call_later(PATIENCE_S, self.transport.abort)

    def resume_writing(self) -> None:
        super().resume_writing()
        if self._stall:
            self._stall.cancel()

    def on_response_complete(self) -> None:
        self._was_asking = False
        super().on_response_complete()

    def _look(self) -> None:
        """Cut a peer that owes its request at two looks in a row."""
        cycle = self.cycle
        is_asking = cycle is None or cycle.response_complete or cycle.more_body
        if is_asking and self._was_asking:
            self.transport.abort()
        self._was_asking = is_asking
        self._watch = self.loop.call_later(PATIENCE_S / 2, self._look)


class _Server(uvicorn.Server):
    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        """The signals are the station's."""
        yield

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        """At once: a stream never ends by itself, and the port may be wanted again."""
        for server in self.servers:
            server.close()
        while self.server_state.connections:
            for connection in list(self.server_state.connections):
                connection.transport.abort()
            await asyncio.sleep(0)
        tasks = list(self.server_state.tasks)
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)


def listen(settings: WebSettings, source: object) -> socket.socket:
    family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
    try:
        return socket.create_server((settings.host, settings.port), family=family)
    except OSError as error:
        place = f"{settings.host}, port {settings.port}"
        problem = f"{source}: web: cannot listen on {place}: {_cause_of(error)}."
        if error.errno == errno.EADDRINUSE:
            raise PortTakenError(f"{problem} Choose another port.") from error
        fix = "Give an address of this computer, and a port above 1023."
        raise InputError(f"{problem} {fix}") from error


def _cause_of(error: OSError) -> str:
    """Not by os.strerror, which does not know the numbers of Windows' sockets."""
    if not error.errno or error.errno < 0:
        return "no such host"
    return str(error.strerror).partition(" (while attempting")[0]


async def serve(app: ASGIApp, listener: socket.socket, tls: ssl.SSLContext | None) -> None:
    config = uvicorn.Config(
        app,
        http=_Connection,
        ws="none",
        lifespan="off",
        interface="asgi3",
        log_config=None,
        log_level="error",
        access_log=False,
        proxy_headers=False,
        server_header=False,
    )
    config.load()
    config.ssl = tls
    server = _Server(config)
    serving = asyncio.create_task(server.serve([listener]))
    try:
        await asyncio.shield(serving)
    finally:
        server.should_exit = True
        await asyncio.wait([serving])
