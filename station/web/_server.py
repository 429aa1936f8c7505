"""Serves an application on the service's event loop, for as long as its task lives.

No browser can hold up the station or use up its memory. A connection is cut when it is one too
many, when its peer stops reading, and when its peer does not finish a request. uvicorn has no
settings for these, so a protocol of our own stands between the socket and uvicorn's.
"""

import asyncio
import errno
import socket
import ssl
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import uvicorn
from starlette.datastructures import Headers
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from station.errors import InputError
from station.settings import WebSettings

MAX_CONNECTIONS = 100
PATIENCE_S = 20.0

_SEND_BUFFER_BYTES = 65536


class PortTakenError(InputError):
    pass


class _Connections:
    """The open connections of one application, and its running requests."""

    def __init__(self, app: ASGIApp) -> None:
        self.by_peer: dict[object, _Connection] = {}  # by host and port
        self.limit = MAX_CONNECTIONS
        self._app = app
        self._requests: set[asyncio.Task[Any]] = set()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        connection = self.by_peer.get(scope["client"])
        request = asyncio.current_task()
        if not (connection and request):
            return  # the peer has gone already

        async def receive_body() -> Message:
            message = await receive()
            if not message.get("more_body"):
                connection.on_request(request)
            return message

        headers = Headers(scope=scope)
        if "transfer-encoding" not in headers and headers.get("content-length", "0") == "0":
            connection.on_request(request)
        self._requests.add(request)
        request.add_done_callback(self._requests.discard)
        request.add_done_callback(connection.on_response)
        with suppress(asyncio.CancelledError):  # or uvicorn prints it as a fault
            await self._app(scope, receive_body, send)

    async def close(self) -> None:
        """At once: a stream never ends by itself, and the port may be wanted again."""
        self.limit = 0
        while self.by_peer:
            for connection in self.by_peer.values():
                connection.cut()
            await asyncio.sleep(0)
        for request in self._requests:
            request.cancel()


class _Connection(asyncio.Protocol):
    """Passes everything on to uvicorn's protocol, and keeps a timer for what the peer owes."""

    def __init__(self, http: asyncio.Protocol, connections: _Connections) -> None:
        self._http = http
        self._connections = connections
        self._timers: dict[str, asyncio.TimerHandle] = {}
        self._answering: set[object] = set()

    def connection_made(self, transport: Any) -> None:
        self._transport = transport
        self._peer = (transport.get_extra_info("peername") or ())[:2]
        self._http.connection_made(transport)
        if not self._peer or len(self._connections.by_peer) >= self._connections.limit:
            self.cut()
            return
        self._connections.by_peer[self._peer] = self
        self._start_timer("request")
        # The system would queue megabytes of old screens for a stalled browser.
        connection = transport.get_extra_info("socket")
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SEND_BUFFER_BYTES)

    def connection_lost(self, exc: Exception | None) -> None:
        self._connections.by_peer.pop(self._peer, None)
        for timer in self._timers.values():
            timer.cancel()
        self._http.connection_lost(exc)

    def data_received(self, data: bytes) -> None:
        self._http.data_received(data)

    def pause_writing(self) -> None:
        self._start_timer("reading")
        self._http.pause_writing()

    def resume_writing(self) -> None:
        self._timers["reading"].cancel()
        self._http.resume_writing()

    def on_request(self, request: object) -> None:
        """All of it has come."""
        self._answering.add(request)
        self._timers["request"].cancel()

    def on_response(self, request: object) -> None:
        self._answering.discard(request)
        if not self._answering and self._connections.by_peer.get(self._peer) is self:
            self._timers["request"].cancel()
            self._start_timer("request")

    def cut(self) -> None:
        self._transport.abort()

    def _start_timer(self, owed: str) -> None:
        self._timers[owed] = asyncio.get_running_loop().call_later(PATIENCE_S, self.cut)


class _Server(uvicorn.Server):
    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        """The signals are the station's."""
        yield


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
    connections = _Connections(app)
    plain = uvicorn.Config(app, http="h11", ws="none", lifespan="off", log_config=None)
    plain.load()

    class Connection(_Connection):
        def __init__(self, **arguments: Any) -> None:
            super().__init__(plain.http_protocol_class(**arguments), connections)

    config = uvicorn.Config(
        connections,
        http=Connection,
        ws="none",
        lifespan="off",
        interface="asgi3",
        ssl_context_factory=(lambda *_: tls) if tls else None,
        timeout_graceful_shutdown=1,
        log_config=None,
        log_level="error",
        access_log=False,
        proxy_headers=False,
        server_header=False,
    )
    server = _Server(config)
    serving = asyncio.create_task(server.serve([listener]))
    try:
        await asyncio.shield(serving)
    finally:
        server.should_exit = True
        await connections.close()
        await asyncio.wait([serving])
