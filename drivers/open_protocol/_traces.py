"""MID 0900: one quantity of one tightening against time."""

import math
import struct
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

from drivers._errors import ProtocolError
from drivers.open_protocol._codes import Mid
from drivers.open_protocol._fields import compose, read_integer, read_timestamp
from drivers.open_protocol._frames import Frame

ByteOrder = Literal["big", "little"]

ANGLE, TORQUE = 1, 2
DIVISOR_PID, FACTOR_PID = 2213, 2214
_SECONDS_PER_UNIT = {200: 1.0, 201: 60.0, 202: 0.001, 203: 3600.0}
_NEW_TRACES_ONLY = "0" * 30
_MAX_SCALE = 1e9


class Spacing(NamedTuple):
    """The time between neighbouring samples in a range of them."""

    first: int
    last: int
    interval_s: float


@dataclass(frozen=True, slots=True)
class Channel:
    result_id: int | None
    timestamp: str | None
    trace_type: int
    unit: int
    scale: float | None
    spacings: Sequence[Spacing]
    samples: bytes

    def counts(self, order: ByteOrder) -> tuple[int, ...]:
        form = f"{'>' if order == 'big' else '<'}{len(self.samples) // 2}h"
        return struct.unpack(form, self.samples)


def subscription(revision: int, trace_types: Sequence[int]) -> Frame:
    return _about_traces(Mid.SUBSCRIBE, revision, _NEW_TRACES_ONLY + _listed(trace_types))


def unsubscription() -> Frame:
    return _about_traces(Mid.UNSUBSCRIBE, 1, _listed([ANGLE, TORQUE]))


def read_channel(frame: Frame) -> Channel:
    text = _Cursor(frame.data)
    result_id, timestamp = read_integer(text.take(10)), read_timestamp(text.take(19))
    text.take(9 if frame.revision >= 3 else 0)  # which object was measured
    variables = _read_variables(text)
    trace_type = text.number(2)
    text.take(4 if frame.revision >= 3 else 2)  # the count of traces, and the transducer
    unit = text.number(3)
    text.take(4 if frame.revision >= 2 else 0)  # the MID that asked for it
    variables |= _read_variables(text)
    spacings = [_read_spacing(text) for _ in range(text.number(3))]
    count = text.number(5)
    if text.take(1) != b"\0":
        raise ProtocolError("no NUL precedes the samples")
    readable = [spacing for spacing in spacings if spacing]
    return Channel(
        result_id=result_id,
        timestamp=timestamp,
        trace_type=trace_type,
        unit=unit,
        scale=_scale(variables),
        spacings=readable if readable == spacings else (),  # one unreadable range spoils the axis
        samples=text.take(2 * count),
    )


class _Cursor:
    def __init__(self, data: bytes) -> None:
        self._data, self._position = data, 0

    def take(self, width: int) -> bytes:
        start, self._position = self._position, self._position + width
        if self._position > len(self._data):
            raise ProtocolError("the trace ends early")
        return self._data[start : self._position]

    def number(self, width: int) -> int:
        text = self.take(width).strip() or b"0"
        if not text.isdigit():
            raise ProtocolError(f"the trace has {text!r} in place of a number")
        return int(text)


def _about_traces(mid: Mid, revision: int, extra: str) -> Frame:
    return compose(
        mid, target_mid=Mid.TRACE, target_revision=revision, extra_length=len(extra), extra=extra
    )


def _listed(trace_types: Sequence[int]) -> str:
    return f"{len(trace_types):02}" + "".join(f"{kind:03}" for kind in trace_types)


def _read_variables(text: _Cursor) -> dict[int, bytes]:
    variables = {}
    for _ in range(text.number(3)):
        pid, width = text.number(5), text.number(3)
        text.take(9)  # data type, unit and step
        variables[pid] = text.take(width)
    return variables


def _read_spacing(text: _Cursor) -> Spacing | None:
    first, last, width, _data_type, unit = map(text.number, (5, 5, 3, 2, 3))
    interval = _read_factor(text.take(width))
    if interval is None or interval < 0 or unit not in _SECONDS_PER_UNIT:
        return None
    return Spacing(first, last, interval * _SECONDS_PER_UNIT[unit])


def _scale(variables: dict[int, bytes]) -> float | None:
    divisor = _read_factor(variables.get(DIVISOR_PID, b""))
    return 1 / divisor if divisor else _read_factor(variables.get(FACTOR_PID, b""))


def _read_factor(text: bytes) -> float | None:
    try:
        value = float(text.replace(b",", b"."))
    except ValueError:
        return None
    return value if math.isfinite(value) and 1 / _MAX_SCALE <= abs(value) <= _MAX_SCALE else None
