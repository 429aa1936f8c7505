"""The speed and limits of one arming, and whether the device still holds them."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

from drivers import RefusedError
from drivers.modbus._bus import Bus
from drivers.modbus._samples import Snapshot
from drivers.modbus.fields import Quantity

_TOLERANCE = 0.02  # a device may keep a coarser number than its register


class Setpoint(NamedTuple):
    name: str
    quantity: Quantity
    words: list[int]

    @classmethod
    def of(cls, name: str, quantity: Quantity, value: float | None) -> Self:
        try:
            words = quantity.words(value or 0.0)
        except ValueError as error:
            raise RefusedError(f"{name}: {error}. Check the map's type and scale") from error
        if value and not any(words):  # to most devices, a limit of zero is no limit
            raise RefusedError(f"{name}: {value:g} rounds to zero. Check the map's scale")
        return cls(name, quantity, words)

    def is_in(self, snapshot: Snapshot) -> bool:
        held, written = map(self.quantity.decode, (snapshot.words(self.quantity), self.words))
        return math.isclose(held, written, rel_tol=_TOLERANCE)


def lost_from(bus: Bus, setpoints: Sequence[Setpoint]) -> list[str] | None:
    """The names of those that read back otherwise. None if the device refuses to be read."""
    try:
        held = Snapshot(bus, [setpoint.quantity for setpoint in setpoints])
    except RefusedError:
        return None
    return [setpoint.name for setpoint in setpoints if not setpoint.is_in(held)]
