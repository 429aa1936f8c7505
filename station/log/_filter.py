"""Which results to take, and the SQL for that, which SQLite and PostgreSQL read alike."""

import json
from dataclasses import dataclass, fields
from datetime import datetime
from typing import Any

from station.log.documents import storable
from station.log.records import timestamp

_CONDITIONS = {
    "part": "record.part_id = ?",
    "since": "record.time >= ?",
    "until": "record.time < ?",
    # Not LIKE, which ignores case in SQLite only and takes the _ of a code for a wildcard.
    "reason": "replace(record.reasons, ?, '') <> record.reasons",
}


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
