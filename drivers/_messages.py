"""What a programmed tool tells the station. An absent value is None, never zero."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

Bookmark = Mapping[str, Any]
"""A driver's own JSON note of how far it has come. It is stored with the news that carries it."""


class Series(NamedTuple):
    """The device's own counts. A count times `scale` is in the unit of the channel's name."""

    scale: float
    counts: Sequence[int]


Trace = Mapping[str, Series]
"""Equally long channels: `torque_nm`, and where the device has them `time_s` and `angle_deg`."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Targets:
    """A controller's program, as it is downloaded or as a result echoes it."""

    target_torque_nm: float | None = None
    min_torque_nm: float | None = None
    max_torque_nm: float | None = None
    target_angle_deg: float | None = None
    min_angle_deg: float | None = None
    max_angle_deg: float | None = None
    snug_torque_nm: float | None = None  # where the angle is counted from
    shift_torque_nm: float | None = None
    rundown_speed_rpm: float | None = None
    final_speed_rpm: float | None = None
    left_hand: bool | None = None
    min_rundown_deg: float | None = None
    compensate_prevailing: bool | None = None


@dataclass(frozen=True, slots=True, kw_only=True)
class ControllerResult:
    """A tightening that the controller ran and judged.

    `key` is the same for every resend of it and differs for every other tightening of this
    controller, also after its counter has started again. The log keeps each key once.
    """

    key: str
    bookmark: Bookmark | None = None
    source_id: int | None
    ok: bool
    reasons: Sequence[str] = ()  # the controller's, as lower_case codes
    torque_nm: float | None
    angle_deg: float | None
    peak_torque_nm: float | None = None
    prevailing_torque_nm: float | None = None  # only where `torque_nm` leaves it out
    angle_from_torque: bool | None = None  # False when it counts from the trigger or a signal
    whole_turn_deg: tuple[float, float] = (0.0, math.inf)  # the least and most, from the trigger
    strategy: str | None = None
    part_id: str | None = None
    program_number: int | None = None
    program_name: str | None = None
    targets: Targets = field(default_factory=Targets)
    tool_serial: str | None = None
    controller_time: str | None = None  # ISO 8601 by the controller's clock, which has no zone
    fetched_late: bool = False  # made while the station was not listening
    trace: Trace | None = None
    raw: bytes
    details: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, slots=True, kw_only=True)
class LateTrace:
    """The curve of the report with this key, which the controller held back until after it."""

    key: str
    trace: Trace


@dataclass(frozen=True, slots=True, kw_only=True)
class ControllerEvent:
    """Anything that is logged and is no tightening: `alarm`, `loosening`, `batch`, `gap`.

    A `gap` states results that are lost for good, with `first_source_id`, `last_source_id` and
    `count` among its details where they are known. With a key, a resend is logged once.
    A `loosening` has a key, and `part_id` and `fetched_late` among its details.
    """

    event: str
    message: str
    key: str | None = None
    bookmark: Bookmark | None = None
    raw: bytes | None = None
    details: Mapping[str, Any] = field(default_factory=dict)


ControllerMessage = ControllerResult | LateTrace | ControllerEvent


def as_loosening(report: ControllerResult) -> ControllerEvent:
    """For a result that turns out to have turned a bolt back."""
    details = {
        **report.details,
        "source_id": report.source_id,
        "part_id": report.part_id,
        "fetched_late": report.fetched_late,
    }
    return ControllerEvent(
        event="loosening",
        message="A bolt was loosened.",
        key=report.key,
        bookmark=report.bookmark,
        raw=report.raw,
        details=details,
    )
