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
    return {
        "program": chosen,
        "torque_nm": run.verdict.torque_nm,
        "angle_deg": run.verdict.angle_deg,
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
