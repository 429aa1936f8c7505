"""The bolts that are put under a simulated tool, one after another, and their programs."""

from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from itertools import count, islice
from random import Random

from simulators.controller import Pset
from simulators.physics import Bolt, Fault, JointSpec, RecordedBolt, make_bolt
from station.calc import Joint, plan_tightening
from station.curves import Curve
from station.errors import InputError

# Those that an operator meets on a line. The others can be asked for by name.
_EVERYDAY_FAULTS = (
    Fault.CROSS_THREAD,
    Fault.STRIPPED_THREAD,
    Fault.SOFT_JOINT,
    Fault.BOTTOMING,
    Fault.TRIGGER_RELEASE,
)


class BoltSupply:
    def __init__(
        self, joint: JointSpec | Curve, seed: int, fault: Fault | None, fault_rate: float
    ) -> None:
        self._joint = joint
        self._random = Random(seed)
        self._faults = (fault,) if fault else _EVERYDAY_FAULTS
        self._fault_rate = fault_rate
        self._injected: deque[Fault] = deque(maxlen=1)

    def inject(self, fault: Fault) -> None:
        """Give the next fresh bolt this fault."""
        self._injected.append(fault)

    def bolts(self, *, part_size: int = 1, passes: int = 1) -> Iterator[Bolt]:
        """Each part's bolts come round once for every pass."""
        fresh = (self._fresh() for _ in count())
        while True:
            part = []
            for bolt in islice(fresh, part_size):
                part.append(bolt)
                yield bolt
            yield from part * (passes - 1)

    def _fresh(self) -> Bolt:
        if isinstance(self._joint, Curve):
            return RecordedBolt(self._joint.angle_deg, self._joint.torque_nm)
        seed, fault = self._random.getrandbits(32), None
        if self._injected:
            fault = self._injected.pop()
        elif self._random.random() < self._fault_rate:
            fault = self._random.choice(self._faults)
        return make_bolt(self._joint, seed, fault)


def psets_for(joint: Joint) -> dict[int, Pset]:
    """Program 1 tightens the joint by torque and, where the joint allows it, program 2 by angle."""
    psets = {1: _pset(joint, "torque")}
    with suppress(InputError):
        psets[2] = _pset(joint, "angle")
    return psets


def _pset(joint: Joint, strategy: str) -> Pset:
    plan = plan_tightening(joint, strategy)
    return Pset(
        name=strategy,
        target_torque_nm=plan.target_torque_nm,
        min_torque_nm=plan.torque_window_nm.low,
        max_torque_nm=plan.torque_window_nm.high,
        snug_torque_nm=plan.snug_torque_nm,
        target_angle_deg=plan.control_angle_deg,
        min_angle_deg=plan.angle_window_deg.low,
        max_angle_deg=plan.angle_window_deg.high,
        final_speed_rpm=min(plan.final_speed_rpm, 20),
    )
