"""A simulated Kolver K-Ducer."""

from simulators import Simulator
from simulators.kolver._device import KolverDevice
from simulators.kolver._unit import Quirk

__all__ = ["SIMULATOR", "KolverDevice", "Quirk"]

SIMULATOR = Simulator(
    lambda workplace: KolverDevice(workplace.controller, workplace.quirks),
    port=5020,  # Modbus's own 502 needs privileges
    quirks=list(Quirk),
)
