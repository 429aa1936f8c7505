"""What every driver says about its device, and what can go wrong, by whose fault it is."""

from dataclasses import dataclass
from enum import Flag, auto


class Ability(Flag):
    """What a device can do. A configuration that needs more is refused when it is loaded."""

    STREAM = auto()  # a live tool: sends samples and stops when told
    TORQUE_LIMIT = auto()
    ANGLE_LIMIT = auto()
    WATCHDOG = auto()
    SHIFT = auto()  # changes to the final speed by itself
    TRIGGER = auto()
    REPORT = auto()  # a programmed tool: shuts off by itself and sends results
    CURVE = auto()
    RESEND = auto()  # keeps results for a station that was away
    SELECT = auto()
    DOWNLOAD = auto()
    PART_ID = auto()
    LOCK = auto()


@dataclass(frozen=True, slots=True)
class Identity:
    """Who answered."""

    model: str | None = None
    serial_number: str | None = None
    simulated: bool = False


class ToolError(Exception):
    """The tool cannot be used now. Close it; connecting again may help."""


class LinkError(ToolError):
    """The link could not be opened, broke or fell silent."""


class ProtocolError(ToolError):
    """The tool said something that its protocol does not allow."""


class RefusedError(ToolError):
    """The tool understood and said no, or cannot do what was asked."""
