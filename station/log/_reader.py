"""Reads a log, also while a station writes to it. The SQL here suits SQLite and PostgreSQL."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from datetime import datetime
from pathlib import Path
from typing import Any, Protocol, Self, TypeVar, cast

from station.errors import InputError
from station.log._sqlite import SqliteStore
from station.log.canonical import MAX_EXACT_INTEGER
from station.log.chain import Head, Verification, check_chain
from station.log.documents import DAMAGE, KINDS, TABLES, TYPES, from_row, storable
from station.log.records import (
    Document,
    EventName,
    PartRecord,
    Record,
    StoredAttempt,
    StoredEvent,
    StoredProgram,
    StoredResult,
    StoredSignature,
    timestamp,
)
from station.log.shape import check_shape
from station.log.signature import Signature

_CONDITIONS = {
    "part": "record.part_id = ?",
    "since": "record.time >= ?",
    "until": "record.time < ?",
    # Not LIKE, which ignores case in SQLite only and takes the _ of a code for a wildcard.
    "reason": "replace(record.reasons, ?, '') <> record.reasons",
}
R = TypeVar("R", bound=Record)

_SHORT_ID = 8  # characters, up to a UUID's first hyphen

_UNCLOSED = """
NOT EXISTS (SELECT 1 FROM results WHERE attempt_id = record.attempt_id)
AND NOT EXISTS (SELECT 1 FROM events WHERE attempt_id = record.attempt_id)
"""
# The inner query walks three indexes in step, where the plain condition would jump about in two.
_ANY_UNCLOSED = (
    f"record.attempt_id IN (SELECT attempt_id FROM attempts AS record WHERE {_UNCLOSED})"
)
# Only what an index finds, so that a large log starts at once. Each falling due is an alarm.
_LATEST_TIME = f"""
WITH span AS (SELECT ? AS first, max(position) - 1000 AS recent FROM chain)
SELECT max(time) FROM (
    SELECT time FROM events WHERE position >= (SELECT max(first, recent) FROM span)
    UNION ALL
    SELECT time FROM attempts WHERE position >= (SELECT max(first, recent) FROM span)
    UNION ALL
    SELECT time FROM events WHERE event = '{EventName.ALARM}'
                   AND position >= (SELECT first FROM span)
    UNION ALL
    SELECT * FROM (SELECT time FROM results WHERE +position >= (SELECT first FROM span)
                   AND NOT instr(notes, '"imported"') ORDER BY time DESC LIMIT 1)
)
"""


@dataclass(frozen=True, kw_only=True)
class Filter:
    """Every condition that is set must hold. Text matches exactly and whole."""

    part: str | None = None
    since: datetime | None = None  # included. A time without a zone is UTC.
    until: datetime | None = None  # excluded
    tool: str | None = None
    program: str | None = None
    job: str | None = None
    bolt: str | None = None
    evaluation: str | None = None
    reason: str | None = None
    station: str | None = None


def conditions(wanted: Filter) -> dict[str, Any]:
    """SQL conditions on the alias `record`, each with the value of its one parameter."""
    return {
        _CONDITIONS.get(field.name, f"record.{field.name} = ?"): _parameter(field.name, value)
        for field in fields(wanted)
        if (value := getattr(wanted, field.name)) is not None
    }


def _parameter(name: str, value: str | datetime) -> str:
    if isinstance(value, datetime):
        return timestamp(value)
    return json.dumps(storable(value), ensure_ascii=False) if name == "reason" else value


class Store(Protocol):
    """A station's file or a plant's server: the tables of docs/log.md, JSON and times as text."""

    @property
    def name(self) -> str:
        """What messages call it. Never a password."""

    @property
    def order(self) -> str:
        """The column that orders the records of all tables. Their position breaks a tie."""

    def select(self, kind: str) -> str:
        """`SELECT … FROM … AS record`, giving that kind's columns, the chain's and `order`."""

    def rows(self, query: str, parameters: Sequence[Any] = ()) -> Iterator[dict[str, Any]]:
        """Streams the answer to a query with `?` parameters. Fails with an InputError."""

    def head(self, log_id: str | None) -> Head:
        """The newest record of a log's chain. A store with one chain needs no id."""

    def records(self, log_id: str | None) -> Iterator[Document]:
        """That chain in order, from one snapshot. Raises AlteredError at a flaw in storage."""

    def close(self) -> None: ...


class LogReader:
    """A read-only view of a log. Records come in the order they were written."""

    def __init__(self, source: Path | Store) -> None:
        self._store = SqliteStore.read_only(source) if isinstance(source, Path) else source
        self.name = self._store.name

    @property
    def path(self) -> Path:
        return Path(self.name)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._store.close()

    def results(
        self,
        filter: Filter | None = None,  # noqa: A002
        *,
        newest_first: bool = False,
        limit: int | None = None,
        before: int | None = None,
    ) -> Iterator[StoredResult]:
        """For the next page, newest first, give the last result's `position` as `before`."""
        wanted = filter or Filter()
        where = conditions(wanted) | self._span(wanted)
        if before is not None:
            where[f"record.{self._store.order} < ?"] = min(before, MAX_EXACT_INTEGER)
        return self._select(StoredResult, where, newest_first=newest_first, limit=limit)

    def result(self, result_id: str) -> StoredResult | None:
        return self._one(StoredResult, "result_id", result_id)

    def find(self, name: str, *, limit: int) -> list[StoredResult]:
        """The results with this id, or else this sequence number, or else an id that starts so."""
        if result := self.result(name):
            return [result]
        if name.isascii() and name.isdigit() and len(name) < len(str(MAX_EXACT_INTEGER)):
            numbered = list(
                self._select(StoredResult, {"record.sequence = ?": int(name)}, limit=limit)
            )
            if numbered or len(name) < _SHORT_ID:  # the start of an id can be all digits
                return numbered
        start = {"record.result_id > ?": name, "record.result_id < ?": f"{name}\U0010ffff"}
        return list(self._select(StoredResult, start, limit=limit))

    def signature(self, result_id: str) -> Signature | None:
        if (document := self.signature_record(result_id)) is None:
            return None
        return Signature.from_channels(document["channels"])

    def signature_record(self, result_id: str) -> StoredSignature | None:
        return self._one(StoredSignature, "result_id", result_id)

    def program(self, program_id: str, log_id: str | None = None) -> StoredProgram | None:
        """In a plant every log has its own record of a program. A station's file has one log."""
        return self._one(StoredProgram, "program_id", program_id)

    def events(self, event: str, *, newest_first: bool = False) -> Iterator[StoredEvent]:
        return self._select(StoredEvent, {"record.event = ?": event}, newest_first=newest_first)

    def open_attempts(self, part_id: str | None = None) -> list[StoredAttempt]:
        """Attempts with no outcome: under way now, or cut off by a crash."""
        unclosed = _ANY_UNCLOSED if part_id is None else _UNCLOSED
        return list(self._select(StoredAttempt, conditions(Filter(part=part_id)), also=unclosed))

    def history(self, part_id: str) -> list[PartRecord]:
        """Every result and event of one part."""
        # Events first, or beside a running station a verdict could arrive without its last bolt.
        where = conditions(Filter(part=part_id))
        rows = [(kind, row) for kind in ("event", "result") for row in self._rows(kind, where)]
        rows.sort(key=lambda entry: entry[1][self._store.order])
        return [cast(PartRecord, self._document(kind, row)) for kind, row in rows]

    def head(self, log_id: str | None = None) -> Head:
        """The position and hash of the newest record."""
        return self._store.head(log_id)

    def verify(self, kept: Sequence[Head] = (), log_id: str | None = None) -> Verification:
        """Check every record, and that the chain passes through the heads `kept` elsewhere."""
        return check_chain(self._store.records(log_id), kept)

    def received(self, sender: str, key: str) -> PartRecord | None:
        """The result or event that was stored for this key."""
        query = "SELECT max(position) FROM received WHERE sender = ? AND key = ?"
        if (position := self._scalar(query, [sender, key])) is None:
            return None
        result = self._one(StoredResult, "position", position)
        return result or self._one(StoredEvent, "position", position)

    def bookmark(self, sender: str) -> Document | None:
        query = "SELECT max(bookmark) FROM bookmarks WHERE sender = ?"
        bookmark: Document | None = json.loads(self._scalar(query, [sender]) or "null")
        return bookmark

    def last_sequence(self) -> int:
        return int(self._scalar("SELECT coalesce(max(sequence), 0) FROM results"))

    def latest_time(self, first: int = 0) -> str | None:
        """The latest time that a station's clock gave to its file, from that position on."""
        latest: str | None = self._scalar(_LATEST_TIME, [first])
        return latest

    def outbox_size(self) -> int:
        return int(self._scalar("SELECT count(*) FROM outbox"))

    def undelivered(self, limit: int, after: int = 0) -> Iterator[Record]:
        """The oldest records past that position which no broker has acknowledged."""
        return self._following("outbox JOIN chain USING (position)", after, limit)

    def records(self, limit: int, after: int = 0) -> Iterator[Record]:
        """The records of every kind past that position of a station's own file."""
        return self._following("chain", after, limit)

    def _following(self, source: str, after: int, limit: int) -> Iterator[Record]:
        """One query a kind, and each record decoded only when it is asked for."""
        query = f"SELECT position, kind FROM {source} WHERE position > ? ORDER BY 1 LIMIT ?"
        kinds = {row["position"]: row["kind"] for row in self._store.rows(query, [after, limit])}
        streams = {}
        for kind in TABLES.keys() & kinds.values():
            # As one parameter, or each page would leave a statement of its own in the cache.
            listed = json.dumps([position for position in kinds if kinds[position] == kind])
            among = "record.position IN (SELECT value FROM json_each(?))"
            streams[kind] = self._select(TYPES[kind], {among: listed})
        for position, kind in kinds.items():
            document = next(streams[kind], None) if kind in streams else None
            if document is None or document["position"] != position:
                raise self._damaged({"position": position}, LookupError("its row is missing"))
            yield document

    def _span(self, wanted: Filter) -> dict[str, int]:
        """Where a time range lies in the log, by its index alone. This saves sorting all of it."""
        times = conditions(Filter(since=wanted.since, until=wanted.until))
        if not times or wanted.part is not None:
            return {}
        order = f"record.{self._store.order}"
        query = f"SELECT min({order}) AS low, max({order}) AS high FROM results AS record"
        (span,) = self._store.rows(f"{query} WHERE {' AND '.join(times)}", list(times.values()))
        return {f"{order} >= ?": span["low"] or 0, f"{order} <= ?": span["high"] or 0}

    def _one(self, stored: type[R], column: str, value: str | int) -> R | None:
        return self._first(stored, {f"record.{column} = ?": value})

    def _first(self, stored: type[R], where: Mapping[str, Any]) -> R | None:
        found = list(self._select(stored, where, limit=1))  # to its end, which frees the cursor
        return found[0] if found else None

    def _select(self, stored: type[R], where: Mapping[str, Any], **how: Any) -> Iterator[R]:
        kind = KINDS[stored]
        return (cast(R, self._document(kind, row)) for row in self._rows(kind, where, **how))

    def _rows(
        self,
        kind: str,
        where: Mapping[str, Any],
        also: str = "1 = 1",
        newest_first: bool = False,
        limit: int | None = None,
    ) -> Iterator[dict[str, Any]]:
        keys = dict.fromkeys((self._store.order, "position"))
        order = ", ".join(f"record.{key} {'DESC' if newest_first else 'ASC'}" for key in keys)
        query = f"{self._store.select(kind)} WHERE {' AND '.join([*where, also])} ORDER BY {order}"
        if limit is not None:
            query += f" LIMIT {min(max(0, limit), MAX_EXACT_INTEGER):d}"
        return self._store.rows(query, [storable(value) for value in where.values()])

    def _document(self, kind: str, row: dict[str, Any]) -> Document:
        if self._store.order != "position":
            del row[self._store.order]  # the store's own, and so not hashed
        try:
            document = from_row(row)
            check_shape(document, kind)
        except DAMAGE as error:
            raise self._damaged(row, error) from error
        return document

    def _damaged(self, row: Mapping[str, Any], error: Exception) -> InputError:
        return InputError(
            f"{self.name}: record {row.get('position')} is damaged ({error}). "
            "Keep this file as it is and read a backup."
        )

    def _scalar(self, query: str, parameters: Sequence[Any] = ()) -> Any:
        (row,) = self._store.rows(query, [storable(value) for value in parameters])
        (value,) = row.values()
        return value
