"""The cost of a sample: every criterion and monitor, against numpy.polyfit on the same window.

python -m tests.benchmarks.criteria
"""

import time

import numpy as np

from simulators.physics import JointSpec, make_bolt
from station.bench import tighten
from station.control import Tightening, ToolTiming
from station.programs import ProgramSettings, derive_program

_REPEATS = 15
_SETTINGS = ProgramSettings(
    strategy="yield",
    snug_torque_nm=15,
    min_torque_nm=30,
    max_torque_nm=90,
    min_gradient_nm_per_deg=0.02,
    max_gradient_nm_per_deg=1.5,
    max_seating_angle_deg=400,
    angle_limit_deg=2000,
    speed_rpm=20,
)


def _curve(stiffness_n_per_deg):
    """A short rundown, so that nearly every sample is a costly one under load."""
    link = ToolTiming()
    program = derive_program("yield", _SETTINGS, None, link)
    spec = JointSpec(stiffness_n_per_deg=(stiffness_n_per_deg,) * 2, rundown_deg=(200, 200))
    run = tighten(program, link, make_bolt(spec, 1), 1)
    assert run.verdict.evaluation == "OK", run.verdict
    return program, link, run


def _ours(program, link, run):
    feed = Tightening(program, link).feed
    for sample in run.samples:
        feed(*sample)


def _polyfit(angle, torque, starts):
    for end, start in enumerate(starts, start=1):
        if angle[end - 1] > angle[start]:
            np.polyfit(angle[start:end], torque[start:end], 1)


def _windows(run):
    """The criterion's own: a seventh of the turn under load, and 12° at least."""
    _, angle, torque = np.array(run.samples).T
    angle = np.maximum.accumulate(angle)
    loaded = angle - run.verdict.measurements["elastic_origin_deg"]
    return angle, torque, np.searchsorted(angle, angle - np.maximum(12, loaded / 7)).tolist()


def _seconds(function, *arguments):
    start = time.process_time()
    function(*arguments)
    return time.process_time() - start


def main():
    curves = [_curve(400), _curve(31)]
    rounds = [
        [(_seconds(_ours, *curve), _seconds(_polyfit, *_windows(curve[2]))) for curve in curves]
        for _ in range(_REPEATS)
    ]
    counts = np.array([len(run.samples) for _, _, run in curves])
    costs_us = 1e6 * np.min(rounds, axis=0) / counts[:, None]
    for count, (ours, polyfit) in zip(counts, costs_us, strict=True):
        print(f"{count} samples: {ours:.2f} µs, polyfit {polyfit:.1f} µs, {polyfit / ours:.1f}×")
    growth = costs_us[1, 0] / costs_us[0, 0]
    print(f"{counts[1] / counts[0]:.1f}× the samples: {growth:.2f}× the cost of each")


if __name__ == "__main__":
    main()
