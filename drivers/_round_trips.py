"""A link's recent round trips.

Time them with `perf_counter`: on Windows before Python 3.13, `monotonic` moves in steps of 16 ms.
"""

from collections import deque
from statistics import median

_REMEMBERED = 21


class RoundTrips:
    """The median of the latest, so that one hiccup does not shift the lead of every stop."""

    def __init__(self) -> None:
        self._latest_s: deque[float] = deque(maxlen=_REMEMBERED)

    def __len__(self) -> int:
        return len(self._latest_s)

    def add(self, duration_s: float) -> None:
        self._latest_s.append(duration_s)

    @property
    def typical_s(self) -> float:
        return median(self._latest_s)
