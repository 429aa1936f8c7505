"""The two curves of a result: 70 points in registers, and 1 ms samples outside Modbus framing."""

import struct
from collections.abc import Sequence
from typing import NamedTuple

from drivers._errors import ProtocolError
from drivers._messages import Series, Trace
from drivers.kolver._registers import MODELS

MAX_FINE_SAMPLES = 20_000
_PREFIX_BYTES = 4
_SAMPLE_BYTES = 4
_SAME_END_DEG = 1


class Curve(NamedTuple):
    """Torque is in the tool's curve unit."""

    interval_ms: int
    angle_deg: Sequence[int]
    torque: Sequence[int]

    def could_be(self, other: "Curve") -> bool:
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


def coarse_curve(torque_words: Sequence[int], angle_words: Sequence[int]) -> Curve:
    """Both blocks begin with the interval, and are padded with zeros."""
    interval_ms, *torques = torque_words
    angles = angle_words[1:]
    used = max((index for index, angle in enumerate(angles, 1) if angle), default=1)
    return Curve(interval_ms, tuple(angles[:used]), tuple(torques[:used]))


def take_fine_curve(unread: bytearray) -> Curve | None:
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
    return Curve(1, values[:count], values[count:])
