"""Takes commands from the broker, lets only fresh ones act, and answers each under its id.

Actions run one at a time, in the order of their arrival. Resends have a queue of their own.
"""

import asyncio
from collections.abc import Awaitable, Callable
from datetime import UTC, datetime
from typing import Any, Protocol

from pydantic_core import to_json

from station.mqtt._guards import Allowance, RecentIds, Tickets
from station.mqtt._pages import Log
from station.mqtt._requests import (
    Action,
    RefusedError,
    Reply,
    ResendCommand,
    Resent,
    caller_id,
    parse_command,
)
from station.mqtt.client import Client, Message
from station.mqtt.outbox import Alarm
from station.mqtt.resend import resend

STOPS = ("abort", "lock")

# Each sort has its own allowance, and stops more room to wait, so that no flood keeps out an abort.
_MAX_WAITING = {"stop": 40, "other": 20, "resend": 8}
_SORTS = dict.fromkeys(STOPS, "stop") | {"resend": "resend"}
_MAX_REPLIES = 200
_REPEATED = "This id was used before, so nothing was done now. Give each command its own."


class Actor(Protocol):
    """The station's side. Either call may raise RefusedError."""

    async def admit(self, action: Action) -> bool:
        """Put the id on record for good. False if it is there already."""

    async def perform(self, action: Action) -> None: ...


class Commands:
    """Without an actor, actions are switched off."""

    def __init__(
        self, station: str, root: str, log: Log, actor: Actor | None, *, resends: bool
    ) -> None:
        self._station, self._root, self._log = station, root, log
        self._actor, self._may_resend = actor, resends
        self._tickets, self._recent = Tickets(), RecentIds()
        self._actions: asyncio.Queue[Action] = asyncio.Queue()
        self._resends: asyncio.Queue[ResendCommand] = asyncio.Queue()
        self._replies: asyncio.Queue[Reply] = asyncio.Queue(_MAX_REPLIES)
        self._allowances = {sort: Allowance(10, 20) for sort in _MAX_WAITING}
        self._refusals = Allowance(20, 50)

    def status(self) -> dict[str, Any]:
        ticket = self._tickets.current() if self._actor else None
        return {"ticket": ticket, "resend": self._may_resend}

    async def subscribe(self, client: Client, alarm: Alarm) -> None:
        """What was sent before this connection is void."""
        self._tickets.revoke()
        topic, allowed = f"{self._root}/command", True
        if self._actor or self._may_resend:
            # amqtt also hands out retained messages of topics that were not asked for.
            client.on_message = lambda m: self._receive(m) if m.topic == topic else None
            allowed = await client.listen(topic)
        denied = f"The broker refused the subscription to {topic}. Let the station read there."
        alarm("broker_command", None if allowed else denied)

    async def act(self) -> None:
        """Outlives a connection, so that no action is ever cut off halfway."""
        while actor := self._actor:
            action = await self._actions.get()
            try:
                self._require_fresh(action)
                if not await actor.admit(action):
                    raise RefusedError("repeated", _REPEATED)
                self._require_fresh(action)  # the log may have taken its time
                await actor.perform(action)
            except RefusedError as refusal:
                self._reply(action.id, refusal)
            else:
                self._reply(action.id)

    async def serve_resends(self, client: Client) -> None:
        while True:
            command = await self._resends.get()
            try:
                self._reply(command.id, resent=await resend(command, client, self._log, self._root))
            except RefusedError as refusal:
                self._reply(command.id, refusal)

    async def send_replies(self, deliver: Callable[[str, bytes], Awaitable[object]]) -> None:
        while True:
            await deliver("reply", to_json(await self._replies.get()))

    def _receive(self, message: Message) -> None:
        if not message.payload:  # someone deletes a retained message
            return
        try:
            self._accept(parse_command(message.payload), retained=message.retain)
        except RefusedError as refusal:
            if self._refusals.take():
                self._reply(caller_id(message.payload), refusal)

    def _accept(self, command: Action | ResendCommand, *, retained: bool) -> None:
        is_resend = isinstance(command, ResendCommand)
        if not (self._may_resend if is_resend else self._actor):
            switch = "mqtt.resend" if is_resend else "mqtt.commands"
            raise RefusedError("disabled", f"This command is off. Set {switch} = true.")
        if retained:
            raise RefusedError("retained", "A retained command never acts. Send it without retain.")
        if command.id in self._recent:
            raise RefusedError("repeated", _REPEATED)
        self._require_fresh(command)
        queue: asyncio.Queue[Any] = self._resends if is_resend else self._actions
        sort = _SORTS.get(command.command, "other")
        if queue.qsize() >= _MAX_WAITING[sort] or not self._allowances[sort].take():
            raise RefusedError("rate_limited", "Too many commands. Wait, and send it again.")
        self._recent.add(command.id)
        queue.put_nowait(command)

    def _require_fresh(self, command: Action | ResendCommand) -> None:
        if not (isinstance(command, ResendCommand) or self._tickets.is_valid(command.ticket)):
            raise RefusedError("expired", "The ticket is not current. Quote the newest status's.")
        if command.expires and command.expires <= (now := datetime.now(UTC)):
            clock = f"{now:%Y-%m-%dT%H:%M:%SZ}"
            raise RefusedError("expired", f"It has expired: the station's clock reads {clock}.")

    def _reply(
        self, to: str | int | None, error: RefusedError | None = None, resent: Resent | None = None
    ) -> None:
        reply = Reply(
            kind="reply",
            version=1,
            station=self._station,
            id=to,
            ok=error is None,
            error=error.code if error else None,
            message=str(error or "Done."),
            resent=resent,
        )
        if not self._replies.full():
            self._replies.put_nowait(reply)
