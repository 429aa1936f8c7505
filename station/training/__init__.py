"""Learns a reference from good curves. docs/reference.md describes the method."""

from station.training._training_set import Candidate, TrainingSet, from_files, from_log, good_in_log
