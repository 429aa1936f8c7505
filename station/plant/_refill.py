"""Asks stations for the wanted records, and judges their answers.

- A log has one request under way at a time, and a gap that stays is asked for ever more rarely.
- A gap is lost once its station shows that it no longer has the records. It is still asked for
  whenever that log is online, and it closes if the records come from anywhere.
"""

import uuid
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from time import monotonic
from typing import NamedTuple

from pydantic_core import to_json

from station.log import Document
from station.log.documents import TABLES
from station.mqtt import MAX_RESENT, Broker, Client, Message
from station.plant._alarms import raise_alarm
from station.plant._database import Connection, fetch
from station.plant._messages import is_position

_UNDER_WAY = 4000  # positions, over all stations
_REPLY_S = 30.0
_FIRST_RETRY_S = 2.0
_LAST_RETRY_S = 300.0
_PATIENCE = "interval '60 s'"

_GAPS = f"""
SELECT station, log_id, first, last, gaps.hash, lost, reason, online, resend, sent_position,
       coalesce(head_position, 0) AS head_position, since < now() - {_PATIENCE} AS is_old,
       (SELECT max(log_id) FROM logs AS other
        WHERE station = logs.station AND online AND NOT logs.online) AS successor
FROM gaps JOIN logs USING (station, log_id) ORDER BY log_id, last
"""
_NOTE = "UPDATE wanted SET reason = %s, lost = %s WHERE (log_id, position, hash) = (%s, %s, %s)"
_CLEAR = """
UPDATE alarms SET cleared = now() WHERE cleared IS NULL AND alarm IN ('gap', 'records_lost')
AND NOT EXISTS (SELECT FROM wanted WHERE log_id = alarms.log_id AND lost = (alarm <> 'gap'))
"""


class Finding(NamedTuple):
    reason: str
    proves_loss: bool = False


@dataclass
class Gap:
    """A row of the view `gaps`, with what its log's station said last."""

    station: str
    log_id: str
    first: int
    last: int
    hash: str  # of the record `last`
    lost: bool
    reason: str | None
    online: bool
    resend: bool | None
    sent_position: int | None
    head_position: int
    is_old: bool
    successor: str | None  # the log that the station writes in place of this one

    @property
    def is_other_version(self) -> bool:
        """No hole: the plant holds another record at `last`."""
        return self.first > self.last

    @property
    def key(self) -> tuple[str, int, int]:
        return self.log_id, self.first, self.last

    def __str__(self) -> str:
        if self.is_other_version:
            return f"a version of record {self.last} of {self.station}"
        if self.first == self.last:
            return f"record {self.last} of {self.station}"
        return f"records {self.first} to {self.last} of {self.station}"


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
    def __init__(self, db: Connection, client: Client, broker: Broker) -> None:
        self._db = db
        self._client = client
        self._broker = broker
        self._requests: dict[str, _Request] = {}  # by log_id: one at a time
        self._retries: dict[tuple[str, int, int], _Retry] = {}  # by a gap's key
        self._listening: set[str] = set()
        self._offline: set[str] = set()

    def on_reply(self, reply: Document) -> None:
        for request in self._requests.values():
            # Under a shared name the other station refuses, and that says nothing of this log.
            if reply.get("id") == request.id and "another log" not in str(reply.get("message")):
                request.reply = reply

    async def step(self) -> None:
        gaps = [Gap(**row) for row in await fetch(self._db, _GAPS)]
        by_log: dict[str, list[Gap]] = defaultdict(list)
        for gap in gaps:
            by_log[gap.log_id].append(gap)
        self._start_afresh(gaps)
        await self._settle(by_log)
        for gap in reversed(gaps):  # so that an alarm names the widest of those that overlap
            await self._judge(gap)
        await self._db.execute(_CLEAR)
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
                        await self._note(gap, finding)

    async def _judge(self, gap: Gap) -> None:
        if gap.lost:
            return
        if gap.successor:
            replaced = f"The station now writes the log {gap.successor}."
            await self._note(gap, Finding(replaced, proves_loss=True))
        elif gap.resend is False and gap.online:
            switched_off = "The station has resend off. Set mqtt.resend = true."
            await self._note(gap, Finding(switched_off))
        elif gap.is_old:
            await self._raise_gap(gap, gap.reason or _waiting_for(gap))

    async def _note(self, gap: Gap, finding: Finding) -> None:
        """Keep a new finding, and raise its alarm."""
        if gap.lost or finding == Finding(gap.reason or ""):
            return
        gap.reason, gap.lost = finding
        async with self._db.transaction():
            await self._db.execute(_NOTE, [gap.reason, gap.lost, gap.log_id, gap.last, gap.hash])
            await self._raise_gap(gap, finding.reason)

    async def _raise_gap(self, gap: Gap, reason: str) -> None:
        if gap.lost:
            message = (
                f"Lost: {gap} never reached the plant. {reason} "
                "The view gaps lists all. If a copy of the log has them, use `station republish`."
            )
        else:
            message = f"The plant lacks {gap}. {reason}"
        await raise_alarm(
            self._db, "records_lost" if gap.lost else "gap", gap.station, gap.log_id, message
        )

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
        reach = first + MAX_RESENT - 1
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
            await self._client.subscribe(self._topics(added))
        if dropped := self._listening - stations:
            await self._client.unsubscribe(self._topics(dropped))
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
    return max(1, gap.last - MAX_RESENT + 1) if gap.is_other_version else gap.first
