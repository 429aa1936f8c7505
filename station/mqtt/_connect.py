"""Connects by MQTT 5, the only version that reports denials, or by 3.1.1 where 5 is refused.

Only a broker's own refusal counts. Silence, a timeout or a single hang-up never does.
"""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, closing
from typing import Literal

from station.errors import first_of
from station.mqtt._broker import Broker
from station.mqtt._client import Client, HungUpError, RefusedVersionError, Session

_TIMEOUT_S = 5.0
_SILENCE_S = 0.2
_ADVICE = {
    "too large": "Raise its size limit",
    "refused a message": "Let this user write to the station's topics",
    "CERTIFICATE_VERIFY_FAILED": "Check mqtt.ca_file, and that the certificate names this host",
    "SSL": "Check that this port uses TLS, and mqtt.cert_file",
    "Not authorized": "Check mqtt.username and its password",
    "Bad user name or password": "Check mqtt.username and its password",
    "hung up": "Check the port, and whether it needs mqtt.tls or mqtt.cert_file",
    "Session taken over": "Check that no second station runs on a copy of this log",
    "cannot be read": "Find who publishes to these topics with faulty MQTT 5 properties",
}

# No client id, will or credentials: amqtt reads those by the rules of 3.1.1 before it looks at
# the version, and then waits for ever for bytes that will not come.
_BARE_CONNECT = b"\x10\x0d\x00\x04MQTT\x05\x02\x00\x0a\x00\x00\x00"
_DISCONNECT = b"\xe0\x00"
_CONNACK = 0x20
_UNSUPPORTED_VERSION = (0x84, 0x01)  # in MQTT 5, and before


@asynccontextmanager
async def connect(broker: Broker, session: Session, *, try_5: bool = True) -> AsyncIterator[Client]:
    """Raises OSError. A connection that is lost later cancels the block, and raises it in a group.

    Leaving by an exception sends the will.
    """
    opening = _negotiate(broker, session) if try_5 else _open(broker, session, speaks_5=False)
    with closing(await opening) as client:
        async with asyncio.TaskGroup() as tasks:
            keeping_alive = tasks.create_task(client.keep_alive())
            yield client
            keeping_alive.cancel()
        await client.disconnect(_TIMEOUT_S)


def explain(error: BaseException) -> str:
    """The cause of an error of `connect`, and what to do about it."""
    cause = str(first_of(error))
    advice = (advice for sign, advice in _ADVICE.items() if sign in cause)
    return f"{cause}. {next(advice, 'Check that it runs and can be reached')}"


async def _negotiate(broker: Broker, session: Session) -> Client:
    try:
        return await _open(broker, session, speaks_5=True)
    except RefusedVersionError:
        pass
    except HungUpError:
        # Some old brokers refuse so, but a new one that was just restarting does it too.
        if await _probe(broker) not in ("refuses 5", "hangs up"):
            raise
    return await _open(broker, session, speaks_5=False)


async def _open(broker: Broker, session: Session, *, speaks_5: bool) -> Client:
    client = Client(broker, session, speaks_5=speaks_5)
    await client.dial()
    probing = asyncio.create_task(_probe_if_silent(client, broker)) if speaks_5 else None
    try:
        await client.accepted(_TIMEOUT_S)
    except BaseException:
        client.close()
        raise
    finally:
        if probing:
            probing.cancel()
    return client


async def _probe_if_silent(client: Client, broker: Broker) -> None:
    """A silent broker is slow, or has misread us."""
    await asyncio.sleep(_SILENCE_S)
    if await _probe(broker) == "refuses 5":
        client.close(RefusedVersionError("it does not speak MQTT 5"))


async def _probe(broker: Broker) -> Literal["refuses 5", "hangs up"] | None:
    """Ask for MQTT 5 on a second connection, in words that no older broker can misread."""
    try:
        async with asyncio.timeout(_TIMEOUT_S):
            reader, writer = await asyncio.open_connection(broker.host, broker.port, ssl=broker.tls)
            try:
                writer.write(_BARE_CONNECT)
                kind, _, _, reason = await reader.readexactly(4)
                writer.write(_DISCONNECT)
            finally:
                writer.transport.abort()
    except (ConnectionResetError, asyncio.IncompleteReadError):
        return "hangs up"
    except OSError:
        return None
    return "refuses 5" if kind == _CONNACK and reason in _UNSUPPORTED_VERSION else None
