"""Tightenings that a controller ran, judged again from their final values and their curves."""

import math

import pytest

from simulators.physics import Fault, make_bolt
from station.bench import tighten
from station.control import Reason, review
from tests.control.support import BOLTS, LINK, STRATEGIES, program

NOT_FINITE = [math.nan, math.inf, -math.inf]


def reported(strategy, fault=None):
    """The arguments of `review` for one simulated bolt."""
    chosen = program(strategy)
    run = tighten(chosen, LINK, make_bolt(BOLTS, 1, fault), 1)
    snug_deg = next(angle for _, angle, torque in run.samples if torque >= chosen.snug_torque_nm)
    return {
        "program": chosen,
        "torque_nm": run.verdict.torque_nm,
        "angle_deg": max(angle for _, angle, _ in run.samples) - snug_deg,
        "curve": [(angle_deg, torque_nm) for _, angle_deg, torque_nm in run.samples],
    }


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_a_sound_bolt_passes_with_its_curve_and_without(strategy):
    report = reported(strategy)
    for verdict in (review(**report), review(**report | {"curve": []})):
        assert verdict.reasons == ()
        assert verdict.angle_deg == pytest.approx(report["angle_deg"], abs=1)
        assert verdict.measurements["may_have_yielded"] == (strategy != "torque")


def test_the_curve_shows_what_the_final_values_hide():
    assert Reason.JOINT_TOO_SOFT in review(**reported("torque", Fault.SOFT_JOINT)).reasons


@pytest.mark.parametrize("value", [None, *NOT_FINITE])
@pytest.mark.parametrize("key", ["torque_nm", "angle_deg"])
def test_a_final_value_that_is_no_number_is_missing(key, value):
    verdict = review(**reported("angle") | {"curve": [], key: value})
    assert (verdict.reasons, getattr(verdict, key)) == ((Reason.VALUE_MISSING,), None)


@pytest.mark.parametrize("value", NOT_FINITE)
def test_a_curve_with_an_impossible_value_is_damaged(value):
    report = reported("torque")
    *earlier, (angle_deg, torque_nm) = report["curve"]
    for last in ((value, torque_nm), (angle_deg, value)):
        assert Reason.DATA_DAMAGED in review(**report | {"curve": [*earlier, last]}).reasons


def test_a_curve_in_another_unit_is_damaged():
    report = reported("torque")
    in_lbf_ft = [(angle_deg, torque_nm / 1.356) for angle_deg, torque_nm in report["curve"]]
    assert review(**report | {"curve": in_lbf_ft}).reasons == (Reason.DATA_DAMAGED,)


TYPED = program("torque", joint=None, torque_nm=12)
BY_ANGLE = program(
    "angle", joint=None, snug_torque_nm=4, angle_deg=90, min_torque_nm=8, max_torque_nm=18
)


def ramp(free_deg, loaded_deg, peak_nm=12, points=70):
    angles = [(free_deg + loaded_deg) * n / points for n in range(points + 1)]
    return [(deg, peak_nm * max(0, deg - free_deg) / loaded_deg) for deg in angles]


@pytest.mark.parametrize(
    ("angle_deg", "reason"), [(70, Reason.ANGLE_LOW), (90, None), (110, Reason.ANGLE_HIGH)]
)
def test_the_controllers_angle_is_held_against_the_window(angle_deg, reason):
    assert review(BY_ANGLE, 12, angle_deg, []).reasons == ((reason,) if reason else ())


@pytest.mark.parametrize(
    ("loaded_deg", "reason"), [(30, Reason.ANGLE_LOW), (135, None), (270, Reason.ANGLE_HIGH)]
)
def test_a_coarse_curve_bounds_the_angle_past_snug(loaded_deg, reason):
    verdict = review(BY_ANGLE, 12, 90, ramp(900, loaded_deg))
    assert verdict.reasons == ((reason,) if reason else ())


def test_the_controllers_angle_stands_where_the_curve_leaves_room_for_it():
    # Each point of a coarse curve is the highest of its interval, so snug seems to come early.
    curve = [(0, 0), (880, 0), (890, 3.9), *ramp(865, 135, points=500)[456:]]
    assert review(BY_ANGLE, 12, None, curve).reasons == (Reason.ANGLE_HIGH,)
    assert review(BY_ANGLE, 12, 90, curve).reasons == ()
    assert review(BY_ANGLE, 12, 90, ramp(900, 60, points=960)).reasons == (Reason.ANGLE_LOW,)


@pytest.mark.parametrize("points", [10, 70, 2000])
@pytest.mark.parametrize("loaded_deg", [2, 6, 20])
def test_a_curve_shows_a_bolt_that_was_tight(loaded_deg, points):
    verdict = review(TYPED, 12, None, ramp(0, loaded_deg, points=points))
    assert verdict.reasons == (Reason.ALREADY_TIGHT,)


def test_and_one_that_turned_on_after_breaking_away():
    curve = [(0, 0.6), (1, 5), *((2 + deg, 8 + deg / 10) for deg in range(41))]
    assert Reason.ALREADY_TIGHT in review(TYPED, 12, None, curve).reasons


@pytest.mark.parametrize(
    "curve",
    [ramp(0, 30), ramp(0, 60)[5:], ramp(20, 60), ramp(0, 12)[20:], [(900, 0), (906, 12)]],
    ids=["from the seat", "from a threshold", "its end", "hard, from snug", "not recounted"],
)
def test_a_curve_that_leaves_out_the_rundown_rejects_nothing(curve):
    assert review(TYPED, 12, None, curve).reasons == ()


def test_nor_does_one_that_is_shorter_than_the_controller_has_counted():
    assert review(TYPED, 12, None, ramp(0, 12), whole_turn_deg=(900, math.inf)).reasons == ()


def test_the_controllers_count_shows_a_missing_rundown_without_a_curve():
    assert review(TYPED, 12, None, [], whole_turn_deg=(6, 7)).reasons == (Reason.ALREADY_TIGHT,)
    assert review(TYPED, 12, 100, [], whole_turn_deg=(120, 121)).reasons == (Reason.ALREADY_TIGHT,)
    assert review(TYPED, 12, 100, [], whole_turn_deg=(200, 201)).reasons == ()


def test_a_curve_that_is_loaded_from_its_first_degree_has_no_rundown():
    loaded = [(deg, 9 + deg / 50) for deg in range(0, 151, 10)]
    verdict = review(TYPED, 12, None, loaded, whole_turn_deg=(150, 151))
    assert verdict.reasons == (Reason.ALREADY_TIGHT,)


@pytest.mark.parametrize("settings", [{"min_rundown_deg": 0}, {"from_torque_nm": 6}])
def test_a_program_without_a_rundown_misses_none(settings):
    chosen = program("torque", joint=None, torque_nm=12, **settings)
    assert review(chosen, 12, None, [], whole_turn_deg=(40, 41)).reasons == ()


def test_the_window_judges_the_peak():
    for verdict in (
        review(TYPED, 12, None, [], peak_torque_nm=13.5),
        review(TYPED, 12, None, ramp(900, 60, 13.5)),
    ):
        assert verdict.reasons == (Reason.TORQUE_HIGH,)
        assert verdict.measurements["peak_torque_nm"] == 13.5
    assert review(TYPED, 12.55, None, ramp(900, 60, 12.65)).reasons == ()
