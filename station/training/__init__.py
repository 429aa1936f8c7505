"""Learns a reference from good curves. docs/reference.md describes the method."""

from station.training._sources import Candidate, from_files, from_log, good_in_log
from station.training._training_set import TrainingSet

__all__ = ["Candidate", "TrainingSet", "from_files", "from_log", "good_in_log"]
