"""A result: input registers 295 to 361, and its two curves.

The coarse curve has 70 points in registers. The fine one has 1 ms samples, outside Modbus framing.
"""

import hashlib
import struct
from collections.abc import Sequence
from datetime import datetime
from typing import Any, NamedTuple, Self

from drivers import Bookmark, ControllerResult, ProtocolError, Series, Targets, Trace
from drivers.kolver.program import BY_ANGLE, BY_TORQUE, FROM_THRESHOLD
from drivers.kolver.registers import CNM_PER_NM, MODELS, to_bytes, to_text, to_words

_LAYOUT = struct.Struct(">16s3HI4x21H30s12s2HI4H4x")

REASONS = {
    17: "too_fast",
    18: "too_slow",
    21: "prevailing_torque_error",
    22: "reverse_torque_error",
    23: "reverse_unfinished",
    24: "angle_not_reached",
    25: "trigger_released",
    26: "overcurrent",
    27: "overcurrent",
    28: "overcurrent",
    29: "overtemperature",
    30: "motor_protection",
    31: "torque_low",
    32: "torque_high",
    34: "angle_high",
    35: "angle_low",
    36: "pre_reverse_unfinished",
    38: "tool_connection_fault",
    39: "running_torque_unfinished",
    40: "prevailing_low",
    41: "prevailing_high",
}
_REVERSE_TORQUE_CODES = (15, 22)  # good and bad
_STRATEGIES = {BY_TORQUE: "torque", BY_ANGLE: "angle"}
MAX_FINE_SAMPLES = 20_000
_PREFIX_BYTES = 4
_SAMPLE_BYTES = 4
_SAME_END_DEG = 1


class ResultBlock(NamedTuple):
    """The block's fields in their order. Torques are in cN·m."""

    barcode: bytes = b""
    verdict: int = 0
    program: int = 0
    model: int = 0
    tool_serial: int = 0
    target_torque: int = 0
    speed_rpm: int = 0
    duration_ms: int = 0
    ok_count: int = 0
    batch_size: int = 0
    sequence: int = 0
    sequence_step: int = 0
    sequence_length: int = 0
    torque: int = 0
    peak_torque: int = 0
    running_torque_mode: int = 0
    running_torque: int = 0
    total_torque: int = 0
    angle_deg: int = 0
    angle_start_mode: int = 0
    angle_start_torque: int = 0
    angle_before_start_deg: int = 0
    downshift_mode: int = 0
    downshift_speed_rpm: int = 0
    downshift_threshold: int = 0
    code: int = 0
    program_name: bytes = b""
    clock: bytes = b""
    strategy: int = 0
    target_angle_deg: int = 0
    number: int = 0
    min_torque: int = 0
    max_torque: int = 0
    min_angle_deg: int = 0
    max_angle_deg: int = 0

    @classmethod
    def from_words(cls, words: Sequence[int]) -> Self:
        return cls(*_LAYOUT.unpack(to_bytes(words)))

    def words(self) -> list[int]:
        return to_words(_LAYOUT.pack(*self))

    @property
    def ok(self) -> bool:
        return self.verdict == 1

    @property
    def is_loosening(self) -> bool:
        return self.code in _REVERSE_TORQUE_CODES

    @property
    def is_blank(self) -> bool:
        """Whether the controller has tightened nothing since it was switched on."""
        return not (self.number or self.code or self.verdict or self.torque)

    @property
    def key(self) -> str:
        """The number restarts at every reboot and the clock may be unset, so measurements join in.

        The barcode and the batch count stay out, since a command might change them afterwards.
        """
        measured = (self.duration_ms, self.torque, self.peak_torque, self.angle_deg, self.code)
        content = self.clock + to_bytes(measured) + self.tool_serial.to_bytes(4)
        return f"{self.number}:{hashlib.sha256(content).hexdigest()[:16]}"

    @property
    def time(self) -> str | None:
        year, month, day, hour, minute, second = to_words(self.clock)
        try:
            return datetime(2000 + year, month, day, hour, minute, second).isoformat()  # noqa: DTZ001
        except ValueError:
            return None


def tightening(
    words: Sequence[int], trace: Trace | None, bookmark: Bookmark, *, fetched_late: bool
) -> ControllerResult:
    result = ResultBlock.from_words(words)
    left_out = result.total_torque - result.torque if result.running_torque_mode else 0
    turn_deg = float(result.angle_before_start_deg + result.angle_deg)
    return ControllerResult(
        key=result.key,
        bookmark=bookmark,
        source_id=result.number or None,
        ok=result.ok,
        reasons=() if result.ok else (REASONS.get(result.code, f"code_{result.code}"),),
        torque_nm=result.torque / CNM_PER_NM,
        angle_deg=float(result.angle_deg),
        peak_torque_nm=result.peak_torque / CNM_PER_NM or None,
        prevailing_torque_nm=left_out / CNM_PER_NM if left_out > 0 else None,
        angle_from_torque=result.angle_start_mode == FROM_THRESHOLD,
        whole_turn_deg=(turn_deg, turn_deg + 1),
        strategy=_STRATEGIES.get(result.strategy),
        part_id=to_text(result.barcode) or None,
        program_number=result.program,
        program_name=to_text(result.program_name) or None,
        targets=_targets(result),
        tool_serial=str(result.tool_serial) if result.tool_serial else None,
        controller_time=result.time,
        fetched_late=fetched_late,
        trace=trace,
        raw=to_bytes(words),
        details=_details(result),
    )


def _targets(result: ResultBlock) -> Targets:
    """Older firmware leaves the limits at zero, which no program has for a maximum."""
    by_angle = result.strategy == BY_ANGLE
    from_snug = result.angle_start_mode == FROM_THRESHOLD
    return Targets(
        target_torque_nm=None if by_angle else result.target_torque / CNM_PER_NM,
        min_torque_nm=result.min_torque / CNM_PER_NM if result.max_torque else None,
        max_torque_nm=result.max_torque / CNM_PER_NM or None,
        target_angle_deg=float(result.target_angle_deg) if by_angle else None,
        min_angle_deg=float(result.min_angle_deg) if result.max_angle_deg else None,
        max_angle_deg=float(result.max_angle_deg) or None,
        snug_torque_nm=result.angle_start_torque / CNM_PER_NM if from_snug else None,
        final_speed_rpm=float(result.speed_rpm),
    )


def _details(result: ResultBlock) -> dict[str, Any]:
    model = MODELS.get(result.model)
    return {
        "result_code": result.code,
        "tool_model": model.name if model else f"unknown model {result.model}",
        "duration_s": result.duration_ms / 1000,
        "peak_torque_nm": result.peak_torque / CNM_PER_NM,
        "running_torque_nm": result.running_torque / CNM_PER_NM,
        "total_torque_nm": result.total_torque / CNM_PER_NM,
        "batch_count": result.ok_count,
        "batch_size": result.batch_size,
        "sequence": result.sequence,
        "sequence_step": result.sequence_step,
        "sequence_length": result.sequence_length,
    }


class RawCurve(NamedTuple):
    """Torque is in the tool's curve unit."""

    interval_ms: int
    angle_deg: Sequence[int]
    torque: Sequence[int]

    def could_be(self, other: "RawCurve") -> bool:
        """Both curves of one result end at the same angle. An absent one contradicts nothing."""
        if not (self.angle_deg and other.interval_ms):
            return True
        return abs(self.angle_deg[-1] - other.angle_deg[-1]) <= _SAME_END_DEG

    def trace(self, model_id: int) -> Trace | None:
        """None without samples, and for an unknown tool, whose unit could be ten times out."""
        if not (self.torque and self.interval_ms and model_id in MODELS):
            return None
        times_ms = range(0, len(self.torque) * self.interval_ms, self.interval_ms)
        return {
            "time_s": Series(0.001, tuple(times_ms)),
            "angle_deg": Series(1.0, self.angle_deg),
            "torque_nm": Series(MODELS[model_id].curve_step_nm, self.torque),
        }


def coarse_curve(torque_words: Sequence[int], angle_words: Sequence[int]) -> RawCurve:
    """Both blocks begin with the interval, and are padded with zeros."""
    interval_ms, *torques = torque_words
    angles = angle_words[1:]
    used = max((index for index, angle in enumerate(angles, 1) if angle), default=1)
    return RawCurve(interval_ms, tuple(angles[:used]), tuple(torques[:used]))


def take_fine_curve(unread: bytearray) -> RawCurve | None:
    """Remove a whole burst from the front of the bytes. None until all of it is there."""
    if len(unread) < _PREFIX_BYTES:
        return None
    size = int.from_bytes(unread[:_PREFIX_BYTES], "little")
    count, rest = divmod(size, _SAMPLE_BYTES)
    if rest or count > MAX_FINE_SAMPLES:
        raise ProtocolError(f"a 1 ms curve cannot be {size} bytes long")
    if len(unread) < _PREFIX_BYTES + size:
        return None
    values = struct.unpack_from(f"<{2 * count}H", unread, _PREFIX_BYTES)
    del unread[: _PREFIX_BYTES + size]
    return RawCurve(1, values[:count], values[count:])
