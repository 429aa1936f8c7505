"""A simulated controller that speaks Open Protocol."""

from simulators import Simulator
from simulators.open_protocol._device import OpenProtocolDevice
from simulators.open_protocol._machine import Quirk

__all__ = ["SIMULATOR", "OpenProtocolDevice", "Quirk"]

SIMULATOR = Simulator(
    lambda workplace: OpenProtocolDevice(workplace.controller, workplace.quirks),
    port=4545,
    quirks=list(Quirk),
)
