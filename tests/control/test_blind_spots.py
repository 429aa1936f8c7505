"""Lateness on a polled tool, judged by what the simulator did between the polls."""

import pytest

from drivers import StopCause
from station.control import Reason, Stop, Tightening, ToolTiming
from tests.benchmarks import blind_spots
from tests.benchmarks.blind_spots import PROGRAMS, SLACK_NM, TOOLS, Lateness, plan_of, tighten
from tests.control.support import LINK, program

every_program = pytest.mark.parametrize("name", PROGRAMS)
every_tool = pytest.mark.parametrize("kind", TOOLS)


@every_program
def test_no_lateness_passes_a_bolt_that_is_outside_its_window(name):
    runs = list(blind_spots.disturbed(name, range(40)))
    outside = [run.verdict.evaluation for run in runs if run.is_outside]
    assert set(outside) == {"NOK"}
    assert any(run.verdict.evaluation == "OK" for run in runs)


@every_program
@pytest.mark.parametrize("round_trip_s", [0.001, 0.01])
def test_bolts_on_a_punctual_link_pass(name, round_trip_s):
    runs = blind_spots.undisturbed(name, range(6), round_trip_s)
    assert [run.verdict.reasons for run in runs] == [()] * 6


@every_tool
@pytest.mark.parametrize("seed", range(4))
def test_a_late_stop_is_named_and_its_bound_holds_the_truth(kind, seed):
    run = tighten(plan_of("torque"), seed, kind=kind, late=Lateness(0.15, at_command=2))
    ((_, peak_nm, turn_deg),), found = run.rises, run.verdict.measurements
    assert run.is_outside
    assert run.verdict.reasons[0] is Reason.LINK_LATE
    assert found["max_possible_torque_nm"] >= peak_nm > run.verdict.torque_nm
    assert found["max_possible_angle_deg"] >= turn_deg


def test_a_bolt_that_yielded_unseen_may_have_yielded():
    for name in ("torque", "typed torque"):
        verdict = tighten(plan_of(name), 1, late=Lateness(0.2, at_command=2)).verdict
        assert verdict.torque_nm < 55
        assert verdict.measurements["may_have_yielded"]
        assert not tighten(plan_of(name), 1).verdict.measurements["may_have_yielded"]


@every_tool
def test_a_whole_rise_between_two_polls_is_named_and_may_have_yielded(kind):
    verdict = tighten(plan_of("torque"), 1, kind=kind, late=Lateness(0.2, at_nm=2)).verdict
    assert verdict.torque_nm < 5
    assert verdict.reasons[0] is Reason.LINK_LATE
    assert verdict.measurements["may_have_yielded"]


@pytest.mark.parametrize("by_s", [0.01, 0.02, 0.03, 0.04])
@pytest.mark.parametrize("seed", range(4))
def test_a_late_poll_at_seating_does_not_move_the_snug_point_unnoticed(by_s, seed):
    run = tighten(plan_of("angle"), seed, late=Lateness(by_s, at_nm=4, skip=seed % 2))
    if run.verdict.reasons:
        assert run.verdict.reasons[0] is Reason.LINK_LATE
        assert run.verdict.measurements["max_possible_torque_nm"] > run.rises[0][1] - SLACK_NM
    else:
        assert not run.is_outside


@every_tool
def test_a_late_poll_after_a_punctual_stop_rejects_nothing(kind):
    late = Lateness(0.15, at_command=2, skip=2)
    assert tighten(plan_of("torque"), 1, kind=kind, late=late).verdict.evaluation == "OK"


def test_a_torque_that_is_older_than_its_angle_does_not_move_the_snug_point_unnoticed():
    plan = program("angle")
    tightening = Tightening(plan, LINK)
    for tenth_deg in range(3000):
        angle_deg = tenth_deg / 10
        is_stale = 204 < angle_deg < 235
        torque_nm = 4.0 if is_stale else max(0.5, 0.7 * (angle_deg - 200))
        if tightening.feed(tenth_deg / 1380, angle_deg, torque_nm) == Stop():
            break
    tightening.tool_stopped(StopCause.COMMAND)
    assert angle_deg - (200 + plan.snug_torque_nm / 0.7) > plan.final_step.max_angle_deg
    assert tightening.verdict().evaluation == "NOK"


def test_a_late_poll_in_mid_rise_rejects_nothing():
    assert tighten(plan_of("angle"), 1, late=Lateness(0.05, at_nm=30)).verdict.evaluation == "OK"


def test_a_tool_that_takes_the_stop_and_turns_on_is_not_believed():
    plan = program("torque", joint=None, torque_nm=50, min_rundown_deg=0, tolerance="10 %")
    tightening, deg_per_s = Tightening(plan, LINK), 6 * plan.final_step.speed_rpm
    for tenth_deg in range(1040):
        angle_deg = tenth_deg / 10
        if tightening.feed(angle_deg / deg_per_s, angle_deg, angle_deg / 2) == Stop():
            tightening.stop_taken(0.001)
    tightening.tool_stopped(StopCause.COMMAND, unseen_s=0.15)
    assert tightening.verdict().reasons == (Reason.LINK_LATE,)


@pytest.mark.parametrize(
    ("samples", "unseen_s", "most_nm"),
    [
        ([(2, 20), (3, 28), (4, 29), (5, 28.5)], 1.0, 30),
        ([(2, 20), (3, 28), (4, 29), (5, 10)], 1.0, 48),  # it may have come down as steeply
        ([(2, 28.9), (6, 29), (7, 28)], 1.0, 33),  # the top sample is from the way down
        ([(2, 20), (3, 28), (4, 29)], 0.003, 32),
        ([(2, 20), (3, 28), (4, 29)], 0.5, None),
        ([(2, 20), (3, 28), (4, 29), (40, 0)], 0.0, None),
        ([(2, 20), (40, 29), (41, 10)], 0.0, None),
    ],
)
def test_the_peak_on_a_tight_bolt_is_bounded_by_its_rise_or_by_the_limit(
    samples, unseen_s, most_nm
):
    plan = program("torque")
    tightening = Tightening(plan, LINK)
    for angle_deg, (time_ms, torque_nm) in enumerate([(1, 0), *samples]):
        tightening.feed(time_ms / 1000, angle_deg / 10, torque_nm)
    tightening.tool_stopped(StopCause.COMMAND, unseen_s)
    verdict = tightening.verdict()
    assert Reason.ALREADY_TIGHT in verdict.reasons
    limit_nm = plan.motion(1).torque_limit_nm
    assert verdict.measurements["max_possible_torque_nm"] == pytest.approx(most_nm or limit_nm)


@pytest.mark.parametrize("after_nm", [26.5, 27.3, 28])
def test_a_late_sample_from_the_release_does_not_make_the_joint_look_flat(after_nm):
    """The bolt went on to 34 N·m, and the next poll met the torque on its way down."""
    link = ToolTiming(delay_s=0.005, sample_rate_hz=250)
    plan = program("torque", joint=None, link=link, torque_nm=28, max_torque_nm=30, speed_rpm=25)
    tightening, time_s, angle_deg, command = Tightening(plan, link), 0.0, 0.0, None
    while not isinstance(command, Stop):
        time_s, angle_deg = time_s + 0.004, angle_deg + 0.6
        command = tightening.feed(time_s, angle_deg, max(0.0, 0.4 * (angle_deg - 200)))
    tightening.feed(time_s + 0.15, angle_deg + 17, after_nm)
    tightening.feed(time_s + 0.16, angle_deg + 14, 18)
    tightening.tool_stopped(StopCause.COMMAND)
    verdict = tightening.verdict()
    assert Reason.LINK_LATE in verdict.reasons
    assert verdict.measurements["max_possible_torque_nm"] > 34


def test_a_gap_that_hid_the_knee_leaves_a_bolt_that_may_have_yielded():
    link = ToolTiming(delay_s=0.005, sample_rate_hz=250)
    typed = {"snug_torque_nm": 10, "min_torque_nm": 32, "max_torque_nm": 75, "torque_limit_nm": 82}
    tightening = Tightening(program("yield", joint=None, link=link, speed_rpm=50, **typed), link)
    for count in range(1, 41):
        tightening.feed(0.004 * count, 4.0 * count, 0.4)
    for count in range(8):
        tightening.feed(0.36 + 0.004 * count, 340 + 1.2 * count, 55 + 0.02 * count)
    tightening.abort(Reason.ABORTED)
    tightening.tool_stopped(StopCause.COMMAND)
    assert tightening.verdict().measurements["may_have_yielded"]
