"""Records that are wanted, and what is known of why they are missing.

A gap is lost once its station shows that it no longer has the records. It is still asked for
whenever that log is online, and it closes if the records come from anywhere.
"""

from dataclasses import dataclass
from typing import NamedTuple

from station.plant._alarms import raise_alarm
from station.plant._database import Connection, fetch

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


async def read_gaps(db: Connection) -> list[Gap]:
    return [Gap(**row) for row in await fetch(db, _GAPS)]


async def note(db: Connection, gap: Gap, finding: Finding) -> None:
    """Keep a new finding, and raise its alarm."""
    if gap.lost or finding == Finding(gap.reason or ""):
        return
    gap.reason, gap.lost = finding
    async with db.transaction():
        await db.execute(_NOTE, [gap.reason, gap.lost, gap.log_id, gap.last, gap.hash])
        await (_raise_loss if gap.lost else raise_gap)(db, gap, finding.reason)


async def raise_gap(db: Connection, gap: Gap, reason: str) -> None:
    await raise_alarm(db, "gap", gap.station, gap.log_id, f"The plant lacks {gap}. {reason}")


async def clear_alarms_of_closed_gaps(db: Connection) -> None:
    await db.execute(_CLEAR)


async def _raise_loss(db: Connection, gap: Gap, reason: str) -> None:
    message = (
        f"Lost: {gap} never reached the plant. {reason} "
        "The view gaps lists all. If a copy of the log has them, use `station republish`."
    )
    await raise_alarm(db, "records_lost", gap.station, gap.log_id, message)
