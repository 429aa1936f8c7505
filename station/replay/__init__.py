"""Where a stop criterion would have ended recorded tightenings, in words or as a plot."""

from station.replay._criterion import AngleFrom, Criterion
from station.replay._plot import ReplayPlot
from station.replay._replay import Recording, Replay, replay
from station.replay._sources import Entry, Selection, Skipped, from_files, from_log
from station.replay._text import describe_replay

__all__ = [
    "AngleFrom",
    "Criterion",
    "Entry",
    "Recording",
    "Replay",
    "ReplayPlot",
    "Selection",
    "Skipped",
    "describe_replay",
    "from_files",
    "from_log",
    "replay",
]
