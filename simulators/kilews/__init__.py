"""A simulated Kilews KL-TCG."""

from simulators import Simulator
from simulators.kilews._device import KilewsDevice, Quirk

__all__ = ["SIMULATOR", "KilewsDevice", "Quirk"]

SIMULATOR = Simulator(
    lambda workplace: KilewsDevice(workplace.controller, workplace.quirks),
    quirks=list(Quirk),
)
