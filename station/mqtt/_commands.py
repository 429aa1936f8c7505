"""Takes commands from the broker, lets only fresh ones act, and answers each under its id.

- Actions run one at a time, in the order of their arrival. Resends have a queue of their own.
- An id acts once, and a retained command never.
- A ticket proves that an action is fresh, without trusting any wall clock.
"""

import asyncio
import secrets
from collections import deque
from collections.abc import Awaitable, Callable
from datetime import UTC, datetime
from time import monotonic
from typing import Any, Protocol

from pydantic_core import to_json

from station.mqtt._client import Client, Delivery
from station.mqtt._outbox import Alarm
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
from station.mqtt._resend import resend

STOPS = ("abort", "lock")

# Each sort has its own allowance, and stops more room to wait, so that no flood keeps out an abort.
_MAX_WAITING = {"stop": 40, "other": 20, "resend": 8}
_SORTS = dict.fromkeys(STOPS, "stop") | {"resend": "resend"}
_MAX_REPLIES = 200
_REMEMBERED_IDS = 1000
_RENEWAL_S = 5.0
_TICKET_S = 15.0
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
        self._station = station
        self._root = root
        self._log = log
        self._actor = actor
        self._may_resend = resends
        self._tickets = _Tickets()
        self._recent_ids: deque[str] = deque(maxlen=_REMEMBERED_IDS)
        self._actions: asyncio.Queue[Action] = asyncio.Queue()
        self._resends: asyncio.Queue[ResendCommand] = asyncio.Queue()
        self._replies: asyncio.Queue[Reply] = asyncio.Queue(_MAX_REPLIES)
        self._allowances = {sort: _Allowance(10, 20) for sort in _MAX_WAITING}
        self._refusals = _Allowance(20, 50)

    def status(self) -> dict[str, Any]:
        ticket = self._tickets.current() if self._actor else None
        return {"ticket": ticket, "resend": self._may_resend}

    async def subscribe(self, client: Client, alarm: Alarm) -> None:
        """What was sent before this connection is void."""
        self._tickets.revoke()
        topic = f"{self._root}/command"
        is_wanted = self._actor or self._may_resend
        refusal = await client.subscribe_to_new(topic) if is_wanted else None
        denied = f"The broker refused the subscription to {topic}. Let the station read there."
        alarm("broker_command", denied if refusal else None)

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

    def on_message(self, message: Delivery) -> None:
        # amqtt also hands out retained messages of topics that were not asked for.
        if message.topic != f"{self._root}/command":
            return
        if not message.payload:  # someone deletes a retained message
            return
        try:
            self._accept(parse_command(message.payload), retained=message.retained)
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
        if str(command.id) in self._recent_ids:
            raise RefusedError("repeated", _REPEATED)
        self._require_fresh(command)
        queue: asyncio.Queue[Any] = self._resends if is_resend else self._actions
        sort = _SORTS.get(command.command, "other")
        if queue.qsize() >= _MAX_WAITING[sort] or not self._allowances[sort].take():
            raise RefusedError("rate_limited", "Too many commands. Wait, and send it again.")
        self._recent_ids.append(str(command.id))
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


class _Tickets:
    """A command quotes a ticket from the status, which proves how old it is at most."""

    def __init__(self) -> None:
        self._issued: dict[str, float] = {}

    def current(self) -> str:
        if not self._issued or monotonic() - max(self._issued.values()) >= _RENEWAL_S:
            self._issued = {t: at for t, at in self._issued.items() if self.is_valid(t)}
            self._issued[secrets.token_hex(8)] = monotonic()
        return next(reversed(self._issued))

    def is_valid(self, ticket: str) -> bool:
        return ticket in self._issued and monotonic() - self._issued[ticket] < _TICKET_S

    def revoke(self) -> None:
        self._issued.clear()


class _Allowance:
    """A token bucket."""

    def __init__(self, per_second: float, burst: int) -> None:
        self._per_second = per_second
        self._burst = burst
        self._left = float(burst)
        self._at = monotonic()

    def take(self) -> bool:
        now = monotonic()
        self._left = min(self._burst, self._left + (now - self._at) * self._per_second)
        self._at = now
        if self._left < 1:
            return False
        self._left -= 1
        return True
