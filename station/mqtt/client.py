"""aiomqtt, mended: it tells what the broker answered, and may be dropped at any moment.

aiomqtt discards the PUBACK's reason code, so a denied publish would look delivered. It also spends
two tasks on each message, where one future is enough.
"""

import asyncio
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import aiomqtt
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode
from paho.mqtt.subscribeoptions import SubscribeOptions

WINDOW = 20  # messages under way at once; Mosquitto's default receive maximum
ANSWER_S = 30.0  # that a broker has for any acknowledgement

_LARGEST_PACKET = 268_435_455  # that MQTT can frame
_PUBLISH_OVERHEAD = 10  # type, length, the topic's length, packet id and properties
_TOO_LARGE = b"\x95"
_ACCEPTED = (b"", b"\x00", b"\x10")  # no reason, success, and no matching subscribers
_FAILURE = 0x80
_SUCCESS = ReasonCode(PacketTypes.PUBACK)
_NO_PROPERTIES = Properties(PacketTypes.PUBACK)  # type: ignore[no-untyped-call]


class Message(NamedTuple):
    topic: str
    payload: bytes
    retain: bool = False


@dataclass(frozen=True, slots=True)
class Refusal:
    reason: str
    too_big: bool = False


Outcome = asyncio.Future[Refusal | None]


def is_granted(answer: ReasonCode | int) -> bool:
    """Of a subscription, in either version of MQTT."""
    return (answer if isinstance(answer, int) else answer.value) < _FAILURE


class HungUpError(aiomqtt.MqttError):
    """The broker closed the connection instead of answering the CONNECT."""


class HungUpOnRefusalError(aiomqtt.MqttError):
    """The broker refused a message and closed the connection, as Mosquitto does in some set-ups."""


class Client(aiomqtt.Client):
    """Whoever awaits an outcome must also await `until_lost`: a lost connection gives none."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, max_inflight_messages=0, **options)
        self.dialled = asyncio.Event()
        self.on_message: Callable[[Message], None] = lambda _: None
        self.last_refusal: Refusal | None = None  # if the newest acknowledgement was one
        self._speaks_5 = options["protocol"] is aiomqtt.ProtocolVersion.V5
        self._largest = _LARGEST_PACKET
        self._room = asyncio.Semaphore(WINDOW)
        self._under_way: dict[int, Outcome] = {}
        self._abandoned = self._was_too_large = False
        self._parse_ack = self._client._handle_pubackcomp
        self._client._handle_pubackcomp = self._parse_any_ack  # type: ignore[method-assign]

    async def send(self, message: Message) -> Outcome:
        """Publish with QoS 1 once the window has room. Concurrent senders take turns."""
        topic, payload, retain = message
        outcome: Outcome = self._loop.create_future()
        if len(payload) + len(topic.encode()) + _PUBLISH_OVERHEAD > self._largest:
            # It would answer by closing the connection.
            outcome.set_result(Refusal(f"it takes up to {self._largest} bytes", too_big=True))
            return outcome
        await self._room.acquire()
        self._under_way[self._client.publish(topic, payload, 1, retain).mid] = outcome
        return outcome

    async def deliver(self, message: Message) -> Refusal | None:
        return await (await self.send(message))

    async def deliver_all(self, messages: Iterable[Message]) -> list[Refusal | None]:
        outcomes = [await self.send(message) for message in messages]
        return [await outcome for outcome in outcomes]

    async def listen(self, topic: str) -> bool:
        """Subscribe, in MQTT 5 so that a retained message always shows as one. False if denied.

        QoS 1 adds nothing to a session that ends with its connection. With it, Mosquitto 2.0
        sends nothing more once it has discarded a window of messages that are too big for us.
        """
        if self._speaks_5:
            never = SubscribeOptions.RETAIN_DO_NOT_SEND
            options = SubscribeOptions(0, retainAsPublished=True, retainHandling=never)
            (granted,) = await self.subscribe(topic, options=options, timeout=ANSWER_S)
        else:
            (granted,) = await self.subscribe(topic, 0, timeout=ANSWER_S)
        return is_granted(granted)

    async def until_lost(self) -> None:
        """Raises MqttError when the connection ends, or when acknowledgements stop coming."""
        while not self._disconnected.done():
            oldest = next(iter(self._under_way.values()), None)
            await asyncio.wait([self._disconnected], timeout=ANSWER_S)
            if oldest and not oldest.done():
                raise aiomqtt.MqttError(f"it acknowledged nothing for {ANSWER_S:g} s")
        if self.last_refusal:
            raise HungUpOnRefusalError(f"it refused a message ({self.last_refusal.reason})")
        reason = getattr(self._disconnected.exception(), "rc", None)
        if isinstance(reason, ReasonCode) and reason != "Unspecified error":
            raise aiomqtt.MqttError(f"the connection ended ({reason})")
        raise aiomqtt.MqttError("the connection ended")

    def fail_to_connect(self, error: aiomqtt.MqttError) -> None:
        if not self._connected.done():
            self._connected.set_exception(error)

    def abandon(self) -> None:
        """Drop the socket without a DISCONNECT, so that the broker sends the will."""
        self._abandoned = True
        if self.dialled.is_set():
            self._client._sock_close()
        for outcome in (self._connected, self._disconnected):
            if not outcome.cancel() and not outcome.cancelled():
                outcome.exception()  # or asyncio would warn that no one looked at it

    def _client_connect(self) -> None:
        """Runs in a thread, which goes on when its waiter is cancelled."""
        try:
            super()._client_connect()
        finally:
            self._loop.call_soon_threadsafe(self._after_dialling)

    def _after_dialling(self) -> None:
        self.dialled.set()
        if self._abandoned:
            self._client._sock_close()

    def _on_socket_register_write(self, client: Any, userdata: Any, sock: Any) -> None:
        def write() -> None:
            if client._packet_write() > 0:
                # Leave the closing to the reader: the broker may have said why it hung up.
                self._loop.remove_writer(sock.fileno())
            else:
                client.loop_write()

        def watch() -> None:
            # aiomqtt would watch a descriptor that has been closed meanwhile, or even reused.
            if sock.fileno() >= 0 and not self._abandoned:
                self._loop.add_writer(sock.fileno(), write)

        self._loop.call_soon_threadsafe(watch)

    def _on_connect(
        self, client: Any, userdata: Any, flags: Any, reason_code: Any, properties: Any = None
    ) -> None:
        self._largest = getattr(properties, "MaximumPacketSize", _LARGEST_PACKET)
        self._room = asyncio.Semaphore(min(WINDOW, getattr(properties, "ReceiveMaximum", WINDOW)))
        super()._on_connect(client, userdata, flags, reason_code, properties)

    def _parse_any_ack(self, cmd: Any) -> Any:
        packet = self._client._in_packet["packet"]
        packet_id, reason = int.from_bytes(packet[:2]), packet[2:3]
        self._was_too_large = reason == _TOO_LARGE
        if self._was_too_large:  # past Mosquitto's message_size_limit; paho takes it for garbage
            packet[2] = _FAILURE
        elif reason in _ACCEPTED and packet_id in self._under_way:
            # paho would spend as long on building the reason and properties as on the message.
            return self._client._do_on_publish(packet_id, _SUCCESS, _NO_PROPERTIES)
        return self._parse_ack(cmd)

    def _on_publish(
        self, client: Any, userdata: Any, mid: int, reason_code: ReasonCode, properties: Any
    ) -> None:
        self._room.release()
        if self._was_too_large:
            self.last_refusal = Refusal("Packet too large", too_big=True)
        else:
            self.last_refusal = Refusal(str(reason_code)) if reason_code.is_failure else None
        if not (outcome := self._under_way.pop(mid)).cancelled():
            outcome.set_result(self.last_refusal)

    def _on_message(self, client: Any, userdata: Any, message: Any) -> None:
        self.on_message(Message(message.topic, message.payload, bool(message.retain)))

    def _on_disconnect(self, *arguments: Any, **options: Any) -> None:
        # aiomqtt would wait out its timeout.
        self.fail_to_connect(HungUpError("it hung up without an answer"))
        if not self._abandoned and not self._connected.cancelled():
            super()._on_disconnect(*arguments, **options)
