"""Keeps a station on its broker: the connection, the status and the will."""

import asyncio
from collections.abc import Callable, Mapping
from functools import partial
from time import monotonic
from typing import Any

import aiomqtt
from pydantic_core import to_json

from station.mqtt._commands import Actor, Commands
from station.mqtt._pages import Log
from station.mqtt.broker import Broker, topic_level
from station.mqtt.client import Client, HungUpOnRefusalError, Message
from station.mqtt.connect import CONNECTION_ERRORS, connect, explain
from station.mqtt.outbox import Alarm, OutboxPublisher
from station.system.backoff import Backoff
from station.system.loop import is_set_within

_FIRST_RETRY_S = 0.25
_LAST_RETRY_S = 5.0
_STEADY_S = 10.0
_STATUS_GAP_S = 0.05
_STATUS_LOOK_S = 1.0  # for a new ticket
_REFUSED_STATUS_S = 10.0  # some brokers hang up on each try, and the records need their turn


class Publisher:
    """Empties the outbox whenever the broker can be reached. Nothing ever waits for it."""

    def __init__(
        self,
        broker: Broker,
        station: str,
        log: Log,
        *,
        status: Callable[[], Mapping[str, Any]],
        alarm: Alarm,
        actor: Actor | None = None,
        resends: bool = True,
    ) -> None:
        self._broker, self._station, self._log = broker, station, log
        self._status, self._alarm = status, alarm
        self._root = broker.root(station)
        self._outbox = OutboxPublisher(log, self._root, alarm)
        self._commands = Commands(station, self._root, log, actor, resends=resends)
        self._changed, self._finishing = asyncio.Event(), asyncio.Event()
        self._status_due = 0.0

    def wake(self, *, records: bool = True) -> None:
        """Say that the status may have changed, and whether there are new records."""
        self._changed.set()
        if records:
            self._outbox.wake()

    def finish(self) -> None:
        """Have `run` deliver what is left, sign off and return. It does not reconnect for that."""
        self._finishing.set()
        self._outbox.finish()

    async def run(self) -> None:
        async with asyncio.TaskGroup() as tasks:
            acting = tasks.create_task(self._commands.act())
            await self._stay_connected()
            acting.cancel()

    async def _stay_connected(self) -> None:
        # With the log's id, two stations of one name do not throw each other off the broker.
        identifier = f"{topic_level(self._station)}-{self._log.log_id[:8]}"
        will = aiomqtt.Will(f"{self._root}/status", self._presence(online=False), 1, retain=True)
        backoff = Backoff(_LAST_RETRY_S, _FIRST_RETRY_S)
        while True:
            began, reached, steady = monotonic(), self._outbox.sent_position, False
            try:
                async with connect(self._broker, identifier, will) as client:
                    await self._serve(client)
            except* HungUpOnRefusalError:  # the refusal has raised its own alarm
                steady = self._outbox.sent_position > reached
            except* CONNECTION_ERRORS as errors:
                self._outbox.rewind()
                problem = f"Broker {self._broker}: {explain(errors)}. Records wait in the outbox."
                self._alarm("broker", problem)
            if steady or monotonic() - began > _STEADY_S:
                backoff.reset()
            if await is_set_within(backoff.next_s(), self._finishing):
                return

    async def _serve(self, client: Client) -> None:
        deliver = partial(self._deliver, client)
        async with asyncio.TaskGroup() as tasks:
            watch = tasks.create_task(client.until_lost())
            # First, so that whoever sees the station online can be heard by it.
            await self._commands.subscribe(client, self._alarm)
            chores = [
                tasks.create_task(self._show_status(client)),
                tasks.create_task(self._commands.serve_resends(client)),
                tasks.create_task(self._commands.send_replies(deliver)),
            ]
            await self._outbox.run(client, self._changed.set)
            for chore in chores:
                chore.cancel()
            await deliver("status", self._presence(online=False, **self._state()))
            watch.cancel()

    async def _show_status(self, client: Client) -> None:
        shown = b""
        while True:
            await asyncio.sleep(self._status_due - monotonic())
            self._changed.clear()
            status = self._presence(online=True, **self._state(), **self._commands.status())
            if status != shown:
                accepted = await self._deliver(client, "status", status)
                shown = status if accepted else b""
                self._status_due = monotonic() + (_STATUS_GAP_S if accepted else _REFUSED_STATUS_S)
            await is_set_within(_STATUS_LOOK_S, self._changed)

    async def _deliver(self, client: Client, leaf: str, payload: bytes) -> bool:
        """For what is no record: a refusal raises an alarm and holds up nothing."""
        topic = f"{self._root}/{leaf}"
        refusal = await client.deliver(Message(topic, payload, retain=leaf == "status"))
        problem = None
        if refusal:
            fix = "Raise its size limit" if refusal.too_big else "Let the station write there"
            problem = f"The broker refused a message to {topic}: {refusal.reason}. {fix}."
        self._alarm(f"broker_{leaf}", problem)
        return refusal is None

    def _state(self) -> dict[str, Any]:
        delivery = {"outbox": self._log.outbox_size, "sent_position": self._outbox.sent_position}
        return {**self._status(), **delivery}

    def _presence(self, *, online: bool, **state: Any) -> bytes:
        who = {"station": self._station, "log_id": self._log.log_id}
        return to_json({"online": online, "kind": "status", "version": 1, **who, **state})
