"""Asks a broker whether it speaks MQTT 5, in words that no older broker can misread."""

import asyncio
from enum import Enum, auto

from station.mqtt.broker import Broker

UNSUPPORTED_VERSION = 0x84
_UNSUPPORTED_VERSION_311 = 0x01
_CONNACK = 0x20
# No client id, will or credentials: amqtt reads those by the rules of 3.1.1 before it looks at
# the version, and then waits for ever for bytes that will not come.
_BARE_CONNECT = b"\x10\x0d\x00\x04MQTT\x05\x02\x00\x0a\x00\x00\x00"
_DISCONNECT = b"\xe0\x00"


class Answer(Enum):
    SPEAKS_5 = auto()
    REFUSES_5 = auto()
    HANGS_UP = auto()
    NONE = auto()


async def ask_for_5(broker: Broker, timeout_s: float) -> Answer:
    try:
        async with asyncio.timeout(timeout_s):
            kind, _, _, reason = await _connack(broker)
    except (ConnectionResetError, asyncio.IncompleteReadError):
        return Answer.HANGS_UP
    except OSError:
        return Answer.NONE
    if kind != _CONNACK:
        return Answer.NONE
    refused = reason in (UNSUPPORTED_VERSION, _UNSUPPORTED_VERSION_311)
    return Answer.REFUSES_5 if refused else Answer.SPEAKS_5


async def _connack(broker: Broker) -> bytes:
    reader, writer = await asyncio.open_connection(broker.host, broker.port, ssl=broker.tls)
    try:
        writer.write(_BARE_CONNECT)
        head = await reader.readexactly(4)
        writer.write(_DISCONNECT)
        return head
    finally:
        writer.transport.abort()
