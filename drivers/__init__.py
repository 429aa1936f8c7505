"""Talks to tightening tools. Knows devices, and nothing of joints, jobs or storage."""

from drivers._device import (
    Ability,
    Identity,
    LinkError,
    Motion,
    ProtocolError,
    RefusedError,
    StopCause,
    ToolError,
)
from drivers._live import LiveDriver, LiveTool, Phase, Rating, Sample, Scales, Update
from drivers._programmed import (
    Bookmark,
    ControllerEvent,
    ControllerMessage,
    ControllerResult,
    LateTrace,
    ProgrammedDriver,
    ProgrammedTool,
    Series,
    Targets,
    Trace,
)
from drivers.io import Endpoint

# Their released names.
News, Notice, Report = ControllerMessage, ControllerEvent, ControllerResult

__all__ = [
    "Ability",
    "Bookmark",
    "ControllerEvent",
    "ControllerMessage",
    "ControllerResult",
    "Endpoint",
    "Identity",
    "LateTrace",
    "LinkError",
    "LiveDriver",
    "LiveTool",
    "Motion",
    "News",
    "Notice",
    "Phase",
    "ProgrammedDriver",
    "ProgrammedTool",
    "ProtocolError",
    "Rating",
    "RefusedError",
    "Report",
    "Sample",
    "Scales",
    "Series",
    "StopCause",
    "Targets",
    "ToolError",
    "Trace",
    "Update",
]
