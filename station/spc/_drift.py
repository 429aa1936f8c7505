"""Watches one stream of final values for drift. Pure: no I/O and no clock.

The charts' run rules would cry wolf every hundred bolts or so. These ask for longer runs, so that
an outlier, a skewed distribution or the baseline's own error seldom sets them off.
"""

import statistics
from collections import deque

from station.spc._charts import Zone
from station.spc._series import LARGEST_VALUE

_ZONES = (Zone(4, 5, 2.5), Zone(9, 10, 1.0), Zone(20, 25, 0.4))
_WINDOW = max(zone.window for zone in _ZONES)
_FEWEST_BASELINE = 10
_LEAST_SIGMA = 0.001  # of the mean: a smaller move is nothing to act on, however steady the tool
_BACK_WITHIN_SIGMAS = 0.4


class DriftMonitor:
    """Learns from the first `baseline` values. Make a new one when the program or tool changes."""

    def __init__(self, quantity: str, unit: str = "", *, baseline: int = 50) -> None:
        if baseline < _FEWEST_BASELINE:
            raise ValueError(f"a baseline needs at least {_FEWEST_BASELINE} values, not {baseline}")
        self._quantity, self._baseline = quantity, baseline
        self._unit = unit if unit in ("", "°") else f" {unit}"
        self._first: list[float] = []
        self._recent = deque[float](maxlen=_WINDOW)
        self._mean = self._sigma = 0.0
        self._side = 0

    @property
    def drifting(self) -> bool:
        """From a signal until the values have settled at the baseline again."""
        return self._side != 0

    def add(self, value: float | None) -> str | None:
        """A sentence when a drift begins, and otherwise None. An absent value is passed over."""
        if value is None or not abs(value) < LARGEST_VALUE:
            return None
        if len(self._first) < self._baseline:
            self._learn(value)
            return None
        self._recent.append(value)
        for zone in _ZONES:
            if (side := self._side_of(zone)) and side != self._side:
                return self._signal(zone, side)
        if len(self._recent) == _WINDOW and self._is_back():
            self._side = 0
        return None

    def _learn(self, value: float) -> None:
        self._first.append(value)
        if len(self._first) == self._baseline:
            # A wild value in the baseline would blind the monitor for good.
            low, *_, high = statistics.quantiles(self._first, n=10, method="inclusive")
            tamed = [min(max(v, 2 * low - high), 2 * high - low) for v in self._first]
            self._mean = statistics.fmean(tamed)
            self._sigma = max(statistics.stdev(tamed), _LEAST_SIGMA * abs(self._mean))

    def _side_of(self, zone: Zone) -> int:
        offsets = [value - self._mean for value in self._recent][-zone.window :]
        for side in (1, -1):
            if sum(side * offset > zone.sigmas * self._sigma for offset in offsets) >= zone.needed:
                return side
        return 0

    def _is_back(self) -> bool:
        offset = self._side * (statistics.median(self._recent) - self._mean)
        return offset <= _BACK_WITHIN_SIGMAS * self._sigma and not any(map(self._side_of, _ZONES))

    def _signal(self, zone: Zone, side: int) -> str:
        run = list(self._recent)[-zone.window :]
        self._side = side
        self._recent.clear()  # the way back is judged by what follows
        direction, place = ("up", "above") if side > 0 else ("down", "below")
        edge = self._mean + side * zone.sigmas * self._sigma
        count = sum(side * (value - edge) > 0 for value in run)
        return (
            f"{self._quantity} has drifted {direction}, from {self._show(self._mean)} to about "
            f"{self._show(statistics.median(run))}: {count} of the last {len(run)} values are "
            f"{place} {self._show(edge)}."
        )

    def _show(self, value: float) -> str:
        return f"{value:.5g}{self._unit}"
