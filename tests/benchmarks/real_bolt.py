"""Where the yield criterion stops the real bolt, and the simulator plotted beside it.

python -m tests.benchmarks.real_bolt [PLOT.html]
"""

import sys
from pathlib import Path

import numpy as np

from drivers import Motion
from simulators.physics import JointSpec, Spindle, SpindleSpec, make_bolt
from station.control import find_stop
from tests.support import SHARED

MARKED_YIELD_KN = 85.55

# The rig states no bolt size. These are an M12's dimensions, with the rest set by eye.
_LOOKALIKE = JointSpec(
    pitch_mm=1.75,
    pitch_diameter_mm=10.863,
    bearing_diameter_mm=15.5,
    stress_area_mm2=84.3,
    yield_strength_mpa=(1220, 1220),
    stiffness_n_per_deg=(560, 600),
    thread_friction=(0.12, 0.135),
    head_friction=(0.12, 0.135),
    friction_drift=(-0.2, -0.14),
    hardening=(0.02, 0.03),
    load_at_knee=(0.89, 0.92),
    seating=(0.1, 0.15),
    prevailing_torque_nm=(2, 2.5),
    rundown_deg=(150, 150),
)


class RealBolt:
    """The rig's file, read here so that the figures do not depend on the product's reader."""

    def __init__(self, shared):
        (path,) = (shared / "curves" / "yield-rig").glob("*.TXT")
        rows = path.read_text().split("Deg;RPM\n")[1].split()
        table = np.array([row.split(";") for row in rows], dtype=float)
        self.time_s, self.torque_nm, self.tension_kn = table.T[:3].tolist()
        self.angle_deg = table.T[6].tolist()
        self.samples = list(zip(self.time_s, self.angle_deg, self.torque_nm, strict=True))

    def load_at_stop(self, snug_torque_nm, **rule):
        """As a share of the marked yield load."""
        index = find_stop(self.samples, "yield", snug_torque_nm=snug_torque_nm, **rule).index
        return self.tension_kn[index] / MARKED_YIELD_KN

    def load_at_angle(self, angle_deg):
        index = next(i for i, angle in enumerate(self.angle_deg) if angle >= angle_deg)
        return self.tension_kn[index] / MARKED_YIELD_KN


def _lookalike(seed):
    bolt, spindle = make_bolt(_LOOKALIKE, seed), Spindle(SpindleSpec(), seed)
    spindle.start(bolt, Motion(20, 200, 550, 1e6))
    samples = []
    while spindle.active:
        samples.append((*spindle.tick()[1:], bolt.clamp_force_n / 1000))
    angle, torque, tension = np.array(samples).T
    return angle - angle[np.argmax(torque >= 50)], torque, tension


def _plot(real, path):
    from plotly.subplots import make_subplots

    from station.plots import write_figure

    figure = make_subplots(1, 2, subplot_titles=("Torque (N·m)", "Clamp force (kN)"))
    curves = {f"simulated {seed}": _lookalike(seed) for seed in range(3)}
    curves["real"] = real.angle_deg, real.torque_nm, real.tension_kn
    for name, (angle, *channels) in curves.items():
        line = {"color": "black" if name == "real" else "#e69f00", "width": 1}
        for column, channel in enumerate(channels, start=1):
            figure.add_scatter(x=angle, y=channel, name=name, line=line, row=1, col=column)
    figure.update_xaxes(range=[-120, 380], title="Angle from 50 N·m (°)")
    write_figure(figure.update_layout(template="plotly_white"), path)


def main(plot=None):
    real = RealBolt(SHARED)
    for snug_nm in (15, 30, 50, 60, 80, 100):
        print(f"snug {snug_nm} N·m: {real.load_at_stop(snug_nm):.1%} of the marked yield load")
    for window_deg in (10, 20):
        load = real.load_at_stop(50, ratio=0.5, window_deg=window_deg)
        print(f"textbook rule, {window_deg}° window: {load:.1%}")
    if plot:
        _plot(real, Path(plot))


if __name__ == "__main__":
    main(*sys.argv[1:])
