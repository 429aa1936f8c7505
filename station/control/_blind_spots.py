"""Bounds what no sample shows: how far the bolt went, and where it passed snug.

A tool may reach its peak, let go and spring back between two samples, or after the last one. So
the turn is bounded by speed and time, and the torque by the gradient over that turn. A gap stops
counting once a later sample shows the tool still driving the bolt on.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from station.control._criteria import turn_from
from station.control._program import Step
from station.control._timing import ToolTiming
from station.control.rise import Rise

_LOADED_SHARE = 0.87  # of the peak: below this the tool has let go
_SPEED_SPAN_DEG = 2.0
_COARSEST_STEP_DEG = 1.0  # of an encoder
_LEAST_FIT_DEG = 2.0
_GRADIENT_MARGIN = 1.2  # for ripple, and for friction that rises
_STEEPER_IF_ALL_HIDDEN = 0.5  # the more of a rise a gap hides, the less the rest says of it
_JUMP_SHARE = 0.05  # of the torque limit: more than noise and inertia explain
_MUCH_HIDDEN = 0.25  # of the peak
_LATE_CYCLES = 3  # of a sample and a command
_LEAST_LATE_S = 0.01


class Reading(NamedTuple):
    time_s: float
    angle_deg: float
    torque_nm: float


@dataclass(frozen=True, slots=True)
class Bounds:
    """What the peak and the turn can have been. Without a snug point there is no turn."""

    max_torque_nm: float
    min_angle_deg: float | None
    max_angle_deg: float | None
    unseen_deg: float  # past the furthest sample


class Peak:
    """Bounds the peak of a run on a tight bolt, which is over too soon for a gradient."""

    def __init__(self, timing: ToolTiming) -> None:
        self._prompt_s = _prompt_s(timing)
        self._before = self._top = Reading(0.0, 0.0, 0.0)
        self._after: Reading | None = None  # the next that is known

    def feed(self, last: Reading, now: Reading) -> None:
        if now.torque_nm > self._top.torque_nm:
            self._before, self._top, self._after = last, now, None
        elif self._after is None:
            self._after = now

    def end(self, unseen_s: float) -> None:
        if self._after is None:
            self._after = self._top._replace(time_s=self._top.time_s + unseen_s)

    def most_nm(self, limit_nm: float) -> float:
        """The peak may lie on either side of the top sample, and has no flank steeper than seen.

        Beside a late sample, only the limit holds.
        """
        before, top, after = self._before, self._top, self._after or self._top
        before_s, after_s = top.time_s - before.time_s, after.time_s - top.time_s
        if before_s > 0 and max(before_s, after_s) <= self._prompt_s:
            later_nm = (top.torque_nm - before.torque_nm) * after_s / before_s
            sooner_nm = after_s and (top.torque_nm - after.torque_nm) * before_s / after_s
            limit_nm = min(limit_nm, top.torque_nm + max(sooner_nm, later_nm))
        return max(top.torque_nm, limit_nm)


def _prompt_s(timing: ToolTiming) -> float:
    """The longest time between two samples of which neither is late."""
    return max(_LEAST_LATE_S, _LATE_CYCLES * (timing.delay_s + 1 / timing.sample_rate_hz))


class BlindSpots:
    """Follows one rise. `entry_rpm` is the speed that the tool may still have when it begins."""

    def __init__(self, step: Step, rise: Rise, timing: ToolTiming, entry_rpm: float) -> None:
        self._step, self._rise, self._timing = step, rise, timing
        self._deg_per_s = timing.turn_deg(max(entry_rpm, step.speed_rpm), 1.0)
        self._set_deg_per_s = timing.turn_deg(step.speed_rpm, 1.0)
        self._prompt_s = _prompt_s(timing)
        self._last: Reading | None = None
        self._mark = self._anchor = Reading(0.0, 0.0, 0.0)  # of the speed, and of the torque
        self._snug_gap: tuple[Reading, Reading] | None = None
        self._furthest_deg = self._peak_nm = self._reach_deg = -math.inf
        self._driven_s, self._late_s = 0.0, -math.inf
        self._anchor_gradient = 0.0  # as it was known before a long step from the anchor
        self._rest_deg = math.inf  # where the stop that the tool has taken ends the turn
        self._is_driven = self._is_held = False

    @property
    def was_late(self) -> bool:
        """Whether a sample was overdue where it counts: at snug, or at the end."""
        return self._hidden_at_snug_nm > 0 or self._driven_s - self._late_s <= self._prompt_s

    @property
    def hid_the_rise(self) -> bool:
        """Whether a late sample hid so much that the rest may give the joint a false shape."""
        return self._hidden_at_snug_nm > max(0.0, _MUCH_HIDDEN * self._peak_nm)

    @property
    def _hidden_at_snug_nm(self) -> float:
        if self._snug_gap is None:
            return 0.0
        before, after = self._snug_gap
        is_late = after.time_s - before.time_s > self._prompt_s
        return after.torque_nm - before.torque_nm if is_late else 0.0

    def begin(self, before: Reading) -> None:
        """Take the last that was known before the rise's first sample."""
        self._mark = self._anchor = before
        self.feed(before)

    def feed(self, now: Reading, *, holding: bool = False) -> None:
        """`holding` is a tool that was told to stand still under load."""
        last, self._last = self._last or now, now
        time_s, angle_deg, torque_nm = now
        if self._snug_gap is None and torque_nm >= self._rise.snug_torque_nm:
            self._snug_gap = last, now
        if torque_nm > self._peak_nm:
            self._peak_nm = torque_nm
        advanced = angle_deg > self._furthest_deg
        loaded = torque_nm >= _LOADED_SHARE * self._peak_nm or self._snug_gap is None
        if angle_deg > self._rest_deg + _COARSEST_STEP_DEG:
            self._rest_deg = math.inf  # it took the stop, and turned on
        if advanced and self._is_driven:
            self._anchor, self._reach_deg, self._driven_s = last, angle_deg, time_s
            # A sample from after the tool let go flattens the fit, and may even show a knee.
            is_long = angle_deg - last.angle_deg > _LEAST_FIT_DEG and self._rise.turn_deg
            self._anchor_gradient = self._final_gradient() if is_long else 0.0
        if self._is_driven and time_s - last.time_s > self._prompt_s:
            self._late_s = time_s
        if holding and loaded:
            self._is_held = not advanced
        else:
            self._turn_on(last, time_s - last.time_s)
        if advanced:
            self._furthest_deg = angle_deg
            self._measure_speed(now)
        self._is_driven = loaded and angle_deg >= self._furthest_deg

    def end(self, unseen_s: float) -> None:
        """The tool may have turned for this long after its last sample."""
        if self._last and self._is_driven:
            self._turn_on(self._last, unseen_s)
            if unseen_s > self._prompt_s and self._rest_deg == math.inf:
                self._late_s = self._driven_s

    def stop_taken(self, within_s: float) -> None:
        if self._last:
            braking_deg = self._timing.braking_deg(
                self._deg_per_s / self._timing.turn_deg(1.0, 1.0)
            )
            self._rest_deg = self._last.angle_deg + self._deg_per_s * within_s + braking_deg

    def bounds(self) -> Bounds | None:
        if self._last is None:
            return None
        rise, reach_deg = self._rise, max(self._reach_deg, self._furthest_deg)
        unseen_deg = max(0.0, reach_deg - rise.furthest_deg)
        turn_deg = turn_from(rise, self._step.angle_from)
        gradient = max(self._anchor_gradient, self._final_gradient())
        risen_nm = _GRADIENT_MARGIN * gradient * (reach_deg - self._anchor.angle_deg)
        torque_nm = max(self._peak_nm, self._anchor.torque_nm + risen_nm)
        if turn_deg is None:
            return Bounds(torque_nm, None, None, unseen_deg)
        earlier_deg, later_deg = self._snug_doubt_deg()
        most_deg = turn_deg + earlier_deg + unseen_deg
        return Bounds(torque_nm, turn_deg - later_deg, most_deg, unseen_deg)

    def _turn_on(self, since: Reading, duration_s: float) -> None:
        if self._is_driven and not self._is_held:
            reach_deg = min(since.angle_deg + self._deg_per_s * duration_s, self._rest_deg)
            if reach_deg > self._reach_deg:
                self._reach_deg = reach_deg

    def _measure_speed(self, now: Reading) -> None:
        """A change of speed may come late too, so a faster tool is taken at its own speed."""
        turn_deg = now.angle_deg - self._mark.angle_deg
        if turn_deg >= _SPEED_SPAN_DEG and now.time_s > self._mark.time_s:
            self._deg_per_s = max(self._set_deg_per_s, turn_deg / (now.time_s - self._mark.time_s))
            self._mark = now

    def _final_gradient(self) -> float:
        rise, latest = self._rise, self._rise.latest
        if latest and latest.span_deg >= _LEAST_FIT_DEG:
            return max(0.0, latest.gradient, 0.0 if rise.knee else rise.gradient or 0.0)
        risen_nm = max(0.0, self._peak_nm - rise.snug_torque_nm)
        mean = risen_nm / max(rise.turn_deg or 0.0, _COARSEST_STEP_DEG)
        return self._step.max_gradient_nm_per_deg or mean

    def _snug_doubt_deg(self) -> tuple[float, float]:
        """How much earlier, and how much later, than the rise has it snug may have been passed."""
        rise, snug_deg = self._rise, self._rise.snug_angle_deg
        if self._snug_gap is None or snug_deg is None:
            return 0.0, 0.0
        before, after = self._snug_gap
        gap_deg, gap_nm = after.angle_deg - before.angle_deg, after.torque_nm - before.torque_nm
        if gap_nm <= 0:
            return 0.0, 0.0
        gradients = [math.inf]  # as when a bolt that was part tight winds up
        if rise.steepest and not self._step.breakaway_torque_nm:
            own = rise.steepest.gradient
            margin = 1 + _STEEPER_IF_ALL_HIDDEN * gap_nm / self._peak_nm
            gradients = [margin * max(own, gap_nm / gap_deg) if gap_deg > 0 else math.inf]
            if gap_nm - own * gap_deg > _JUMP_SHARE * self._step.torque_limit_nm:
                gradients.append(own)  # a sample's torque and angle are of different moments
        candidates_deg = [
            side.angle_deg + (rise.snug_torque_nm - side.torque_nm) / gradient
            for side in self._snug_gap
            for gradient in gradients
        ]
        return max(0.0, snug_deg - min(candidates_deg)), max(0.0, max(candidates_deg) - snug_deg)
