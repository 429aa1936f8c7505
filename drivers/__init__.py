"""Talks to tightening tools. Knows devices, and nothing of joints, jobs or storage."""

from drivers._errors import LinkError, ProtocolError, RefusedError, ToolError
from drivers._live import LiveDriver, LiveTool, Phase, Rating, Sample, Scales, Update
from drivers._messages import (
    Bookmark,
    ControllerEvent,
    ControllerMessage,
    ControllerResult,
    LateTrace,
    Series,
    Targets,
    Trace,
)
from drivers._motion import Motion, StopCause
from drivers._port import Endpoint
from drivers._programmed import ProgrammedDriver, ProgrammedTool
from drivers._tool import Ability, Identity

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
