"""Each limit and window by itself, against numbers that are typed here and not derived."""

from dataclasses import replace

import pytest

from drivers import StopCause
from station.control import Action, Program, Reason, Step, Stop, Tightening, ToolTiming, review

RUNDOWN = Step(
    Action.RUNDOWN,
    speed_rpm=100,
    torque_limit_nm=40,
    angle_limit_deg=1000,
    time_limit_s=5,
    target_torque_nm=5,
)
TURN = Step(
    Action.ANGLE,
    speed_rpm=20,
    torque_limit_nm=60,
    angle_limit_deg=200,
    time_limit_s=5,
    target_angle_deg=40,
    min_torque_nm=30,
    max_torque_nm=58,
    min_angle_deg=35,
    max_angle_deg=45,
)
PROGRAM = Program("typed", (RUNDOWN, TURN), snug_torque_nm=10)
PERIOD_S = 0.001


class Bolt:
    """It runs free for one turn, and then its torque rises in a straight line."""

    def __init__(self, gradient_nm_per_deg=1.0):
        self.time_s = self.angle_deg = self.torque_nm = 0.0
        self._gradient = gradient_nm_per_deg

    def turn(self, rpm):
        """The sample one period later."""
        self.time_s += PERIOD_S
        self.angle_deg += 6 * rpm * PERIOD_S
        self.torque_nm = self._gradient * max(0.0, self.angle_deg - 360)
        return self.time_s, self.angle_deg, self.torque_nm


def tighten(bolt, program=PROGRAM):
    """With a tool that has no limits of its own, and that obeys at once."""
    tightening, rpm = Tightening(program, ToolTiming(delay_s=0)), program.steps[0].speed_rpm
    while (command := tightening.feed(*bolt.turn(rpm))) != Stop():
        assert bolt.time_s < 60, "the station never stopped the tool"
        rpm = command.rpm if command else rpm
    tightening.tool_stopped(StopCause.COMMAND)
    return tightening.verdict()


def test_a_bolt_within_every_limit_is_ok():
    bolt = Bolt()

    assert tighten(bolt).evaluation == "OK"
    assert bolt.torque_nm == pytest.approx(50, abs=0.5)


@pytest.mark.parametrize(("dip_nm", "too_far_deg"), [(0, 0), (1.2, 0), (3.26, 2)])
def test_a_sensor_that_reads_low_while_the_motor_brakes_does_not_move_snug(dip_nm, too_far_deg):
    """No more than 2 % of the tool's limit is put down to that."""
    bolt, fast = Bolt(), replace(RUNDOWN, speed_rpm=300)
    turn = bolt.turn

    def turn_with_a_dip(rpm):
        time_s, angle_deg, torque_nm = turn(rpm)
        return time_s, angle_deg, torque_nm - dip_nm * (8 < torque_nm < 15)

    bolt.turn = turn_with_a_dip
    verdict = tighten(bolt, replace(PROGRAM, steps=(fast, TURN)))
    assert verdict.measurements["snug_angle_deg"] == pytest.approx(370 + too_far_deg, abs=0.1)
    assert bolt.angle_deg - 370 == pytest.approx(verdict.angle_deg + too_far_deg, abs=0.1)


@pytest.mark.parametrize(("knee_nm", "gradient"), [(13, 0.3), (14, 0.5)])
def test_a_joint_that_is_stiffer_at_its_foot_gets_its_whole_angle(knee_nm, gradient):
    bolt = Bolt()
    turn = bolt.turn

    def turn_with_a_knee(rpm):
        time_s, angle_deg, torque_nm = turn(rpm)
        return time_s, angle_deg, min(torque_nm, knee_nm + gradient * (torque_nm - knee_nm))

    bolt.turn = turn_with_a_knee
    steps = replace(RUNDOWN, speed_rpm=300), replace(TURN, min_torque_nm=15)
    verdict = tighten(bolt, replace(PROGRAM, steps=steps))
    assert verdict.angle_deg == pytest.approx(bolt.angle_deg - 370, abs=0.1)


FIND = Step(
    Action.FIND,
    speed_rpm=20,
    torque_limit_nm=5,
    angle_limit_deg=200,
    time_limit_s=5,
    target_angle_deg=90,
)


@pytest.mark.parametrize("first", [(), (FIND,)], ids=["rundown", "find"])
@pytest.mark.parametrize(("peak_nm", "is_tight"), [(4, False), (28, True)])
def test_a_run_that_is_aborted_at_once_still_shows_a_tight_bolt(first, peak_nm, is_tight):
    steps = (*first, replace(RUNDOWN, min_angle_deg=90), TURN)
    tightening = Tightening(replace(PROGRAM, steps=steps), ToolTiming(delay_s=0))
    tightening.abort(Reason.ABORTED)
    for count in range(1, 5):
        tightening.feed(count * PERIOD_S, count / 10, peak_nm * count / 4)
    tightening.tool_stopped(StopCause.COMMAND)
    assert (Reason.ALREADY_TIGHT in tightening.verdict().reasons) == is_tight


def test_the_station_stops_at_its_torque_limit():
    bolt = Bolt(gradient_nm_per_deg=2)  # its target angle lies at 90 N·m

    verdict = tighten(bolt)

    assert bolt.torque_nm == pytest.approx(60, abs=0.5)
    assert Reason.TORQUE_LIMIT in verdict.reasons


@pytest.mark.parametrize(
    ("time_limit_s", "stop_deg", "reason"),
    [(5, 1000, Reason.NOT_SEATED), (1, 600, Reason.TIME_LIMIT)],
)
def test_the_station_stops_a_bolt_that_never_seats(time_limit_s, stop_deg, reason):
    bolt = Bolt(gradient_nm_per_deg=0)
    steps = (replace(RUNDOWN, time_limit_s=time_limit_s), TURN)

    verdict = tighten(bolt, replace(PROGRAM, steps=steps))

    assert bolt.angle_deg == pytest.approx(stop_deg, abs=2)
    assert reason in verdict.reasons


@pytest.mark.parametrize("left_hand", [False, True])
def test_the_tools_own_limits_lie_five_percent_past_the_stations(left_hand):
    motion = replace(PROGRAM, left_hand=left_hand).motion(watchdog_s=0.2)

    assert motion.torque_limit_nm == pytest.approx(63)
    assert motion.angle_limit_deg == pytest.approx(1260)
    assert motion.watchdog_s == 0.2


@pytest.mark.parametrize(
    ("torque_nm", "angle_deg", "reasons"),
    [
        (30, 35, ()),
        (58, 45, ()),
        (50, 34.9, (Reason.ANGLE_LOW,)),
        (50, 45.1, (Reason.ANGLE_HIGH,)),
        (29.9, 40, (Reason.TORQUE_LOW,)),
        (58.1, 40, (Reason.TORQUE_HIGH,)),
    ],
)
def test_a_controllers_values_are_held_to_each_edge_of_the_windows(torque_nm, angle_deg, reasons):
    assert review(PROGRAM, torque_nm, angle_deg, []).reasons == reasons


@pytest.mark.parametrize("back_deg", [0.5, 1.0, 2.0])
def test_a_tool_that_springs_back_before_snug_is_not_taken_for_a_steep_rise(back_deg):
    tightening = Tightening(Program("typed", (TURN,), snug_torque_nm=10), ToolTiming())
    for index, (angle_deg, torque_nm) in enumerate([(0, 0), (0.125, 5), (-back_deg, 4)]):
        tightening.feed(index * PERIOD_S, angle_deg, torque_nm)
    tightening.tool_stopped(StopCause.TRIGGER)
    assert tightening.verdict().reasons == (Reason.TRIGGER_RELEASED,)
