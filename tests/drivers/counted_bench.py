"""A simulated controller for the devices that keep one result and a counter."""

from itertools import count
from math import inf
from random import Random

from simulators.controller import Controller, Pset
from simulators.physics import JointSpec, SimulatedBolt, Spindle, SpindleSpec

PSET = Pset(target_torque_nm=35, min_torque_nm=30, max_torque_nm=40, snug_torque_nm=10)
SHORT_BOLTS = JointSpec(rundown_deg=(60, 90))


def controller(pset=PSET, joint=SHORT_BOLTS, interval_s=inf):
    bolts = (SimulatedBolt(joint, Random(seed)) for seed in count())
    truths = []
    made = Controller(Spindle(SpindleSpec(), 1), bolts, {1: pset}, interval_s, truths.append)
    made.truths = truths
    return made
