"""The bolts that a joint file stands for."""

from simulators.physics import JointSpec
from station.calc import Band, Joint
from station.calc.band import ends
from station.calc.fastener import Fastener
from station.calc.stack import Stack

_PREVAILING_PER_TORQUE = Band(0.004, 0.015)


def joint_spec(joint: Joint) -> JointSpec:
    """Only dimensions, strength, friction and stiffness cross over: no torque and no yield load.

    Raises InputError for a joint that cannot be calculated.
    """
    bolt = Fastener(joint)
    stiffness = Band.around(Stack(bolt).force_per_deg_n, joint.tightening.stiffness_tolerance)
    return JointSpec(
        pitch_mm=bolt.thread.pitch_mm,
        pitch_diameter_mm=bolt.thread.pitch_diameter_mm,
        bearing_diameter_mm=bolt.law.friction_diameter_mm,
        stress_area_mm2=bolt.waist_area_mm2,
        yield_strength_mpa=ends(bolt.yield_mpa),
        stiffness_n_per_deg=ends(stiffness),
        thread_friction=ends(bolt.thread_friction),
        head_friction=ends(bolt.head_friction),
        prevailing_torque_nm=ends(_PREVAILING_PER_TORQUE.map(lambda x: x * bolt.torque_nm)),
    )
