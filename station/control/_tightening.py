"""One tightening: takes samples, walks through the steps, and says when to stop.

A verdict is OK only if every step reached its target, the tool confirmed the commanded stop, and
nothing objected. A reason, once found, is never taken back.
"""

import math
from dataclasses import dataclass

from drivers import StopCause
from station.control._blind_spots import BlindSpots, Peak, Reading
from station.control._criteria import angle_reached, torque_reached, turn_from, yield_reached
from station.control._monitors import Climb, Drops, Loosening, Rundown, Sensor, Stream
from station.control._program import Action, Program, Step
from station.control._reasons import BLIND, Reason, causes_first
from station.control._timing import ToolTiming
from station.control._verdict import (
    Measurements,
    Verdict,
    could_have_yielded,
    estimate_clamp_force,
    judge_gradient,
    judge_knee,
    judge_windows,
    may_be_over,
    may_be_under,
    measure_overshoot,
    measure_rise,
    present,
)
from station.control.rise import Rise

_REASON_FOR_CAUSE = {
    StopCause.COMMAND: Reason.ABORTED,  # when the command was not ours
    StopCause.TORQUE_LIMIT: Reason.TORQUE_LIMIT,
    StopCause.ANGLE_LIMIT: Reason.ANGLE_LIMIT,
    StopCause.WATCHDOG: Reason.LINK_LOST,
    StopCause.TRIGGER: Reason.TRIGGER_RELEASED,
    StopCause.FAULT: Reason.TOOL_FAULT,
}
_DAMAGING = {Reason.BROKEN_OR_SLIPPED, Reason.STRIPPED_OR_EMBEDDED}
_OWN_LIMIT = {StopCause.TORQUE_LIMIT, StopCause.FAULT}  # the second from a tool that names no cause
_SHAPES = {Reason.JOINT_TOO_SOFT, Reason.JOINT_TOO_HARD, Reason.STRIPPED_OR_EMBEDDED}
_BRAKING_DIP = 0.02  # of the tool's limit: the most that the motor's inertia takes off a reading
_BEYOND_ANY_TOOL = 1e9  # in degrees or N·m


@dataclass(frozen=True, slots=True)
class SetSpeed:
    """Signed, clockwise positive. Zero holds the bolt."""

    rpm: float


@dataclass(frozen=True, slots=True)
class Stop:
    """Given once. Whoever sends it repeats it until the tool confirms."""


Command = SetSpeed | Stop


class Tightening:
    """Feed it every sample, tell it when the tool has stopped, and then ask for the verdict."""

    def __init__(self, program: Program, link: ToolTiming) -> None:
        self._program, self._timing, self._hand = program, link, program.hand
        self._stream = Stream(link, max(step.speed_rpm for step in program.steps))
        self._reasons: set[Reason] = set()
        self._peak_nm = -math.inf
        self._peak = Peak(link)
        self._prevailing_nm: float | None = None
        self._rundown: Rundown | None = None
        self._loosening: Loosening | None = None
        self._tightened: Step | None = None  # the step that the rise will be judged by
        self._stopping = self._completed = self._confirmed = self._yielded = False
        self._index = -1  # of the running step; the first sample begins the first
        self._compensation_nm = self._unloaded_nm = 0.0
        self._latest = Reading(0.0, 0.0, 0.0)  # before the sample in hand
        self._begin_rise(program.final_step)

    def feed(self, time_s: float, angle_deg: float, torque_nm: float) -> Command | None:
        """Take the next sample, on the tool's own axes. Keep feeding after the stop."""
        command = None
        if abs(angle_deg) + abs(torque_nm) < _BEYOND_ANY_TOOL and math.isfinite(time_s):
            now = Reading(time_s, self._hand * angle_deg, self._hand * torque_nm)
            command, self._latest = self._take(now), now
        else:
            self._reasons.add(Reason.DATA_DAMAGED)
        if self._stopping or not (self._reasons or self._completed):
            return command
        self._stopping = True
        return Stop()

    def abort(self, reason: Reason) -> None:
        """End as NOK for an outside cause. The next sample is answered with Stop."""
        self._reasons.add(reason)

    def stop_taken(self, within_s: float) -> None:
        """The tool began to brake at most this long after the latest sample. It narrows a bound."""
        self._blind_spots.stop_taken(within_s)

    def tool_stopped(self, cause: StopCause, unseen_s: float = 0.0) -> None:
        """The tool says that it has stopped. Without this there is no OK.

        `unseen_s` is the longest that it can have turned after its last sample.
        """
        self._confirmed = True
        self._blind_spots.end(unseen_s)
        self._peak.end(unseen_s)
        if self._rundown and cause in _OWN_LIMIT and self._blind_spots.was_late:
            self._reasons.add(Reason.LINK_LATE)  # the whole rise may lie in that gap
        if cause is not StopCause.COMMAND or not (self._completed or self._reasons):
            self._reasons.add(_REASON_FOR_CAUSE[cause])

    def verdict(self) -> Verdict:
        reasons = self._reasons | self._judge_rise(reached=self._completed)
        if not (reasons or self._confirmed):
            reasons = {Reason.STOP_UNCONFIRMED if self._completed else Reason.INTERRUPTED}
        torque_nm = self._peak_nm if math.isfinite(self._peak_nm) else None
        angle_deg = turn_from(self._rise, self._program.final_step.angle_from)
        if self._loosening and not self._program.final_step.action.tightens:
            torque_nm, angle_deg = -self._loosening.peak_nm, -self._loosening.turn_deg
        return Verdict(causes_first(reasons), torque_nm, angle_deg, self._measurements(reasons))

    def _take(self, now: Reading) -> SetSpeed | None:
        time_s, angle_deg, torque_nm = now
        if self._index < 0:
            turned_deg = self._timing.turn_deg(self._program.steps[0].speed_rpm, time_s)
            self._latest = Reading(0.0, max(angle_deg - turned_deg, min(0.0, angle_deg)), 0.0)
            self._begin_step(time_s, self._latest.angle_deg)  # the first sample may be late too
        self._note(self._stream.check(time_s, angle_deg))
        self._watch(now)
        if self._reasons and self._has_met_a_tight_bolt(torque_nm):
            self._note(Reason.ALREADY_TIGHT)
        if self._reasons or self._completed:
            return None
        if not self._reached(time_s, angle_deg, torque_nm):
            self._note(self._broken_limit(time_s, angle_deg, torque_nm))
            return None
        return self._end_step(now)

    def _watch(self, now: Reading) -> None:
        _, angle_deg, torque_nm = now
        if torque_nm > self._peak_nm:
            self._peak_nm = torque_nm
        self._peak.feed(self._latest, now)
        if self._rundown:
            self._rundown.feed(angle_deg, torque_nm)
            self._blind_spots.feed(now)
        if self._loosening:
            self._loosening.feed(angle_deg, torque_nm)
        if self._tightened:
            net = self._net(now)
            holding = self._step.action is Action.WAIT and not self._stopping
            self._blind_spots.feed(net, holding=holding)
            self._watch_rise(self._tightened, angle_deg, net.torque_nm)

    def _has_met_a_tight_bolt(self, torque_nm: float) -> bool:
        """A run that is ending for another reason can still show that it is on the wrong bolt."""
        if self._rundown:
            return torque_nm >= self._target and self._rundown.is_too_short
        return self._step.action is Action.FIND and torque_nm >= self._step.torque_limit_nm

    def _net(self, reading: Reading) -> Reading:
        if not self._compensation_nm:
            return reading
        return reading._replace(torque_nm=reading.torque_nm - self._compensation_nm)

    def _watch_rise(self, step: Step, angle_deg: float, torque_nm: float) -> None:
        if self._stopping and self._drops.is_release(angle_deg, torque_nm):
            return
        jumped = self._sensor.has_jumped(step, angle_deg, torque_nm)
        if self._sensor.is_stuck(angle_deg, torque_nm) or jumped:
            self._note(Reason.SENSOR_FAULT)
        if self._rise.feed(angle_deg, torque_nm):
            self._sensor.follow_fit()
            self._note(self._drops.check() or judge_knee(step, self._rise))
            if self._climb.gave_way and not self._reasons:
                self._note(Reason.STRIPPED_OR_EMBEDDED)
        if self._climb.is_too_steep(torque_nm):
            unmoved = step.breakaway_torque_nm and step is self._program.steps[0]
            self._note(Reason.ALREADY_TIGHT if unmoved else Reason.JOINT_TOO_HARD)

    def _reached(self, time_s: float, angle_deg: float, torque_nm: float) -> bool:
        step, rise = self._step, self._rise
        match step.action:
            case Action.RUNDOWN:
                return torque_nm >= self._target
            case Action.YIELD:
                return yield_reached(rise, step.further_angle_deg, self._lead_deg())
            case Action.TORQUE:
                net_nm = torque_nm - self._compensation_nm
                return torque_reached(rise, net_nm, self._target, self._lead_deg())
            case Action.ANGLE:
                return angle_reached(rise, step.angle_from, self._target, self._lead_deg())
            case Action.FIND:
                return angle_deg - self._start_deg >= self._target
            case Action.LOOSEN:
                return self._start_deg - angle_deg >= self._target
            case Action.WAIT:
                return time_s - self._start_s >= self._target

    def _lead_deg(self) -> float:
        """A tool that falls short of its speed under load also overruns less."""
        return self._overrun_deg * min(1.0, self._stream.speed_rpm / self._step.speed_rpm)

    def _broken_limit(self, time_s: float, angle_deg: float, torque_nm: float) -> Reason | None:
        step = self._step
        if abs(torque_nm) >= step.torque_limit_nm:
            return Reason.ALREADY_TIGHT if step.action is Action.FIND else Reason.TORQUE_LIMIT
        if abs(angle_deg - self._start_deg) >= step.angle_limit_deg:
            return self._explain_angle_limit()
        return Reason.TIME_LIMIT if time_s - self._start_s >= step.time_limit_s else None

    def _explain_angle_limit(self) -> Reason:
        if self._step.action.tightens and self._rise.snug_angle_deg is None:
            # Above the shift torque, the thread binds; a later pass has found a loose bolt.
            return Reason.NOT_SEATED if self._step.breakaway_torque_nm else Reason.CROSS_THREAD
        return Reason.NOT_SEATED if self._step.action is Action.RUNDOWN else Reason.ANGLE_LIMIT

    def _end_step(self, now: Reading) -> SetSpeed | None:
        if self._loosening and self._step.action is Action.LOOSEN:
            self._reasons.update(self._loosening.objections())
        if self._index + 1 == len(self._program.steps):
            self._completed = True
            return None
        rundown, self._rundown = self._rundown, None
        if rundown:
            self._end_rundown(rundown)
        if self._reasons and self._reasons != {Reason.LINK_LATE}:
            return None
        seated_unseen, self._reasons = self._reasons, set()  # its rise is still to be bounded
        self._begin_step(now.time_s, now.angle_deg)
        if rundown:
            self._rise.fit_from_deg = now.angle_deg + self._downshift_deg()
            _, self._rise.shift_deg, self._rise.shift_nm = self._net(now)
            self._rise.braking_dip_nm = _BRAKING_DIP * self._program.tool_limit_nm
        if self._step.action.tightens and not self._reasons:
            self._watch(now)  # this sample may be past snug already
        self._reasons |= seated_unseen
        return None if self._reasons else SetSpeed(self._program.signed_speed_rpm(self._step))

    def _downshift_deg(self) -> float:
        by_tool = self._program.tool_shifts and self._index == 1
        rundown_rpm = self._program.steps[self._index - 1].speed_rpm
        return self._timing.downshift_deg(rundown_rpm, self._step.speed_rpm, by_tool=by_tool)

    def _end_rundown(self, rundown: Rundown) -> None:
        self._reasons.update(rundown.objections())
        self._prevailing_nm = rundown.prevailing_torque_nm()
        if not self._program.compensate_prevailing:
            self._unloaded_nm = self._prevailing_nm or 0.0
        elif self._prevailing_nm is None:
            self._note(Reason.ALREADY_TIGHT)  # the rundown was too short to measure in
        else:
            self._compensation_nm = max(0.0, self._prevailing_nm)

    def _begin_step(self, time_s: float, angle_deg: float) -> None:
        self._index += 1
        self._step, *later = self._program.steps[self._index :]
        step, self._start_s, self._start_deg = self._step, time_s, angle_deg
        self._target = step.target_torque_nm or step.target_angle_deg or step.duration_s or 0.0
        runs_on = bool(later) and later[0].action.tightens
        self._overrun_deg = 0.0 if runs_on else self._timing.overrun_deg(step.speed_rpm)
        if step.action is Action.LOOSEN:
            self._loosening = Loosening(step, angle_deg)
        elif step.action.tightens or step.action is Action.RUNDOWN:
            self._turn_forward(step, angle_deg)

    def _turn_forward(self, step: Step, angle_deg: float) -> None:
        """A step's overshoot comes after its end, so it is judged when the bolt next advances."""
        self._reasons |= self._judge_rise(reached=True)
        if self._reasons and self._index > 0:  # a run is watched even if it was aborted at once
            return
        self._yielded = self._may_have_yielded(set())
        self._loosening, self._tightened = None, step if step.action.tightens else None
        if step.action is Action.RUNDOWN:
            self._rundown, self._peak_nm = Rundown(step, angle_deg), -math.inf
            self._compensation_nm = self._unloaded_nm = 0.0
        self._begin_rise(step)
        if self._tightened:
            self._lead_into_rise(self._net(self._latest))

    def _lead_into_rise(self, before: Reading) -> None:
        """Snug may lie between the sample that begins a step and the one before it."""
        self._blind_spots.begin(before)
        if before.torque_nm < self._rise.snug_torque_nm:
            self._rise.feed(before.angle_deg, before.torque_nm)

    def _begin_rise(self, step: Step) -> None:
        program = self._program
        snug_nm = step.snug_torque_nm or program.snug_torque_nm
        self._rise = rise = Rise(snug_nm, program.yield_ratio, program.yield_window_deg)
        rise.unloaded_torque_nm = self._unloaded_nm
        rise.fit_from_nm = step.breakaway_torque_nm or -math.inf
        self._sensor, self._drops, self._climb = Sensor(rise), Drops(rise), Climb(step, rise)
        earlier = program.steps[self._index - 1] if self._index > 0 else step
        entry_rpm = program.hand * program.signed_speed_rpm(earlier)
        self._blind_spots = BlindSpots(step, rise, self._timing, entry_rpm)

    def _note(self, reason: Reason | None) -> None:
        if reason:
            self._reasons.add(reason)

    def _judge_rise(self, *, reached: bool) -> set[Reason]:
        step, rise = self._tightened, self._rise
        if step is None or self._reasons & BLIND:
            return set()
        reasons = {self._drops.diagnosis} if self._drops.diagnosis else set()
        explained = reasons or self._reasons & _DAMAGING
        if not explained and (reached or rise.steepest or Reason.TORQUE_LIMIT in self._reasons):
            reasons.update(judge_gradient(step, rise))
        if reached:
            reasons.update(judge_windows(step, rise))
        if reached and not reasons and self._sensor.peak_is_a_spike(step):
            reasons.add(Reason.SENSOR_FAULT)
        if self._is_in_doubt(step, reasons | self._reasons, reached=reached):
            reasons.add(Reason.LINK_LATE)
        return reasons

    def _is_in_doubt(self, step: Step, others: set[Reason], *, reached: bool) -> bool:
        """Beside another reason, a bound is the cause only if something did come late."""
        spots, bounds = self._blind_spots, self._blind_spots.bounds()
        if bounds is None or not (spots.was_late or (reached and not others)):
            return False
        if others & _SHAPES and spots.hid_the_rise:
            return True
        return may_be_over(step, bounds) or (reached and may_be_under(step, self._rise, bounds))

    def _measurements(self, reasons: set[Reason]) -> Measurements:
        program, rise = self._program, self._rise
        found = measure_rise(rise) | present(
            prevailing_torque_nm=self._prevailing_nm,
            net_torque_nm=rise.peak_torque_nm if program.compensate_prevailing else None,
            delay_s=self._timing.delay_s,
        )
        if self._tightened and not reasons & BLIND and (bounds := self._blind_spots.bounds()):
            found |= present(
                max_possible_torque_nm=bounds.max_torque_nm + self._compensation_nm,
                min_possible_angle_deg=bounds.min_angle_deg,
                max_possible_angle_deg=bounds.max_angle_deg,
            )
        if Reason.ALREADY_TIGHT in reasons and not reasons & BLIND:
            found["max_possible_torque_nm"] = self._peak.most_nm(program.tool_limit_nm)
        if self._completed:
            found |= measure_overshoot(program.final_step, rise)
        if program.joint and not reasons:
            found |= estimate_clamp_force(program.joint, rise)
        return found | {"may_have_yielded": self._may_have_yielded(reasons)}

    def _may_have_yielded(self, reasons: set[Reason]) -> bool:
        if self._yielded or self._rise.knee or reasons & (BLIND | _DAMAGING):
            return True
        step, bounds, joint = self._tightened, self._blind_spots.bounds(), self._program.joint
        if joint and step and bounds:
            return could_have_yielded(joint, self._rise, bounds)
        if Reason.LINK_LATE in reasons and (not (step and bounds) or may_be_over(step, bounds)):
            return True
        if step and step.action is Action.YIELD and self._blind_spots.was_late:
            return True  # the gap can have hidden its knee
        if joint:
            return False  # no step that tightens has begun
        return bool(reasons & {Reason.TORQUE_LIMIT, Reason.TORQUE_HIGH, Reason.ANGLE_LIMIT})
