"""The bolts that are put under a simulated tool, one after another."""

from collections import deque
from collections.abc import Iterator
from itertools import count, islice
from random import Random

from simulators.physics import Bolt, Fault, JointSpec, RecordedBolt, make_bolt
from station.curves import Curve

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
