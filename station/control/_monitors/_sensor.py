"""Watches the torque reading itself."""

import math
from collections import deque

from station.control._fit import Line
from station.control._program import Step
from station.control.rise import Rise

# A reading is stuck once it has lasted for all of these.
_STUCK_DEG = 2.0
_STUCK_SAMPLES = 5
_STUCK_PER_LONGEST = 8  # times the longest that an earlier reading lasted

# The most that the torque can rise between two samples, as shares of the torque limit.
_JUMP_SHARE = 0.15
_JUMP_SHARE_PER_DEG = 0.15

_SPIKE_SHARE = 0.03  # of the peak, which may go unconfirmed
_TREND_SHARE = 0.97  # of the least good torque, which the earlier trend must reach
_TREND_SPAN_DEG = 3.5
_TREND_SPACING_DEG = 2.0


class Sensor:
    """Doubts the torque reading. A stuck one looks like a perfect yield, a spike like a target."""

    def __init__(self, rise: Rise) -> None:
        self._rise = rise
        self._reading_nm = self._confirmed_nm = self._longest_deg = 0.0
        self._since_deg = self._angle_deg = math.inf
        self._repeats = 0
        self._trends: deque[Line] = deque(maxlen=3)
        self._next_trend_deg = 0.0

    def has_jumped(self, step: Step, angle_deg: float, torque_nm: float) -> bool:
        """Whether it leapt faster than any joint rises. Ask this before `is_stuck`."""
        if step.max_gradient_nm_per_deg or self._rise.snug_angle_deg is None:
            return False  # with a known gradient, Climb says it better
        share = _JUMP_SHARE + _JUMP_SHARE_PER_DEG * abs(angle_deg - self._angle_deg)
        moving = self._reading_nm >= self._rise.fit_from_nm
        return moving and torque_nm - self._reading_nm > share * step.torque_limit_nm

    def is_stuck(self, angle_deg: float, torque_nm: float) -> bool:
        """Whether one reading has lasted far longer than this sensor's resolution explains."""
        if torque_nm != self._reading_nm and self._repeats:
            self._longest_deg = max(self._longest_deg, self._angle_deg - self._since_deg)
        self._confirm(angle_deg, torque_nm)
        lasted_deg = angle_deg - self._since_deg
        if torque_nm != self._reading_nm:
            self._reading_nm, self._since_deg, self._repeats = torque_nm, angle_deg, 0
            return False
        self._repeats += 1
        return (
            self._repeats >= _STUCK_SAMPLES
            and lasted_deg > max(_STUCK_DEG, _STUCK_PER_LONGEST * self._longest_deg)
            and self._rise.snug_angle_deg is not None
        )

    def follow_fit(self) -> None:
        """Keep a line from a little way back, which a jump at the end has not bent."""
        line, turn_deg = self._rise.latest, self._rise.turn_deg or 0.0
        if line and line.span_deg >= _TREND_SPAN_DEG and turn_deg >= self._next_trend_deg:
            self._trends.append(line)
            self._next_trend_deg = turn_deg + _TREND_SPACING_DEG

    def peak_is_a_spike(self, step: Step) -> bool:
        if self._confirmed_nm < (1 - _SPIKE_SHARE) * self._rise.peak_torque_nm:
            return True
        if not (self._trends and step.target_torque_nm and step.min_torque_nm):
            return False
        trend = self._trends[0]
        ahead_deg = (self._rise.turn_deg or 0.0) - trend.angle_deg
        return trend.torque_nm + trend.gradient * ahead_deg < _TREND_SHARE * step.min_torque_nm

    def _confirm(self, angle_deg: float, torque_nm: float) -> None:
        """A torque is confirmed as far as the reading before it and the gradient explain it."""
        if torque_nm > self._confirmed_nm:
            risen_nm = (self._rise.gradient or 0.0) * max(0.0, angle_deg - self._angle_deg)
            explained_nm = min(torque_nm, self._reading_nm + risen_nm)
            self._confirmed_nm = max(self._confirmed_nm, explained_nm)
        self._angle_deg = angle_deg
