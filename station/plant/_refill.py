"""Asks stations for the wanted records, and weighs their answers."""

import uuid
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from time import monotonic
from typing import NamedTuple

from pydantic_core import to_json

from station.log import Document
from station.log.documents import TABLES
from station.mqtt import Broker
from station.mqtt.client import Message
from station.mqtt.resend import MAX_RECORDS
from station.plant._database import Connection
from station.plant._gaps import (
    Finding,
    Gap,
    clear_alarms_of_closed_gaps,
    note,
    raise_gap,
    read_gaps,
)
from station.plant._messages import is_position
from station.plant._receiver import Receiver

_UNDER_WAY = 4000  # positions, over all stations
_REPLY_S = 30.0
_FIRST_RETRY_S, _LAST_RETRY_S = 2.0, 300.0


class _Retry(NamedTuple):
    due: float = 0.0
    wait_s: float = _FIRST_RETRY_S

    def following(self) -> "_Retry":
        return _Retry(monotonic() + self.wait_s, min(2 * self.wait_s, _LAST_RETRY_S))


@dataclass
class _Request:
    station: str
    gaps: list[Gap]
    first: int
    last: int
    id: str = field(default_factory=lambda: f"plant-{uuid.uuid4()}")
    expires: float = field(default_factory=lambda: monotonic() + _REPLY_S)
    reply: Document | None = None


class Refill:
    def __init__(self, db: Connection, client: Receiver, broker: Broker) -> None:
        self._db, self._client, self._broker = db, client, broker
        self._requests: dict[str, _Request] = {}  # by log_id: one at a time
        self._retries: dict[tuple[str, int, int], _Retry] = {}  # by a gap's key
        self._listening: set[str] = set()
        self._offline: set[str] = set()

    def hear(self, reply: Document) -> None:
        for request in self._requests.values():
            # Under a shared name the other station refuses, and that says nothing of this log.
            if reply.get("id") == request.id and "another log" not in str(reply.get("message")):
                request.reply = reply

    async def step(self) -> None:
        gaps = await read_gaps(self._db)
        by_log: dict[str, list[Gap]] = defaultdict(list)
        for gap in gaps:
            by_log[gap.log_id].append(gap)
        self._start_afresh(gaps)
        await self._settle(by_log)
        for gap in reversed(gaps):  # so that an alarm names the widest of those that overlap
            await self._judge(gap)
        await clear_alarms_of_closed_gaps(self._db)
        for log_id, own in by_log.items():
            await self._ask(log_id, [gap for gap in own if self._is_due(gap)])
        await self._listen({request.station for request in self._requests.values()})

    def _start_afresh(self, gaps: list[Gap]) -> None:
        """Forget the waits of gaps that have changed, and of logs that have come back."""
        back = self._offline & {gap.log_id for gap in gaps if gap.online}
        self._offline = {gap.log_id for gap in gaps if not gap.online}
        standing = {gap.key for gap in gaps if gap.log_id not in back}
        self._retries = {key: self._retries[key] for key in self._retries.keys() & standing}
        for log_id in back:
            self._requests.pop(log_id, None)

    async def _settle(self, by_log: dict[str, list[Gap]]) -> None:
        for log_id, request in list(self._requests.items()):
            if log_id in self._offline:
                del self._requests[log_id]
            elif request.reply or monotonic() > request.expires:
                del self._requests[log_id]
                asked = {(gap.last, gap.hash) for gap in request.gaps}
                for gap in by_log.get(log_id, ()):
                    if (gap.last, gap.hash) in asked and (finding := _outcome(gap, request)):
                        await note(self._db, gap, finding)

    async def _judge(self, gap: Gap) -> None:
        if gap.lost:
            return
        if gap.successor:
            replaced = f"The station now writes the log {gap.successor}."
            await note(self._db, gap, Finding(replaced, proves_loss=True))
        elif gap.resend is False and gap.online:
            switched_off = "The station has resend off. Set mqtt.resend = true."
            await note(self._db, gap, Finding(switched_off))
        elif gap.is_old:
            await raise_gap(self._db, gap, gap.reason or _waiting_for(gap))

    def _is_due(self, gap: Gap) -> bool:
        is_waiting = monotonic() < self._retries.get(gap.key, _Retry()).due
        is_futile = gap.resend is False or (gap.lost and not gap.online)
        return not (is_waiting or is_futile or _is_in_outbox(gap))

    async def _ask(self, log_id: str, due: list[Gap]) -> None:
        """One request covers all of a log's gaps that lie near its first one."""
        under_way = sum(request.last - request.first + 1 for request in self._requests.values())
        if not due or log_id in self._requests or under_way >= _UNDER_WAY:
            return
        first = _first_to_ask(due[0])
        reach = first + MAX_RECORDS - 1
        covered = [due[0], *(gap for gap in due[1:] if gap.last <= reach)]
        for gap in covered:
            self._retries[gap.key] = self._retries.get(gap.key, _Retry()).following()
        request = _Request(due[0].station, covered, first, min(covered[-1].last, reach))
        self._requests[log_id] = request
        await self._listen(self._listening | {request.station})
        await self._send(request, log_id)

    async def _send(self, request: _Request, log_id: str) -> None:
        topic = f"{self._broker.root(request.station)}/command"
        span = {"first": request.first, "last": request.last, "log_id": log_id}
        command = to_json({"id": request.id, "command": "resend", **span})
        if refusal := await self._client.deliver(Message(topic, command)):
            denied = f"The broker refused {topic}: {refusal.reason}. Let the collector write there."
            request.reply = {"ok": False, "message": denied}

    async def _listen(self, stations: set[str]) -> None:
        """Directly, since a shared subscription may hand the answer to a collector that is gone."""
        if added := stations - self._listening:
            await self._client.add(self._topics(added))
        if dropped := self._listening - stations:
            await self._client.drop(self._topics(dropped))
        self._listening = stations

    def _topics(self, stations: Iterable[str]) -> list[str]:
        return [f"{self._broker.root(station)}/{kind}" for station in stations for kind in TABLES]


def _outcome(gap: Gap, request: _Request) -> Finding | None:
    """Why a gap outlived its request. With no finding, it is simply asked for again."""
    if (reply := request.reply) is None:
        return Finding("The station does not answer. Check that it may read its command topic.")
    resent = reply["resent"] if isinstance(reply.get("resent"), dict) else {}
    ends_earlier = Finding(f"Its log now ends at record {gap.head_position}.", proves_loss=True)
    if not (reply.get("ok") and is_position(resent.get("last"))):
        if reply.get("error") == "refused" and 0 < gap.head_position < request.first:
            return ends_earlier
        is_busy = reply.get("error") == "rate_limited"
        return None if is_busy else Finding(f"{reply.get('message')!s:.300}")
    if resent["last"] < min(request.last, gap.last):
        return ends_earlier
    if isinstance(resent.get("too_big"), list) and gap.last in resent["too_big"]:
        return Finding("It is too big for the broker. Raise the broker's size limit.")
    if gap.is_other_version and gap.last <= request.last:
        return Finding("The station now has another record in its place.", proves_loss=True)
    return None


def _waiting_for(gap: Gap) -> str:
    if not gap.online:
        return "The station is offline, and is asked when it is back."
    if _is_in_outbox(gap):
        return "They wait in the station's outbox. See its alarms."
    return "The station is being asked. If this lasts, look in the table set_aside."


def _is_in_outbox(gap: Gap) -> bool:
    if not gap.online or gap.sent_position is None:
        return False
    return gap.sent_position < _first_to_ask(gap) <= gap.head_position


def _first_to_ask(gap: Gap) -> int:
    """Where another history begins is not known, so it is fetched backwards."""
    return max(1, gap.last - MAX_RECORDS + 1) if gap.is_other_version else gap.first
