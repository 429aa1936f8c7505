"""A recorded tightening, and the checks that every recording passes, whatever its format."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple, Self

from station.errors import InputError
from station.files.tables import ANGLE, TIME, TORQUE, Quantity
from station.signs import side_of_peak, turn_with_torque

# Instruments write 9.9e37 and the like for "out of range". NaN fails this test too.
_LARGEST_VALUE = 1e12
_LARGEST_TURN_BACK_DEG = 180

Place = Callable[[int], str]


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


def build_curve(
    channels: Mapping[Quantity, Sequence[float]], place: Place, notes: Sequence[str]
) -> Curve:
    """Keep the samples that have every value. `place` says where a sample stands in the file."""
    _refuse_empty_channel(channels)
    complete = [all(map(_is_value, sample)) for sample in zip(*channels.values(), strict=True)]
    kept = [index for index, is_complete in enumerate(complete) if is_complete]
    if len(kept) < 2:
        raise InputError("fewer than two complete samples, which is no curve. Export it again.")
    values = {
        quantity: [channel[index] for index in kept] for quantity, channel in channels.items()
    }
    curve = Curve.from_recorded(values.get(TIME), values[ANGLE], values[TORQUE])

    def kept_place(index: int) -> str:
        return place(kept[index])

    remarks = (
        *_remark_on_gaps(complete, place),
        *_check_time(curve.time_s or (), kept_place),
        *_remark_on_angle(curve.angle_deg, kept_place),
    )
    return replace(curve, notes=(*notes, *remarks))


def _is_value(value: float) -> bool:
    return abs(value) < _LARGEST_VALUE


def _refuse_empty_channel(channels: Mapping[Quantity, Sequence[float]]) -> None:
    for quantity, channel in channels.items():
        if not any(map(_is_value, channel)):
            way_out = ", or give --time-column none" if quantity is TIME else ""
            raise InputError(
                f"the {quantity.name} has no usable values: each is missing or beyond "
                f"{_LARGEST_VALUE:g} {quantity.unit}. Check its column and its unit{way_out}."
            )


def _remark_on_gaps(complete: list[bool], place: Place) -> Iterator[str]:
    if count := complete.count(False):
        yield (
            f"left out {count} of {len(complete)} samples that lack a value, "
            f"the first at {place(complete.index(False))}."
        )


def _check_time(time_s: Sequence[float], place: Place) -> Iterator[str]:
    """A clock may jitter, but one that returns to its start has begun another recording."""
    falls = _falls(time_s, by=0)
    if restarts := [index for index in falls if time_s[index] <= time_s[0]]:
        raise InputError(
            f"{place(restarts[0])}: time runs back to its start. Save one tightening a file, "
            "oldest sample first, or give --time-column none."
        )
    if falls:
        yield f"time runs backwards at {place(falls[0])}; kept the file's order."


def _remark_on_angle(angle_deg: Sequence[float], place: Place) -> Iterator[str]:
    if falls := _falls(angle_deg, by=_LARGEST_TURN_BACK_DEG):
        yield (
            f"the angle jumps back at {place(falls[0])}, as if wrapped or reset. "
            "A stop by angle or yield after that may be wrong."
        )


def _falls(values: Sequence[float], by: float) -> list[int]:
    steps = enumerate(pairwise(values), start=1)
    return [index for index, (before, after) in steps if before - after > by]
