"""Simulated tools that speak the real protocols. Never imports `station`."""

from simulators._workplace import Simulator, Workplace
from simulators.controller import Controller, Cycle
from simulators.server import Device, Wire
from simulators.tool import VirtualTool

__all__ = ["Controller", "Cycle", "Device", "Simulator", "VirtualTool", "Wire", "Workplace"]
