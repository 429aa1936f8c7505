"""Statistical process control. docs/spc.md has the formulas.

Nothing exported here reads a file or draws: `csv`, `text` and `figures` do that.
"""

from station.spc._drift import DriftMonitor
from station.spc._study import Study, study
from station.spc.results import series_from_results
from station.spc.series import Limits, Series, Settings

__all__ = ["DriftMonitor", "Limits", "Series", "Settings", "Study", "series_from_results", "study"]
