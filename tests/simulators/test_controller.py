from math import inf

import pytest

from simulators.controller import Controller
from simulators.physics import RecordedBolt, Spindle, SpindleSpec
from tests.drivers.counted_bench import PSET


def test_a_controller_tells_how_far_it_has_played_a_recording():
    truths, bolt = [], RecordedBolt([100, 1100], [0, 100])
    Controller(Spindle(SpindleSpec(), 1), iter([bolt]), {1: PSET}, inf, truths.append).tighten()
    (truth,) = truths
    assert truth.recorded_angle_deg == pytest.approx(100 + 10 * PSET.target_torque_nm, abs=1)
    assert truth.clamp_force_n is None
