import math
import subprocess
import sys

import numpy as np
import pytest

from station.spc import DriftMonitor
from tests.benchmarks.drift_alarms import DRIFTS, STABLE, alarms, delays, false_alarms


def normal(mean, count, seed):
    return np.random.default_rng(seed).normal(mean, 1, count).tolist()


@pytest.mark.parametrize("name", STABLE)
@pytest.mark.slow
def test_a_stable_process_seldom_alarms(name):
    assert false_alarms(STABLE[name], streams=30).sum() <= 10


def test_a_step_of_two_sigma_is_found_soon():
    assert np.median(delays(DRIFTS["step of 2 sigma"], streams=40, length=100)) <= 14


def test_one_sentence_a_drift_and_another_after_the_way_back():
    monitor = DriftMonitor("Torque of flange", "N·m")
    said, states = [], []
    for seed, mean in enumerate((50, 54, 50, 54, 46)):
        said += filter(None, map(monitor.add, normal(mean, 100, seed)))
        states.append(monitor.drifting)
    assert states == [False, True, False, True, True]
    assert [sentence.split(",")[0] for sentence in said] == [
        f"Torque of flange has drifted {direction}" for direction in ("up", "up", "down")
    ]


def test_outliers_neither_alarm_nor_blind_it():
    values = normal(50, 200, 0) + normal(53, 30, 1)
    values[10] = values[100] = values[101] = 500
    [at] = alarms(values)
    assert 150 < at < 170


def test_absent_values_are_passed_over():
    values = normal(50, 60, 0) + normal(55, 10, 1)
    gapped = [each for value in values for each in (None, math.nan, math.inf, value)]
    plain, other = DriftMonitor("Torque"), DriftMonitor("Torque")
    [sentence] = filter(None, map(plain.add, values))
    assert [*filter(None, map(other.add, gapped))] == [sentence]


def test_a_constant_baseline_tolerates_the_last_digit():
    assert alarms([50.0] * 50 + [50.01] * 100) == []
    assert alarms([50.0] * 50 + [51.0] * 100) == [4]


def test_the_service_can_import_both_apis_without_plotting():
    code = "import sys, station.spc, station.reference; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "numpy" in modules
    assert not {"plotly", "typer"} & set(modules)
