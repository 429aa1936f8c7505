"""The choices of every `--strategy` option."""

from enum import StrEnum


class Strategy(StrEnum):
    TORQUE = "torque"
    ANGLE = "angle"
    YIELD = "yield"
