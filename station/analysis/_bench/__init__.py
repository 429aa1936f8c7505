"""The bench's comparison, as a table or as a plot."""

from station.analysis._bench._plot import write_comparison
from station.analysis._bench._table import print_comparison

__all__ = ["print_comparison", "write_comparison"]
