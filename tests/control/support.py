"""Programs and bolts for the tests of control, programs and the bench."""

from station.bench import joint_spec
from station.calc import Joint
from station.control import ToolTiming
from station.files.toml import load_model
from station.programs import ProgramSettings, derive_program
from tests.support import ROOT

JOINTS = ROOT / "config" / "joints"
FLANGE = load_model(JOINTS / "flange-m10.toml", Joint)
HOUSING = load_model(JOINTS / "housing-m12.toml", Joint)
BOLTS = joint_spec(FLANGE)
STRATEGIES = ("torque", "angle", "yield")
LINK = ToolTiming()
SLOW_LINK = ToolTiming(delay_s=0.025, shifts_itself=False)
POLLED_LINK = ToolTiming(delay_s=0.03, sample_rate_hz=50, shifts_itself=False)


def program(strategy=None, *, joint=FLANGE, link=LINK, **settings):
    return derive_program("test", ProgramSettings(strategy=strategy, **settings), joint, link)
