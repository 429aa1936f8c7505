"""Reads curve files as rigs, controllers and spreadsheets write them."""

from station.curves._curve import Curve
from station.curves._hints import Hints
from station.curves.read import read_curve

__all__ = ["Curve", "Hints", "read_curve"]
