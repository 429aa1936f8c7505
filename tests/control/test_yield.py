import math
from random import Random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drivers import StopCause
from simulators.physics import RecordedBolt
from station.bench import tighten
from station.control import Reason, Tightening, ToolTiming, find_stop
from station.control._fit import Point, SlidingFit
from tests.benchmarks import yield_stop
from tests.benchmarks.real_bolt import RealBolt
from tests.control.support import LINK, SLOW_LINK, program

RIG = {"joint": None, "snug_torque_nm": 50, "min_torque_nm": 120, "max_torque_nm": 190}


@pytest.fixture(scope="module")
def real(shared):
    return RealBolt(shared)


def load_at_stop(real, samples, snug_torque_nm=50):
    index = find_stop(samples, "yield", snug_torque_nm=snug_torque_nm).index
    return real.load_at_angle(samples[index][1])


@pytest.mark.parametrize("snug_nm", [15, 30, 50, 60])
def test_the_real_bolt_stops_within_3_percent_of_its_marked_yield_load(real, snug_nm):
    assert real.load_at_stop(snug_nm) == pytest.approx(1, abs=0.03)


def test_the_textbook_rule_stops_the_real_bolt_where_its_source_says(real):
    assert real.load_at_stop(50, ratio=0.5, window_deg=10) == pytest.approx(0.74, abs=0.01)


@pytest.mark.parametrize("every", [2, 5, 20])
def test_a_slower_recorder_finds_the_same_knee(real, every):
    assert load_at_stop(real, real.samples[::every]) == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("seed", range(4))
def test_uneven_repeated_backward_and_missing_samples_do_not_move_the_stop(real, seed):
    random, samples = Random(seed), []
    for time_s, angle_deg, torque_nm in real.samples:
        if random.random() < 0.3:
            samples += [(time_s, angle_deg, torque_nm)] * random.randint(1, 3)
        if random.random() < 0.01:
            samples += [(time_s, angle_deg - 2, torque_nm / 2), (time_s, angle_deg, math.nan)]
    assert load_at_stop(real, samples) == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("torque_scale", [1e-3, 1, 1e3])
@pytest.mark.parametrize("angle_scale", [0.2, 0.5, 3, 10])
def test_other_sizes_and_stiffnesses_need_no_other_settings(real, torque_scale, angle_scale):
    samples = [(t, angle_scale * a + 1e4, torque_scale * m) for t, a, m in real.samples]
    index = find_stop(samples, "yield", snug_torque_nm=50 * torque_scale).index
    assert real.tension_kn[index] == pytest.approx(85.55, rel=0.03)


def test_the_decision_uses_no_later_sample(real):
    whole = find_stop(real.samples, "yield", snug_torque_nm=50)
    assert find_stop(real.samples[: whole.index + 1], "yield", snug_torque_nm=50) == whole
    assert find_stop(real.samples[: whole.index], "yield", snug_torque_nm=50).index is None


def test_a_further_angle_is_added_to_the_detection(real):
    at, past = (
        real.angle_deg[find_stop(real.samples, "yield", snug_torque_nm=50, **more).index]
        for more in ({}, {"further_angle_deg": 30})
    )
    assert past - at == pytest.approx(30, abs=0.5)


def test_torque_and_angle_stop_where_the_rig_picked_them(real):
    by_torque = find_stop(real.samples, "torque", target_torque_nm=90)
    by_angle = find_stop(real.samples, "angle", snug_torque_nm=50, angle_deg=60)
    assert real.angle_deg[by_torque.index] == pytest.approx(34, abs=1)
    assert real.torque_nm[by_angle.index] == pytest.approx(111.05, abs=1)


@pytest.mark.parametrize("link", [LINK, SLOW_LINK])
def test_the_real_bolt_passes_a_whole_program(real, link):
    bolt = RecordedBolt(real.angle_deg, real.torque_nm)
    verdict = tighten(program("yield", link=link, **RIG), link, bolt, 0).verdict
    assert verdict.reasons == ()
    assert real.load_at_angle(bolt.recorded_angle_deg) == pytest.approx(1, abs=0.035)


@pytest.mark.parametrize("first", range(0, 40, 5))
def test_the_real_release_seen_by_a_slow_poll_is_not_a_broken_bolt(real, first):
    link = ToolTiming(delay_s=0.04, sample_rate_hz=25)
    chosen = program("angle", link=link, angle_deg=350, tolerance=0.1, **RIG)
    tightening = Tightening(chosen, link)
    for sample in real.samples[first::40]:
        tightening.feed(*sample)
    tightening.tool_stopped(StopCause.COMMAND)
    assert tightening.verdict().reasons == ()


def test_a_real_knee_below_the_yield_band_is_not_a_yield(real):
    stronger = program("yield", **RIG | {"min_torque_nm": 175, "max_torque_nm": 250})
    verdict = tighten(stronger, LINK, RecordedBolt(real.angle_deg, real.torque_nm), 0).verdict
    assert verdict.reasons[0] is Reason.STRIPPED_OR_EMBEDDED


@pytest.mark.parametrize("record", [yield_stop.simulated, yield_stop.formula])
def test_generated_bolts_stop_at_yield_where_the_textbook_rule_fails(record):
    stops = yield_stop.measure(record, range(150))
    load, turn = stops["default"].T
    assert load.min() > 0.9
    assert turn.max() < 1.3
    assert stops["textbook"][:, 0].min() < 0.85


def test_a_straight_line_never_yields():
    random = Random(1)
    samples = [(None, i / 8, i / 80 + random.gauss(0, 0.2)) for i in range(8000)]
    assert find_stop(samples, "yield", snug_torque_nm=30).index is None


@settings(max_examples=40)
@given(st.lists(st.tuples(st.floats(0.5, 3), st.floats(0, 100)), min_size=3, max_size=40))
def test_the_sliding_fit_agrees_with_numpy(steps):
    angles = np.cumsum([0, *(width for width, _ in steps)])
    torques = [0, *(torque for _, torque in steps)]
    point = Point(0, 0)
    fit = SlidingFit(point)
    for angle_deg, torque_nm in zip(angles[1:], torques[1:], strict=True):
        line = fit.extend(point := point.joined_to(angle_deg, torque_nm), 10)
    dense = np.linspace(angles[-1] - line.span_deg, angles[-1], 20_001)
    gradient, _ = np.polyfit(dense, np.interp(dense, angles, torques), 1)
    assert line.gradient == pytest.approx(gradient, abs=0.02)
