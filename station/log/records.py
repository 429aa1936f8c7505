"""What the station hands to the log. The log adds identity, order and hashes."""

import uuid
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any, Literal

Document = dict[str, Any]
"""A stored record as plain JSON values: what is hashed, exported and published."""


def new_id() -> str:
    return str(uuid.uuid4())


def now() -> str:
    return timestamp(datetime.now(UTC))


def timestamp(moment: datetime) -> str:
    """UTC at a fixed width, so that times compare as text. A time without a zone is UTC."""
    utc = moment.astimezone(UTC).replace(tzinfo=None) if moment.tzinfo else moment
    return f"{utc.isoformat(timespec='milliseconds')}Z"


@dataclass(frozen=True, kw_only=True)
class _Tightening:
    """What an attempt and its result both say."""

    time: str = field(default_factory=now)
    part_id: str | None = None
    job: str | None = None
    bolt: str | None = None
    pass_number: int | None = None
    operator: str | None = None
    tool: str | None = None
    tool_serial: str | None = None
    program: str | None = None
    strategy: str | None = None
    simulated: bool
    details: Mapping[str, Any] | None = None


@dataclass(frozen=True, kw_only=True)
class Attempt(_Tightening):
    """The intent to arm a tool. One result or one event closes it."""

    attempt_id: str = field(default_factory=new_id)


@dataclass(frozen=True, kw_only=True)
class Result(_Tightening):
    """One tightening, finished or not. An absent value is None, never zero."""

    result_id: str = field(default_factory=new_id)
    attempt_id: str | None = None
    source_id: int | None = None
    evaluation: Literal["OK", "NOK"]
    reasons: Sequence[str] = ()
    torque_nm: float | None = None
    angle_deg: float | None = None
    notes: Sequence[str] = ()  # codes that qualify a result without rejecting it: "no_curve"
    measurements: Mapping[str, Any] | None = None
    controller: Mapping[str, Any] | None = None  # a programmed tool's own verdict, time and frame


@dataclass(frozen=True, kw_only=True)
class Event:
    """Anything else worth knowing later. With an `attempt_id` it closes that attempt."""

    event: str
    message: str
    time: str = field(default_factory=now)
    part_id: str | None = None
    tool: str | None = None
    attempt_id: str | None = None
    simulated: bool
    details: Mapping[str, Any] | None = None


@dataclass(frozen=True)
class Receipt:
    """Where a record came from, so that it is stored once however often it is sent.

    This is delivery state and lies outside the chain. It is stored in the record's transaction.
    """

    sender: str
    key: str | None
    bookmark: Mapping[str, Any] | None = None  # where the sender goes on after a restart
