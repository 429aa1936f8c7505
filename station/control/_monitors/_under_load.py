"""Watches the joint under load: for a rise that is too steep, and for one that gives way."""

import math

from station.control._program import Step
from station.control._reasons import Reason
from station.control.rise import Rise

_CLIMB_SLACK_DEG = 1.0
_CLIMB_SLACK_SHARE = 0.05  # of the torque limit
_GAVE_WAY_SPAN_DEG = 8.0
_GAVE_WAY_SHARE = 0.5  # of the gradient at the foot

_DROP_SHARE = 0.87  # of the peak: a torque below this has dropped
_FREE_SHARE = 0.5  # likewise: a bolt that turns below this is free
_MAX_DROPS = 2


class Climb:
    """Measures the rise from its foot, which the fit leaves out: a shift, or a breakaway."""

    def __init__(self, step: Step, rise: Rise) -> None:
        self._step, self._rise = step, rise
        self._foot: tuple[float, float] | None = None
        self._first_gradient = 0.0
        self._steepest = step.max_gradient_nm_per_deg or math.inf
        self._steepest_foot = step.max_foot_gradient_nm_per_deg or self._steepest
        self._halfway_nm = ((step.breakaway_torque_nm or 0) + (step.target_torque_nm or 0)) / 2
        self._slack_nm = _CLIMB_SLACK_SHARE * step.torque_limit_nm

    def is_too_steep(self, torque_nm: float) -> bool:
        """Call it after the rise has taken the sample."""
        rise = self._rise
        if self._foot is None or rise.peak_torque_nm < rise.fit_from_nm:
            self._foot = rise.furthest_deg, self._step.breakaway_torque_nm or torque_nm
        foot_deg, foot_nm = self._foot
        turn_deg = max(0.0, rise.furthest_deg - foot_deg) + _CLIMB_SLACK_DEG
        risen_nm = torque_nm - foot_nm
        if rise.latest is None:
            self._first_gradient = risen_nm / turn_deg
        steepest = self._steepest_foot if torque_nm < self._halfway_nm else self._steepest
        return risen_nm - self._slack_nm > steepest * turn_deg

    @property
    def gave_way(self) -> bool:
        """Whether the knee came before the fit began. A soft joint is soft from its foot."""
        latest, gradient = self._rise.latest, self._rise.gradient
        if latest is None or gradient is None or latest.span_deg < _GAVE_WAY_SPAN_DEG:
            return False
        softest = self._step.min_gradient_nm_per_deg or -math.inf
        return gradient < min(softest, _GAVE_WAY_SHARE * self._first_gradient)


class Drops:
    """Watches for torque that falls while the bolt turns on."""

    def __init__(self, rise: Rise) -> None:
        self._fallen = False
        self._rise = rise
        self._count = self._free_turns = 0

    def is_release(self, angle_deg: float, torque_nm: float) -> bool:
        """After the stop, torque falls as the tool lets go. Only a broken bolt then turns on."""
        rise = self._rise
        if not rise.peak_level_nm or torque_nm >= _DROP_SHARE * rise.peak_level_nm:
            return False
        if angle_deg > rise.furthest_deg:
            rise.furthest_deg = angle_deg
            self._free_turns += torque_nm < _FREE_SHARE * rise.peak_level_nm
        return True

    def check(self) -> Reason | None:
        rise = self._rise
        if rise.level_nm >= rise.peak_level_nm:
            self._fallen = False
        elif not self._fallen and rise.level_nm < _DROP_SHARE * rise.peak_level_nm:
            self._fallen = True
            self._count += 1
        if rise.collapsed:
            return Reason.BROKEN_OR_SLIPPED
        return Reason.STICK_SLIP if self._count > _MAX_DROPS else None

    @property
    def diagnosis(self) -> Reason | None:
        """What a tightening that ends here has suffered."""
        if self._count > 1:
            return Reason.STICK_SLIP
        # One such sample may have been taken after the motor came to rest.
        return Reason.BROKEN_OR_SLIPPED if self._fallen or self._free_turns > 1 else None
