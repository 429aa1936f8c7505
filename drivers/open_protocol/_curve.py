"""Makes one curve of a torque trace and an angle trace."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from itertools import accumulate, pairwise

from drivers._errors import ProtocolError
from drivers._messages import Series, Trace
from drivers.open_protocol._traces import ByteOrder, Channel
from drivers.open_protocol._units import NM_PER_TRACE_UNIT

_DEG_PER_UNIT = {0: 1.0, 50: 1.0, 51: math.degrees(1), 910: 1.0}
_FINEST_TIME_S = 1e-6
_WORD = 1 << 16
_CLEARLY_SMOOTHER = 4


def torque_scale(torque: Channel) -> float:
    """Raises ProtocolError rather than guess what a count stands for."""
    if torque.scale is None:
        raise ProtocolError("the torque trace has no coefficient")
    if torque.unit not in NM_PER_TRACE_UNIT:
        raise ProtocolError(f"the torque trace has the unknown unit {torque.unit:03}")
    return torque.scale * NM_PER_TRACE_UNIT[torque.unit]


def likely_order(torque: Channel, reported_nm: float | None, usual: ByteOrder) -> ByteOrder:
    """The specification leaves it open. In the wrong order a curve is noise with a wrong peak."""
    other: ByteOrder = "little" if usual == "big" else "big"

    def peak_fits(order: ByteOrder) -> bool:
        peak_nm = max(map(abs, torque.counts(order))) * abs(torque_scale(torque))
        return bool(reported_nm and 0.5 < peak_nm / abs(reported_nm) < 2)

    def roughness(order: ByteOrder) -> int:
        return sum(abs(b - a) for a, b in pairwise(torque.counts(order)))

    if peak_fits(usual) != peak_fits(other):
        return usual if peak_fits(usual) else other
    return other if roughness(other) * _CLEARLY_SMOOTHER < roughness(usual) else usual


def make_curve(torque: Channel, angle: Channel | None, order: ByteOrder) -> Trace:
    curve = {"torque_nm": Series(torque_scale(torque), torque.counts(order))}
    if times := _times(torque):
        curve["time_s"] = times
    if angle and angle.scale and angle.unit in _DEG_PER_UNIT:
        counts, angle_times = _unwrapped(angle.counts(order)), _times(angle)
        if times and angle_times and times != angle_times:
            counts = _resampled(counts, _seconds(angle_times), _seconds(times))
        if len(counts) == len(curve["torque_nm"].counts):
            curve["angle_deg"] = Series(angle.scale * _DEG_PER_UNIT[angle.unit], counts)
    return curve


def _times(channel: Channel) -> Series | None:
    if not (spacings := sorted(channel.spacings)):
        return None
    count = len(channel.samples) // 2
    if len({spacing.interval_s for spacing in spacings}) == 1:
        return Series(spacings[0].interval_s, tuple(range(count)))
    # Each step is that of the range that holds its sample. The last range is open-ended.
    origin, lasts = spacings[0].first, [spacing.last for spacing in spacings[:-1]]
    steps_s = (spacings[bisect_left(lasts, origin + i)].interval_s for i in range(1, count))
    ticks = (round(time_s / _FINEST_TIME_S) for time_s in accumulate(steps_s, initial=0.0))
    return Series(_FINEST_TIME_S, tuple(ticks))


def _seconds(times: Series) -> list[float]:
    return [count * times.scale for count in times.counts]


def _unwrapped(counts: Sequence[int]) -> tuple[int, ...]:
    """An angle does not leap by half its range: there it has overflowed, or is unsigned."""
    steps = ((b - a + _WORD // 2) % _WORD - _WORD // 2 for a, b in pairwise(counts))
    return tuple(accumulate(steps, initial=counts[0]))


def _resampled(counts: Sequence[int], times: list[float], wanted: list[float]) -> tuple[int, ...]:
    def at(time: float) -> int:
        after = bisect_left(times, time)
        if after in (0, len(times)):
            return counts[0 if after == 0 else -1]
        share = (time - times[after - 1]) / (times[after] - times[after - 1])
        return round(counts[after - 1] + share * (counts[after] - counts[after - 1]))

    return tuple(map(at, wanted))
