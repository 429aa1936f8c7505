"""The physical part. Its bolts keep their state between runs, and know nothing of the station.

A bolt's torque and angle here are true values, taken before any sensor.
"""

from dataclasses import dataclass

from simulators.physics import Bolt, JointSpec, SimulatedBolt

# The mistakes that leave the station with the same inputs as good work.
HAND_WRENCH = "a finished bolt is loosened with a hand wrench"
FALSE_CONFIRMATION = "a yielded bolt is confirmed as replaced, and used again"
TIGHT_WITHOUT_A_CURVE = "a controller without curves turns a tight bolt by its whole angle"

JOINT = JointSpec(stiffness_n_per_deg=(240.0, 270.0), rundown_deg=(160.0, 240.0))
_BACKED_OUT_DEG = -180.0
_TORQUE_SLACK = 0.01  # what the simulated sensor may be off by
_ANGLE_SLACK_DEG = 1.0
_MOVED_NM = 0.1
_REUSED = "had yielded, and was used again"


class Position(Bolt):
    """A place on the part, and the bolt that is in it now."""

    def __init__(self, name, tool, program, random):
        self.name = name
        self.tool = tool
        self.program = program  # as typed in the configuration
        self._random = random
        self.replace()

    def replace(self):
        self._bolt = SimulatedBolt(JOINT, self._random)
        self._has_yielded = self._is_reused = False
        self.unseen = None  # the mistake that has undone it, if no station could have seen that
        self.kept = None  # likewise, the one that has kept it from being replaced
        self._become_loose()

    def loosen_by_hand(self):
        self.turn(min(0.0, _BACKED_OUT_DEG - self._bolt.turn_deg), 1.0)
        self.let_go()

    def let_go(self):
        self._bolt.let_go()

    def turn(self, by_deg, duration_s):
        bolt = self._bolt
        before_n = bolt.clamp_force_n
        torque_nm = bolt.turn(by_deg, duration_s)
        if by_deg > 0:
            self._advance(by_deg, torque_nm)
        elif by_deg < 0 and not bolt.clamp_force_n:
            self._become_loose()
        elif by_deg < 0 and before_n:
            self.torque_nm *= bolt.clamp_force_n / before_n
            self.angle_deg += by_deg
        return torque_nm

    @property
    def flaw(self):
        """Why this bolt must not leave on a good part, or None."""
        typed = self.program
        low_nm, high_nm = typed["min_torque_nm"], typed["max_torque_nm"]
        if not low_nm * (1 - _TORQUE_SLACK) <= self.torque_nm <= high_nm * (1 + _TORQUE_SLACK):
            return f"holds {self.torque_nm:.1f} N·m, outside {low_nm} to {high_nm}"
        if "min_angle_deg" in typed:
            low_deg, high_deg = typed["min_angle_deg"], typed["max_angle_deg"]
            if not low_deg - _ANGLE_SLACK_DEG <= self.angle_deg <= high_deg + _ANGLE_SLACK_DEG:
                return f"is turned {self.angle_deg:.1f}°, outside {low_deg} to {high_deg}"
        if self._is_reused:
            return _REUSED
        if self._has_yielded and typed["strategy"] != "yield":
            return "has yielded"
        return None

    @property
    def excuse(self):
        return self.unseen or (self.kept if self.flaw == _REUSED else None)

    def __str__(self):
        force_kn = self._bolt.clamp_force_n / 1000
        return f"{self.name} ({self.torque_nm:.1f} N·m, {self.angle_deg:.0f}°, {force_kn:.1f} kN)"

    def _advance(self, by_deg, torque_nm):
        """Below the torque that it holds, a bolt only winds up."""
        if torque_nm < self.torque_nm * 0.97:
            return
        if torque_nm > self.torque_nm + _MOVED_NM:
            self.unseen = None
        snug_nm = self.program.get("snug_torque_nm", 0.0)
        if self.torque_nm >= snug_nm:
            self.angle_deg += by_deg
        elif torque_nm > snug_nm:
            self.angle_deg = by_deg * (torque_nm - snug_nm) / (torque_nm - self.torque_nm)
        self.torque_nm = max(self.torque_nm, torque_nm)
        self._has_yielded |= self._bolt.turn_deg > self._bolt.yield_turn_deg

    def _become_loose(self):
        self.torque_nm = self.angle_deg = 0.0
        self._is_reused = self._has_yielded


class Air(Bolt):
    """What a socket turns when it is on no bolt."""

    name = "nothing"
    torque_nm = 0.0
    flaw = "is no bolt"

    def turn(self, by_deg, duration_s):
        return 0.0

    def __str__(self):
        return self.name


@dataclass
class Part:
    part_id: str
    bolts: dict[str, Position]

    @classmethod
    def of(cls, part_id, job, programs, random):
        """`job` and `programs` are tables of the configuration, as typed."""
        bolts = [
            Position(b["name"], b["tool"], programs[b["program"]], random) for b in job["bolts"]
        ]
        return cls(part_id, {bolt.name: bolt for bolt in bolts})

    def beside(self, bolt):
        """The other bolts that the same socket fits."""
        return [b for b in self.bolts.values() if b is not bolt and b.tool == bolt.tool]
