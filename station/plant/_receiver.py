"""An MQTT client that hands out messages in batches, and acknowledges them only when told to.

paho goes back to the event loop after each packet, and builds objects for properties that no one
reads here. That took a third of a collector's time, so `_read_packets` and `_take` stand in.
"""

import asyncio
from collections import deque
from collections.abc import Iterable, Sequence
from typing import Any

import aiomqtt
from paho.mqtt.enums import MQTTErrorCode
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties, VariableByteIntegers

from station.mqtt.client import ANSWER_S, Client, is_granted
from station.plant._messages import Delivery
from station.system.loop import is_set_within

_SESSION_S = 7 * 24 * 3600
_UNACKNOWLEDGED = 1000  # that an MQTT 5 broker may send: one batch is stored as the next gathers
_BATCH = 500
_BATCH_BYTES = 8_000_000
_GATHER_S = 0.005
_PACKETS_A_TURN = 50


class Receiver(Client):
    """With `lasting`, the broker keeps its subscriptions, and messages for it, while it is away."""

    def __init__(self, *arguments: Any, lasting: bool, **options: Any) -> None:
        if options["protocol"] is aiomqtt.ProtocolVersion.V5:
            # No size limit here: the broker would drop a larger record and tell no one.
            wishes = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
            wishes.ReceiveMaximum = _UNACKNOWLEDGED
            wishes.SessionExpiryInterval = _SESSION_S if lasting else 0
            options |= {"properties": wishes, "clean_start": not lasting}
        else:
            options["clean_session"] = not lasting
        super().__init__(*arguments, **options)
        self.can_share = False
        self._waiting: deque[Delivery] = deque()
        self._news = asyncio.Event()
        self._client.manual_ack_set(True)
        self._read_packet = self._client._packet_read
        self._client._packet_read = self._read_packets  # type: ignore[method-assign]
        self._client._handle_publish = self._take  # type: ignore[method-assign]

    async def add(self, topics: Sequence[str]) -> bool:
        """Subscribe. False if the broker denies any."""
        answers = await self.subscribe([(topic, 1) for topic in topics], timeout=ANSWER_S)
        return all(map(is_granted, answers))

    async def drop(self, topics: Sequence[str]) -> None:
        await self.unsubscribe(list(topics), timeout=ANSWER_S)

    async def batch(self, timeout_s: float) -> list[Delivery]:
        """The oldest messages, or none after that time."""
        if not self._waiting:
            self._news.clear()
            await is_set_within(timeout_s, self._news)
        gathered = 0
        while gathered < len(self._waiting) < _BATCH:
            gathered = len(self._waiting)
            await asyncio.sleep(_GATHER_S)
        taken: list[Delivery] = []
        size = 0
        while self._waiting and len(taken) < _BATCH and size < _BATCH_BYTES:
            taken.append(self._waiting.popleft())
            size += len(taken[-1].payload)
        return taken

    @property
    def is_behind(self) -> bool:
        return len(self._waiting) >= _BATCH // 2

    def acknowledge(self, deliveries: Iterable[Delivery]) -> None:
        for delivery in deliveries:
            self._client.ack(delivery.packet_id, delivery.qos)

    def _on_connect(
        self, client: Any, userdata: Any, flags: Any, reason_code: Any, properties: Any = None
    ) -> None:
        offered = getattr(properties, "SharedSubscriptionAvailable", True)
        self.can_share = self._speaks_5 and bool(offered)
        super()._on_connect(client, userdata, flags, reason_code, properties)

    def _read_packets(self) -> MQTTErrorCode:
        for _ in range(_PACKETS_A_TURN):
            code = self._read_packet()
            if code != MQTTErrorCode.MQTT_ERR_SUCCESS or self._client.socket() is None:
                break
        return code

    def _take(self) -> MQTTErrorCode:
        """A kept session delivers as soon as it is connected, before anyone could listen."""
        packet = self._client._in_packet
        self._waiting.append(parse_publish(packet["command"], packet["packet"], self._speaks_5))
        self._news.set()
        return MQTTErrorCode.MQTT_ERR_SUCCESS


def parse_publish(flags: int, body: bytearray, has_properties: bool) -> Delivery:
    """A PUBLISH packet: its first byte, and all that follows its length."""
    qos, retained = flags >> 1 & 0b11, bool(flags & 1)
    topic_end = 2 + int.from_bytes(body[:2])
    start = topic_end + 2 if qos else topic_end
    packet_id = int.from_bytes(body[topic_end:start])
    if has_properties:
        length, width = VariableByteIntegers.decode(body[start : start + 4])  # type: ignore[no-untyped-call]
        start += width + length
    topic = body[2:topic_end].decode(errors="replace")
    return Delivery(topic, bytes(body[start:]), retained, packet_id, qos)
