"""Connects by MQTT 5, the only version that reports denials, or by 3.1.1 where 5 is refused."""

import asyncio
import logging
import socket
import ssl
from collections.abc import AsyncIterator, Callable
from contextlib import AsyncExitStack, asynccontextmanager, suppress

import aiomqtt
from aiomqtt import ProtocolVersion
from aiomqtt.exceptions import MqttConnectError
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from station.errors import first_of
from station.mqtt._version import UNSUPPORTED_VERSION, Answer, ask_for_5
from station.mqtt.broker import Broker
from station.mqtt.client import Client, HungUpError

CONNECTION_ERRORS = (aiomqtt.MqttError, OSError)

_KEEPALIVE_S = 10
_TIMEOUT_S = 5.0
_SILENCE_S = 0.2
_LARGEST_INCOMING = 65_536
_ADVICE = {
    "too large": "Raise its size limit",
    "refused a message": "Let this user write to the station's topics",
    "CERTIFICATE_VERIFY_FAILED": "Check mqtt.ca_file, and that the certificate names this host",
    "SSL": "Check that this port uses TLS, and mqtt.cert_file",
    "Not authorized": "Check mqtt.username and its password",
    "Bad user name or password": "Check mqtt.username and its password",
    "hung up": "Check the port, and whether it needs mqtt.tls or mqtt.cert_file",
    "Session taken over": "Check that no second station runs on a copy of this log",
}

# paho would print each failed attempt, which the alarm reports once.
_logger = logging.getLogger(__name__)
_logger.setLevel(logging.CRITICAL)


class _TidySocket(ssl.SSLSocket):
    """paho leaves the socket open when it rejects a certificate."""

    def do_handshake(self, block: bool = False) -> None:
        try:
            super().do_handshake(block)
        except OSError:
            self.close()
            raise


class _RefusedVersionError(aiomqtt.MqttError):
    """The broker said that it does not speak this version."""


@asynccontextmanager
async def connect(
    broker: Broker,
    identifier: str,
    will: aiomqtt.Will | None = None,
    make: Callable[..., Client] = Client,
) -> AsyncIterator[Client]:
    """Leaving by an exception sends the will. Each call tries MQTT 5 anew."""
    async with AsyncExitStack() as stack:

        async def enter(version: ProtocolVersion) -> Client:
            connecting = _connect(broker, identifier, will, version, make)
            return await stack.enter_async_context(connecting)

        try:
            client = await enter(ProtocolVersion.V5)
        except _RefusedVersionError:
            client = await enter(ProtocolVersion.V311)
        except HungUpError:
            client = await enter(ProtocolVersion.V311)
            # Some old brokers refuse so, but a new one that was just restarting does it too.
            if await ask_for_5(broker, _TIMEOUT_S) not in (Answer.REFUSES_5, Answer.HANGS_UP):
                raise
        yield client


def explain(error: BaseException) -> str:
    """The cause of one of CONNECTION_ERRORS, and what to do about it."""
    error = first_of(error)
    cause = f"it refused us ({error.rc})" if isinstance(error, MqttConnectError) else str(error)
    advice = (advice for sign, advice in _ADVICE.items() if sign in cause)
    return f"{cause}. {next(advice, 'Check that it runs and can be reached')}"


@asynccontextmanager
async def _connect(
    broker: Broker,
    identifier: str,
    will: aiomqtt.Will | None,
    version: ProtocolVersion,
    make: Callable[..., Client],
) -> AsyncIterator[Client]:
    if broker.tls:
        broker.tls.sslsocket_class = _TidySocket
    limits = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
    limits.MaximumPacketSize = _LARGEST_INCOMING
    client = make(
        broker.host,
        broker.port,
        identifier=identifier,
        username=broker.username,
        password=broker.password,
        tls_context=broker.tls,
        protocol=version,
        properties=limits if version is ProtocolVersion.V5 else None,
        will=will,
        logger=_logger,
        keepalive=_KEEPALIVE_S,
        timeout=_TIMEOUT_S,
        socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
    )
    try:
        await (_open_by_5(client, broker) if version is ProtocolVersion.V5 else client.__aenter__())
        yield client
        with suppress(aiomqtt.MqttError):
            await client.__aexit__(None, None, None)
    finally:
        client.abandon()


async def _open_by_5(client: Client, broker: Broker) -> None:
    doubt = asyncio.create_task(_doubt_silence(client, broker))
    try:
        await client.__aenter__()
    except MqttConnectError as error:
        if error.rc == UNSUPPORTED_VERSION:
            raise _RefusedVersionError(str(error)) from error
        raise
    finally:
        doubt.cancel()


async def _doubt_silence(client: Client, broker: Broker) -> None:
    """A silent broker is slow, or has misread us. Only its own refusal tells which."""
    await client.dialled.wait()
    await asyncio.sleep(_SILENCE_S)
    if await ask_for_5(broker, _TIMEOUT_S) is Answer.REFUSES_5:
        client.fail_to_connect(_RefusedVersionError("it does not speak MQTT 5"))
