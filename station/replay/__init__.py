"""Where a stop criterion would have ended recorded tightenings, in words or as a plot."""

from station.replay._plot import ReplayPlot
from station.replay._replay import AngleFrom, Criterion, Recording, Replay, replay
from station.replay._sources import Entry, NoCurve, Selection, from_files, from_log
from station.replay._text import describe_replay
