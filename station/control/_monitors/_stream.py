"""Watches time and angle."""

import math

from station.control._reasons import Reason
from station.control._timing import ToolTiming

# A silence that is longer than both of these has lost samples.
_MAX_GAP_S = 0.25
_MAX_GAP_PERIODS = 10
_ANGLE_JUMP_SLACK_DEG = 5.0
_SPEED_INTERVAL_S = 0.04


class Stream:
    """Checks that the samples could have come from a turning tool, and measures its speed."""

    def __init__(self, timing: ToolTiming, fastest_rpm: float) -> None:
        self.speed_rpm = math.inf  # until it is known
        self._deg_per_s = timing.turn_deg(2 * fastest_rpm, 1.0)
        # A polled tool's samples are stamped on arrival, which may be a delay out.
        self._slack_s = timing.delay_s + 1 / timing.sample_rate_hz
        self._max_gap_s = max(_MAX_GAP_S, _MAX_GAP_PERIODS / timing.sample_rate_hz)
        self._last: tuple[float, float] | None = None
        self._mark = (0.0, 0.0)  # the time and angle at which the speed was last measured
        self._timing = timing

    def check(self, time_s: float, angle_deg: float) -> Reason | None:
        last, self._last = self._last, (time_s, angle_deg)
        if last is None:
            self._mark = self._last
            return None
        last_s, last_deg = last
        elapsed_s = time_s - last_s
        possible_deg = self._deg_per_s * (elapsed_s + self._slack_s) + _ANGLE_JUMP_SLACK_DEG
        if elapsed_s < 0 or abs(angle_deg - last_deg) > possible_deg:
            return Reason.DATA_DAMAGED
        mark_s, mark_deg = self._mark
        if (interval_s := time_s - mark_s) >= _SPEED_INTERVAL_S:
            self.speed_rpm = abs(angle_deg - mark_deg) / self._timing.turn_deg(1, interval_s)
            self._mark = self._last
        return Reason.SAMPLES_MISSING if elapsed_s > self._max_gap_s else None
