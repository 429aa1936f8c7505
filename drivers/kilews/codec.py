"""Frames of comma-separated fields between braces.

The checksum covers only the time stamp, so the shape of each field is the only other evidence
that a frame is whole.
"""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal

TERMINATOR = b"\n\r"
SIMULATOR_SERIAL = "SIMULATOR"
COUNTS_PER_UNIT = 10_000
MAX_FRAME_BYTES = 512
NM_PER_UNIT = {
    0: Decimal("0.0980665"),  # kgf·cm
    1: Decimal(1),
    2: Decimal("0.1129848290276167"),  # lbf·in
    3: Decimal("9.80665"),  # kgf·m
}

_KEY_OFFSET = 5438
_HEADER_FIELDS = 9
_SERIAL_AT, _FIRMWARE_AT, _INSTRUCTION_AT = 13, 22, 27  # among the fields of a status
_RESULT_START = b"{DATA100"
_NUMBER = r"-?\d{1,6}(?:\.\d{1,6})?"
_LIVE = re.compile(rf"DATA101,(\d{{1,3}}\.\d{{1,3}}),({_NUMBER})(?:,[\d.-]*)*", re.ASCII)
_RESULT_BODY = re.compile(
    r"\w*,(?P<device_id>\d{1,4}),(?P<tool_serial>[^,]*),(?P<serial>[ -+\--~]*),"
    r"(?P<counter>\d{1,12}),(?P<job>\w*),(?P<sequence>\w*),(?P<program>\d{1,4}),"
    rf"(?P<program_name>[^,]*),\w*,(?P<torque>{_NUMBER}),(?P<unit>\d),(?P<duration>{_NUMBER}),"
    rf"(?P<turns>{_NUMBER}),(?P<remaining>\d{{1,4}})/(?P<batch_size>\d{{1,4}}),\w*,"
    r"_*(?P<step>[1-5]?)(?P<status>[\w-]+),(?P<stop_state>\w*)(?:,.*)?",
    re.ASCII,
)
_USUAL_WIDTHS = {"counter": 10, "torque": 9, "duration": 9, "turns": 6}


@dataclass(frozen=True, slots=True, kw_only=True)
class ResultFrame:
    """DATA100. `body` is what stays the same when it is repeated: all but the time stamp."""

    raw: bytes
    body: str
    doubtful: bool  # readable, but with a wrong checksum or a field of unusual width
    time: str | None
    device_id: int
    tool_serial: str
    serial: str
    counter: int
    job: str
    sequence: str
    program: int
    program_name: str
    torque: Decimal
    unit: int
    duration_s: float
    turns: Decimal
    remaining: int
    batch_size: int
    step: int | None
    status: str
    stop_state: str


@dataclass(frozen=True, slots=True)
class UnreadableFrame:
    """What was meant to be a result."""

    raw: bytes
    body: str


@dataclass(frozen=True, slots=True)
class StatusFrame:
    """REQ100. Only its tag is sure to be there."""

    serial: str | None = None
    firmware: str | None = None
    instruction: int | None = None


@dataclass(frozen=True, slots=True)
class ScanFrame:
    """REQ101, whose layout is not known."""

    raw: bytes


@dataclass(frozen=True, slots=True)
class LiveFrame:
    """DATA101. Its torque is in ten-thousandths of the unit that the result will name."""

    time_ms: int
    torque: int


Message = ResultFrame | UnreadableFrame | StatusFrame | ScanFrame | LiveFrame


class Framer:
    """Cuts a stream at its braces. A frame that lost one of them comes out too, as it is."""

    def __init__(self) -> None:
        self._open = b""

    @property
    def amid_result(self) -> bool:
        """Whether the bytes so far end in what may be the beginning of a result."""
        return bool(self._open) and _RESULT_START.startswith(self._open[: len(_RESULT_START)])

    def feed(self, data: bytes) -> list[bytes]:
        frames = []
        for piece in re.split(rb"([{}])", data):
            if piece == b"{":
                frames.append(self._open)
                self._open = b""
            self._open = (self._open + piece)[:MAX_FRAME_BYTES]
            if piece == b"}":
                frames.append(self._open)
                self._open = b""
        return [frame for frame in frames if b"," in frame]


def decode(frame: bytes) -> Message | None:
    """None for noise, for the echo of an acknowledgement and for any other kind of frame."""
    whole = frame.startswith(b"{") and frame.endswith(b"}")
    text = frame.decode("ascii", errors="replace").strip("{}\r\n ").removesuffix(",")
    fields = [field.strip() for field in text.split(",")]
    match fields[0]:
        case "DATA100" if whole:
            return _result(frame, fields)
        case "DATA101" if whole and (live := _live(",".join(fields))):
            return live
        case "REQ100" if whole:
            return _status(fields)
        case "REQ101" if whole:
            return ScanFrame(frame)
    was_result = fields[0].startswith("DATA100") or _RESULT_BODY.fullmatch(_body(fields))
    return UnreadableFrame(frame, _body(fields)) if was_result else None


def encode(tag: str, now: datetime, fields: Sequence[str]) -> bytes:
    checksum = sum(now.timetuple()[:6])
    header = f"{tag},{now:%Y,%m,%d,%H,%M,%S},{checksum:04},{checksum + _KEY_OFFSET:04}"
    return f"{{{header},{','.join(fields)},}}".encode("ascii", errors="replace") + TERMINATOR


def acknowledgement(now: datetime, instruction: int) -> bytes:
    """CMD100. It names no result, and sets the controller's clock."""
    return encode("CMD100", now, ["0", f"{instruction:03}"])


def has_valid_checksum(fields: Sequence[str]) -> bool:
    numbers = fields[1:_HEADER_FIELDS]
    if len(numbers) < _HEADER_FIELDS - 1 or not all(map(str.isdecimal, numbers)):
        return False
    *stamp, checksum, key = map(int, numbers)
    return sum(stamp) == checksum == key - _KEY_OFFSET


def _body(fields: Sequence[str]) -> str:
    return ",".join(fields[_HEADER_FIELDS:])


def _result(frame: bytes, fields: Sequence[str]) -> ResultFrame | UnreadableFrame:
    found = _RESULT_BODY.fullmatch(_body(fields))
    if found is None:
        return UnreadableFrame(frame, _body(fields))
    usual = all(len(found[name]) == width for name, width in _USUAL_WIDTHS.items())
    return ResultFrame(
        raw=frame,
        body=found[0],
        doubtful=not (usual and has_valid_checksum(fields)),
        time=_time(fields),
        device_id=int(found["device_id"]),
        tool_serial=found["tool_serial"].rstrip("_"),
        serial=found["serial"].rstrip("_"),
        counter=int(found["counter"]),
        job=found["job"],
        sequence=found["sequence"],
        program=int(found["program"]),
        program_name=found["program_name"].rstrip("_*"),
        torque=Decimal(found["torque"]),
        unit=int(found["unit"]),
        duration_s=float(found["duration"]),
        turns=Decimal(found["turns"]),
        remaining=int(found["remaining"]),
        batch_size=int(found["batch_size"]),
        step=int(found["step"]) if found["step"] else None,
        status=found["status"].strip("_"),
        stop_state=found["stop_state"],
    )


def _time(fields: Sequence[str]) -> str | None:
    if has_valid_checksum(fields):
        year, month, day, hour, minute, second = map(int, fields[1:7])
        with suppress(ValueError, OverflowError):
            return datetime(year, month, day, hour, minute, second).isoformat()  # noqa: DTZ001
    return None


def _status(fields: Sequence[str]) -> StatusFrame:
    if len(fields) <= _INSTRUCTION_AT:
        return StatusFrame()
    instruction = int(fields[_INSTRUCTION_AT]) if fields[_INSTRUCTION_AT].isdecimal() else 0
    return StatusFrame(
        serial=fields[_SERIAL_AT].rstrip("_"),
        firmware=fields[_FIRMWARE_AT],
        instruction=instruction if 0 < instruction < 256 else None,
    )


def _live(text: str) -> LiveFrame | None:
    if found := _LIVE.fullmatch(text):
        return LiveFrame(int(Decimal(found[1]) * 1000), round(Decimal(found[2]) * COUNTS_PER_UNIT))
    return None
