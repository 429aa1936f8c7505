"""A recorded tightening, turned so that tightening is positive."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

from station.signs import side_of_peak, turn_with_torque


class CurvePoint(NamedTuple):
    """One sample of a curve."""

    time_s: float | None
    angle_deg: float
    torque_nm: float


@dataclass(frozen=True)
class Curve:
    """Finite samples in the order recorded, with angle and torque positive while tightening.

    A sign is -1 where the source counts that axis the other way. `notes` tell the user what was
    left out or assumed.
    """

    time_s: Sequence[float] | None
    angle_deg: Sequence[float]
    torque_nm: Sequence[float]
    angle_sign: int = 1
    torque_sign: int = 1
    notes: tuple[str, ...] = ()

    @classmethod
    def from_recorded(
        cls,
        time_s: Sequence[float] | None,
        angle_deg: Sequence[float],
        torque_nm: Sequence[float],
    ) -> Self:
        """Take the side on which torque peaks, and the way it turns the bolt, as tightening."""
        torque_sign = side_of_peak(torque_nm)
        angle_sign = (torque_sign * turn_with_torque(angle_deg, torque_nm)) or 1
        return cls(
            None if time_s is None else tuple(time_s),
            tuple(angle_sign * angle for angle in angle_deg),
            tuple(torque_sign * torque for torque in torque_nm),
            angle_sign,
            torque_sign,
        )

    def as_recorded(self, index: int) -> CurvePoint:
        """A sample with the signs that it has in its source."""
        return CurvePoint(
            None if self.time_s is None else self.time_s[index],
            self.angle_sign * self.angle_deg[index],
            self.torque_sign * self.torque_nm[index],
        )
