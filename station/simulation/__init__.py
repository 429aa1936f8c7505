"""Supplies a simulated tool with bolts from a joint file or a recorded curve, and serves it."""

from station.simulation._bolts import BoltSupply, psets_for
from station.simulation._serve import find_simulator, serve_until_stopped

__all__ = ["BoltSupply", "find_simulator", "psets_for", "serve_until_stopped"]
